"""Reads a column of times that came as text."""

import re

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import is_text
from polars_seqmine.io.dates import ORDERS, read_dates

_MISSING = ["", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"]
_PLAIN_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,6})?$"
_STAMP = r"""(?xi) ^
    (?: (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* ,? \s+ )?
    (?P<date> [-/.,\w\x20]*? )
    (?: (?: ^ | [T:_] | ,?\s+ (?:at\s+)? )
        (?P<hour> [01]?[0-9] | 2[0-3] ) : (?P<minute> [0-5][0-9] )
        (?: : (?P<second> [0-5][0-9] ) (?: [.,] (?P<fraction> [0-9]+ ) )? )?
        \s* (?: (?P<half> [ap] ) \.?m\.? )?
        \s* (?P<zone> (?:Z|UTC|GMT)?
            (?: (?P<sign> [+-] ) (?P<hours> [0-9][0-9] ) (?: :? (?P<minutes> [0-9][0-9] ) )? )? )
    )? $"""


def with_times(frame: pl.LazyFrame, column: str, time_format: str | None) -> pl.LazyFrame:
    """Parse the column if it is text. With a strftime format, whole numbers are parsed too."""
    schema = frame.collect_schema()
    if not is_text(schema[column]) and not (
        schema[column].is_integer() and "%" in (time_format or "")
    ):
        return frame
    text = pl.nth(schema.names().index(column)).cast(pl.String)
    spelled = frame.select(text.drop_nulls().unique(maintain_order=True)).collect().to_series()
    spelled = spelled.filter(~spelled.str.strip_chars().str.to_lowercase().is_in(_MISSING))
    if spelled.is_empty():
        return frame.with_columns(pl.lit(None).alias(column))
    times = _parse(spelled.str.strip_chars(), time_format)
    if times.has_nulls():
        how = f"by time_format={time_format!r}" if time_format else "in any usual spelling"
        raise InputValueError(
            f"Column {column!r} has {spelled.filter(times.is_null())[0][:80]!r}, which is no time "
            f"{how}. Correct it, or describe the column, as in time_format='%d.%m.%Y %Hh%M'."
        )
    return frame.with_columns(text.replace_strict(spelled, times, default=None))


def _parse(text: pl.Series, time_format: str | None) -> pl.Series:
    """Null where a value cannot be read."""
    if time_format is not None and time_format not in ORDERS:
        return _by_format(text, time_format)
    if text.head(1).str.contains(r"^[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?$").all():
        if time_format is None:
            return _numbers(text)
        digits = "".join({"y": "%Y"}.get(part, f"%{part}") for part in ORDERS[time_format])
        return _by_format(text.str.extract("^([0-9]{8})$"), digits)
    if text.str.contains(_PLAIN_ISO).all():  # as below, and ten times as fast
        return _by_format(text.str.replace("T", " ", literal=True), "%Y-%m-%d %H:%M:%S%.f")
    return _stamps(text, time_format)


def _by_format(text: pl.Series, time_format: str) -> pl.Series:
    # Python writes a fraction as ".%f". To Polars, that is a whole number of nanoseconds.
    pattern = time_format.replace(".%f", "%.f").replace(",%f", "%.f")
    if ",%f" in time_format:
        text = text.str.replace("(:[0-9][0-9]),([0-9])", "${1}.${2}")
    has_year = any(f"%{code}" in pattern for code in "YyFDsxc+")
    if not has_year and re.search("%-?[bBhdemj]", pattern):
        raise InputValueError(
            f"time_format={time_format!r} has no year, so the order across New Year is unknown. "
            "Put the year into the column."
        )
    if "%Z" in pattern:
        raise InputValueError(
            "A zone's name, %Z, does not fix its offset. Use %z, or spell the name out."
        )
    try:
        if not has_year:
            return text.str.to_time(pattern, strict=False)
        fine = text.str.contains(r"\.[0-9]{7}").any()
        return text.str.to_datetime(pattern, time_unit="ns" if fine else "us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise InputValueError(f"time_format={time_format!r} cannot be used: {error}") from None


def _numbers(text: pl.Series) -> pl.Series:
    commas = text.filter(text.str.contains(",", literal=True))
    if len(commas) and commas.str.contains(r"^[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+$").all():
        raise InputValueError(
            f"Column {text.name!r} has {commas[0]!r}, whose comma may mark decimals or thousands. "
            "Write the numbers without commas."
        )
    for dtype in (pl.Int64, pl.Int128):
        if not (whole := text.cast(dtype, strict=False)).has_nulls():
            return whole
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _stamps(text: pl.Series, order: str | None) -> pl.Series:
    parts = text.str.extract_groups(_STAMP).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    afternoon = pl.col("half").str.to_lowercase() == "p"
    hour = pl.coalesce(number("hour") % 12 + 12 * afternoon, number("hour"))
    east = (60 * number("hours") + number("minutes")) * (1 - 2 * pl.col("sign").eq_missing("-"))
    fraction = pl.col("fraction").str.pad_end(9, "0").str.head(9).cast(pl.Int64).fill_null(0)
    seconds = 60 * (60 * hour + number("minute") - east) + number("second")
    clock = parts.select(seconds * 10**9 + fraction).to_series()

    zoned = parts["zone"].fill_null("") != ""
    if parts["date"][0] == "" and not zoned.any():
        return clock.set(parts["date"].ne_missing(""), None).cast(pl.Time)
    known = read_dates(parts["date"].drop_nulls().unique(maintain_order=True), text.name, order)
    dates = parts["date"].replace_strict(known, return_dtype=pl.Date)
    if dates.has_nulls() or parts["hour"].is_null().all():
        return dates
    if zoned.any() and not zoned.all():
        raise InputValueError(
            f"Column {text.name!r} has {text.filter(zoned)[0]!r} with a time zone and "
            f"{text.filter(~zoned)[0]!r} without, so their order is unknown. Give all or none one."
        )
    nanoseconds = pl.lit(dates.cast(pl.Int64)) * pl.lit(86_400 * 10**9, pl.Int128) + clock
    fine, zone = (clock % 1_000 != 0).any(), "UTC" if zoned.any() else None
    ticks = (nanoseconds if fine else nanoseconds // 1_000).cast(pl.Int64, strict=False)
    return pl.select(ticks.cast(pl.Datetime("ns" if fine else "us", zone))).to_series()
