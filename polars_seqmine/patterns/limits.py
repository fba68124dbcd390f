"""The column `limits`, in which a mined result records the time limits behind its counts.

Its text, such as `max_gap=1m, max_skip=2`, survives any file format. An operation that is given the
result as its patterns reads the text back, and so counts each pattern as it was mined.
"""

from contextlib import suppress
from decimal import Decimal, InvalidOperation

import polars as pl

from polars_seqmine.errors import InputValueError, Message, SeqMineError
from polars_seqmine.events.times import Gap, TimeLimits

LIMITS = pl.Schema({"limits": pl.String()})

_GAP_NAMES = ("min_gap", "max_gap", "max_span")


def has_limits(min_gap: object, max_gap: object, max_span: object, max_skip: object) -> bool:
    """Whether a call with these arguments gives the column."""
    return any(limit is not None for limit in (min_gap, max_gap, max_span, max_skip))


LIMITS_IF_GIVEN = {"limits": has_limits}  # for `ResultColumns.optional`


def limits_schema(limits: TimeLimits) -> pl.Schema:
    """The column if there are limits, and otherwise no columns."""
    return LIMITS if limits else pl.Schema()


def with_limits(result: pl.DataFrame, limits: TimeLimits) -> pl.DataFrame:
    """The result with the column at its end, if there are limits."""
    if not limits:
        return result
    return result.with_columns(limits=pl.lit(limits_text(limits), pl.String))


def limits_text(limits: TimeLimits) -> str:
    """The limits as text, which `parse_limits` reads back exactly.

    Examples:
        >>> limits_text(TimeLimits(max_gap=Gap.parse("max_gap", "60s"), max_skip=2))
        'max_gap=1m, max_skip=2'
    """
    parts = [f"{gap.name}={gap.plain if gap.is_temporal else gap.size}" for gap in limits.gaps]
    if limits.max_skip is not None:
        parts.append(f"max_skip={limits.max_skip}")
    return ", ".join(parts)


def parse_limits(text: str | None) -> TimeLimits:
    """The limits that a cell of the column stands for. An empty or null cell means none."""
    if text is None or not text.strip():
        return TimeLimits()
    gaps: dict[str, Gap] = {}
    max_skip = None
    try:
        for part in text.split(","):
            name, value = map(str.strip, part.split("="))
            if name == "max_skip" and max_skip is None and value.isdecimal():
                max_skip = int(value)
            elif name in _GAP_NAMES and name not in gaps:
                gaps[name] = Gap.parse(name, _number_or_text(value))
            else:
                raise ValueError(name)
    except (ValueError, SeqMineError):
        raise InputValueError(
            Message(
                "The patterns have a column 'limits' with {!r}, which is not like 'max_gap=1m, "
                "max_skip=2'. Correct the text, or drop the column.",
                text[:200],
            )
        ) from None
    return TimeLimits(**gaps, max_skip=max_skip)


def _number_or_text(text: str) -> int | float | Decimal | str:
    """The number that is written exactly so, or else the text, which may be a duration."""
    for number_type in (int, float):
        with suppress(ValueError):
            if str(number := number_type(text)) == text:
                return number
    try:
        return Decimal(text)
    except InvalidOperation:
        return text
