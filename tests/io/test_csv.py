"""A CSV as people save it gives the clean file's result."""

import gzip
from datetime import UTC, date, datetime, time

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.doors import seqmine
from tests.strategies import AWKWARD_LABELS

CLEAN = "id,time,item\n007,2025-01-31 09:00:00,café\n7,2025-02-01 15:30:00,NA\n"
ROWS = [("007", datetime(2025, 1, 31, 9), "café"), ("7", datetime(2025, 2, 1, 15, 30), "NA")]
SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16, unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "a title": 'Visits, "January\nsep=;\n;;\n' + CLEAN.replace(",", ";"),
    "a title as wide as the table": "Report,2025,final\n" + CLEAN,
    "letter case and spaces": CLEAN.replace("id,time,item", " ID,Time ,ITEM"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "two files joined": CLEAN.replace("\n7,", "\nid,time,item\n7,"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "log.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sm.read_events(path, **options)

    return read


def times(read, *spelled, **options):
    lines = "".join(f'1,"{each}",a\n' for each in spelled)
    return read(f"id,time,item\n{lines}", **options)["time"].to_list()


@pytest.mark.parametrize("form", SAVED)
def test_as_people_save_it(read, form):
    assert read(SAVED[form]).rows() == ROWS
    piped, clean = (seqmine("sequences -", content).stdout for content in (SAVED[form], CLEAN))
    assert piped == clean
    assert len(clean.splitlines()) == 3


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M:%S.000", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M %p", "%d-%b-%y %H:%M", "%B %d, %Y %I:%M:%S %p", "%a, %d %b %Y %H:%M:%S",
    ],
)  # fmt: skip
def test_date_spellings(read, spelling):
    moments = [datetime(2025, 2, 1, 0, 5), datetime(2025, 1, 31, 12, 30), datetime(1999, 3, 4, 23)]
    assert times(read, *(moment.strftime(spelling) for moment in moments)) == moments


@pytest.mark.parametrize(
    ("spelled", "expected"),
    [
        (["09:00:00.9", "9:00:00.10"], [time(9, 0, 0, 900_000), time(9, 0, 0, 100_000)]),
        (["2025-01-31", "1 Feb 2025", "NA", ""], [date(2025, 1, 31), date(2025, 2, 1), None, None]),
        (["2025-01-31", "2025-01-31 01:00"], [datetime(2025, 1, 31), datetime(2025, 1, 31, 1)]),
        (
            ["2025-01-31T01:00:00+01:00", "30/Jan/2025:19:30:00 -0430", "2025-01-31 00:00Z"],
            [datetime(2025, 1, 31, tzinfo=UTC)] * 3,
        ),
        (["01/01/2025", "02/02/2025"], [date(2025, 1, 1), date(2025, 2, 2)]),
        (["010", "-3", str(2**63)], [10, -3, 2**63]),
        (["1", "2,5", "1e3"], [1.0, 2.5, 1000.0]),
    ],
)
def test_other_times(read, spelled, expected):
    assert times(read, *spelled) == expected


def test_nanoseconds_count(read):
    table = read(
        "id,time,item\n1,2025-01-01 00:00:00.000000002,b\n1,2025-01-01 00:00:00.000000001,a"
    )
    assert sm.sequences(table)["sequence"].to_list() == [[["a"], ["b"]]]


def test_an_ambiguous_date_names_the_flag(read):
    content = "id,time,item\n1,01/02/2025,a\n"
    run = seqmine("sequences -", content)
    assert run.exit_code == 1
    assert "ambiguous" in run.stderr
    assert "--time-format day-first for 2025-02-01" in run.stderr
    for time_format, day in [
        ("day-first", "02-01"),
        ("month-first", "01-02"),
        ("%d/%m/%Y", "02-01"),
    ]:
        assert f"2025-{day}" in seqmine(f"sequences - --time-format {time_format}", content).stdout
    assert times(read, "20250131", time_format="%Y%m%d") == [datetime(2025, 1, 31)]
    assert times(read, "01022025", time_format="day-first") == [datetime(2025, 2, 1)]
    assert times(read, "01:02:03,5", time_format="%H:%M:%S,%f") == [time(1, 2, 3, 500_000)]
    for lossy, message in [("%b %d %H:%M", "no year"), ("%F %R %Z", "offset")]:
        with pytest.raises(sm.SeqMineError, match=message):
            times(read, "Jan 31 23:00", time_format=lossy)
    assert times(read, "1h2.5", time_format="%Hh%M.%S") == [time(1, 2, 5)]
    assert times(read, "01:02:03.5", time_format="%H:%M:%S.%f") == [time(1, 2, 3, 500_000)]


