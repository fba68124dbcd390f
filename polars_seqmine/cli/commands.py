"""The commands. Most read files, call the operation of their name, and write the result."""

import atexit
import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from typing import Any

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.api.registry import OPERATIONS, Declaration
from polars_seqmine.cli import job, output
from polars_seqmine.cli.call import Call
from polars_seqmine.cli.flags import flags_of, given_values
from polars_seqmine.cli.messages import run_command
from polars_seqmine.cli.reading import READING, reading_of
from polars_seqmine.cli.report import report
from polars_seqmine.cli.script import sql
from polars_seqmine.errors import require
from polars_seqmine.io.columnar import naming_damaged
from polars_seqmine.io.folders import find_files
from polars_seqmine.io.read import scan
from polars_seqmine.io.sources import InputFile

_FILES = click.Argument(["files"], nargs=-1, required=True)
_FILES_HELP = (
    "FILES are Parquet, CSV, TSV, NDJSON, Arrow IPC, Excel, SPMF, XES or DuckDB files, Delta "
    "tables, folders, quoted globs, URLs, or - for standard input."
)
_SETTINGS = {
    "help_option_names": ["-h", "--help"],
    "max_content_width": 100,
    "token_normalize_func": lambda name: name.replace("_", "-"),  # Python's spellings work too
}


@click.group(context_settings=_SETTINGS)
@click.version_option(sm.__version__, prog_name="seqmine")
def main() -> None:
    """What happens after what, and how often, in a table of events.

    For a first look at a table: seqmine report FILES -o report.html
    """
    atexit.register(gc.freeze)  # or Python takes a fifth of a short run to look for garbage


def _command(name: str, operation: Declaration) -> click.Command:
    def run(files: Sequence[str], destination: str | None, values: dict[str, Any]) -> None:
        call = Call(operation.parameters, given_values([*operation.parameters, *READING], values))
        sources, state = find_files(files, call.given.get("format")), call.given.get("state")
        job.check_job_flags(call)
        output.check(
            destination, [*sources, *call.second_inputs(), *([InputFile(state)] if state else [])]
        )
        record = output.record(name, operation.parameters, files, call.given)
        with _connected(call.given.get("client")) as client, naming_damaged(sources):
            frames = (
                iter([job.run_job(name, call, sources)])
                if state
                else _result(operation, call, sources, client)
            )
            first = next(frames)  # so that nothing is written until the work is done
            output.deliver(chain([first], frames), destination, record)

    return click.Command(
        name.replace("_", "-"),
        callback=lambda files, destination, **values: run_command(
            lambda: run(files, destination, values)
        ),
        params=[
            _FILES,
            *flags_of(operation.parameters),
            *job.job_flags(name),
            *flags_of(READING),
            output.FLAG,
        ],
        help=f"{operation.summary}\n\n{_FILES_HELP}",
    )


def _result(
    operation: Declaration, call: Call, sources: list[InputFile], client: object
) -> Iterator[pl.DataFrame]:
    frame, arguments = call.arguments(scan(sources, reading_of(call)))
    frames = operation.frames(frame, **arguments | ({"client": client} if client else {}))
    if operation.result is None or not operation.result.keeps_rows:
        return frames
    computed = list(arguments.get("define", {}).values())
    return (batch.drop(computed) for batch in frames)


def _connected(address: str | None) -> AbstractContextManager[object]:
    if address is None:
        return nullcontext()
    require("dask", "--scheduler", "distributed")
    from distributed import Client

    try:
        return Client(address)  # type: ignore[no-untyped-call]
    except ValueError:
        message = f"--scheduler is an address such as tcp://HOST:8786, not {address!r}."
        raise click.UsageError(message) from None


@main.command("compile")
def compile_kernels() -> None:
    """Compile every kernel now, as when an image is built, so that no later run has to."""
    run_command(lambda: click.echo(f"The kernels are compiled, in {os.fspath(sm.compile())}."))


for _name, _operation in OPERATIONS.items():
    main.add_command(_command(_name, _operation))
main.add_command(report)
main.add_command(sql)
main.add_command(job.state)
