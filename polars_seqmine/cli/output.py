"""Where a command's result goes: a file, a pipe or a terminal."""

import inspect
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.cli.table import render
from polars_seqmine.errors import InputValueError, require
from polars_seqmine.io import atomic
from polars_seqmine.io.results import WRITERS as FILE_WRITERS
from polars_seqmine.io.results import write_csv
from polars_seqmine.plot.report import write_report

WRITERS = FILE_WRITERS | {".html": write_report}

FLAG = click.Option(
    ["-o", "--output", "destination"],
    type=Path,
    metavar="FILE",
    help=f"A file whose name ends in {', '.join(WRITERS)}. By default, a table on a terminal and "
    "CSV in a pipe.",
)


def check(destination: Path | None, inputs: Sequence[Path | None]) -> None:
    """Fail now, and not after the work, if the result could not be written."""
    if destination is None:
        return
    if destination.suffix.lower() not in WRITERS:
        raise InputValueError(
            f"Cannot write {str(destination)!r}: its name must end in one of {', '.join(WRITERS)}."
        )
    if destination.suffix.lower() == ".html":
        require("plot", "A report", "altair", "vl_convert")
    atomic.check_destination(destination)
    if destination.resolve() in [path.resolve() for path in inputs if path]:
        raise InputValueError(f"{str(destination)!r} is an input; it is not overwritten.")


def record(
    function: Callable[..., Any], files: Sequence[str], values: dict[str, Any]
) -> dict[str, Any]:
    """How a result was made, with the defaults that applied."""
    _, *arguments = inspect.signature(function).parameters.values()
    parameters = {argument.name: argument.default for argument in arguments} | {
        name: value[0] if isinstance(value, tuple) and len(value) == 1 else value
        for name, value in values.items()
        if value not in (None, ())
    }
    if parameters.pop("no_time", False):
        parameters["time"] = None
    return {
        "version": sm.__version__,
        "operation": function.__name__,
        "files": files,
        "parameters": parameters,
    }


def deliver(result: pl.DataFrame, destination: Path | None, record: dict[str, Any]) -> None:
    if destination is not None:
        with atomic.replacing(destination) as stream:
            WRITERS[destination.suffix.lower()](result, stream, record)
    elif sys.stdout.isatty():
        click.echo(render(result))
    else:
        write_csv(result, sys.stdout.buffer)
        sys.stdout.flush()
