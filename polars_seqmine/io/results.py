"""Writes results, in each of the formats that a file's name can ask for."""

import json
import re
from collections.abc import Callable
from typing import IO, Any

import polars as pl

from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.patterns.format import format_label, format_patterns

_FORMULA = r"^[=+\-@\t\r]"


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
    """Labels must not move the cursor, recolour the terminal or break a drawing's XML."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def write_csv(result: pl.DataFrame, stream: IO[bytes], separator: str = ",") -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = (pl.selectors.string(include_categorical=True) | pl.selectors.enum()).cast(pl.String)
    formula = text.str.contains(_FORMULA) & ~text.str.contains(r"^[+-]?[0-9.]+$")
    guarded = pl.when(formula).then("'" + text).otherwise(text).name.keep()
    table = as_text(result).with_columns(guarded)
    names = {name: f"'{name}" for name in table.columns if re.match(_FORMULA, name)}
    table.rename(names).write_csv(stream, separator=separator)


def _write_ndjson(result: pl.DataFrame, stream: IO[bytes]) -> None:
    result.with_columns(pl.selectors.binary().bin.encode("hex")).write_ndjson(stream)


# Each takes the result, the stream, and a record of how the result was made.
Writer = Callable[[pl.DataFrame, IO[bytes], dict[str, Any]], object]
WRITERS: dict[str, Writer] = {
    ".parquet": lambda result, stream, record: result.write_parquet(
        stream, metadata={"seqmine": json.dumps(record, default=str)}
    ),
    ".csv": lambda result, stream, _: write_csv(result, stream),
    ".tsv": lambda result, stream, _: write_csv(result, stream, "\t"),
    **dict.fromkeys([".ndjson", ".jsonl"], lambda result, stream, _: _write_ndjson(result, stream)),
    **dict.fromkeys(
        [".arrow", ".ipc", ".feather"],
        lambda result, stream, _: result.write_ipc(stream, compat_level=pl.CompatLevel.oldest()),
    ),
}
