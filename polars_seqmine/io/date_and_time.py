"""Times whose date and time of day lie in two columns."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Literal

import polars as pl

from polars_seqmine.errors import Advice, InputValueError, Message, warn
from polars_seqmine.events.columns import is_text, loosely
from polars_seqmine.io import dates
from polars_seqmine.io.names import column_named
from polars_seqmine.io.values import all_match, is_no_time, sample_of

_MIDNIGHT = r"[T ]0?0:00[:.0]*"  # which spreadsheets add to a date
_CLOCK = r"(?i)^\d{1,2}:\d\d([:.,]\d+)*\s*([ap]\.?m\.?)?\s*(z|[+-][\d:]+)?$"
_DOTTED_CLOCK = r"^([01]?\d|2[0-3])[.h][0-5]\d(\.[0-5]\d)?$"
_SHORT_CLOCK = r"^(([01]?\d|2[0-3])([0-5]\d|\.\d\d?)?|[0-5]\d)$"  # which may be a plain number
_MONTH = "(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*"
_NO_YEAR = rf"(?i)^({_MONTH}\W*\d\d?|\d\d?\W*{_MONTH}|\d\d?[/-]\d\d?|\d\d?\.\d\d?\.)$"
_ROWS_COMPARED = 100_000
_SERIAL_DATE = r"^[345]\d{4}$"  # Excel's, of 1982 to 2064
_CLOCK_DIGITS = r"^([01]\d|2[0-3])([0-5]\d){1,2}$"


def check_whole(
    frame: pl.LazyFrame,
    time: str,
    ids: Sequence[str],
    used: Collection[str],
    time_format: str | None,
) -> None:
    """Refuse times of day whose dates lie beside them, and warn of the reverse.

    Times of day alone put events in a wrong order. Dates alone are only a coarser time.
    """
    dtype = frame.collect_schema()[time]
    if not (is_text(dtype) or dtype.is_numeric() or dtype in (pl.Date, pl.Time)):
        return
    sample = sample_of(frame, time)
    date = _date_beside(sample, _samples(frame, used), time_format)
    if date is None and time_format is None and all_match(sample, _SHORT_CLOCK):
        days = (other.name for other in _samples(frame, used) if _holds_dates(other))
        date = next((day for day in days if _runs_backwards(frame, ids, day, time)), None)
    date_columns = [] if date is None else [date]
    if date is None and _holds_clocks(sample):
        unused = {loosely(name): name for name in frame.collect_schema() if name not in used}
        if {"year", "month", "day"} <= set(unused):
            date_columns = [unused["year"], unused["month"], unused["day"]]
    if date_columns:
        remark = ""
        if all_match(sample, r"^[\d.,]+$"):
            remark = Message(" For plain numbers, give {time_format=}.", time_format="number")
        if date is not None and all_match(sample_of(frame, date), _NO_YEAR):
            remark = " The dates have no year, so first write it into them."
        listed = ", ".join(map(repr, date_columns))
        raise InputValueError(
            Message(
                "Column {!r} holds only times of day, and their dates lie in {}, so events on "
                "different days would be out of order. Give them together, as {}. To take each "
                "day alone, add {} to {id}.{}",
                time,
                listed,
                _as_one_time(*date_columns, time),
                listed,
                remark,
            )
        )
    if _holds_dates(sample) and (clock := _first(_holds_clocks, _samples(frame, used))):
        warn(
            Message(
                "Column {!r} holds only dates, so each day is one step, and {!r} beside it holds "
                "times of day. To use the two as one time, give {}.",
                time,
                clock,
                _as_one_time(time, clock),
            )
        )


def _date_beside(
    time: pl.Series, others: Iterator[pl.Series], time_format: str | None
) -> str | None:
    """If the sample holds times of day, the name of a column that holds their dates."""
    is_strftime = time_format is not None and "%" in time_format
    if _holds_clocks(time) or (is_strftime and not dates.has_year(time_format or "")):
        tests = (_holds_dates, _holds_datetimes, lambda other: all_match(other, _NO_YEAR))
        return _first(lambda other: any(test(other) for test in tests), others)
    if time_format is None and (_holds_clock_digits(time) or all_match(time, _DOTTED_CLOCK)):
        return _first(_holds_dates, others)
    if time_format in (None, "excel") and _holds_fractions_of_a_day(time):
        return _first(lambda other: _holds_dates(other) or all_match(other, _SERIAL_DATE), others)
    return None


def _runs_backwards(frame: pl.LazyFrame, ids: Sequence[str], date: str, time: str) -> bool:
    """Whether the numbers in `time` put some id's later day before its earlier one."""
    id_columns = [column_named(frame, name) for name in ids if name in frame.collect_schema()]
    rows = frame.head(_ROWS_COMPARED).select(
        id=pl.struct(id_columns) if id_columns else pl.lit(0),
        day=column_named(frame, date).cast(pl.String).str.strip_chars(),
        time=column_named(frame, time).cast(pl.Float64, strict=False),
    )
    first_rows = rows.drop_nulls().collect()
    spellings = first_rows["day"].unique()
    day = pl.col("day")
    with suppress(InputValueError):  # dates in an unknown order are compared as text
        day = day.replace_strict(spellings, dates.parse_spelled(spellings, None))
    in_order = first_rows.with_columns(day).drop_nulls().sort("day", "time")
    return bool(in_order.select((pl.col("time").diff().over("id") < 0).any()).item())


