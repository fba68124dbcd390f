"""Reads the dates of one column, which all put day and month in the same order."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from polars_seqmine.errors import Argument, InputValueError, Message

ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_PART = r"([0-9]{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_PART}([-/., ]+){_PART}[-/., ]+{_PART}\.?")


def read_dates(texts: Iterable[str], column: str, order: str | None) -> dict[str, date | None]:
    """None for what is no date. `order` is a key of `ORDERS`, or None to see which one fits."""
    readings = {text: _readings(text.lower(), order) for text in texts}
    fitting, shown = list(ORDERS), ""
    for text, own in readings.items():
        if own and not own.keys() & fitting:
            raise InputValueError(
                f"Column {column!r} has both {shown!r} and {text!r}, so its day and month are in "
                "no one order. Write all dates the same way."
            )
        if own and not own.keys() >= set(fitting):
            fitting, shown = [order for order in fitting if order in own], text
    for text, own in readings.items():
        if len(dates := {own[order]: order for order in fitting if own}) > 1:
            choices = [
                Message("{} for {}", Argument("time_format", order), day)
                for day, order in dates.items()
            ]
            raise InputValueError(
                Message(
                    "Day and month are ambiguous in column {!r}: for {!r}, give {}.",
                    column,
                    text,
                    Message.listing(" or ", choices),
                )
            )
    return {text: own.get(fitting[0]) for text, own in readings.items()}


def is_date(text: str) -> bool:
    return bool(_readings(text.lower(), None))


def _readings(text: str, order: str | None) -> dict[str, date]:
    """The date under each order that gives one. A spelling with one meaning has it under all."""
    if not (match := _DATE.fullmatch(text)):
        return {}
    first, separator, second, third = match.groups()
    if first.isalpha():
        fields = dict.fromkeys(ORDERS, "mdy")
    elif len(first) == 4:
        fields = dict.fromkeys(ORDERS, "ymd")
    elif order is not None and not second.isalpha():
        fields = dict.fromkeys(ORDERS, ORDERS[order])
    elif second.isalpha() or separator.startswith("."):  # nobody writes month.day.year
        fields = dict.fromkeys(ORDERS, "dmy")
    else:
        fields = {name: own for name, own in ORDERS.items() if own != "ymd" or separator == "-"}
    found = {}
    for name, own in fields.items():
        with suppress(ValueError):
            found[name] = _date(**dict(zip(own, (first, second, third), strict=True)))
    return found


def _date(y: str, m: str, d: str) -> date:
    if len(y) not in (2, 4) or len(d) > 2:
        raise ValueError
    year = int(y) if len(y) == 4 else (int(y) + 31) % 100 + 1969  # as POSIX has it: 1969 to 2068
    named = [month.startswith(m) for month in _MONTHS]
    return date(year, named.index(True) + 1 if m.isalpha() else int(m), int(d))
