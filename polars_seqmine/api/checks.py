"""Checks of single arguments. Each takes a name and a value, and returns the plain value."""

import os
import re
import reprlib
from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import polars as pl

from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message

_SIZE = re.compile(r"([0-9]{1,30}(?:\.[0-9]{1,30})?) *(?:([kmgt])(i?))?b?")
_shown = reprlib.Repr()
_shown.maxstring = _shown.maxother = 200


def must_be(name: str, what: str, value: object, advice: str = "") -> Message:
    """The message "`name` must be `what`, not `value`.", with a long value cut short."""
    huge = isinstance(value, int) and abs(value) > 10**100
    shown = "a number of over 100 digits" if huge else _shown.repr(value)
    return Message("{} must be {}, not {}.{}", Argument(name), what, shown, advice)


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """A whole number from `least` to `most`. True and False are not numbers here."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(must_be(name, "a whole number", value))
    if int(value) < least:
        raise InputValueError(must_be(name, f"at least {least}", int(value)))
    if most is not None and int(value) > most:
        raise InputValueError(must_be(name, f"at most {most:,}", int(value)))
    return int(value)


def from_zero(name: str, value: object) -> int:
    return whole(name, value, 0)


def seed(name: str, value: object) -> int:
    return whole(name, value, 0, 2**64 - 1)


def threads(name: str, value: object) -> int:
    """A number of threads, lowered to four for each core, since more would only cost memory."""
    return min(whole(name, value), 4 * (os.cpu_count() or 1))


def count(name: str, value: object, as_share: str) -> int:
    """A whole number from 1 up. `as_share` is the argument that takes a fraction instead."""
    if isinstance(value, float) and 0 < value < 1:
        advice = Message(" Did you mean {}?", Argument(as_share, value))
        raise InputTypeError(must_be(name, "a whole number", value, advice))
    return whole(name, value)


def share(name: str, value: object, as_count: str | None = None) -> float:
    """A fraction in (0, 1]. `as_count` is the argument that takes a count instead."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(must_be(name, "a fraction such as 0.01", value))
    number = _as_float(value)
    if 0 < number <= 1:
        return number
    guesses: list[str] = []
    if as_count and number > 1 and number.is_integer():
        guesses.append(Message("{}", Argument(as_count, int(number))))
    if 1 < number <= 100:
        guesses.append(Message("{} for {:g}%", Argument(name, round(number / 100, 12)), number))
    advice = Message(" Did you mean {}?", Message.listing(", or ", guesses)) if guesses else ""
    raise InputValueError(must_be(name, "a fraction above 0 and at most 1", value, advice))


def share_or_zero(name: str, value: object) -> float:
    return 0.0 if value == 0 else share(name, value)


def confidence(name: str, value: object) -> float:
    """A chance above 0 and below 1."""
    if (chance := share(name, value)) == 1:
        raise InputValueError(must_be(name, "below 1", value, " No estimate is certain."))
    return chance


def from_one(name: str, value: object) -> float:
    """A finite number from 1 up, which need not be whole."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(must_be(name, "a number", value))
    if not 1 <= _as_float(value) < float("inf"):
        raise InputValueError(must_be(name, "a finite number from 1 up", value))
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputTypeError(must_be(name, "True or False", value))
    return value


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputValueError(must_be(name, " or ".join(map(repr, choices)), value))
    return value


def text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputTypeError(must_be(name, "given as text here", value))
    return value


def texts(name: str, value: object) -> tuple[str, ...]:
    """One text, or a list of one or more."""
    several = value if isinstance(value, list | tuple) and value else [value]
    return tuple(text(name, each) for each in several)


def condition(name: str, value: object) -> str | pl.Expr:
    """A condition on rows, as SQL text or as an expression."""
    if not isinstance(value, str | pl.Expr):
        raise InputTypeError(must_be(name, "SQL text or an expression", value))
    return value


def path(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputTypeError(must_be(name, "the name of a file", value))
    return os.fspath(value)


def moment(name: str, value: object) -> object:
    """A point in time. Whether it suits the time column is checked where that is known."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, Integral) else float(value)
    if not isinstance(value, str | date | time | timedelta | Decimal):
        what = "a number, a date, a datetime or text such as '2025-01-31'"
        raise InputTypeError(must_be(name, what, value))
    return value


def steps_or_gap(name: str, value: object) -> int | str | timedelta:
    """A number of steps from 0 up, or a gap, which is parsed where the time column is known."""
    if isinstance(value, str | timedelta):
        return value
    if not isinstance(value, Integral):
        raise InputTypeError(must_be(name, "a whole number of steps, or a gap such as '8w'", value))
    return from_zero(name, value)


def size_in_bytes(name: str, size: object) -> int:
    """A number of bytes, or text such as "2GB" or "512MiB"."""
    if isinstance(size, float) and size.is_integer():  # such as 2e9
        size = int(size)
    if not isinstance(size, str):
        return min(whole(name, size), 2**62)
    if match := _SIZE.fullmatch(size.strip().lower()):
        number, prefix, binary = match.groups()
        unit = (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
        if (total := int(Fraction(number) * unit)) >= 1000:  # a bare '2' has lost its unit
            return min(total, 2**62)
    raise InputValueError(must_be(name, "a size such as '2GB' or '512MiB'", size))


def client(name: str, value: Any) -> Any:
    """A Dask client, told by its methods so that Dask need not be imported."""
    if not (hasattr(value, "scheduler_info") and hasattr(value, "submit")):
        advice = " For a cluster or an address, pass Client(cluster) or Client(address)."
        raise InputTypeError(must_be(name, "a dask.distributed.Client", value, advice))
    return value


def lengths(min_length: int, max_length: int | None) -> None:
    """Refuse a least length that is above the greatest."""
    if max_length is not None and min_length > max_length:
        raise InputValueError(
            Message(
                "{min_length=} is more than {max_length=}, so nothing could be found.",
                min_length=min_length,
                max_length=max_length,
            )
        )


def error_below_support(error: float, min_support: float | None) -> None:
    """Refuse an error so large that a frequent pattern could go unseen."""
    if min_support is not None and error >= min_support:
        raise InputValueError(
            Message(
                "{error=} must be below {min_support=}, or a pattern that was never seen could "
                "still be frequent.",
                error=error,
                min_support=min_support,
            )
        )


def _as_float(value: Any) -> float:
    """As `float`, but an integer that is too large for a float is clipped, and does not raise."""
    if isinstance(value, Integral):
        return float(max(min(int(value), 1e308), -1e308))
    return float(value)
