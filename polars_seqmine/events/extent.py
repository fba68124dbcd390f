"""The earliest and latest time of a table, with and without the few rows that may be strays."""

from typing import NamedTuple

import polars as pl

from polars_seqmine.events.layout import Layout


class Extent(NamedTuple):
    """Four times, each a Series of one element.

    The trimmed ones are what is left as earliest and latest when the most rows that are still
    under a thousandth of all are taken off each end.
    """

    earliest: pl.Series
    latest: pl.Series
    trimmed_earliest: pl.Series
    trimmed_latest: pl.Series


def extent_of(layout: Layout, selected: pl.LazyFrame) -> Extent | None:
    """The extent of what `Layout.select` gave, or None if no row has a time."""
    if not layout.timed:
        return None
    times = selected.select("time").collect().to_series()
    times = times if layout.ids else times.explode(empty_as_null=False)
    times = layout.within_ends(times.drop_nulls().drop_nans().to_frame()).to_series()
    if times.is_empty():
        return None
    kept = -(-len(times) // 1000)
    lowest = times.bottom_k(kept).sort()
    highest = times.top_k(kept).sort()
    return Extent(lowest.head(1), highest.tail(1), lowest.tail(1), highest.head(1))
