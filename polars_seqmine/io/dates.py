"""Parses times that are spelled out, either by a given format or in any of the usual ways.

Polars does the parsing. What is ours is the choice between day-first, month-first and year-first,
which the whole column must settle, and the refusal to read two different times as one.
"""

import re
from datetime import UTC, datetime

import polars as pl

from polars_seqmine.errors import Argument, InputValueError, Message

# The formats of a date whose separators were all made slashes.
ORDERS = {
    "day-first": ["%d/%m/%y", "%d/%m/%Y", "%d%m%y", "%d%m%Y"],
    "month-first": ["%m/%d/%y", "%m/%d/%Y", "%m%d%y", "%m%d%Y"],
    "year-first": ["%y/%m/%d", "%y%m%d"],
}
_IN_ANY_ORDER = ["%Y/%m/%d", "%Y%m%d", "%Y/%B/%d", "%d/%B/%y", "%d/%B/%Y", "%B/%d/%y", "%B/%d/%Y"]
_CLOCKS = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f%p", "%I:%M%p", "%H:%M:%S%.f%p", "%H:%M%p"]
_END_OF_DAY = "^24:00[:.0]*$"
_PLAIN_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-5][0-9](\.[0-9]{1,6})?$"
_PARTS = r"""(?x) ^
    (?: (?:MON|TUE|WED|THU|FRI|SAT|SUN) [A-Z]* ,? \s+ )?
    (?P<date> .*? )
    (?: (?: ^ | [T:_] | ,?\s+ (?:AT\s+)? )
        (?P<clock> \d\d?:\d\d (?: :[0-5]\d (?:[.,]\d+)? )? (?: \s*[AP]\.?M\.? )? )
        (?P<year> \s\d{4} )?  \s*
        (?P<zone> (?:Z|UTC|GMT)? (?:[+-][\d:]+ (?: \s*[(\[].* )? )? )
        (?P<last_year> \s\d{4} )?
    )? $"""
# What puts colons and a point into 20250131235900123 and 20250131T2359.
_PUNCTUATION = {
    r"^(?:([\d./-]{5,9}\d)[T _-]|((?:19|20)\d{6}|\d{6}))(\d\d)(\d\d)": "${1}${2}T${3}:${4}",
    r"^([^:]*:\d\d)(\d\d)": "${1}:${2}",
    r"^([^:]*:\d\d:\d\d)(\d{3})$": "${1}.${2}",
}
_YEAR = r"(19|20)\d\d"
_DIGITS_OF_A_DATE = rf"^({_YEAR}\d{{4}}(\d{{4}}|\d{{6}}|\d{{9}})?|\d{{4}}{_YEAR})$"


def parse_spelled(text: pl.Series, order: str | None) -> pl.Series:
    """Dates, times of day, or both, with null for what is none. `order` is a key of `ORDERS`."""
    if text.str.contains(_PLAIN_ISO).all():  # as below, and ten times as quick
        iso = text.str.replace("T", " ", literal=True)
        return iso.str.to_datetime("%F %T%.f", time_unit="us", strict=False)
    parts = _split_times(text)
    clock = _parse_clocks(parts["clock"])
    is_zoned = parts["zone"].fill_null("") != ""
    if parts["date"][0] == "" and not is_zoned.any():
        return clock.set(parts["date"].ne_missing(""), None)
    spellings = parts["date"].drop_nulls().unique(maintain_order=True).alias(text.name)
    dates = parts["date"].replace_strict(
        spellings, _parse_dates(spellings, order), return_dtype=pl.Date
    )
    if dates.has_nulls() or parts["clock"].is_null().all():
        return dates
    if is_zoned.any() and not is_zoned.all():
        raise InputValueError(
            f"Column {text.name!r} has {text.filter(is_zoned)[0]!r} with a time zone and "
            f"{text.filter(~is_zoned)[0]!r} without, so their order is unknown. Give every time a "
            "zone, or none."
        )
    is_fine = (clock.to_physical() % 1_000 != 0).any()
    ends_the_day = pl.col("clock").str.contains(_END_OF_DAY).fill_null(False)
    next_day = pl.duration(days=ends_the_day.cast(pl.Int8))
    time_of_day = pl.when(pl.col("clock").is_null()).then(pl.time()).otherwise(clock)
    times = (pl.lit(dates) + next_day).dt.combine(time_of_day, "ns" if is_fine else "us")
    if is_zoned.any():
        offset = pl.col("zone").str.extract(r"[+-][\d:]+", 0).fill_null("Z")
        midnight = ("1970-01-01 00:00" + offset).str.to_datetime("%F %R%#z", strict=False)
        times = times.dt.replace_time_zone("UTC") + pl.duration(
            seconds=midnight.dt.epoch("s"), time_unit="ns" if is_fine else "us"
        )
    return parts.select(times).to_series()


