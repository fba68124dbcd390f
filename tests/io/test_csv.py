"""A CSV as people save it gives the clean file's result."""

import bz2
import gzip
import io
import lzma
import unicodedata
import warnings
import zipfile
from datetime import UTC, date, datetime, time

import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.doors import seqmine
from tests.strategies import AWKWARD_LABELS


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(zipfile.ZipInfo(name), CLEAN)
    return content.getvalue()


CLEAN = "id,time,item\n007,2025-01-31 09:00:00,café\n7,2025-02-01 15:30:00,NA\n"
ROWS = [("007", datetime(2025, 1, 31, 9), "café"), ("7", datetime(2025, 2, 1, 15, 30), "NA")]
SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16, big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "accents decomposed": unicodedata.normalize("NFD", CLEAN),
    "spaces around values": CLEAN.replace("café", " café\xa0").replace("007", '"007 "'),
    "spaces before quotes": CLEAN.replace(",café", ', "café"'),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "a title": 'Visits, "January\nsep=;\n;;\n' + CLEAN.replace(",", ";"),
    "a title as wide as the table": "Report,2025,final\n" + CLEAN,
    "letter case and spaces": CLEAN.replace("id,time,item", " ID,Time ,ITEM"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "two files joined": CLEAN.replace("\n7,", "\n\ufeffid,time,item\n7,"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped("export/log.csv", "__MACOSX/export/._log.csv"),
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
        "%a %b %d %H:%M:%S %Y", "%a %b %e %H:%M:%S %Y", "%A, %B %dth, %Y at %I:%M %p",
        "%d%b%Y:%H:%M:%S", "%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H%M%S000", "%Y%m%dT%H%M%S",
        "%Y%m%d %H:%M", "%Y-%m-%d_%H%M%S",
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
        (
            [
                "Fri Jan 31 00:00:00 +0000 2025",
                "Fri Jan 31 01:00:00 2025 +0100",
                "Fri Jan 31 2025 01:00:00 GMT+0100 (Central European Standard Time)",
                "20250131T000000Z",
            ],
            [datetime(2025, 1, 31, tzinfo=UTC)] * 4,
        ),
        (["20250131", "20250201"], [date(2025, 1, 31), date(2025, 2, 1)]),
        (["31012025", "01022025"], [date(2025, 1, 31), date(2025, 2, 1)]),
        (["1.2.2025", "1 Sept. 2025"], [date(2025, 2, 1), date(2025, 9, 1)]),
        (["12345678", "20250131"], [12345678, 20250131]),
        (["1714557600", "1714557600000"], [1714557600, 1714557600000]),
        (["01/01/2025", "02/02/2025"], [date(2025, 1, 1), date(2025, 2, 2)]),
        (["010", "-3", str(2**63)], [10, -3, 2**63]),
        (["0.500", "2.000"], [0.5, 2.0]),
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
    assert times(read, "01022025", time_format="day-first") == [date(2025, 2, 1)]
    assert times(read, "25/06/30", time_format="year-first") == [date(2025, 6, 30)]
    assert times(read, "25/06/30", time_format="day-first") == [date(2030, 6, 25)]
    assert times(read, "250630", time_format="year-first") == [date(2025, 6, 30)]
    assert times(read, "250630235901", time_format="year-first") == [
        datetime(2025, 6, 30, 23, 59, 1)
    ]
    assert times(read, "202412", time_format="%Y%m") == [datetime(2024, 12, 1)]
    assert times(read, "20250131", "250131", time_format="number") == [20250131, 250131]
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
        (["25/06/30 23:59", "25/07/01 00:01"], "ambiguous.*'year-first' for 2025-06-30"),
        (["25.06.30", "25.07.01"], "ambiguous"),
        (["250131", "250201"], "ambiguous"),
        (["01022025"], "ambiguous"),
        (["202412", "202501"], "ambiguous"),
        (["250309235900", "250310000100"], "ambiguous"),
        (["20250130", "20250131", "20250132"], "'20250132', which is no time.*'number'"),
        (["Sun Mar 09 23:59:00 EST 2025"], "which is no time"),
        (["1500-01-01 00:00:00.000000001"], "which is no time"),
        (["2025-01-31", "2025-02-30"], "'2025-02-30', which is no time"),
        (["2025-01-31 10:00:00", "2025-01-31 25:00:00"], "25:00:00', which is no time"),
        (["10:00", "soon"], "'soon', which is no time"),
        (["1", "soon"], "'soon', which is no time"),
        (["2025-01-31 10:00Z", "2025-01-31 10:00"], "with a time zone"),
        (["1,234"], "decimals or thousands"),
        (["950", "2.000"], "decimals or thousands"),
        (["1,5", "2.001"], "decimals or thousands"),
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
        ('id,time,item\n1,1,"red shoes\n1,2,b\n1,3,"blue hat\n', "line 2, has a quote"),
        ('id,time,item\n1,1,a\n1,2,"Best" seller\n', "line 3, has a quote"),
        ("id,time,item\n1,1,корзина\n".encode("cp1251"), "line 2, is not UTF-8.*encoding="),
        (CLEAN.encode() + b"8,2025-02-02,caf\xe9\n", "line 4, is not UTF-8.*encoding="),
        ("id,time,item\n1,1,a\n".encode("utf-16-be"), "encoding='utf-16-be'"),
        ("1,1,a\n1,2,b\n", "The columns are '1', '1', 'a'.*header=False"),
        ("id,time,item\n1.23457E+15,1,a\n", "how a spreadsheet rounds"),
        ("", "log.csv' is empty"),
        ("\ufeff\r\n", "log.csv' is empty"),
        ('::1 - - [09/Mar/2025:23:59:00 +0000] "GET / HTTP/1.1" 200 5 "a, b"\n', "access log"),
        (b"SQLite format 3\0", "SQLite"),
        (zipped("a.csv", "b.csv"), "archive of 2 files"),
        (SAVED["zip"][:-30], "not a whole zip file"),
        (SAVED["zstd"][:-9], "not a whole zstd file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "not a whole gzip file"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_files_that_are_refused(read, content, message):
    with pytest.raises(sm.SeqMineError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("寿司", "shift_jis"), ("корзина", "cp1251"), ("café", "cp1252"), ("café", "utf-16-le")],
)
def test_a_named_encoding(read, label, encoding):
    content = f"id,time,item\n1,1,{label}\n"
    assert read(content.encode(encoding), encoding=encoding)["item"].item() == label
    assert read(content.encode("utf-8-sig"), encoding=encoding)["item"].item() == label


@pytest.mark.parametrize("last", ['"blue hat', 'size 12"'])
def test_a_stray_quote_in_tsv_is_part_of_the_value(read, last):
    items = ['"red shoes', "a", last, "b"]
    lines = "".join(f"1\t{number}\t{item}\n" for number, item in enumerate(items))
    assert read(f"id\ttime\titem\n{lines}")["item"].to_list() == items


def test_a_line_break_in_the_header(read):
    content = 'id,"event\r\ntime",item,"a\nnote"\n1,5,a,x\n'
    assert read(content, time="event time").rows() == [(1, 5, "a", "x")]


def test_no_header(read):
    content = "1;2,5;a\n1;3,5;b\n"
    columns = {"id": "column_1", "time": "column_2", "item": "column_3"}
    assert read(content, header=False, **columns).rows() == [(1, 2.5, "a"), (1, 3.5, "b")]
    flags = "--no-header --id column_1 --time column_2 --item column_3"
    assert "a → b" in seqmine(f"paths - {flags}", content).stdout


@pytest.mark.parametrize("rows", ["1,1,cart\n1,2,Cart", "7,1,a\n7.0,2,b", "u 1,1,a\nu\xa01,2,b"])
def test_labels_that_look_like_one_get_a_warning(read, rows):
    with pytest.warns(sm.SeqMineWarning, match="has both .* which are counted apart"):
        assert len(read(f"id,time,item\n{rows}")) == 2


def test_sql_as_a_column(read):
    content = "Export\nuser,Device,time,item\n,d1,1,Cart\n007,d1,2,cart\n7,d2,3,pay\n"
    table = read(content, id="coalesce(user, device)", item="lower(item)")
    assert table["id", "item"].rows() == [("d1", "cart"), ("007", "cart"), ("7", "pay")]
    run = seqmine("count - --id 'coalesce(user, device)' --match pay", content)
    assert run.stdout.splitlines()[1].startswith("pay,1,1,0.33")
    with pytest.raises(sm.SeqMineError, match=r"usr.*The columns are 'user', 'Device'"):
        read(content, id="coalesce(usr, device)")


def test_the_guard_against_formulas_is_taken_off_again(read):
    labels = ["@home", "'@home", "=1+1", "-5", "'-5", "'tis", "+x"]
    pl.DataFrame({"=id": "-a", "time": range(7), "item": labels}).write_parquet("log.parquet")
    seqmine("sample log.parquet --id =id --n 1 -o sample.csv")
    assert sm.read_events("sample.csv", id="=id")["id", "item"].rows() == [
        ("-a", x) for x in labels
    ]
    assert read("id,time,item\n1,1,@a\n1,2,'@a\n")["item"].to_list() == ["@a", "'@a"]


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
    expected = [label.strip() or (None if label else "") for label in table["item"]]
    assert read(table.write_csv(separator=separator))["item"].to_list() == expected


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
        with warnings.catch_warnings(action="ignore", category=sm.SeqMineWarning):
            table = read(start + middle + end)
    except sm.SeqMineError:
        return
    assert table.columns[:3] == ["id", "time", "item"]
    assert table.schema["time"] != pl.String
