"""Spans of time as the user gives them, in the units of the time column."""

import math
import re
from datetime import timedelta
from numbers import Integral, Real
from typing import TypeAlias

import polars as pl

from polars_seqmine.errors import InputTypeError, InputValueError

Gap: TypeAlias = int | float | str | timedelta

_DAY = 86_400 * 10**9
_NANOSECONDS = {
    "ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3_600 * 10**9,
    "d": _DAY, "w": 7 * _DAY,
}  # fmt: skip
_PART = rf"([0-9]+)({'|'.join(_NANOSECONDS)})"


def plain_gap(name: str, gap: object) -> int | float | str:
    """A checked gap as a number, or as text in the largest unit that divides it."""
    size: int | float
    if isinstance(gap, str | timedelta):
        size = _nanoseconds(name, gap)
    elif isinstance(gap, Real) and not isinstance(gap, bool):
        size = int(gap) if isinstance(gap, Integral) else float(gap)
    else:
        raise InputTypeError(
            f"{name} must be a number, a timedelta or text like '30m', not {gap!r}."
        )
    if not size >= 0:
        raise InputValueError(f"{name} must be zero or more, not {gap!r}.")
    if isinstance(gap, Real):
        return size
    unit = [unit for unit, tick in _NANOSECONDS.items() if size % tick == 0][-1]
    return f"{size // _NANOSECONDS[unit]}{unit}"


def longest_gap(name: str, gap: object, dtype: pl.DataType) -> int | float:
    """The largest difference of two physical values of `dtype` that is at most `gap`."""
    plain = plain_gap(name, gap)
    if isinstance(plain, str) != dtype.is_temporal() and dtype != pl.Null:
        fits = (
            "a timedelta or text like '30m'" if dtype.is_temporal() else "a number in the same unit"
        )
        raise InputTypeError(f"Time is {dtype}, so {name} must be {fits}, not {gap!r}.")
    size = _nanoseconds(name, plain) // _tick(dtype) if isinstance(plain, str) else plain
    return size if dtype.is_float() else math.floor(min(size, 2**126 - 1))


def _tick(dtype: pl.DataType) -> int:
    if isinstance(dtype, pl.Datetime | pl.Duration):
        return _NANOSECONDS[dtype.time_unit]
    return _DAY if dtype == pl.Date else 1


def _nanoseconds(name: str, gap: str | timedelta) -> int:
    if isinstance(gap, timedelta):  # that of pandas has nanoseconds too
        return gap // timedelta(microseconds=1) * 1_000 + getattr(gap, "nanoseconds", 0)
    if not re.fullmatch(f"(?:{_PART})+", gap):
        raise InputValueError(
            f"{name} {gap!r} is not a fixed span of time. Write whole numbers with the units "
            f"{', '.join(_NANOSECONDS)}, as in '1h30m'. For a month, write '30d'."
        )
    return sum(int(number) * _NANOSECONDS[unit] for number, unit in re.findall(_PART, gap))
