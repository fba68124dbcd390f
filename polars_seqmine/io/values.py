"""Gives a column of text the type of its values, where that loses nothing."""

import polars as pl

_DECIMAL = r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]+)?$"


def typed(text: pl.Series, is_label: bool) -> pl.Series:
    """Values that differ stay different, so `007` beside `7` leaves the column text."""
    whole = text.cast(pl.Int64, strict=False)
    if text.null_count() == len(text):
        return text
    if whole.cast(pl.String).equals(text):
        return whole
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
