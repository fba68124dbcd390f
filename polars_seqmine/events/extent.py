"""The earliest and latest time of a table, with and without the few rows that may be strays."""

import operator
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import polars as pl

from polars_seqmine.events.columns import physical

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


class _TimesWithBounds(NamedTuple):
    """One or more times, with the least and the greatest of their physical values."""

    times: pl.Series
    low: Any
    high: Any


@dataclass(frozen=True)
class Tails:
    """Some of the times seen so far, among which are the `size` lowest and the `size` highest."""

    size: int
    rows: int  # that were seen
    lowest: list[_TimesWithBounds]
    highest: list[_TimesWithBounds]

    @classmethod
    def of(cls, times: pl.Series, size: int) -> "Tails":
        """The tails of times that are neither null nor NaN."""
        runs = _as_runs([times])
        return cls(size, len(times), runs, runs)

    def __add__(self, other: "Tails") -> "Tails":
        lowest = _thinned(self.lowest + other.lowest, self.size, keeps_highest=False)
        highest = _thinned(self.highest + other.highest, self.size, keeps_highest=True)
        return Tails(self.size, self.rows + other.rows, lowest, highest)

    def extent(self) -> Extent | None:
        """The extent of all times seen, or None if there were none."""
        if not self.rows:
            return None
        size = tail_size(self.rows)
        lowest = pl.concat(run.times for run in self.lowest).bottom_k(size).sort()
        highest = pl.concat(run.times for run in self.highest).top_k(size).sort()
        return Extent(lowest.head(1), highest.tail(1), lowest.tail(1), highest.head(1))


def _as_runs(parts: list[pl.Series]) -> list[_TimesWithBounds]:
    return [
        _TimesWithBounds(times, physical(times).min(), physical(times).max())
        for times in parts
        if len(times)
    ]


def _thinned(
    runs: list[_TimesWithBounds], size: int, keeps_highest: bool
) -> list[_TimesWithBounds]:
    """The runs, without most times that cannot be among the `size` highest, or lowest.

    Any `size` times rule out those that are less extreme than them all. In a log that is nearly in
    order, that rules out whole runs, which are then never read again.
    """
    inner = operator.attrgetter("low" if keeps_highest else "high")
    outer = operator.attrgetter("high" if keeps_highest else "low")
    is_beyond = operator.gt if keeps_highest else operator.lt
    runs = sorted(runs, key=inner, reverse=keeps_highest)
    enough = bisect_left(list(accumulate(len(run.times) for run in runs)), size) + 1
    if enough >= len(runs):
        return runs
    bound = inner(runs[enough - 1])
    others = [run.times for run in runs[enough:] if is_beyond(outer(run), bound)]
    if not others:
        return runs[:enough]
    rest = pl.concat(others, rechunk=False)
    rest = rest.filter(is_beyond(physical(rest), bound))
    if len(rest) <= size:
        return runs[:enough] + _as_runs([rest])
    times = pl.concat([rest, *(run.times for run in runs[:enough])], rechunk=False)
    return _as_runs([times.top_k(size) if keeps_highest else times.bottom_k(size)])
