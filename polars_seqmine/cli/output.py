"""Where a command's result goes: a file, a bucket, a pipe or a terminal."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import IO, Any

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.api.registry import Parameter
from polars_seqmine.errors import InputValueError, require
from polars_seqmine.io import atomic, results
from polars_seqmine.io.sources import InputFile
from polars_seqmine.io.urls import without_secrets

ROWS = 40  # on a terminal
CELL_WIDTH = 100


def _write_page(frames: Iterator[pl.DataFrame], stream: IO[bytes], record: results.Record) -> None:
    from polars_seqmine.report.result import write_result

    write_result(frames, stream, record)


WRITERS = results.WRITERS | {".html": _write_page}

FLAG = click.Option(
    ["-o", "--output", "destination"],
    metavar="FILE",
    help=f"A file or URL that ends in {', '.join(WRITERS)}. By default, a table on a terminal and "
    "CSV in a pipe.",
)


def check(destination: str | None, inputs: Sequence[InputFile]) -> None:
    """Fail now, and not after the work, if the result could not be written."""
    if destination is None:
        return
    atomic.check_destination(destination)
    if _suffix(destination) not in WRITERS:
        raise InputValueError(
            f"Cannot write {destination!r}: its name must end in one of {', '.join(WRITERS)}."
        )
    if _suffix(destination) == ".html":
        require("plot", "A report", "altair", "vl_convert", "fast_sugiyama")
    if InputFile(destination).identity in {file.identity for file in inputs}:
        raise InputValueError(f"{destination!r} is an input; it is not overwritten.")


def _suffix(name: str) -> str:
    return PurePath(name).suffix.lower()


def record(
    name: str, parameters: Sequence[Parameter], files: Sequence[str], flags: Mapping[str, Any]
) -> results.Record:
    """How a result was made, with the defaults that applied."""

    def plain(value: object) -> object:
        if isinstance(value, tuple):
            return plain(value[0]) if len(value) == 1 else list(map(plain, value))
        return without_secrets(value) if isinstance(value, str) else value

    values = {parameter.name: parameter.default for parameter in parameters} | dict(flags)
    return {
        "version": sm.__version__,
        "operation": name,
        "files": list(map(without_secrets, files)),
        "parameters": {argument: plain(value) for argument, value in values.items()},
    }


def deliver(
    frames: Iterator[pl.DataFrame], destination: str | None, record: results.Record
) -> None:
    """Write a result that comes in one or more batches, holding one batch at a time."""
    if destination is not None:
        with atomic.replacing(destination) as stream:
            WRITERS[_suffix(destination)](frames, stream, record)
    elif is_for_people():
        click.echo(as_table(*results.first_rows(frames, ROWS)))
    else:
        results.write_csv(frames, sys.stdout.buffer)
        sys.stdout.flush()


def is_for_people() -> bool:
    return sys.stdout.isatty()


def as_table(shown: pl.DataFrame, rows: int) -> str:
    """A result's first rows as text for a terminal. `rows` is the number in the whole result."""
    columns = []
    for dtype, texts in zip(shown.dtypes, results.as_cells(shown), strict=True):
        cells = [
            text if len(text) <= CELL_WIDTH else text[: CELL_WIDTH - 1] + "…" for text in texts
        ]
        pad = str.rjust if dtype.is_numeric() else str.ljust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if rows > len(shown):
        lines.append(f"… {rows:,} rows in all. Use -o FILE to keep them.")
    elif not rows:
        lines.append("(no rows)")
    return "\n".join(lines)