def are_dates(text: pl.Series) -> pl.Series:
    """Which values have a date in some order. Eight digits must be of the years 1900 to 2099."""
    spellings = _split_times(text)["date"]
    has_date = pl.any_horizontal(_by_order(spellings).select(pl.all().is_not_null()))
    is_number = text.str.contains(r"^\d{7,}$") & ~text.str.contains(_DIGITS_OF_A_DATE)
    return pl.select(has_date).to_series() & ~is_number


def _split_times(text: pl.Series) -> pl.DataFrame:
    """The `date`, `clock` and `zone` of each time, as text."""
    text = text.str.to_uppercase()
    for digits, punctuated in _PUNCTUATION.items():
        text = text.str.replace(digits, punctuated)
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    year = pl.coalesce("year", "last_year", pl.lit(""))  # as in "Sun Mar 09 23:59:00 2025"
    return parts.select("clock", "zone", date=pl.col("date") + year)


def _parse_clocks(text: pl.Series) -> pl.Series:
    """Times of day from text in 24-hour or AM/PM form, with null for what is neither."""
    text = text.str.replace(",", ".", literal=True).str.replace(r"\s*([AP])\.?M\.?", "${1}M")
    text = text.str.replace(_END_OF_DAY, "00:00")
    clocks = text.str.to_time(_CLOCKS[0], strict=False)
    for format in _CLOCKS[1:]:
        if clocks.null_count() > text.null_count():
            clocks = clocks.fill_null(text.str.to_time(format, strict=False))
    return clocks


def _parse_dates(spellings: pl.Series, order: str | None) -> pl.Series:
    """The dates in the given order, or else in the one order that fits all of them."""
    by_order = _by_order(spellings, order)
    if order is not None:
        return by_order[order]
    is_date = by_order.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    misfits = {dates.name: spellings.filter(is_date & dates.is_null()) for dates in by_order}
    fitting = by_order.select(name for name in ORDERS if misfits[name].is_empty())
    if fitting.width == 0:
        examples = dict.fromkeys(repr(misfit[0]) for misfit in misfits.values())
        raise InputValueError(
            f"Column {spellings.name!r} has {' and '.join(examples)}, so its day and month are in "
            "no one order. Write all dates the same way."
        )
    for spelling, row in zip(spellings, fitting.iter_rows(named=True), strict=True):
        if len(set(row.values())) > 1:
            choices = [
                Message("{} for {}", Argument("time_format", name), day)
                for name, day in row.items()
            ]
            raise InputValueError(
                Message(
                    "The dates in column {!r} are ambiguous: for {!r}, give {}.",
                    spellings.name,
                    spelling,
                    Message.listing(" or ", choices),
                )
            )
    return fitting.to_series()


def _by_order(spellings: pl.Series, order: str | None = None) -> pl.DataFrame:
    """A column of dates for each order, with null where a spelling is no date in that order."""
    text = (
        spellings.str.replace_all(r"(\d)(ST|ND|RD|TH)\b", "${1}")
        .str.replace(r"(SEP)T\b", "${1}")
        .str.replace(r"^(\d+)([A-Z]+)(\d+)$", "${1}/${2}/${3}")
        .str.replace_all("[-/., ]+", "/")
        .str.strip_chars_end("/")
    )
    dates = {}
    for name, formats in ORDERS.items():
        # Unless the caller says otherwise, 31-Jan-25 is day-first, as spreadsheets write it.
        first = ["%y/%B/%d"] if order == name == "year-first" else []
        readings = [
            _parse_with_whole_year(text, format) for format in [*first, *_IN_ANY_ORDER, *formats]
        ]
        dates[name] = pl.select(pl.coalesce(readings)).to_series()
    if order is None:  # nobody writes month.day.year
        is_dotted = spellings.str.contains(r"^\d\d?\. ?\d")
        dates["month-first"] = dates["month-first"].set(is_dotted, None)
    return pl.DataFrame(dates)


