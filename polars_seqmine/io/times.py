"""Makes a column of times from text, from plain numbers, or from a date and a time of day."""

from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from polars_seqmine.errors import InputValueError, Message, warn
from polars_seqmine.events.columns import is_text
from polars_seqmine.io import date_and_time, dates
from polars_seqmine.io.names import column_named
from polars_seqmine.io.values import all_match, is_no_time, sample_of

# The nanoseconds in a unit, and the units from the count's zero to 1970.
_COUNTS = {
    "epoch-s": (10**9, 0),
    "epoch-ms": (10**6, 0),
    "epoch-us": (10**3, 0),
    "epoch-ns": (1, 0),
    "excel": (86_400 * 10**9, 25_569),
}
_NAMED_FORMATS = [*dates.ORDERS, *_COUNTS, "number"]
_SECONDS_OF_THE_YEARS = (-62_135_596_800, 253_402_300_800)  # 1 to 9999
_LIKELY_SERIAL_DATES = (36_526, 51_136)  # the years 2000 to 2039
_NUMBER = r"^[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?$"
_UNITS_ADVICE = "Give the unit of Unix times: 'epoch-s', 'epoch-ms', 'epoch-us' or 'epoch-ns'."


def name_of(columns: Sequence[str]) -> str:
    """The name of the one column that is made of these columns."""
    return " + ".join(columns)


def with_time(frame: pl.LazyFrame, columns: Sequence[str], time_format: str | None) -> pl.LazyFrame:
    """The frame with one or more columns as one time. Dates and datetimes stay as they are."""
    if time_format is not None and "%" not in time_format and time_format not in _NAMED_FORMATS:
        raise InputValueError(
            Message(
                "{time_format=} is no strftime format, and none of {}.",
                ", ".join(map(repr, _NAMED_FORMATS)),
                time_format=time_format,
            )
        )
    name = name_of(columns)
    if len(columns) > 1:
        frame = frame.with_columns(date_and_time.joined(frame, columns, time_format).alias(name))
    column = column_named(frame, name)
    dtype = frame.collect_schema()[name]
    if time_format in _COUNTS and dtype.is_numeric():
        return frame.with_columns(_from_counts(frame, name, time_format).alias(name))
    if not is_text(dtype) and not _spells_dates(frame, name, time_format):
        return frame
    text = column.cast(pl.String)
    distinct = frame.select(text.unique(maintain_order=True))
    spellings = distinct.filter(~is_no_time(pl.first())).collect().to_series()
    if spellings.is_empty():
        return frame.with_columns(pl.lit(None).alias(name))
    times = _parse(spellings.str.strip_chars(), time_format)
    if times.has_nulls():
        raise _not_a_time_error(spellings.filter(times.is_null()), time_format)
    return frame.with_columns(text.replace_strict(spellings, times, default=None))


def with_order(frame: pl.LazyFrame, columns: Sequence[str], are_text: bool) -> pl.LazyFrame:
    """The frame with the columns that break ties as one.

    If they `are_text` only because the format has no types, they sort as numbers or times do.
    """
    schema = frame.collect_schema()
    for name in columns:
        if are_text and schema.get(name) == pl.String:
            with suppress(InputValueError):
                parsed = with_time(frame, [name], None)
                distinct = column_named(frame, name).n_unique()
                if parsed.select(distinct).collect().equals(frame.select(distinct).collect()):
                    frame = parsed
    if len(columns) < 2 or not set(columns) <= set(schema):
        return frame
    together = pl.struct(column_named(frame, name) for name in columns)
    return frame.with_columns(together.alias(name_of(columns)))


def _spells_dates(frame: pl.LazyFrame, name: str, time_format: str | None) -> bool:
    """Whether a column of numbers stands for dates, as 20250131 does."""
    dtype = frame.collect_schema()[name]
    if time_format == "number" or not (dtype.is_integer() or dtype.is_float()):
        return False
    return (dtype.is_integer() and time_format is not None) or _mostly_long_dates(
        sample_of(frame, name)
    )


def _mostly_long_dates(numbers: pl.Series) -> bool:
    """Whether most numbers are like 20250131. The others are then slips, and will be refused."""
    numbers = numbers.str.strip_suffix(".0")
    numbers = numbers.filter(~numbers.str.contains("^(0+|9+)$"))  # which stand for no date
    is_long = numbers.str.contains(r"^(\d{8}|(19|20)\d{10,15})$")
    return is_long.any() and 2 * dates.are_dates(numbers.filter(is_long)).sum() > len(numbers)


def _may_be_short_dates(text: pl.Series) -> bool:
    """Whether all values are like 250131, 250131235900 or 202501."""
    if all_match(text, r"^\d{6}(([01]\d|2[0-3])[0-5]\d[0-5]\d)?$"):
        are_months = all_match(text, r"^(19|20)\d\d(0[1-9]|1[0-2])$")
        return are_months or dates.are_dates(text.str.head(6)).all()
    return False


