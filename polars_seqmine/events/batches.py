"""Reads a lazy frame a piece at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator

import polars as pl

from polars_seqmine.events.layout import Layout

ROWS = 2**18


def batches(frame: pl.LazyFrame, rows: int | None = None) -> Iterator[pl.DataFrame]:
    """The frame's rows, in order."""
    yield from frame.collect_batches(chunk_size=rows or ROWS, engine="streaming")


def event_batches(
    selected: pl.LazyFrame, layout: Layout, dropped: Counter[str], first_row: int = 0
) -> Iterator[pl.DataFrame]:
    """The table of events for what `layout.select` gave, a batch of rows at a time."""
    for batch in batches(selected):
        yield layout.flatten(batch, dropped, first_row)
        first_row += len(batch)


def runs(batches: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """The batches joined into frames of at least so many rows, but for the last."""
    held: list[pl.DataFrame] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= max(rows, 1):
            run, held = pl.concat(held), []
            yield run
    if any(map(len, held)):
        yield pl.concat(held)
