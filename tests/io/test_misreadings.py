"""Files that could be misread in silence give the right values, or a message."""

from datetime import date, datetime
from pathlib import Path

import pytest

import polars_seqmine as sm


def read(*lines, **options):
    Path("log").write_text("\n".join(lines))
    return sm.read_events("log", **options)


@pytest.mark.parametrize("clocks", [("23.59", "00.01"), ("2359", "1"), ("23h59", "0h01")])
def test_times_of_day_without_colons_need_their_dates(clocks):
    lines = ["id,Date,Time,item", f"1,2025-03-09,{clocks[0]},a", f"1,2025-03-10,{clocks[1]},b"]
    with pytest.raises(ValueError, match=r"time=\['Date', 'time'\]"):
        read(*lines)
    moments = [datetime(2025, 3, 9, 23, 59), datetime(2025, 3, 10, 0, 1)]
    assert read(*lines, time=["Date", "time"])["time"].to_list() == moments


def test_dates_without_a_year_or_in_three_columns_are_noticed():
    with pytest.raises(ValueError, match="no year"):
        read("id,Datum,Time,item", "1,Mar 09,23:59,a", "1,Mar 10,00:01,b")
    lines = ["id,year,month,day,time,item", "1,2025,3,9,23:59,a"]
    with pytest.raises(ValueError, match=r"time=\['year', 'month', 'day', 'time'\]"):
        read(*lines)
    assert read(*lines, time=["year", "month", "day", "time"])[0, 1] == datetime(2025, 3, 9, 23, 59)


def test_close_numbers_stay_apart():
    with pytest.raises(ValueError, match="read as one time"):
        read("id,time,item", "1,9007199254740993,a", "1,9007199254740992.5,b")
    lines = ["user,device,time,item", "9007199254740993,,1,a", "9007199254740992,,1,a", ",1.5,1,a"]
    with pytest.raises(ValueError, match="AS VARCHAR"):
        read(*lines, id="coalesce(user, device)")
    exact = "coalesce(CAST(user AS VARCHAR), CAST(device AS VARCHAR))"
    assert read(*lines, id=exact)["id"].n_unique() == 3


def test_a_workbook_keeps_all_decimals():
    xlsxwriter = pytest.importorskip("xlsxwriter")
    rows = [("id", "time", "item"), (1, 0.1234567891, "007"), (1, 0.1234567892, "7")]
    with xlsxwriter.Workbook("log.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    assert sm.read_events("log.xlsx").rows() == rows[1:]


def test_ids_count_and_activities_are_named_if_they_never_complete():
    lines = ["1,1,b,start", "1,2,b,complete", "2,1,c,schedule", "2,2,c,start"]
    with pytest.warns(UserWarning, match="never complete.*'c'"):
        events = read("id,time,item,lifecycle:transition", *lines)
    assert events.select("id", "item").rows() == [(1, ["b"]), (2, [])]
    assert sm.prefixspan(events, min_count=1)["support"].to_list() == [0.5]


def test_numbers_that_are_dates_and_numbers_that_are_not():
    days = [date(2025, 1, 31), date(2025, 2, 1)]
    assert read("id,time,item", "1,20250131.0,a", "1,20250201.0,b")["time"].to_list() == days
    assert read('{"id": 1, "time": 20250131.0, "item": "a"}')["time"][0] == days[0]
    with pytest.raises(ValueError, match="'99999999', which is no time"):
        read("id,time,item", "1,20250131,a", "1,99999999,b")
    lines = ["id,time,item", "1,1.500,a", "1,2.250,b", "1,3,c"]
    with pytest.raises(ValueError, match="time_format='number'"):
        read(*lines)
    assert read(*lines, time_format="number")["time"].to_list() == [1.5, 2.25, 3]


def test_baskets_get_the_warning_of_letter_case():
    with pytest.warns(UserWarning, match="'Cart' and 'cart'"):
        read('{"id": 1, "time": 1, "item": ["cart"]}', '{"id": 1, "time": 2, "item": ["Cart"]}')


@pytest.mark.parametrize("where", ["cost = 9", "9 <> cost", "cost IN (8, 9)", "cost NOT IN (9)"])
def test_text_is_not_compared_with_a_number(where):
    with pytest.raises(ValueError, match="TRY_CAST"):
        read("id,time,item,cost", "1,1,a,9.0", "1,2,b,NA", where=where)
    assert len(read("id,time,item,cost", "1,1,a,9.0", "1,2,b,7", where=where)) == 1
