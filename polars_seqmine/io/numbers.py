"""Gives a column of text the type of its numbers, where that loses nothing."""

import polars as pl

_DECIMAL = r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]+)?$"


def as_numbers(text: pl.Series, whole_only: bool) -> pl.Series:
    """Values that differ stay different, so `007` beside `7` leaves the column text."""
    whole = text.cast(pl.Int64, strict=False)
    if text.null_count() == len(text):
        return text
    if whole.cast(pl.String).equals(text):
        return whole
    if whole_only or not text.str.contains(_DECIMAL).all():
        return text
    numbers = text.cast(pl.Float64)
    return numbers if numbers.n_unique() == text.n_unique() else text
