"""Checks of single arguments. Each returns the value in the plain type that lower layers use."""

import os
from numbers import Integral, Real
from typing import TypeVar

import polars as pl

from polars_seqmine.api.operation import as_lazy
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.gaps import plain_gap
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.patterns.given import check_patterns, listed_patterns

Choice = TypeVar("Choice", bound=str)


def whole(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def whole_or_none(name: str, value: object, least: int = 1) -> int | None:
    return None if value is None else whole(name, value, least)


def share(name: str, value: object, as_count: str | None = None) -> float:
    """A fraction in (0, 1]. `as_count` is the argument that takes a count instead."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a fraction such as 0.01, not {value!r}.")
    number = float(value)
    if 0 < number <= 1:
        return number
    guesses = []
    if as_count and number > 1 and number.is_integer():
        guesses.append(f"{as_count}={number:.0f}")
    if 1 < number <= 100:
        guesses.append(f"{name}={number / 100:g} for {number:g}%")
    advice = f" Did you mean {', or '.join(guesses)}?" if guesses else ""
    raise InputValueError(f"{name} is a fraction above 0 and at most 1, not {number:g}.{advice}")


def count(name: str, value: object, as_share: str) -> int:
    """A whole number from 1 up. `as_share` is the argument that takes a fraction instead."""
    if isinstance(value, float) and 0 < value < 1:
        raise InputTypeError(
            f"{name} is a whole number, not {value}. Did you mean {as_share}={value}?"
        )
    return whole(name, value)


def lengths(min_length: object, max_length: object) -> tuple[int, int | None]:
    shortest, longest = whole("min_length", min_length), whole_or_none("max_length", max_length)
    if longest is not None and shortest > longest:
        raise InputValueError(
            f"min_length={shortest} is more than max_length={longest}, so nothing could be found."
        )
    return shortest, longest


def time_limits(min_gap: object, max_gap: object, max_span: object, max_skip: object) -> TimeLimits:
    gaps = {"min_gap": min_gap, "max_gap": max_gap, "max_span": max_span}
    plain = {name: plain_gap(name, gap) for name, gap in gaps.items() if gap is not None}
    return TimeLimits(**plain, max_skip=whole_or_none("max_skip", max_skip, 0))


def patterns(value: object, label_dtype: pl.DataType) -> pl.LazyFrame:
    """One column, of lists of lists."""
    if isinstance(value, list | tuple):
        value = listed_patterns(value, label_dtype)
    elif isinstance(value, pl.Series):
        value = value.to_frame("pattern")
    return check_patterns(as_lazy(value), label_dtype)


def threads(value: object) -> int:
    if value is None:
        return pl.thread_pool_size()
    return min(whole("threads", value), 4 * (os.cpu_count() or 1))  # more would only cost memory


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputTypeError(f"{name} must be True or False, not {value!r}.")
    return value


def progress(value: object) -> bool | None:
    return None if value is None else flag("progress", value)


def at_least(name: str, value: object, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(f"{name} must be a number, not {value!r}.")
    if not least <= float(value) < float("inf"):
        raise InputValueError(f"{name} must be a finite number from {least} up, not {value}.")
    return float(value)


def seed(value: object) -> int:
    if whole("seed", value, 0) >= 2**64:
        raise InputValueError(f"seed must be below 2^64, not {value}.")
    return whole("seed", value, 0)


def confidence(value: object) -> float:
    chance = share("confidence", value)
    if chance == 1:
        raise InputValueError("confidence must be below 1: no sample gives certainty.")
    return chance


def error(value: object, min_support: float | None) -> float:
    margin = share("error", value)
    if min_support is not None and margin >= min_support:
        raise InputValueError(
            f"error={margin:g} must be below min_support={min_support:g}, or a pattern that was "
            "never seen could still be frequent."
        )
    return margin


def choice(name: str, value: object, *choices: Choice) -> Choice:
    if not isinstance(value, str) or value not in choices:
        raise InputValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def texts(name: str, value: object) -> tuple[str, ...]:
    """One text, or a list of one or more."""
    several = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not several or not all(isinstance(each, str) for each in several):
        shown = several[0] if len(several) == 1 else value
        raise InputTypeError(f"{name} must be given as text here, not {shown!r}.")
    return several
