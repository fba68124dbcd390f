"""The ends of the data: the times between which events were recorded.

"Did not pay within a week" is known only of a trial whose week was recorded. Times are kept here
as ticks, the physical values of the time column, so that they may lie beyond what its type holds.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Literal, Self, TypeAlias
from zoneinfo import ZoneInfo

import polars as pl

from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message
from polars_seqmine.events.extent import Extent
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import Gap, Ticks, nanoseconds_per_tick

End: TypeAlias = Literal["since", "until"]

_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Recording:
    """The first and last tick that were recorded. None means that there is no such end."""

    since: Ticks | None = None
    until: Ticks | None = None

    @classmethod
    def parse(cls, layout: Layout, since: object, until: object) -> Self:
        """The ends that a caller gave."""
        if not layout.timed and (since is not None or until is not None):
            raise InputValueError(
                Message(
                    "{} is a time, and these events have none. Pass {}.",
                    Argument("since" if since is not None else "until"),
                    Argument("time" if layout.ids else "times", is_keyword=True),
                )
            )
        if layout.time_dtype == pl.Null:
            return cls()
        first = None if since is None else _ticks("since", since, layout.time_dtype)
        last = None if until is None else _ticks("until", until, layout.time_dtype)
        if first is not None and last is not None and first > last:
            raise InputValueError(
                Message("No time lies between {since=} and {until=}.", since=since, until=until)
            )
        return cls(first, last)

    def applied_to(self, layout: Layout) -> Layout:
        """The layout that leaves out the rows beyond these ends."""
        return replace(
            layout,
            since=_bound("since", self.since, layout.time_dtype),
            until=_bound("until", self.until, layout.time_dtype),
        )

    def with_default(self, end: End, extent: Extent) -> Self:
        """With the table's earliest or latest time as that end, unless stray rows put it there."""
        earliest, latest, most_from, most_to = (
            moment.to_physical().item()
            for moment in (
                extent.earliest,
                extent.latest,
                extent.trimmed_earliest,
                extent.trimmed_latest,
            )
        )
        overhang = most_from - earliest if end == "since" else latest - most_to
        if overhang > 0 and overhang >= most_to - most_from:
            raise _stray_end(end, extent)
        return replace(self, since=earliest) if end == "since" else replace(self, until=latest)

    def covers_before(self, times: pl.Series, gap: Ticks) -> pl.Series:
        """Whether all of the gap before each time was recorded."""
        if self.since is not None and times.dtype.is_float():
            return times - self.since >= gap
        return ~_at_most(times, -math.inf if self.since is None else self.since + gap - 1)

    def covers_after(self, times: pl.Series, gap: Ticks) -> pl.Series:
        """Whether all of the gap after each time was recorded."""
        if self.until is not None and times.dtype.is_float():
            return self.until - times >= gap
        return _at_most(times, math.inf if self.until is None else self.until - gap)

    def time_left(self, times: pl.Series) -> pl.Series:
        """The ticks from each time to `until`, as floats."""
        if self.until is None:
            return pl.repeat(math.inf, len(times), eager=True)
        wide = pl.Float64() if times.dtype.is_float() else pl.Int128()
        left = pl.Series([self.until], dtype=wide) - times.to_physical().cast(wide)
        return left.cast(pl.Float64).fill_nan(0)  # from an infinite time to itself


def times_of(ticks: list[Ticks], dtype: pl.DataType) -> pl.Series:
    """A column of times from its physical values. A value that the type cannot hold is null."""
    if isinstance(dtype, pl.Decimal):
        return pl.Series([Decimal(tick).scaleb(-dtype.scale) for tick in ticks], dtype=dtype)
    physical = pl.Series(dtype=dtype).to_physical().dtype
    return pl.Series(ticks, dtype=physical, strict=False).cast(dtype)


def _at_most(times: pl.Series, limit: Ticks) -> pl.Series:
    """Whether each time is at most the limit, which the type of the times may not hold."""
    ticks = times.to_physical()
    if ticks.is_empty() or limit == -math.inf or limit < ticks.min():  # type: ignore[operator]
        return pl.repeat(False, len(ticks), eager=True)
    return ticks <= pl.Series([min(limit, ticks.max())], dtype=ticks.dtype)  # type: ignore[type-var]


