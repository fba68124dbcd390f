"""The checked settings of a stream miner."""

from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from typing import Self

import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.times import Gap, Span, TimeLimits

MAX_PERIODS = 10_000


@dataclass(frozen=True)
class Window:
    """The clock's period, and so many before it that there are `size` in all."""

    keep: int | float | str
    period: int | float | str  # as it was written, since "7d" and "1w" start on different days
    length: Gap  # of a period
    size: int

    @classmethod
    def parse(cls, keep: Span | None, period: Span | None) -> Self | None:
        if keep is None and period is None:
            return None
        if keep is None or period is None:
            raise InputValueError(
                Message(
                    "A window needs both, as in {keep=} and {period=}.", keep="28d", period="1d"
                )
            )
        whole, one = Gap.parse("keep", keep), Gap.parse("period", period)
        is_finite = 0 < one.size <= whole.size < 2**63 and whole.is_temporal == one.is_temporal
        size = Fraction(str(whole.size)) / Fraction(str(one.size)) if is_finite else Fraction(1, 2)
        if size.denominator > 1 or size > MAX_PERIODS:
            raise InputValueError(
                Message(
                    "{keep=} must be a whole number of periods, from 1 to {:,}, but there is "
                    "{period=}.",
                    MAX_PERIODS,
                    keep=whole.plain,
                    period=one.plain,
                )
            )
        written = period if isinstance(period, str) else one.plain
        if isinstance(period, timedelta) and period == timedelta(period.days):
            written = f"{period.days}d"
        return cls(whole.plain, written, one, int(size))

    def check(self, dtype: pl.DataType) -> None:
        """Refuse periods that times of this type cannot be cut into."""
        if dtype == pl.Decimal:
            raise InputValueError(Message("Under {keep}, time cannot be a decimal. Cast it."))
        below = self.length.below(dtype)
        if not dtype.is_float() and dtype != pl.Null and below == self.length.at_most(dtype):
            raise InputValueError(
                Message("Time is {}, which is too coarse for {period=}.", dtype, period=self.period)
            )
        if dtype != pl.Null:
            self.starts(pl.Series(dtype=dtype))

    def check_times(self, times: pl.Series) -> None:
        if times.dtype.is_float() and not times.is_finite().all():
            raise InputValueError(Message("Under {keep}, no time may be infinite."))

    def starts(self, times: pl.Series) -> pl.Series:
        """The start of each time's period."""
        if times.dtype not in (pl.Datetime, pl.Date):
            length = pl.Series([self.length.at_most(times.dtype)], dtype=_wide(times).dtype)
            return _narrow(_wide(times) // length * length, times.dtype)
        try:
            return times.dt.truncate(str(self.period))
        except pl.exceptions.PolarsError as error:
            raise InputValueError(
                Message("Time cannot be cut by {period=}: {}.", error, period=self.period)
            ) from None

    def first_start(self, clock: pl.Series, least: int = 1) -> pl.Series:
        """The start of the window's first period, or of the first of `least` if those are more."""
        length = self.length.at_most(clock.dtype)
        # Into the middle of that period, since a change of the clocks can make one longer.
        back = (max(self.size, least) - 1) * length - (
            length / 2 if clock.dtype.is_float() else length // 2
        )
        start = _wide(self.starts(clock))
        return self.starts(_narrow(start - pl.Series([back], dtype=start.dtype), clock.dtype))


def _wide(times: pl.Series) -> pl.Series:
    return times if times.dtype.is_float() else times.to_physical().cast(pl.Int128)


def _narrow(ticks: pl.Series, dtype: pl.DataType) -> pl.Series:
    """A time before any that the type holds becomes the first that it does."""
    physical = pl.Series(dtype=dtype).to_physical()
    if not dtype.is_float():
        ticks = ticks.clip(0 if dtype == pl.Time else physical.lower_bound()[0])
    return ticks.cast(physical.dtype).cast(dtype)


@dataclass(frozen=True)
class Settings:
    """SS-BE has `prune_every` and may have a `window`. SS-MB has `max_nodes`."""

    min_support: float
    error: float
    batch_size: int
    batch_support: float
    max_length: int | None
    limits: TimeLimits
    close_after: Gap | None
    prune_every: int | None = None
    max_nodes: int | None = None
    window: Window | None = None

    def as_arguments(self) -> dict[str, object]:
        """Plain values under the names of the arguments, with the defaults that applied."""
        values = vars(self) | vars(self.limits) | (vars(self.window) if self.window else {})
        return {name: own.plain if isinstance(own, Gap) else own for name, own in values.items()}
