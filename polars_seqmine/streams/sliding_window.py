"""Cuts time into periods, and says which of them a miner keeps."""

from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from typing import Self, TypeAlias

import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.periods import first_moments, follows_wall_clock
from polars_seqmine.events.times import Gap, Span, Ticks

PeriodStart: TypeAlias = Ticks | None  # in ticks. Without a window there is one period, None

MAX_PERIODS = 10_000


@dataclass(frozen=True)
class Window:
    """The last `size` periods, up to the period of the latest time seen."""

    keep: int | float | str
    period: int | float | str  # as it was written, since "7d" and "1w" start on different days
    length: Gap  # of a period
    size: int

    @classmethod
    def parse(cls, keep: Span | None, period: Span | None) -> Self | None:
        """The window for the arguments `keep` and `period`, or None if neither is given."""
        if keep is None and period is None:
            return None
        if keep is None or period is None:
            raise InputValueError(
                Message(
                    "A window needs both, as in {keep=} and {period=}.", keep="28d", period="1d"
                )
            )
        whole = Gap.parse("keep", keep)
        length = Gap.parse("period", period)
        fits = 0 < length.size <= whole.size < 2**63 and whole.is_temporal == length.is_temporal
        size = Fraction(str(whole.size)) / Fraction(str(length.size)) if fits else None
        if size is None or size.denominator > 1 or size > MAX_PERIODS:
            raise InputValueError(
                Message(
                    "{keep=} must be a whole number of periods, from 1 to {:,}, but there is "
                    "{period=}.",
                    MAX_PERIODS,
                    keep=whole.plain,
                    period=length.plain,
                )
            )
        written = period if isinstance(period, str) else length.plain
        if isinstance(period, timedelta) and period == timedelta(period.days):
            written = f"{period.days}d"
        return cls(whole.plain, written, length, int(size))

    def check_type(self, dtype: pl.DataType) -> None:
        """Refuse a type of time that cannot be cut into these periods."""
        if dtype == pl.Null:
            return
        if dtype == pl.Decimal:
            raise InputValueError(Message("Under {keep}, time cannot be a decimal. Cast it."))
        if not dtype.is_float() and self.length.below(dtype) == self.length.at_most(dtype):
            raise InputValueError(
                Message("Time is {}, which is too coarse for {period=}.", dtype, period=self.period)
            )
        self.starts(pl.Series(dtype=dtype))

    def starts(self, times: pl.Series) -> pl.Series:
        """The start of each time's period."""
        if self._follows_wall_clock(times.dtype):
            return first_moments(self.starts(times.dt.replace_time_zone(None)), times.dtype)
        if times.dtype not in (pl.Datetime, pl.Date):
            ticks = as_ticks(times)
            length = pl.Series([self.length.at_most(times.dtype)], dtype=ticks.dtype)
            return as_times(ticks // length * length, times.dtype)
        try:
            return times.dt.truncate(str(self.period))
        except pl.exceptions.PolarsError as error:
            raise InputValueError(
                Message("Time cannot be cut by {period=}: {}.", error, period=self.period)
            ) from None

    def first_start(self, clock: pl.Series) -> pl.Series:
        """The start of the window's first period, given the latest time seen."""
        if self._follows_wall_clock(clock.dtype):
            return first_moments(self.first_start(clock.dt.replace_time_zone(None)), clock.dtype)
        length = self.length.at_most(clock.dtype)
        # Step back to the middle of the first period, so that no rounding can miss it.
        back = (self.size - 1) * length - (length / 2 if clock.dtype.is_float() else length // 2)
        last_start = as_ticks(self.starts(clock))
        middle = last_start - pl.Series([back], dtype=last_start.dtype)
        return self.starts(as_times(middle, clock.dtype))

    def _follows_wall_clock(self, dtype: pl.DataType) -> bool:
        """Whether an hour that repeats when the clocks go back stays within one period."""
        is_zoned = isinstance(dtype, pl.Datetime) and dtype.time_zone is not None
        return is_zoned and follows_wall_clock(self.length.size)


def as_ticks(times: pl.Series) -> pl.Series:
    """The times as numbers, in a type that can hold their sums and differences."""
    return times if times.dtype.is_float() else times.to_physical().cast(pl.Int128)


def as_times(ticks: pl.Series, dtype: pl.DataType) -> pl.Series:
    """The inverse of `as_ticks`. A time too early for the type becomes the type's first time."""
    physical = pl.Series(dtype=dtype).to_physical()
    if not dtype.is_float():
        ticks = ticks.clip(0 if dtype == pl.Time else physical.lower_bound()[0])
    return ticks.cast(physical.dtype).cast(dtype)
