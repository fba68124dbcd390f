"""Reads times that came as text, as plain numbers, or spread over several columns."""

import re
from collections.abc import Sequence
from contextlib import suppress

import polars as pl

from polars_seqmine.errors import Advice, InputValueError, Message, warn
from polars_seqmine.events.columns import is_text, warn_of_split_time
from polars_seqmine.io.dates import ORDERS, is_date, read_dates

# The nanoseconds in a unit, and the units from its zero to 1970.
_COUNTED = {
    "epoch-s": (10**9, 0),
    "epoch-ms": (10**6, 0),
    "epoch-us": (10**3, 0),
    "epoch-ns": (1, 0),
    "excel": (86_400 * 10**9, 25_569),
}
_SECONDS_OF_THE_YEARS = (-62_135_596_800, 253_402_300_800)  # 1 to 9999
_LIKELY_SERIAL_DATES = (36_526, 51_136)  # the years 2000 to 2039
_NUMBER = r"^[+-]?[0-9]*[.,]?[0-9]+([eE][+-]?[0-9]+)?$"
_TIME_OF_DAY = r"(?i)\s*[0-9]{1,2}:[0-9]{2}([:.,][0-9]+)*\s*([ap]\.?m\.?)?\s*(z|[+-][0-9:]+)?\s*"
_DIGITS = {"Y": 4, "j": 3} | dict.fromkeys("ymdeHkIlMS", 2)  # the most that a strftime code has
_MISSING = ["", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"]
_PLAIN_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,6})?$"
_STAMP = r"""(?xi) ^
    (?: (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* ,? \s+ )?
    (?P<date> [-/.,\w\x20]*? )
    (?: (?: ^ | [T:_] | ,?\s+ (?:at\s+)? )
        (?P<hour> [01]?[0-9] | 2[0-4] ) : (?P<minute> [0-5][0-9] )
        (?: : (?P<second> [0-5][0-9] ) (?: [.,] (?P<fraction> [0-9]+ ) )? )?
        \s* (?: (?P<half> [ap] ) \.?m\.? )?
        \s* (?P<zone> (?:Z|UTC|GMT)?
            (?: (?P<sign> [+-] ) (?P<hours> [0-9][0-9] ) (?: :? (?P<minutes> [0-9][0-9] ) )? )? )
    )? $"""


def name_of(columns: Sequence[str]) -> str:
    """The name of the column that `with_time` makes of these."""
    return " + ".join(columns)


def with_time(frame: pl.LazyFrame, columns: Sequence[str], time_format: str | None) -> pl.LazyFrame:
    """With one or more columns as one time. Times that have a type already are kept."""
    name = name_of(columns)
    if len(columns) > 1:
        frame = frame.with_columns(_combined(frame, columns, time_format).alias(name))
    column, dtype = _column(frame, name)
    if time_format in _COUNTED and dtype.is_numeric():
        return frame.with_columns(_counted(frame, column, time_format).alias(name))
    is_spelled = "%" in (time_format or "") or (time_format in ORDERS and len(columns) > 1)
    if not is_text(dtype) and not (dtype.is_integer() and is_spelled):
        return frame
    text = column.cast(pl.String)
    spelled = frame.select(text.drop_nulls().unique(maintain_order=True)).collect().to_series()
    spelled = spelled.filter(~spelled.str.strip_chars().str.to_lowercase().is_in(_MISSING))
    if spelled.is_empty():
        return frame.with_columns(pl.lit(None).alias(name))
    times = _parse(spelled.str.strip_chars(), time_format)
    if times.has_nulls():
        raise InputValueError(
            Message(
                "Column {!r} has {!r}, which is no time {}. Correct it, or describe the column, "
                "as in {time_format=}.",
                name,
                spelled.filter(times.is_null())[0][:80],
                Message("by {time_format=}", time_format=time_format)
                if time_format
                else "in any usual spelling",
                time_format="%d.%m.%Y %Hh%M",
            )
        )
    if times.dtype.is_numeric() and times.is_between(*_LIKELY_SERIAL_DATES).all():
        message = Message(
            "Column {!r} has numbers such as {}, which were read as they are. If they are Excel's "
            "serial dates, give {time_format=}.",
            name,
            spelled[0],
            time_format="excel",
        )
        warn(message)
    return frame.with_columns(text.replace_strict(spelled, times, default=None))


