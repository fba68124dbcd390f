"""The values of text files: trimmed, given their types, and checked for slips."""

from typing import Literal

import polars as pl

from polars_seqmine.errors import InputValueError, warn
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.io.names import column_named

# A reader's column that marks the row which stands for a sequence or a trace without events.
NO_EVENTS = "this id has no events"

_SAMPLE_ROWS = 1_000
_NO_TIME = ["", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"]
_DECIMAL = r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]+)?$"
# Unicode's white space, the zero-width space, and the mark of a file that was appended.
_BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff"
# Text that a spreadsheet would run gets an apostrophe in front. So does text that looks as if it
# had got one, so that the apostrophe can always be taken off again.
_FORMULA = r"^'*[=+\-@\t\r]"
_SIGNED_NUMBER = r"^'*[+-][0-9.]+$"


def sample_of(frame: pl.LazyFrame, name: str) -> pl.Series:
    """The distinct values in a column's first rows: as text, unless they are temporal."""
    first = frame.select(column_named(frame, name)).head(_SAMPLE_ROWS)
    if not first.collect_schema()[name].is_temporal():
        first = first.select(pl.first().cast(pl.String).str.strip_chars())
        first = first.filter(~is_no_time(pl.first()))
    return first.drop_nulls().unique().collect().to_series()


def is_no_time(text: pl.Expr) -> pl.Expr:
    """Whether text is one of the ways to write that a time is missing."""
    return text.str.strip_chars().str.to_lowercase().is_in(_NO_TIME)


def all_match(values: pl.Series, pattern: str) -> bool:
    """Whether there are values, and all are text that the regular expression finds."""
    return values.dtype == pl.String and len(values) > 0 and values.str.contains(pattern).all()


def tidied(values: pl.Series) -> pl.Series:
    """Text trimmed, and with accents composed, also in lists. Nothing but spaces is no value."""
    if values.dtype == pl.List and inner_dtype(values.dtype) == pl.String:
        return values.list.eval(pl.element().map_batches(tidied, pl.String, is_elementwise=True))
    if values.dtype != pl.String:
        return values
    trimmed = _normalized(values.str.strip_chars(_BLANKS), "NFC")
    return trimmed.set((trimmed == "") & (values != ""), None)


def _normalized(text: pl.Series, form: Literal["NFC", "NFKC"]) -> pl.Series:
    """As `str.normalize`, which is slow, and so is spared repeats and plain ASCII."""
    accented = text.filter(text.str.len_bytes() != text.str.len_chars()).unique()
    return text.replace(accented, accented.str.normalize(form)) if len(accented) else text


def guarded(text: pl.Series) -> pl.Series:
    """The text with an apostrophe before each value that a spreadsheet would run as a formula."""
    return text.zip_with(~_is_formula(text), "'" + text)


def unguarded(text: pl.Series) -> pl.Series:
    """Undo `guarded`, unless a bare formula shows that the column was never guarded."""
    has_apostrophe = text.str.starts_with("'")
    if not has_apostrophe.any() or ((is_formula := _is_formula(text)) & ~has_apostrophe).any():
        return text
    return text.zip_with(~is_formula, text.str.slice(1))


def _is_formula(text: pl.Series) -> pl.Series:
    return (text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)).fill_null(False)


def typed(text: pl.Series, is_label: bool) -> pl.Series:
    """The text as integers, Booleans, dates or floats, if all of it fits. Labels may be integers.

    Values that differ stay different, so `007` beside `7` leaves the column text. The inference
    of Polars and Arrow would merge those two.
    """
    if text.null_count() == len(text):
        return text
    integers = text.cast(pl.Int64, strict=False)
    if integers.cast(pl.String).equals(text):
        return integers
    if is_label:
        return text
    if text.str.contains("(?i)^(true|false)$").all():
        return text.str.to_lowercase() == "true"
    if text.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]{2}$").all():
        dates = text.str.to_date("%Y-%m-%d", strict=False)
        return dates if dates.null_count() == text.null_count() else text
    if not text.str.contains(_DECIMAL).all():
        return text
    numbers = text.cast(pl.Float64)
    return numbers if numbers.n_unique() == text.n_unique() else text


def check_label_spellings(labels: pl.Series) -> None:
    """Refuse labels that a spreadsheet has rounded, and warn of two that may be meant as one."""
    distinct = labels.drop_nulls().unique()
    if len(
        rounded := distinct.filter(distinct.str.contains(r"^[1-9][.,][0-9]{1,5}E\+[1-9][0-9]$"))
    ):
        raise InputValueError(
            f"Column {labels.name!r} has {rounded[0]!r}, which is how a spreadsheet rounds a long "
            "number, so different values may have become one. Export the column as text."
        )
    essence = _normalized(distinct, "NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    essence = essence.str.replace(r"\.0?$", "")  # as in "view." and "7.0"
    if len(shared := essence.filter(essence.is_duplicated())):
        first, second = distinct.filter(essence == shared.min()).sort()[:2]
        warn(
            f"Column {labels.name!r} has both {first!r} and {second!r}, which are counted apart. "
            "If they are one, spell them alike, or give SQL such as lower(…) as the column."
        )