def _bound(end: End, ticks: Ticks | None, dtype: pl.DataType) -> pl.Series | None:
    """The end as a time, or None if every time of the type lies within it."""
    if ticks is None:
        return None
    bound = times_of([ticks], dtype)
    if not bound.has_nulls():
        return bound
    if (ticks > 0) != (end == "until"):
        raise InputValueError(
            Message("{} leaves out every time that a {} can hold.", Argument(end), dtype)
        )
    return None


def _ticks(end: End, given: object, dtype: pl.DataType) -> Ticks:
    """The first tick from `since` on, or the last tick up to `until`."""
    if dtype.is_temporal():
        exact = Fraction(_nanoseconds(end, given, dtype), nanoseconds_per_tick(dtype))
    elif not isinstance(given, Real | Decimal) or isinstance(given, bool) or given != given:
        raise _wrong_moment(end, given, dtype, "a number")
    elif dtype.is_float():
        return float(pl.Series([float(given)], dtype=dtype).item())
    elif math.isinf(given):
        raise _wrong_moment(end, given, dtype, "a finite number")
    else:
        exact = Fraction(int(given) if isinstance(given, Integral) else str(given))
        exact *= 10**dtype.scale if isinstance(dtype, pl.Decimal) else 1
    return math.ceil(exact) if end == "since" else math.floor(exact)


def _nanoseconds(end: End, given: object, dtype: pl.DataType) -> int:
    """A temporal end, counted from the zero of its type."""
    if dtype == pl.Duration:
        if not isinstance(given, str | timedelta):
            raise _wrong_moment(end, given, dtype, "a duration")
        if isinstance(given, str):
            return int(Gap.parse(end, given).size)
        return _in_nanoseconds(given)
    moment = _from_iso(given, dtype) if isinstance(given, str) else given
    if dtype == pl.Time:
        if not isinstance(moment, time) or moment.tzinfo:
            raise _wrong_moment(end, given, dtype, "a time of day")
        return _in_nanoseconds(datetime.combine(_EPOCH, moment) - _EPOCH)
    if not isinstance(moment, date):
        raise _wrong_moment(end, given, dtype, "a date or a time, such as '2025-06-30'")
    zone = dtype.time_zone if isinstance(dtype, pl.Datetime) else None
    if isinstance(moment, datetime):
        if moment.tzinfo and not zone:
            raise InputTypeError(
                Message(
                    "{} has a time zone, and the time column has none. Give it as the same clock "
                    "would show it, without a zone.",
                    Argument(end),
                )
            )
        return _since_epoch(moment, zone)
    midnight = datetime.combine(moment, time())
    if end == "since":
        return _since_epoch(midnight, zone)
    if moment == date.max:
        return _since_epoch(datetime.max, zone)
    return _since_epoch(midnight + timedelta(days=1), zone) - 1


def _from_iso(text: str, dtype: pl.DataType) -> date | time | None:
    """A date if the text has no time of day, and None if it is not ISO 8601."""
    with suppress(ValueError):
        return time.fromisoformat(text) if dtype == pl.Time else date.fromisoformat(text)
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return None


def _since_epoch(moment: datetime, zone: str | None) -> int:
    """Nanoseconds since 1970. A time without a zone is read on the clock of the column's zone."""
    offset = moment.utcoffset()
    if offset is None:
        offset = ZoneInfo(zone).utcoffset(moment) if zone else None
    return _in_nanoseconds(moment.replace(tzinfo=None) - _EPOCH - (offset or timedelta()))


def _in_nanoseconds(span: timedelta) -> int:
    extra: int = getattr(span, "nanoseconds", 0)  # which that of pandas has
    return span // timedelta(microseconds=1) * 1_000 + extra


def _wrong_moment(end: End, given: object, dtype: pl.DataType, wanted: str) -> InputTypeError:
    return InputTypeError(
        Message("Time is {}, so {} must be {}, not {!r}.", dtype, Argument(end), wanted, given)
    )


def _stray_end(end: End, extent: Extent) -> InputValueError:
    def text(moment: pl.Series) -> str:
        shown = moment.dt.to_string() if moment.dtype.is_temporal() else moment.cast(pl.String)
        return str(shown.item())

    return InputValueError(
        Message(
            "The answer depends on when the data {}, and that is unclear. Nearly all rows lie "
            "between {} and {}, but a few go {} {}. Say when it does with {}; rows beyond that "
            "are left out.",
            "begins" if end == "since" else "ends",
            text(extent.trimmed_earliest),
            text(extent.trimmed_latest),
            "back to" if end == "since" else "on to",
            text(extent.earliest if end == "since" else extent.latest),
            Argument(end, is_keyword=True),
        )
    )
