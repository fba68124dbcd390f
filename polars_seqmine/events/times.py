"""Spans of time: as users give them, as limits on a match, and as results."""

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Self, TypeAlias

import polars as pl

from polars_seqmine.errors import Advice, Argument, InputTypeError, InputValueError, Message

Span: TypeAlias = int | float | str | timedelta  # as a caller gives one
Ticks: TypeAlias = int | float  # a difference of two physical values of a time column

_DAY = 86_400 * 10**9
_NANOSECONDS = {
    "ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3_600 * 10**9,
    "d": _DAY, "w": 7 * _DAY,
}  # fmt: skip
_PART = rf"([0-9]{{1,40}})({'|'.join(_NANOSECONDS)})"
_LONGEST = 2**126 - 1  # ticks, so that twice this still fits an Int128
_EPOCHS = "'epoch-s', 'epoch-ms', 'epoch-us' or 'epoch-ns'"
_IF_UNIX_TIME = Advice(
    python=f" If those are Unix times, convert them with pl.from_epoch, or give read_events the "
    f"time_format {_EPOCHS}.",
    command=f" If those are Unix times, give --time-format {_EPOCHS}.",
    sql=" If those are Unix times, convert them with to_timestamp or epoch_ms.",
)


@dataclass(frozen=True)
class Gap:
    """A checked span of time, from zero up."""

    name: str  # of the argument that gave it
    size: int | float | Decimal  # in nanoseconds, if it is temporal
    is_temporal: bool

    @classmethod
    def parse(cls, name: str, given: object) -> Self:
        """The gap that the argument `name` was given."""
        size: int | float | Decimal
        if isinstance(given, str | timedelta):
            size = _nanoseconds(name, given)
        elif isinstance(given, Real) and not isinstance(given, bool):
            size = int(given) if isinstance(given, Integral) else float(given)
        elif isinstance(given, Decimal) and given.is_finite():
            size = given
        else:
            raise InputTypeError(
                Message(
                    "{} must be a number, a timedelta or text like '30m', not {!r}.",
                    Argument(name),
                    given,
                )
            )
        if not size >= 0:
            raise InputValueError(
                Message("{} must be zero or more, not {!r}.", Argument(name), given)
            )
        return cls(name, size, isinstance(given, str | timedelta))

    @property
    def plain(self) -> int | float | str:
        """The gap as a number, or as text in the largest unit that divides it."""
        if not self.is_temporal:
            return float(self.size) if isinstance(self.size, Decimal) else self.size
        unit = [unit for unit, tick in _NANOSECONDS.items() if self.size % tick == 0][-1]
        return f"{self.size // _NANOSECONDS[unit]}{unit}"

    def check(self, dtype: pl.DataType) -> None:
        """Refuse a number for temporal times, and a duration for numeric ones."""
        if self.is_temporal != dtype.is_temporal() and dtype != pl.Null:
            like = Advice("a timedelta or text like '30m'", "like 30m", "an INTERVAL or like '30m'")
            raise InputTypeError(
                Message(
                    "Time is {}, so {} must be {}, not {!r}.{}",
                    dtype,
                    Argument(self.name),
                    "a number in the same unit" if self.is_temporal else like,
                    self.plain,
                    _IF_UNIX_TIME if self.is_temporal else "",
                )
            )

    def at_most(self, dtype: pl.DataType) -> Ticks:
        """The largest difference of two times of this type that is at most the gap."""
        if dtype.is_float():
            self.check(dtype)
            return float(
                pl.Series([float(min(Decimal(self.size), Decimal("1e309")))], dtype=dtype)[0]
            )
        return math.floor(self._in_ticks(dtype))

    def below(self, dtype: pl.DataType) -> Ticks | None:
        """The largest difference of two times of this type that is less than the gap, if any."""
        if not dtype.is_float():
            return math.ceil(self._in_ticks(dtype)) - 1 if self.size else None
        import numpy as np

        size = pl.Series([self.at_most(dtype)], dtype=dtype).to_numpy()[0]
        return float(np.nextafter(size, size.dtype.type(0))) if size else None

    def _in_ticks(self, dtype: pl.DataType) -> Fraction:
        self.check(dtype)
        size = Fraction(str(min(self.size, _LONGEST)))  # by its digits, so that 0.3 is 3/10
        if isinstance(dtype, pl.Decimal):
            return Fraction(min(size * 10**dtype.scale, _LONGEST))
        return size / nanoseconds_per_tick(dtype)


def nanoseconds_per_tick(dtype: pl.DataType) -> int:
    """The unit of a temporal type's physical values. For other types it is 1."""
    if isinstance(dtype, pl.Datetime | pl.Duration):
        return _NANOSECONDS[dtype.time_unit]
    return _DAY if dtype == pl.Date else 1


def _nanoseconds(name: str, gap: str | timedelta) -> int:
    if isinstance(gap, timedelta):  # a pandas Timedelta has nanoseconds too
        return gap // timedelta(microseconds=1) * 1_000 + getattr(gap, "nanoseconds", 0)
    if not re.fullmatch(f"(?:{_PART})+", gap):
        raise InputValueError(
            Message(
                "{} {!r} is not a fixed span of time. Write whole numbers with the units {}, as in "
                "'1h30m'. For a month, write '30d'.",
                Argument(name),
                gap[:80],
                ", ".join(_NANOSECONDS),
            )
        )
    return sum(int(number) * _NANOSECONDS[unit] for number, unit in re.findall(_PART, gap))


@dataclass(frozen=True)
class TimeLimits:
    """The four limits on the time within a match. None means no limit."""

    min_gap: Gap | None = None
    max_gap: Gap | None = None
    max_span: Gap | None = None
    max_skip: int | None = None

    def __bool__(self) -> bool:
        return bool(self.gaps) or self.max_skip is not None

    @property
    def gaps(self) -> list[Gap]:
        return [gap for gap in (self.min_gap, self.max_gap, self.max_span) if gap is not None]

    @property
    def keep_steps_close(self) -> bool:
        """Whether leaving out a middle step of a pattern can lose a match, by widening a gap."""
        return self.max_gap is not None or self.max_skip is not None


def span_dtype(time_dtype: pl.DataType) -> pl.DataType:
    """The type of a median of the time between events."""
    if not time_dtype.is_temporal():
        return pl.Float64()
    return pl.Duration("ns" if nanoseconds_per_tick(time_dtype) == 1 else "us")


def as_spans(ticks: pl.Series, time_dtype: pl.DataType) -> pl.Series:
    """A column of `span_dtype`, from floats that count the ticks of a time of that type."""
    if isinstance(time_dtype, pl.Decimal):
        return ticks / 10.0**time_dtype.scale
    if not time_dtype.is_temporal():
        return ticks
    dtype = span_dtype(time_dtype)
    scaled = ticks * float(nanoseconds_per_tick(time_dtype) // nanoseconds_per_tick(dtype))
    if (scaled >= 2.0**63).any():
        raise InputValueError(
            Message(
                "The time between some events is too long for a {}: in nanoseconds, it holds 292 "
                "years. Look for times that stand for none, such as the year 1700, or cast {time} "
                "to a coarser unit.",
                dtype,
            )
        )
    return scaled.round().cast(pl.Int64).cast(dtype)
