"""Cuts time into periods, such as weeks or months, as Polars' `dt.truncate` does."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.recording import times_of
from polars_seqmine.events.times import Gap, Ticks, nanoseconds_per_tick

MAX_PERIODS = 10_000

_DAY = 86_400 * 10**9
_DAYS_AT_LEAST = {"mo": 28, "q": 89, "y": 365}


@dataclass(frozen=True)
class Period:
    """The length of a period, for a time column of one type."""

    dtype: pl.DataType
    ticks: Ticks  # of the shortest such period, but for changes of the clock
    calendar: str | None  # its length as `dt.truncate` takes it, if the times are dates

    @classmethod
    def parse(cls, every: object, dtype: pl.DataType) -> Self:
        months = re.fullmatch(r"([0-9]{1,4})(mo|q|y)", every) if isinstance(every, str) else None
        has_dates = dtype.base_type() in (pl.Date, pl.Datetime)
        days = f"{int(months[1]) * _DAYS_AT_LEAST[months[2]]}d" if months and has_dates else None
        if isinstance(every, str) and re.search(r"month|year|quarter", every):
            raise InputValueError(
                Message("Write {every} as in '1mo', '1q' or '1y', not as {!r}.", every[:80])
            )
        gap = Gap.parse("every", days or every)
        ticks = gap.at_most(dtype)
        is_whole = dtype.is_float() or gap.below(dtype) == ticks - 1
        if not (0 < ticks < math.inf and is_whole):
            raise InputValueError(
                Message(
                    "{every=} must be above zero, and a whole number of the smallest steps that "
                    "a time of type {} can take.",
                    dtype,
                    every=every,
                )
            )
        if not has_dates:
            return cls(dtype, ticks, None)
        # Text is passed on as it is, since "7d" starts on Thursdays and "1w" on Mondays.
        is_one_unit = isinstance(every, str) and re.fullmatch(r"[0-9]+[a-z]+", every)
        calendar = str(every) if is_one_unit else str(gap.plain)
        if not is_one_unit and calendar.endswith("w"):
            calendar = f"{gap.size // _DAY}d"
        return cls(dtype, ticks, calendar)

    def starts(self, first: Ticks, last: Ticks) -> list[Ticks]:
        """The start of each period from the one that holds `first` to the one after `last`."""
        if not (last - first) / self.ticks < MAX_PERIODS:
            raise InputValueError(
                Message(
                    "The table spans more than {:,} periods. Choose a longer {every}, or leave "
                    "out rows with {since} and {until}.",
                    MAX_PERIODS,
                )
            )
        if self.calendar is None:
            numbers = range(math.floor(first / self.ticks) - 1, math.floor(last / self.ticks) + 3)
            if isinstance(self.ticks, int):  # which a float would round
                numbers = range(int(first) // self.ticks, int(last) // self.ticks + 2)
            starts = [number * self.ticks for number in numbers]
        else:
            stride = max(int(self.ticks) // 2, 1)
            samples = range(int(first), int(last) + 6 * stride, stride)
            starts = self._truncated(times_of(list(samples), self.dtype), self.calendar)
        earlier = [start for start in starts if start <= first]
        within = [start for start in starts if first < start <= last]
        return [earlier[-1], *within, min(start for start in starts if start > last)]

    def _truncated(self, times: pl.Series, calendar: str) -> list[Ticks]:
        zone = self.dtype.time_zone if isinstance(self.dtype, pl.Datetime) else None
        if zone is None or not follows_wall_clock(self.ticks * nanoseconds_per_tick(self.dtype)):
            starts = times.dt.truncate(calendar)
        else:
            local = times.dt.replace_time_zone(None).dt.truncate(calendar)
            starts = first_moments(local, self.dtype)
        return starts.drop_nulls().unique().sort().to_physical().to_list()


def follows_wall_clock(nanoseconds: Ticks | Decimal) -> bool:
    """Whether a period this long keeps an hour that repeats, when clocks go back, within itself."""
    return nanoseconds > _DAY // 24


def first_moments(wall_times: pl.Series, dtype: pl.DataType) -> pl.Series:
    """The first moment at which the clocks of the type's zone reach each of these times."""
    assert isinstance(dtype, pl.Datetime)
    zone = dtype.time_zone
    moments = wall_times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    if not moments.has_nulls():
        return moments
    # The clocks skipped this time, so read it by the offset that the zone had a day earlier.
    day = _DAY // nanoseconds_per_tick(dtype)
    day_before = (wall_times.to_physical() - day).cast(wall_times.dtype)
    earlier = day_before.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    return moments.fill_null((earlier.to_physical() + day).cast(dtype))
