"""Reads a lazy frame a piece at a time."""

from collections.abc import Iterator

import polars as pl

ROWS = 2**18


def batches(frame: pl.LazyFrame, rows: int | None = None) -> Iterator[pl.DataFrame]:
    """The frame's rows, in order."""
    yield from frame.collect_batches(chunk_size=rows or ROWS, engine="streaming")