def _parse(text: pl.Series, time_format: str | None) -> pl.Series:
    """The time that each distinct spelling stands for, or null."""
    if time_format in _COUNTS:
        dtype = pl.Float64() if time_format == "excel" else pl.Decimal(29, 9)
        counts = text.str.replace(",", ".", literal=True).cast(dtype, strict=False).to_frame()
        return counts.select(_from_counts(counts.lazy(), text.name, time_format)).to_series()
    if time_format == "number":
        return _parse_numbers(text, has_decimal_points=True)
    if text.str.ends_with(".0").any() and _mostly_long_dates(text):
        text = text.str.strip_suffix(".0")  # as pandas writes integers beside a blank
    if time_format is not None and "%" in time_format:
        return dates.parse_by_format(text, time_format)
    if time_format or not text.head(1).str.contains(_NUMBER).all() or _mostly_long_dates(text):
        return dates.parse_spelled(text, time_format)
    if _may_be_short_dates(text):
        raise InputValueError(
            Message(
                "Column {!r} has {!r}, which is ambiguous. If it is a date, give {time_format=}, "
                "'day-first', 'month-first' or a strftime format. If it is a plain number, give "
                "'number'.",
                text.name,
                text[0],
                time_format="year-first",
            )
        )
    numbers = _parse_numbers(text)
    if not numbers.has_nulls() and numbers.is_between(*_LIKELY_SERIAL_DATES).all():
        warn(
            Message(
                "Column {!r} has numbers such as {}, which were read as they are. If they are "
                "Excel's serial dates, give {time_format=}.",
                text.name,
                text[0],
                time_format="excel",
            )
        )
    return numbers


def _parse_numbers(text: pl.Series, has_decimal_points: bool = False) -> pl.Series:
    """Integers or floats, with null for what is neither. A mark that is unclear is refused."""
    marked = text.filter(text.str.contains("[.,]"))
    thousands = marked.filter(marked.str.contains(r"^[+-]?[1-9]\d{0,2}([.,]\d{3})+$"))
    # 2.500 is a decimal, unless other numbers have a comma for that, or have no decimals at all.
    has_commas = marked.str.contains(",", literal=True).any()
    is_padded = len(marked) < len(text) and thousands.str.ends_with("0").any()
    is_padded = is_padded and not has_decimal_points
    is_mixed = has_commas and marked.str.contains(".", literal=True).any()
    if len(thousands) and (
        is_mixed or (len(thousands) == len(marked) and (has_commas or is_padded))
    ):
        raise InputValueError(
            Message(
                "Column {!r} has {!r}, whose mark may stand for decimals or thousands. Write the "
                "numbers with no mark for thousands, and a point for decimals. If they are written "
                "so, give {time_format=}.",
                text.name,
                thousands[0],
                time_format="number",
            )
        )
    for dtype in (pl.Int64, pl.Int128):
        if not (integers := text.cast(dtype, strict=False)).has_nulls():
            return integers
    numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    is_long = text.str.len_bytes() > 15  # a float tells shorter numbers apart
    advice = Message("For Unix times, give {time_format=}.", time_format="epoch-s")
    dates.refuse_merged(text.filter(is_long), numbers.filter(is_long), advice)
    return numbers


def _from_counts(frame: pl.LazyFrame, name: str, time_format: str) -> pl.Expr:
    """Times from a column that counts some unit since a fixed day."""
    unit, zero = _COUNTS[time_format]
    dtype = frame.collect_schema()[name]
    counts = (
        column_named(frame, name).fill_nan(None) if dtype.is_float() else column_named(frame, name)
    )
    first, last = _SECONDS_OF_THE_YEARS
    for end in frame.select(low=counts.min(), high=counts.max()).collect().row(0):
        if end is not None and not first <= (float(end) - zero) * unit / 1e9 < last:
            raise InputValueError(
                Message(
                    "By {time_format=}, the time {} in column {!r} is not in the years 1 to 9999. "
                    "{}",
                    end,
                    name,
                    _UNITS_ADVICE,
                    time_format=time_format,
                )
            )
    if time_format == "excel":  # a float of days is no finer than a millisecond
        milliseconds = ((counts.cast(pl.Float64) - zero) * 86_400_000).round().cast(pl.Int64)
        return (milliseconds * 1_000).cast(pl.Datetime("us"))
    if dtype.is_float() and unit > 1:
        microseconds = (counts.cast(pl.Float64) * (unit / 1_000)).round()
        return microseconds.cast(pl.Int64).cast(pl.Datetime("us"))
    scale = dtype.scale if isinstance(dtype, pl.Decimal) else 0
    nanoseconds = counts.to_physical().cast(pl.Int128) * unit // pl.lit(10**scale, pl.Int128)
    if unit == 1 or (scale and frame.select((nanoseconds % 1_000 != 0).any()).collect().item()):
        return nanoseconds.cast(pl.Int64).cast(pl.Datetime("ns"))
    return (nanoseconds // 1_000).cast(pl.Int64).cast(pl.Datetime("us"))


def _not_a_time_error(misfits: pl.Series, time_format: str | None) -> InputValueError:
    """The error for the first value of a column that could not be read as a time."""
    if time_format == "%s":
        problem = f"not in the years 1 to 9999. {_UNITS_ADVICE}"
    elif time_format is not None:
        problem = Message("no time by {time_format=}.", time_format=time_format)
    elif misfits[0].isdigit():
        problem = Message(
            "no time like the others. If they are plain numbers, give {time_format=}.",
            time_format="number",
        )
    else:
        problem = Message(
            "no time in any usual spelling. Correct it, or describe the column, as in "
            "{time_format=}.",
            time_format="%d.%m.%Y %Hh%M",
        )
    return InputValueError(
        Message("Column {!r} has {!r}, which is {}", misfits.name, misfits[0][:80], problem)
    )