def with_orders(frame: pl.LazyFrame, columns: Sequence[str]) -> pl.LazyFrame:
    """Text that breaks ties sorts as numbers or times do, if it is all such."""
    for name in columns:
        if frame.collect_schema().get(name) == pl.String:
            with suppress(InputValueError):
                parsed = with_time(frame, [name], None)
                sizes = (
                    own.select(_column(own, name)[0].n_unique()).collect().item()
                    for own in (frame, parsed)
                )
                frame = parsed if len(set(sizes)) == 1 else frame
    return frame


def with_one_order(frame: pl.LazyFrame, columns: Sequence[str]) -> pl.LazyFrame:
    """With several columns that break ties as one, which `name_of` names."""
    if len(columns) < 2 or not set(columns) <= set(frame.collect_schema()):
        return frame
    return frame.with_columns(
        pl.struct(_column(frame, own)[0] for own in columns).alias(name_of(columns))
    )


def warn_of_other_half(frame: pl.LazyFrame, time: str, used: Sequence[str]) -> None:
    """Warn where the time is only a date, or only a time of day, and the rest lies beside it."""
    schema = frame.collect_schema()
    if schema[time] not in (pl.Date, pl.Time):
        return
    for column in frame.head(100).collect():
        if column.name in used or not len(column := column.drop_nulls()):
            continue
        if schema[time] == pl.Time and is_text(column.dtype) and all(map(is_date, column)):
            return warn_of_split_time(time, column.name)
        if schema[time] == pl.Date and _is_time_of_day(column):
            both = Advice(f"time={[time, column.name]}", f"--time {time!r} --time {column.name!r}")
            message = Message(
                "Column {!r} holds only dates, so each day is one step, and {!r} beside it holds "
                "times of day. To use the two as one time, give {}.",
                time,
                column.name,
                both,
            )
            return warn(message)


def _column(frame: pl.LazyFrame, name: str) -> tuple[pl.Expr, pl.DataType]:
    schema = frame.collect_schema()
    return pl.nth(schema.names().index(name)), schema[name]


def _is_time_of_day(values: pl.Series) -> bool:
    if is_text(values.dtype):
        return any(re.fullmatch(_TIME_OF_DAY, value) for value in values.drop_nulls())
    return values.dtype == pl.Time


def _combined(frame: pl.LazyFrame, names: Sequence[str], time_format: str | None) -> pl.Expr:
    """A time of day goes after the date, unless a strftime format gives the order."""
    first_rows = frame.select(_column(frame, name)[0] for name in names).head(100).collect()
    if "%" not in (time_format or ""):
        names = sorted(
            names,
            key=lambda name: (
                _is_time_of_day(first_rows[name]) or first_rows[name].dtype == pl.Duration
            ),
        )
    parts = [_column(frame, name) for name in names]
    (day, day_dtype), (clock, clock_dtype), *others = parts
    if not others and day_dtype in (pl.Date, pl.Datetime) and clock_dtype in (pl.Time, pl.Duration):
        span = clock.cast(pl.Duration("ns")) if clock_dtype == pl.Time else clock
        is_fine = frame.select((span.dt.total_nanoseconds() % 1_000 != 0).any()).collect().item()
        unit = "ns" if is_fine or getattr(day_dtype, "time_unit", None) == "ns" else "us"
        zone = getattr(day_dtype, "time_zone", None)
        if zone is not None and clock_dtype == pl.Time:
            return day.dt.combine(clock, unit)  # type: ignore[arg-type]
        return day.cast(pl.Datetime(unit, zone)) + span.dt.cast_time_unit(unit)  # type: ignore[arg-type]
    texts = [
        (part.dt.to_string() if dtype.is_temporal() else part.cast(pl.String)).str.strip_chars()
        for part, dtype in parts
    ]
    if time_format == "excel":  # whole days, and a fraction of one
        days = (text.str.replace(",", ".", literal=True).cast(pl.Float64) for text in texts)
        return pl.sum_horizontal(days, ignore_nulls=False)
    if "%" not in (time_format or ""):  # spreadsheets write a date with its midnight
        texts[0] = texts[0].str.replace(r"[T ]0?0:00(:00(\.0+)?)?$", "")
    is_missing = pl.any_horizontal(text.str.to_lowercase().is_in(_MISSING) for text in texts)
    return pl.when(~is_missing).then(pl.concat_str(texts, separator=" "))


