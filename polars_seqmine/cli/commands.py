"""The commands. Each reads files, calls the function of its name, and writes the result."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import polars_seqmine as sm
from polars_seqmine.api.job import catch_up
from polars_seqmine.api.miners import StreamMiner
from polars_seqmine.api.operation import OPERATIONS
from polars_seqmine.cli import output
from polars_seqmine.cli.flags import flags_of, reading_flags
from polars_seqmine.cli.messages import plain_messages
from polars_seqmine.cli.script import sql
from polars_seqmine.cli.values import arguments_of, reading_of, second_inputs, with_labels
from polars_seqmine.errors import require
from polars_seqmine.io.read import scan
from polars_seqmine.io.sources import find_files

_FILES_HELP = (
    "FILES are Parquet, CSV, TSV, NDJSON, Arrow IPC, SPMF or XES files, folders of them, quoted "
    "globs, or - for standard input."
)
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


def _command(function: Callable[..., Any]) -> click.Command:
    miner = _MINERS.get(function)

    def run(files: tuple[str, ...], destination: Path | None, **values: Any) -> None:
        with plain_messages(list(values)), ExitStack() as resources:
            state, paths = values.get("state"), find_files(files, values["format"])
            output.check(destination, [*paths, state, *second_inputs(values)])
            arguments = arguments_of(function, values)
            reading = reading_of(function, arguments, values)
            if "client" in arguments:
                if state is not None:
                    raise click.UsageError("Give --state or --scheduler, not both.")
                arguments["client"] = resources.enter_context(_connect(arguments["client"]))
            if miner is None or state is None:
                frame = scan(paths, reading)
                result = function(frame, **with_labels(arguments, frame)).collect()
            else:
                settings = {name: value for name, value in arguments.items() if name != "report"}
                report = arguments.get("report", "possible")
                result = catch_up(miner(**settings), paths, reading, state).result(report=report)
            output.deliver(result, destination, output.record(function, files, values))

    summary = (inspect.getdoc(function) or "").partition("\n")[0]
    parameters = [click.Argument(["files"], nargs=-1, required=True), *flags_of(function, miner)]
    if miner:
        parameters.append(click.Option(["--state"], type=Path, metavar="FILE", help=_STATE_HELP))
    return click.Command(
        function.__name__.replace("_", "-"),
        callback=run,
        params=[*parameters, *reading_flags(), output.FLAG],
        help=f"{summary}\n\n{_FILES_HELP}",
    )


def _connect(address: str) -> Any:
    require("dask", "--scheduler", "distributed")
    from distributed import Client

    try:
        return Client(address)  # type: ignore[no-untyped-call]
    except ValueError:
        message = f"--scheduler is an address such as tcp://HOST:8786, not {address!r}."
        raise click.UsageError(message) from None


for _function in OPERATIONS.values():
    main.add_command(_command(_function))
main.add_command(sql)
