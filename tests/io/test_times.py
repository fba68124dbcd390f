"""Nothing that orders two events is lost on the way in."""

from datetime import UTC, date, datetime
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from tests.doors import seqmine

SPLIT = "id,Date,Time,item\n1,2024-05-01,23:00:00,a\n1,2024-05-02,08:00:00,b\n"
MOMENTS = [datetime(2024, 5, 1, 23), datetime(2024, 5, 2, 8)]


def times(*values, **options):
    Path("log.csv").write_text("id,time,item\n" + "".join(f"1,{value},a\n" for value in values))
    return sm.read_events("log.csv", **options)["time"].to_list()


@pytest.mark.parametrize("columns", [["Date", "Time"], ["Time", "Date"]])
@pytest.mark.parametrize("file", ["log.csv", "log.parquet"])
def test_several_columns_make_one_time(columns, file):
    Path("log.csv").write_text(SPLIT)
    pl.read_csv("log.csv", try_parse_dates=True).write_parquet("log.parquet")
    assert sm.read_events(file, time=columns)["time"].to_list() == MOMENTS
    assert "a → b" in seqmine(f"paths {file} --time {columns[0]} --time {columns[1]}").stdout


@pytest.mark.parametrize(
    ("days", "clocks", "time_format"),
    [
        (["2025-03-09", "2025-03-10"], ["23:59", "00:01"], None),
        (["9 Mar 2025", "10 Mar 2025"], ["11:59 PM", "12:01 AM"], None),
        (["250309", "250310"], ["235900", "000100"], "year-first"),
        ([20250309, 20250310], [235900, 100], None),
        ([20250309, 20250310], ["2359", "0001"], None),
        (["2025-03-09 00:00:00", "2025-03-10 00:00:00"], ["23:59", "00:01"], None),
    ],
)
@pytest.mark.parametrize("format", ["csv", "ndjson", "parquet"])
def test_a_time_of_day_needs_the_date_beside_it(days, clocks, time_format, format):
    table = pl.DataFrame({"id": 1, "Date": days, "Time": clocks, "item": ["a", "b"]})
    getattr(table, f"write_{format}")("log")
    with pytest.raises(ValueError, match=r"only times of day.*time=\['Date', 'time'\]"):
        sm.read_events("log")
    found = sm.read_events("log", time=["Time", "Date"], time_format=time_format)
    assert found["time"].to_list() == [datetime(2025, 3, 9, 23, 59), datetime(2025, 3, 10, 0, 1)]
    assert len(sm.read_events("log", id=["id", "Date"])) == 2


def test_a_fraction_of_a_day_needs_the_serial_date_beside_it():
    Path("log.csv").write_text(
        "id,date,time,item\n1,45413,0.958333333333,a\n1,45414,0.333333333333,b"
    )
    with pytest.raises(ValueError, match="only times of day"):
        sm.read_events("log.csv")
    found = sm.read_events("log.csv", time=["date", "time"], time_format="excel")
    assert found["time"].to_list() == MOMENTS


def test_year_month_day_and_time_in_four_columns():
    Path("log.csv").write_text("id,y,m,d,t,item\n1,2024,5,1,23:00,a\n1,2024,5,2,8:00,b")
    assert sm.read_events("log.csv", time=["y", "m", "d", "t"])["time"].to_list() == MOMENTS


def test_dates_alone_get_a_warning():
    Path("log.csv").write_text(SPLIT)
    assert "only dates" in seqmine("paths log.csv --time Date").stderr


def test_digits_of_a_time_of_day_shortly_after_midnight():
    clocks = [100 * minute + second for minute in range(3) for second in range(60)]
    pl.DataFrame({"id": 1, "day": 20250309, "time": clocks, "item": "a"}).write_parquet("log")
    with pytest.raises(ValueError, match="only times of day"):
        sm.read_events("log")


def test_a_count_beside_a_date_is_no_time_of_day():
    Path("log.csv").write_text("id,time,item,day\n1,0,a,2025-03-09\n1,1000,b,2025-03-09\n")
    assert sm.read_events("log.csv")["time"].to_list() == [0, 1000]


def test_integers_that_spell_dates():
    pl.DataFrame({"id": 1, "time": [20250131, 20250201], "item": "a"}).write_parquet("log")
    assert sm.read_events("log")["time"].to_list() == [date(2025, 1, 31), date(2025, 2, 1)]
    assert sm.read_events("log", time_format="number")["time"].to_list() == [20250131, 20250201]


@pytest.mark.parametrize("mark", [":", ".", " ", ""])
def test_fractions_of_a_second(mark):
    found = times(
        f"2024-05-01 10:00:00{mark}100",
        f"2024-05-01 10:00:00{mark}9",
        time_format=f"%Y-%m-%d %H:%M:%S{mark}%f",
    )
    assert [moment.microsecond for moment in found] == [100_000, 900_000]


@pytest.mark.parametrize(("unit", "zeros"), [("s", 0), ("ms", 3), ("us", 6), ("ns", 9)])
def test_unix_times(unit, zeros):
    ticks, moment = 1714557600 * 10**zeros, datetime(2024, 5, 1, 10)
    assert times(ticks, time_format=f"epoch-{unit}") == [moment]
    pl.DataFrame({"id": [1], "time": ticks, "item": "a"}).write_parquet("log.parquet")
    assert sm.read_events("log.parquet", time_format=f"epoch-{unit}")["time"].item() == moment
    assert f"'epoch-{unit}'" in seqmine("count log.parquet --match a --max-gap 30m").stderr


@pytest.mark.parametrize("time_format", ["%s", "epoch-s"])
def test_unix_times_in_another_unit_are_refused(time_format):
    with pytest.raises(ValueError, match=r"not in the years 1 to 9999.*epoch-ms"):
        times(1714557600000, time_format=time_format)


def test_serial_dates_of_excel():
    assert times(45413.958333333336, 45414.333333333336, time_format="excel") == MOMENTS


def test_files_with_other_units_of_time():
    for unit, moment in zip(("us", "ns"), MOMENTS, strict=True):
        rows = pl.DataFrame({"id": [1], "time": moment, "item": "a"})
        rows.cast({"time": pl.Datetime(unit)}).write_parquet(f"data/{unit}.parquet", mkdir=True)
    assert sorted(sm.read_events("data")["time"]) == MOMENTS


def test_the_end_of_a_day():
    assert times("2024-05-01T24:00:00Z") == [datetime(2024, 5, 2, tzinfo=UTC)]


def test_a_span_that_no_duration_holds():
    ends = pl.Series([datetime(1700, 1, 1), datetime(2200, 1, 1)], dtype=pl.Datetime("ns"))
    with pytest.raises(sm.SeqMineError, match="holds 292 years"):
        sm.funnel(pl.DataFrame({"id": 1, "time": ends, "item": ["a", "b"]}), "a -> b")


def test_what_looks_like_serial_dates_gets_a_warning():
    with pytest.warns(sm.SeqMineWarning, match="Excel's serial dates"):
        assert times(45413.5, 45414) == [45413.5, 45414]


def test_a_stray_zero_byte_is_named():
    with pytest.raises(ValueError, match="holds zero bytes"):
        times("1\0")