def _counted(frame: pl.LazyFrame, numbers: pl.Expr, time_format: str) -> pl.Expr:
    """Times from numbers of units since a fixed day."""
    (unit, zero), dtype = _COUNTED[time_format], frame.select(numbers).collect_schema().dtypes()[0]
    numbers = numbers.fill_nan(None) if dtype.is_float() else numbers
    ends = frame.select(low=numbers.min(), high=numbers.max()).collect().row(0)
    first, last = _SECONDS_OF_THE_YEARS
    for end in (own for own in ends if own is not None):
        if not first <= (float(end) - zero) * unit / 1e9 < last:
            raise _no_such_year(
                numbers.meta.output_name(raise_if_undetermined=False), end, time_format
            )
    if time_format == "excel":  # a float of days is not finer than a millisecond
        ticks = ((numbers.cast(pl.Float64) - zero) * 86_400_000).round().cast(pl.Int64) * 1_000
        return ticks.cast(pl.Datetime("us"))
    if dtype.is_float():
        ticks = (numbers.cast(pl.Float64) * (unit / 1_000)).round().cast(pl.Int64)
        return (
            ticks.cast(pl.Datetime("us"))
            if unit > 1
            else numbers.cast(pl.Int64).cast(pl.Datetime("ns"))
        )
    scale = dtype.scale if isinstance(dtype, pl.Decimal) else 0
    nanoseconds = numbers.to_physical().cast(pl.Int128) * unit // pl.lit(10**scale, pl.Int128)
    if unit == 1 or (scale and frame.select((nanoseconds % 1_000 != 0).any()).collect().item()):
        return nanoseconds.cast(pl.Int64).cast(pl.Datetime("ns"))
    return (nanoseconds // 1_000).cast(pl.Int64).cast(pl.Datetime("us"))


def _no_such_year(column: str | None, value: object, time_format: str) -> InputValueError:
    return InputValueError(
        Message(
            "By {time_format=}, the time {}{} is not in the years 1 to 9999. For Unix times, give "
            "the unit that they have: 'epoch-s', 'epoch-ms', 'epoch-us' or 'epoch-ns'.",
            value,
            f" in column {column!r}" if column else "",
            time_format=time_format,
        )
    )


def _parse(text: pl.Series, time_format: str | None) -> pl.Series:
    """Null where a value cannot be read."""
    if time_format in _COUNTED:
        numbers = text.str.replace(",", ".", literal=True)
        numbers = numbers.cast(
            pl.Float64 if time_format == "excel" else pl.Decimal(29, 9), strict=False
        )
        rows = numbers.to_frame().lazy()
        return rows.select(_counted(rows, pl.first(), time_format)).collect().to_series()
    if time_format is not None and time_format not in ORDERS:
        return _without_loss(text, _by_format(text, time_format), time_format)
    if text.head(1).str.contains(_NUMBER).all():
        if time_format is None:
            return _numbers(text)
        digits = "".join({"y": "%Y"}.get(part, f"%{part}") for part in ORDERS[time_format])
        return _by_format(text.str.extract("^([0-9]{8})$"), digits)
    if text.str.contains(_PLAIN_ISO).all():  # as below, and ten times as fast
        times = _by_format(text.str.replace("T", " ", literal=True), "%Y-%m-%d %H:%M:%S%.f")
        if not times.has_nulls():
            return times
    return _stamps(text, time_format)


def _by_format(text: pl.Series, time_format: str) -> pl.Series:
    def refuse(problem: str) -> InputValueError:
        return InputValueError(Message("{time_format=} {}", problem, time_format=time_format))

    if "%" not in time_format:
        known = ", ".join(map(repr, [*ORDERS, *_COUNTED]))
        raise refuse(f"is no strftime format, and none of {known}.")
    has_year = re.search("%[-_0]?[YyGgFDsxc+]", time_format)
    if not has_year and re.search("%[-_0]?[bBhdemjaAuwUWV]", time_format):
        raise refuse(
            "has no year, so the order across New Year is unknown. Put the year into the column."
        )
    if "%Z" in time_format or (not has_year and re.search("%[:#]*z", time_format)):
        raise refuse(
            "has a zone's name, or a zone with no date, and neither fixes an offset. Use %z with "
            "a date, or spell the zone out."
        )
    given, (text, pattern) = text, _with_point_before_fraction(text, time_format)
    try:
        if not has_year:
            return text.str.to_time(pattern, strict=False)
        is_fine = "%9f" in pattern or text.str.contains(r"\.[0-9]{7}").any()
        times = text.str.to_datetime(pattern, time_unit="ns" if is_fine else "us", strict=False)
    except pl.exceptions.PolarsError as error:
        raise refuse(f"cannot be used: {error}") from None
    is_beyond = ~times.dt.year().is_between(1, 9999)
    if "%s" in pattern:  # some are too large even to be parsed
        is_beyond = is_beyond.fill_null(given.str.contains("^[0-9]{13,}$"))
    if is_beyond.any():
        raise _no_such_year(text.name, given.filter(is_beyond)[0], time_format)
    return times


def _with_point_before_fraction(text: pl.Series, time_format: str) -> tuple[pl.Series, str]:
    """To Python, `%f` is the digits after a point. To Polars it is a number of nanoseconds."""
    before, found, after = time_format.partition("%f")
    if not found or before.endswith("."):
        return text, time_format.replace(".%f", "%.f")

    def as_regex(part: str) -> str:
        pieces = re.findall("%[-_0]?.|.", part)
        return "".join(
            f" ?[0-9]{{1,{_DIGITS[own[-1]]}}}" if len(own) > 1 and own[-1] in _DIGITS
            else ".*?" if len(own) > 1 else rf"\x{{{ord(own):x}}}"
            for own in pieces
        )  # fmt: skip

    mark = before[-1:] if before[-2:-1] != "%" else ""
    before = before.removesuffix(mark)
    regex = f"^({as_regex(before)}){as_regex(mark)}([0-9]+)({as_regex(after)})$"
    return text.str.replace(regex, "${1}.${2}${3}"), f"{before}%.f{after}"


def _without_loss(text: pl.Series, times: pl.Series, time_format: str | None) -> pl.Series:
    """The times, unless two that differ in more than their spelling came out as one."""
    if times.n_unique() == len(times) or re.search("%[:#]*z|%\\+", time_format or ""):
        return times
    essence = text.str.to_lowercase().str.replace_all("([a-z]{3})[a-z]+", "${1}")
    essence = essence.str.replace_all("[^1-9a-z]", "")
    pairs = pl.DataFrame({"text": text, "time": times, "essence": essence}).drop_nulls()
    pairs = pairs.unique(["time", "essence"], maintain_order=True)
    if len(merged := pairs.filter(pl.len().over("time") > 1).sort("time", maintain_order=True)):
        how = Message("Correct {time_format=}.", time_format=time_format)
        raise InputValueError(
            Message(
                "Column {!r} has {!r} and {!r}, which would be read as one time. {}",
                text.name,
                *merged["text"].head(2),
                how
                if time_format
                else Message("For Unix times, give {time_format=}.", time_format="epoch-s"),
            )
        )
    return times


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
    numbers = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    is_long = text.str.len_bytes() > 16  # shorter ones are exact
    _without_loss(text.filter(is_long), numbers.filter(is_long), None)
    return numbers


def _stamps(text: pl.Series, order: str | None) -> pl.Series:
    parts = text.str.extract_groups(_STAMP).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    afternoon = pl.col("half").str.to_lowercase() == "p"
    hour = pl.coalesce(number("hour") % 12 + 12 * afternoon, number("hour"))
    east = (60 * number("hours") + number("minutes")) * (1 - 2 * pl.col("sign").eq_missing("-"))
    fraction = pl.col("fraction").str.pad_end(9, "0").str.head(9).cast(pl.Int64).fill_null(0)
    seconds = 60 * (60 * hour + number("minute") - east) + number("second")
    is_past_midnight = (number("hour") == 24) & (number("minute") + number("second") + fraction > 0)
    clock = parts.select(pl.when(~is_past_midnight).then(seconds * 10**9 + fraction)).to_series()

    zoned = parts["zone"].fill_null("") != ""
    if parts["date"][0] == "" and not zoned.any():
        return clock.set(parts["date"].ne_missing(""), None).cast(pl.Time, strict=False)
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
