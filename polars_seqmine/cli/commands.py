"""The commands. Each reads files, calls the function of its name, and writes the result."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.api.job import catch_up
from polars_seqmine.api.miners import StreamMiner
from polars_seqmine.cli.flags import arguments_of, flags_of, in_flags, second_inputs, with_labels
from polars_seqmine.cli.table import render
from polars_seqmine.errors import InputValueError
from polars_seqmine.io import parquet, results
from polars_seqmine.namespace import FrameNamespace

_FILES_HELP = "FILES are Parquet files, folders of them, or quoted globs."
_STATE_HELP = "Keep the miner in this file, and read only the files that it has not taken in."
_MINERS: dict[object, Callable[..., StreamMiner]] = {sm.ssbe: sm.SSBE, sm.ssmb: sm.SSMB}


_SETTINGS = {
    "help_option_names": ["-h", "--help"],
    "max_content_width": 100,
    "token_normalize_func": lambda name: name.replace("_", "-"),  # Python's spellings work too
}


@click.group(context_settings=_SETTINGS)
@click.version_option(sm.__version__, prog_name="seqmine")
def main() -> None:
    """What happens after what, and how often, in a table of events."""


def _add_command(function: Callable[..., Any]) -> None:
    miner = _MINERS.get(function)

    def run(
        files: tuple[str, ...], output: Path | None, state: Path | None = None, **values: Any
    ) -> None:
        with _plain_messages(list(values)):
            paths, arguments = parquet.find_files(files), arguments_of(values)
            inputs = [*paths, state, *second_inputs(values)]
            if output is not None:
                results.check_destination(output)
                if output.resolve() in [path.resolve() for path in inputs if path]:
                    raise InputValueError(f"{str(output)!r} is an input; it is not overwritten.")
            if miner is None or state is None:
                frame = parquet.scan(paths)
                result = function(frame, **with_labels(arguments, frame)).collect()
            else:
                report = arguments.pop("report", "possible")
                result = catch_up(miner(**arguments), paths, state).result(report=report)
            _deliver(result, output)

    summary = (inspect.getdoc(function) or "").partition("\n")[0]
    output_help = "A .parquet or .csv file. By default, a table on a terminal and CSV in a pipe."
    parameters = [
        click.Argument(["files"], nargs=-1, required=True),
        *(flags_of(function, sm.SSBE, miner) if miner else flags_of(function)),
        *(
            [click.Option(["--state"], type=Path, metavar="FILE", help=_STATE_HELP)]
            if miner
            else []
        ),
        click.Option(["-o", "--output"], type=Path, metavar="FILE", help=output_help),
    ]
    help = f"{summary}\n\n{_FILES_HELP}"
    main.add_command(
        click.Command(
            function.__name__.replace("_", "-"), callback=run, params=parameters, help=help
        )
    )


def _deliver(result: pl.DataFrame, output: Path | None) -> None:
    if output is not None:
        results.write(result, output)
    elif sys.stdout.isatty():
        click.echo(render(result))
    else:
        results.write_csv(result, sys.stdout.buffer)


@contextmanager
def _plain_messages(arguments: list[str]) -> Iterator[None]:
    """Show warnings and the user's mistakes as one line each, with no traceback."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        click.echo(f"Warning: {in_flags(str(message), arguments)}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", sm.SeqMineWarning)
        warnings.showwarning = show
        try:
            yield
        except sm.SeqMineError as error:
            raise click.ClickException(in_flags(str(error), arguments)) from None
        except BrokenPipeError:
            raise  # as in `seqmine … | head`; Click ends quietly
        except (OSError, UnicodeError, pl.exceptions.PolarsError) as error:
            raise click.ClickException(str(error).partition("\n\n")[0]) from None
        except KeyboardInterrupt:
            raise click.exceptions.Exit(130) from None


for _name in sm.__all__:
    if hasattr(FrameNamespace, _name):
        _add_command(getattr(sm, _name))
