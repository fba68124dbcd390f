"""Reads a lazy frame a piece at a time."""

from collections import Counter
from collections.abc import Iterator

import polars as pl

from polars_seqmine.events.layout import Layout

ROWS = 2**18


def batches(frame: pl.LazyFrame, rows: int | None = None) -> Iterator[pl.DataFrame]:
    """The frame's rows, in order."""
    yield from frame.collect_batches(chunk_size=rows or ROWS, engine="streaming")


def event_batches(
    selected: pl.LazyFrame, layout: Layout, dropped: Counter[str]
) -> Iterator[pl.DataFrame]:
    """The table of events for what `layout.select` gave, a batch of rows at a time."""
    rows = 0
    for batch in batches(selected):
        yield layout.flatten(batch, dropped, first_row=rows)
        rows += len(batch)