def _parse_with_whole_year(text: pl.Series, format: str) -> pl.Series:
    """Parse dates by a format, with null unless the year is there with all its digits.

    Polars would take "25" for the year 25.
    """
    dates = text.str.to_date(format, strict=False)
    year = dates.dt.to_string("%y" if "%y" in format else "%Y")
    if "/" not in format:
        is_whole = (dates.dt.to_string(format) == text) & (dates.dt.year() >= 1000)
    elif format.lower().startswith("%y"):
        is_whole = text.str.extract(r"^(\d+)/") == year
    else:
        is_whole = text.str.extract(r"/(\d+)$") == year
    return dates.set(~is_whole.fill_null(False), None)


def parse_by_format(text: pl.Series, time_format: str) -> pl.Series:
    """The times by a strftime format, with null for what does not fit."""

    def refusal(problem: str) -> InputValueError:
        return InputValueError(Message("{time_format=} {}", problem, time_format=time_format))

    has_zone = re.search(r"%[:#]*z|%\+", time_format)
    if not has_year(time_format) and re.search("%[-_0]?[bBhdemjaAuwUWV]", time_format):
        raise refusal(
            "has no year, so the order across New Year is unknown. Put the year into the column."
        )
    if "%Z" in time_format or (has_zone and not has_year(time_format)):
        raise refusal(
            "has a zone's name, or a zone with no date, and neither fixes an offset. Use %z with "
            "a date, or spell the zone out."
        )
    try:
        times = _strptime(text, time_format)
    except (pl.exceptions.PolarsError, re.error) as error:
        raise refusal(f"cannot be used: {error}") from None
    if not has_zone:  # with offsets, two spellings may well be one time
        refuse_merged(text, times, Message("Correct {time_format=}.", time_format=time_format))
    return times


def has_year(time_format: str) -> bool:
    return re.search("%[-_0]?[YyGgFDsxc+]", time_format) is not None


def _strptime(text: pl.Series, time_format: str) -> pl.Series:
    """Parse by a strftime format: datetimes if the format has a year, and else times of day."""
    # To Python `%f` is a fraction, but to Polars a number of nanoseconds, unless it is `%.f`.
    format = time_format.replace(".%f", "%.f")
    if "%f" in format:
        times = pl.Series([_strptime_by_python(spelling, format) for spelling in text])
        return times if has_year(format) or times.has_nulls() else times.dt.time()
    if not has_year(format):
        return text.str.to_time(format, strict=False)
    times = text.str.to_datetime(format, time_unit="us", strict=False)
    if "%9f" in format or text.str.contains(r"\.[0-9]{7}").any():
        fine = text.str.to_datetime(format, time_unit="ns", strict=False)
        return fine.set(fine.dt.year() != times.dt.year(), None)  # where nanoseconds overflow
    return times.set(~times.dt.year().is_between(1, 9999), None)


def _strptime_by_python(text: str, format: str) -> datetime | None:
    """Parse one time with Python's `strptime`, or give None. A time with a zone becomes UTC."""
    try:
        time = datetime.strptime(text, format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S"))
    except ValueError:
        return None
    return time.astimezone(UTC) if time.tzinfo else time


def refuse_merged(text: pl.Series, times: pl.Series, advice: str) -> None:
    """Refuse two times that came out as one, though they differ in more than their spelling."""
    if times.n_unique() == len(times):
        return
    essence = text.str.to_lowercase().str.replace_all("([a-z]{3})[a-z]+", "${1}")
    essence = essence.str.replace_all("[^1-9a-z]", "")
    pairs = pl.DataFrame({"text": text, "time": times, "essence": essence}).drop_nulls()
    pairs = pairs.unique(["time", "essence"], maintain_order=True)
    if len(merged := pairs.filter(pl.len().over("time") > 1).sort("time", maintain_order=True)):
        raise InputValueError(
            Message(
                "Column {!r} has {!r} and {!r}, which would be read as one time. {}",
                text.name,
                *merged["text"].head(2),
                advice,
            )
        )
