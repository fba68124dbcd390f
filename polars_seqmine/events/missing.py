"""Finds the rows that lack a value, and tells the caller how many were dropped."""

from collections import Counter

import polars as pl

from polars_seqmine.errors import DroppedRowsWarning, warn
from polars_seqmine.events.columns import Field


def missing_rows(
    table: pl.DataFrame, fields: dict[str, Field], dropped: Counter[str]
) -> pl.Series | None:
    """The rows that lack a value in one of these columns, if any do. Adds them to `dropped`."""
    masks = {}
    for name in fields:
        column = table[name]
        if column.dtype.is_float():
            masks[name] = column.is_nan().fill_null(True)
        elif column.has_nulls():
            masks[name] = column.is_null()
    counts = {fields[name].name: int(mask.sum()) for name, mask in masks.items()}
    if not any(counts.values()):
        return None
    dropped.update(counts)
    return pl.select(pl.any_horizontal(masks.values())).to_series()


def warn_of_dropped(dropped: Counter[str]) -> None:
    if +dropped:
        counts = ", ".join(f"{count:,} in {name!r}" for name, count in (+dropped).items())
        warn(DroppedRowsWarning(f"Dropped the events with missing values: {counts}."))