def _first(test: Callable[[pl.Series], bool], samples: Iterator[pl.Series]) -> str | None:
    """The name of the first column whose sample passes the test."""
    return next((sample.name for sample in samples if test(sample)), None)


def joined(frame: pl.LazyFrame, names: Sequence[str], time_format: str | None) -> pl.Expr:
    """Several columns as one. The time of day goes last, unless a strftime format says where."""
    samples = [sample_of(frame, name) for name in names]
    is_strftime = "%" in (time_format or "")
    if not is_strftime:
        samples.sort(key=lambda sample: sample.dtype == pl.Duration or _holds_clocks(sample))
        if len(samples) == 2 and not _holds_dates(samples[0]):
            samples.sort(key=_holds_dates, reverse=True)
    columns = [column_named(frame, sample.name) for sample in samples]
    day, clock, *others = samples
    if not others and day.dtype in (pl.Date, pl.Datetime) and clock.dtype in (pl.Time, pl.Duration):
        span = columns[1].cast(pl.Duration("ns")) if clock.dtype == pl.Time else columns[1]
        is_fine = frame.select((span.dt.total_nanoseconds() % 1_000 != 0).any()).collect().item()
        is_fine = is_fine or getattr(day.dtype, "time_unit", None) == "ns"
        unit: Literal["ns", "us"] = "ns" if is_fine else "us"
        zone = getattr(day.dtype, "time_zone", None)
        if zone is not None and clock.dtype == pl.Time:
            return columns[0].dt.combine(columns[1], unit)
        return columns[0].cast(pl.Datetime(unit, zone)) + span.dt.cast_time_unit(unit)
    texts = [
        column.dt.to_string() if sample.dtype.is_temporal() else column.cast(pl.String)
        for column, sample in zip(columns, samples, strict=True)
    ]
    texts = [text.str.strip_chars() for text in texts]
    if time_format == "excel":  # whole days, and a fraction of a day
        days = (text.str.replace(",", ".", literal=True).cast(pl.Float64) for text in texts)
        return pl.sum_horizontal(days, ignore_nulls=False)
    is_missing = pl.any_horizontal(map(is_no_time, texts))
    if not is_strftime:
        texts[0] = texts[0].str.replace(f"{_MIDNIGHT}$", "")
        if all_match(clock, _DOTTED_CLOCK):
            texts[1] = texts[1].str.replace_all("[.h]", ":")
        elif not others and loosely(clock.name) == "hour" and all_match(clock, r"^\d\d?$"):
            texts[1] += ":00"
        elif not others and all_match(clock, r"^\d{1,6}$"):  # a number has lost its leading zeros
            has_seconds = frame.select(texts[1].str.contains(r"^\d{5}").any()).collect().item()
            texts[1] = texts[1].str.zfill(6 if has_seconds else 4)
    return pl.when(~is_missing).then(pl.concat_str(texts, separator=" "))


def _as_one_time(*names: str) -> Advice:
    return Advice(f"time={list(names)}", " ".join(f"--time {name!r}" for name in names))


def _samples(frame: pl.LazyFrame, used: Collection[str]) -> Iterator[pl.Series]:
    """A sample of each column that has no part in the call, and could be half of a time."""
    for name, dtype in frame.collect_schema().items():
        if name not in used and (is_text(dtype) or dtype.is_integer() or dtype.is_temporal()):
            with suppress(InputValueError):  # its type differs from file to file
                yield sample_of(frame, name)


def _holds_fractions_of_a_day(sample: pl.Series) -> bool:
    return all_match(sample, r"^0([.,]\d+)?$") and sample.str.contains(r"^0[.,]\d{3}").any()


def _holds_dates(sample: pl.Series) -> bool:
    """Whether all values are dates, with no time of day but midnight."""
    if all_match(sample, rf"^[^:]{{6,}}({_MIDNIGHT})?$"):
        return dates.are_dates(sample).all()
    return sample.dtype == pl.Date


def _holds_datetimes(sample: pl.Series) -> bool:
    return dates.are_dates(sample).all() if all_match(sample, ":") else sample.dtype == pl.Datetime


def _holds_clocks(sample: pl.Series) -> bool:
    return sample.dtype == pl.Time or all_match(sample, _CLOCK)


def _holds_clock_digits(sample: pl.Series) -> bool:
    """Whether the values look like 235900 or 2359. Counts such as 0, 1 and 1000 do not."""
    if not all_match(sample, r"^\d{1,6}$"):
        return False
    widths = set(sample.str.len_bytes())
    if widths in ({4}, {3, 4}) and all_match(sample.str.zfill(4), _CLOCK_DIGITS):
        return True
    # Shortly after midnight the numbers are small, but unlike a count they skip 60 to 99.
    is_telling = max(widths) > 4 or len(sample) > 60
    return is_telling and all_match(sample.str.zfill(6), _CLOCK_DIGITS)
