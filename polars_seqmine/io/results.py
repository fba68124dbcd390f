"""Writes results to files, in the format that the name asks for."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import IO

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.io.atomic import replacing
from polars_seqmine.patterns.format import format_label, format_patterns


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


def write_csv(result: pl.DataFrame, stream: IO[bytes]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = (pl.selectors.string(include_categorical=True) | pl.selectors.enum()).cast(pl.String)
    formula = text.str.contains(r"^[=+\-@\t\r]") & ~text.str.contains(r"^[+-]?[0-9.]+$")
    guarded = pl.when(formula).then("'" + text).otherwise(text).name.keep()
    as_text(result).with_columns(guarded).write_csv(stream)


_WRITERS: dict[str, Callable[[pl.DataFrame, IO[bytes]], object]] = {
    ".parquet": pl.DataFrame.write_parquet,
    ".csv": write_csv,
}


def check_destination(path: Path) -> None:
    """Fail now, and not after the work, if `path` cannot take a result."""
    if path.suffix.lower() not in _WRITERS:
        problem = f"its name must end in {' or '.join(_WRITERS)}"
    elif path.is_dir():
        problem = "it is a folder"
    elif not path.parent.is_dir():
        problem = f"there is no folder {str(path.parent)!r}"
    elif not os.access(path.parent, os.W_OK):
        problem = "its folder is read-only"
    else:
        return
    raise InputValueError(f"Cannot write {str(path)!r}: {problem}.")


def write(result: pl.DataFrame, path: Path) -> None:
    with replacing(path) as stream:
        _WRITERS[path.suffix.lower()](result, stream)