@pytest.mark.parametrize(
    ("spelled", "message"),
    [
        (["13/01/2025", "01/13/2025"], "no one order"),
        (["25-01-13"], "ambiguous"),
        (["2025-01-31", "2025-02-30"], "'2025-02-30', which is no time"),
        (["2025-01-31 10:00:00", "2025-01-31 25:00:00"], "25:00:00', which is no time"),
        (["10:00", "soon"], "'soon', which is no time"),
        (["1", "soon"], "'soon', which is no time"),
        (["2025-01-31 10:00Z", "2025-01-31 10:00"], "with a time zone"),
        (["1,234"], "decimals or thousands"),
    ],
)
def test_times_that_are_refused(read, spelled, message):
    with pytest.raises(sm.SeqMineError, match=message):
        times(read, *spelled)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,time,item\n\n1,1,a\n1,2,b,c\n", "line 4, has 4 fields, but its header has 3"),
        ("id,time,item\n1,1,a\n1,2", "line 3, has 2 fields"),
        ('id,time,item\n1,1,"a\n1,2,b\n', "never closed"),
        ('id,time,item\n1,"1,a\n1,2,b\n', "never closed"),
        ("id,time,item,item\n1,1,a,b\n", "two columns named 'item'"),
        ("user;time;item\n1;1;a\n", "The columns are 'user', 'time', 'item'"),
        (b"id,time,item\n1,1,\x81\n", "encoding="),
        (b"PK\x03\x04", "spreadsheet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "not a whole gzip file"),
    ],
)
def test_files_that_are_refused(read, content, message):
    with pytest.raises(sm.SeqMineError, match=message):
        read(content)


def test_another_encoding(read):
    assert (
        read("id,time,item\n1,1,寿司\n".encode("shift_jis"), encoding="shift_jis")[0, 2] == "寿司"
    )


def test_columns_are_numbers_only_where_nothing_is_lost(read):
    table = read("who,t,what,id,price,zip,v\n1,1,1.10,a,9.50,01234,1.1\n2,1,1.1,b,10,2,1.10\n",
                 id="who", time="t", item="what")  # fmt: skip
    assert table.row(0, named=True) == {
        "id": 1, "time": 1, "item": "1.10", "id_1": "a", "price": 9.5, "zip": "01234", "v": "1.1",
    }  # fmt: skip


@given(
    st.lists(st.sampled_from(AWKWARD_LABELS) | st.text('a ,;"\t\r\n\\é', max_size=4), min_size=1),
    st.sampled_from(",;\t"),
)
def test_labels_survive(read, labels, separator):
    table = pl.DataFrame({"id": "x", "time": range(len(labels) + 1), "item": [*labels, "z"]})
    assert read(table.write_csv(separator=separator)).equals(table)


PIECES = [
    "id",
    "time",
    "item",
    *',;\t"\r\n -:/.T1',
    "12",
    "2025",
    "PM",
    "Jan",
    "+01",
    "\0",
    "é",
    "٣",
]


@given(
    st.sampled_from([b"", b"id,time,item\n", b"id,time,item\n1,", b"\xff\xfe", b"\x1f\x8b"]),
    st.binary() | st.lists(st.sampled_from(PIECES)).map(lambda parts: "".join(parts).encode()),
    st.sampled_from([b"", b",a"]),
)
def test_any_bytes_give_a_table_or_a_clear_error(read, start, middle, end):
    try:
        table = read(start + middle + end)
    except sm.SeqMineError:
        return
    assert table.columns[:3] == ["id", "time", "item"]
    assert table.schema["time"] != pl.String
