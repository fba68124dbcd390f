"""The earliest and latest time of a table, with and without the few rows that may be strays."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

MOST_STRAYS = 2**20  # at each end, however many rows there are


class Extent(NamedTuple):
    """Four times, each a Series of one element.

    The trimmed ones are what is left as earliest and latest when the most rows that are still
    under a thousandth of all are taken off each end.
    """

    earliest: pl.Series
    latest: pl.Series
    trimmed_earliest: pl.Series
    trimmed_latest: pl.Series


def tail_size(rows: int | None) -> int:
    """How many times from each end give the extent of a table with at most this many rows."""
    return MOST_STRAYS if rows is None else max(min(-(-rows // 1000), MOST_STRAYS), 1)


@dataclass(frozen=True)
class Tails:
    """Some of the times seen so far, among which are the `size` lowest and the `size` highest."""

    size: int
    rows: int  # that were seen
    lowest: pl.Series
    highest: pl.Series

    @classmethod
    def of(cls, times: pl.Series, size: int) -> "Tails":
        """The tails of times that are neither null nor NaN."""
        return cls(size, len(times), times, times)

    def __add__(self, later: "Tails") -> "Tails":
        lowest = _thinned(self.lowest, later.lowest, self.size, highest=False)
        highest = _thinned(self.highest, later.highest, self.size, highest=True)
        return Tails(self.size, self.rows + later.rows, lowest, highest)

    def extent(self) -> Extent | None:
        """The extent of all times seen, or None if there were none."""
        if not self.rows:
            return None
        lowest = self.lowest.bottom_k(tail_size(self.rows)).sort()
        highest = self.highest.top_k(tail_size(self.rows)).sort()
        return Extent(lowest.head(1), highest.tail(1), lowest.tail(1), highest.head(1))


def _thinned(earlier: pl.Series, later: pl.Series, size: int, highest: bool) -> pl.Series:
    """The times of both, without most of those that cannot be among the `size` most extreme."""
    times = pl.concat([earlier, later], rechunk=False)
    if len(times) <= 2 * size:
        return times
    # Any `size` times rule out all that are less extreme than each of them. In a log that is
    # nearly in order, the first or the last rule out nearly all, which is quicker than selecting.
    first, last = times.head(size), times.tail(size)
    if highest:
        bound = max(first.to_physical().min(), last.to_physical().min())
        times = times.filter(times.to_physical() >= bound)
    else:
        bound = min(first.to_physical().max(), last.to_physical().max())
        times = times.filter(times.to_physical() <= bound)
    if len(times) <= 2 * size:
        return times
    return times.top_k(size) if highest else times.bottom_k(size)
