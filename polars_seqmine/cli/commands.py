"""The commands. Most read files, call the operation of their name, and write the result."""

import atexit
import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain
from typing import Any

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.api.registry import OPERATIONS, Declaration
from polars_seqmine.cli import job, output
from polars_seqmine.cli.call import CommandCall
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
    """Make the command for an operation."""

    def callback(files: Sequence[str], destination: str | None, **values: Any) -> None:
        run_command(partial(_run, name, files, destination, values))

    return click.Command(
        name.replace("_", "-"),
        callback=callback,
        params=[
            _FILES,
            *flags_of(operation.parameters),
            *job.job_flags(name),
            *flags_of(READING),
            output.FLAG,
        ],
        help=f"{operation.summary}\n\n{_FILES_HELP}",
    )


def _run(name: str, paths: Sequence[str], destination: str | None, values: dict[str, Any]) -> None:
    """Check the flags and the destination, run the operation, and write its result."""
    operation = OPERATIONS[name]
    call = CommandCall(
        operation.parameters, given_values([*operation.parameters, *READING], values)
    )
    job.check_job_flags(call)
    files = find_files(paths, call.given.get("format"))
    state_files = [InputFile(call.given["state"])] if "state" in call.given else []
    output.check(destination, [*files, *call.second_inputs(), *state_files])
    record = output.record(name, operation.parameters, paths, call.given)

    with _connected(call.given.get("client")) as client, naming_damaged(files):
        if state_files:
            batches: Iterator[pl.DataFrame] = iter([job.run_job(name, call, files)])
        else:
            batches = _result(operation, call, files, client)
        first = next(batches)  # so that nothing is written until the work is done
        output.deliver(chain([first], batches), destination, record)


def _result(
    operation: Declaration, call: CommandCall, files: list[InputFile], client: object
) -> Iterator[pl.DataFrame]:
    """Read the files and run the operation. The result comes in batches."""
    frame, arguments = call.arguments(scan(files, reading_of(call)))
    if client is not None:
        arguments["client"] = client
    batches = operation.frames(frame, **arguments)
    if operation.result is None or not operation.result.keeps_rows:
        return batches
    conditions = list(arguments.get("define", {}).values())  # columns that the input did not have
    return (batch.drop(conditions) for batch in batches)


def _connected(address: str | None) -> AbstractContextManager[object]:
    """A Dask client for the scheduler at this address, or None without an address."""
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
