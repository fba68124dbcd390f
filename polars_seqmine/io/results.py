"""Writes results, in each of the formats that a file's name can ask for."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import IO, Any, TypeAlias

import polars as pl

from polars_seqmine.events.columns import inner_dtype, is_text
from polars_seqmine.io.values import guarded
from polars_seqmine.patterns.format import format_label, format_patterns
from polars_seqmine.runtime.lazy import streamed

Record: TypeAlias = dict[str, Any]  # how a result was made


def as_text(result: pl.DataFrame) -> pl.DataFrame:
    """The result with the columns that CSV cannot hold as text, such as `a → (b, c)`."""
    columns = []
    for position, (name, dtype) in enumerate(result.schema.items()):
        column = pl.nth(position)
        if inner_dtype(dtype) is not None:
            columns.append(format_patterns(column))
        elif dtype in (pl.Struct, pl.Duration, pl.Binary):
            text = pl.when(column.is_not_null()).then(format_label(column, dtype))
            columns.append(text.alias(name))
    return result.with_columns(columns)


def as_cells(result: pl.DataFrame) -> list[list[str]]:
    """Each column's name and then its values, for people to read."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 1_000 <= abs(value) < 1e15 else f"{value:#.4g}"
        return "" if value is None else printable(str(value))

    return [[printable(column.name), *map(cell, column)] for column in as_text(result)]


def printable(text: str) -> str:
    """The text with control characters escaped, as they could upset a terminal or a drawing."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def first_rows(frames: Iterator[pl.DataFrame], rows: int) -> tuple[pl.DataFrame, int]:
    """The first `rows` rows of a result that comes in several frames, and the number of all."""
    first = next(frames)
    total = len(first)
    first = first.head(rows)
    for frame in frames:
        first = pl.concat([first, frame.head(rows - len(first))])
        total += len(frame)
    return first, total


@contextmanager
def with_errno() -> Iterator[None]:
    """Raise the system's error, such as for a full disk, which Polars only quotes in its own."""
    try:
        yield
    except (OSError, pl.exceptions.ComputeError) as error:
        if code := re.search(r"\(os error (\d+)\)$", str(error).partition("\n")[0]):
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from None
        raise


@with_errno()
def write_csv(frames: Iterator[pl.DataFrame], stream: IO[bytes], separator: str = ",") -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    for number, frame in enumerate(frames):
        table = as_text(frame)
        names = guarded(pl.Series(table.columns, dtype=pl.String))
        columns = [
            guarded(column.cast(pl.String)) if is_text(column.dtype) else column for column in table
        ]
        table = pl.DataFrame(dict(zip(names, columns, strict=True)))
        table.write_csv(stream, separator=separator, include_header=number == 0)


@with_errno()
def _write_ndjson(frames: Iterator[pl.DataFrame], stream: IO[bytes], _: Record) -> None:
    for frame in frames:
        frame.with_columns(pl.selectors.binary().bin.encode("hex")).write_ndjson(stream)


@with_errno()
def _write_parquet(frames: Iterator[pl.DataFrame], stream: IO[bytes], record: Record) -> None:
    _lazily(frames).sink_parquet(stream, metadata={"seqmine": json.dumps(record, default=str)})


@with_errno()
def _write_ipc(frames: Iterator[pl.DataFrame], stream: IO[bytes], _: Record) -> None:
    _lazily(frames).sink_ipc(
        stream, compat_level=pl.CompatLevel.oldest(), compression="uncompressed"
    )


def _lazily(frames: Iterator[pl.DataFrame]) -> pl.LazyFrame:
    """One or more frames as a LazyFrame that takes them as they come."""
    first = next(frames)
    second = next(frames, None)
    if second is None:
        return first.lazy()
    return streamed(lambda _: chain([first, second], frames), first.schema)


WRITERS: dict[str, Callable[[Iterator[pl.DataFrame], IO[bytes], Record], None]] = {
    ".parquet": _write_parquet,
    ".csv": lambda frames, stream, _: write_csv(frames, stream),
    ".tsv": lambda frames, stream, _: write_csv(frames, stream, "\t"),
    **dict.fromkeys([".ndjson", ".jsonl"], _write_ndjson),
    **dict.fromkeys([".arrow", ".ipc", ".feather"], _write_ipc),
}
