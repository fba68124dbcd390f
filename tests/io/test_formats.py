"""The formats other than CSV, and what all of them share."""

import gzip
import os
import warnings
from datetime import UTC, date, datetime, time
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.doors import seqmine
from tests.notation import counts, events
from tests.strategies import event_rows, frame

TABLE = events("z y | x y | z (xy)")
XES = """<?xml version="1.0"?><log xmlns="http://www.xes-standard.org/">
<global scope="event"><string key="concept:name" value="unknown"/></global>
<trace>
  <event><string key="concept:name" value="a &amp; b"><id key="concept:name" value="x"/></string>
    <string key="lifecycle:transition" value="start"/>
    <date key="time:timestamp" value="2025-01-31T10:00:00.000+01:00"/></event>
  <event><string key="concept:name" value="a &amp; b"/>
    <string key="lifecycle:transition" value="COMPLETE"/><int key="cost" value="5"/>
    <date key="time:timestamp" value="2025-01-31T09:30:00Z"/></event>
  <string key="concept:name" value="007"/>
</trace></log>"""
CSV_COLUMNS = {
    "running-example.csv": ("case:concept:name", "time:timestamp", "concept:name"),
    "tickets_semicolon.csv": ("ProcessID", "StartTime", "Activity"),
    "PurchasingExample.csv": ("Case ID", "Complete Timestamp", "Activity"),
}


def read(content, name="log", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return sm.read_events(name, **options)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("contextPrefixSpan.txt", (4, 31, 7, 20)),
        ("contextPrefixSpanWithNames.txt", (4, 31, 7, 20)),
        ("contextSequencesTimeExtended.txt", (4, 23, 3, 11)),
        ("contextSequencesTimeExtended_ValuedItems.txt", (4, 23, 7, 16)),
        ("mooc_small.txt", (21, 219, 138, 97)),
        ("running-example.xes", (6, 42, 8, 42)),
        ("roadtraffic100traces.xes", (100, 390, 10, 378)),
        ("repairExample.xes.gz", (1_104, 11_855, 8, 8_662)),
        ("proces_zakupow_final.xes.gz", (608, 19_454, 6, 16_214)),
        ("running-example.csv", (6, 42, 8, 42)),
        ("tickets_semicolon.csv", (3, 10, 5, 10)),
        ("PurchasingExample.csv", (135, 2_422, 24, 2_203)),
    ],
)
def test_published_files(name, expected):
    if not os.environ.get("SEQMINE_DATA"):
        pytest.skip("SEQMINE_DATA is not set")
    columns = dict(zip(["id", "time", "item"], CSV_COLUMNS.get(name, ()), strict=False))
    table = sm.read_events(
        Path(os.environ["SEQMINE_DATA"], "formats", name), **columns, lifecycle="all"
    )
    steps = table.n_unique(["id", "time"])
    assert (table["id"].n_unique(), len(table), table["item"].n_unique(), steps) == expected


@pytest.mark.parametrize("kind", ["parquet", "ipc", "ipc_stream", "ndjson", "json", "csv"])
def test_a_format_is_told_by_its_content(kind):
    getattr(TABLE, f"write_{kind}")("plain")
    content = Path("plain").read_bytes()
    assert read(content).equals(TABLE)
    assert read(gzip.compress(content)).equals(TABLE)
    assert seqmine("prefixspan - --min-count 3", content).stdout.endswith("\ny,1,3,1.0\n")


@pytest.mark.parametrize("kind", ["parquet", "csv", "ndjson"])
@pytest.mark.parametrize("extra", ["", "/late=1"])
def test_hive_partitions(kind, extra):
    for folder in (
        "shop=007/day=1",
        f"shop=7/day=2{extra}",
        "shop=a%20b/day=__HIVE_DEFAULT_PARTITION__",
    ):
        Path("lake", folder).mkdir(parents=True)
        getattr(TABLE.head(1), f"write_{kind}")(f"lake/{folder}/0.{kind}")
    assert sm.read_events("lake").select("shop", "day").rows() == [
        ("007", 1),
        ("7", 2),
        ("a b", None),
    ]
    run = seqmine("prefixspan lake --id shop --by day --where 'day >= 2' --min-count 1")
    assert run.stdout.splitlines()[1:] == ["2,z,1,1,1.0"]


def test_several_text_files_are_typed_together():
    Path("logs").mkdir()
    Path("logs/1.csv").write_text("id,time,item\n7,01/02/2025,1\n")
    Path("logs/2.tsv").write_text("Item\tID\tTime\tnote\n1\t007\t13/02/2025\tx\n")
    Path("logs/3.csv").write_text("id,time,item\n")
    table = sm.read_events("logs")
    assert table.select("id", pl.col("time").dt.month(), "item").rows() == [
        ("7", 2, 1),
        ("007", 2, 1),
    ]
    Path("logs/4.csv").write_text("id,time\n1,01/02/2025\n")
    with pytest.raises(sm.SeqMineError, match=r"column 'item', but 'logs/4\.csv' has not"):
        sm.read_events("logs")
    Path("logs/5.xes").write_text(XES)
    with pytest.raises(sm.SeqMineError, match=r"several formats: .* is csv, .* is xes"):
        sm.read_events("logs")
    with pytest.raises(sm.SeqMineError, match="must have one format"):
        sm.read_events("logs/*")
    assert len(sm.read_events("logs", format="xes", lifecycle="all")) == 2


def test_a_job_over_csv_files_takes_any_labels():
    Path("1.csv").write_text("id,time,item\n1,1,5\n")
    seqmine("ssbe 1.csv --min-support 0.5 --state job.state --where \"item <> 'y'\"")
    Path("2.csv").write_text("id,time,item\n2,1,x\n3,1,y\n")
    run = seqmine("ssbe 1.csv 2.csv --min-support 0.5 --state job.state --where \"item <> 'y'\"")
    assert [line[:5] for line in run.stdout.splitlines()[1:]] == ["5,1,1", "x,1,1"]
    assert "cannot take a pipe" in seqmine("ssbe - --min-support 0.5 --state job.state", "").stderr


def test_where_sees_parsed_times_and_any_letter_case():
    pl.DataFrame({"id": [1, 2], "time": ["31.01.2025", "01.02.2025"], "Item": "a"}).write_parquet(
        "x"
    )
    assert sm.read_events("x", where="time >= '2025-02-01' AND item = 'a' -- why")[
        "id"
    ].to_list() == [2]
    assert sm.read_events("x", where=pl.col("id") < 2)["id"].to_list() == [1]
    for where, message in {
        'item = "a"': "text takes single quotes",
        "id = 1; SELECT 1": "no SQL condition",
        "true) UNION SELECT * FROM self WHERE (true": "no SQL condition",
        "id = 'one'": "cannot be applied",
    }.items():
        with pytest.raises(sm.SeqMineError, match=message):
            sm.read_events("x", where=where)


def test_xes():
    assert len(read(XES, lifecycle="all")) == 2
    with pytest.raises(ValueError, match=r"\['schedule', 'start'\].*lifecycle='start'"):
        read(XES.replace("COMPLETE", "schedule"))
    table = read(XES)
    assert table.drop("lifecycle:transition", "event_order").rows() == [
        ("007", datetime(2025, 1, 31, 9, 30, tzinfo=UTC), "a & b", 5)
    ]
    with pytest.warns(sm.SeqMineWarning, match="No event has the lifecycle 'done'"):
        read(XES, lifecycle="done")
    run = seqmine("count log --lifecycle complete --item concept:name --match 'a & b'")
    assert (run.stdout.splitlines()[1:], run.stderr) == (["a & b,1,1,1.0"], "")


def test_xes_events_of_one_time_keep_the_order_of_the_file():
    at = '<date key="time:timestamp" value="2025-01-31T00:00:00Z"/>'
    trace = "".join(f'<event><string key="concept:name" value="{x}"/>{at}</event>' for x in "cab")
    table = read(f"<log><trace>{trace}</trace><trace>{trace}</trace></log>")
    assert table["time"].n_unique() == 1
    assert sm.sequences(table.reverse())["sequence"].to_list() == [[["c"], ["a"], ["b"]]] * 2
    assert "c → a → b" in seqmine("paths log").stdout


def test_xes_in_another_encoding_than_it_declares():
    content = XES.replace("a &amp; b", "корзина").encode("cp1251")
    with pytest.raises(ValueError, match="name its encoding"):
        read(content)
    assert read(content, encoding="cp1251")["item"].item() == "корзина"


def test_xes_without_times_or_names():
    trace = "".join(f'<event><string key="concept:name" value="{item}"/></event>' for item in "ba")
    table = read(f"<log><trace>{trace}</trace><trace>{trace}</trace></log>")
    assert counts(sm.prefixspan(table, min_count=2, min_length=2)) == {"ba": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE log [<!ENTITY e SYSTEM "other.txt">]><log>&e;</log>', "DOCTYPE"),
        ("<log>" + "<a>" * 64, "more than 64 deep"),
        (XES[:-20], "not well-formed XML: .* line 10"),
        ("<html/>", "no XES log"),
        ("1 -1 -2\n1 -3 -1 -2", "line 2, is no sequence"),
        ("1 -1 -2\n1 -1 2", "line 2, is no sequence"),
        ("<1> 1 -1 2 -1 -2", "line 1, must give a time for every step"),
        ("<1> 1 -1 -2\n2 -1 -2", "line 2, must give a time"),
        ('{"id": 1}\n{"id"', "not an NDJSON file"),
    ],
)
def test_files_that_are_refused(content, message):
    with pytest.raises(sm.SeqMineError, match=message):
        read(content)


def test_spmf():
    assert read("# note\r\n1 2 -1 3 -2\r\n\r\n4 -1 -2").rows() == [
        (0, 0, 1),
        (0, 0, 2),
        (0, 1, 3),
        (1, 0, 4),
    ]
    assert read("@ITEM=1=a=b\n<5> 1(2.5) -1 <7> 2 -1 -2", "more").rows() == [
        (0, 5, "a=b"),
        (0, 7, "2"),
    ]
    assert sm.read_events(["log", "log*"])["id"].n_unique() == 2
    Path("log2").write_text("9 -1 -2")
    assert sm.read_events("log*")["id"].n_unique() == 3


@given(event_rows(), st.booleans())
def test_spmf_round_trip(rows, positive):
    table = frame(rows).with_columns(pl.col("time").rank("dense").cast(pl.Int64))
    table = table.with_columns(pl.col("item").rank("dense")) if positive else table
    table.seq.write_spmf("db.txt", with_times=True)

    def steps(events):
        regrouped = sm.sequences(events, item=pl.col("item").cast(pl.String))
        return regrouped.drop("id").rows()

    assert steps(sm.read_events("db.txt")) == steps(table)
    assert ("@ITEM" not in Path("db.txt").read_text()) >= positive


def test_what_spmf_cannot_hold():
    with pytest.raises(sm.SeqMineError, match="line break"):
        sm.write_spmf(TABLE.with_columns(item=pl.lit("a\nb")), "db.txt")
    with pytest.raises(sm.SeqMineError, match="whole numbers"):
        sm.write_spmf(TABLE.cast({"time": pl.Float64}), "db.txt", with_times=True)
    assert not list(Path().iterdir())


PIECES = {
    "spmf": ["1", "-1", "-2", " ", " ", "\n", "<3>", "(2)", "@ITEM=1=", "#", "9" * 19, "1 -1 -2"],
    "xes": [*XES.replace("<", "\0<").split("\0"), "<trace>", "</trace>", "<event/>", "&", "<a>"],
}


@pytest.mark.parametrize("format", PIECES)
@given(st.data())
def test_any_bytes_give_a_table_or_a_clear_error(format, data):
    parts = st.lists(st.sampled_from(PIECES[format])).map("".join)
    spliced = st.builds(lambda at, new: XES[:at] + new + XES[at:], st.integers(0, len(XES)), parts)
    try:
        with warnings.catch_warnings(action="ignore", category=sm.SeqMineWarning):
            table = read(data.draw(st.binary() | parts | spliced), format=format)
    except sm.SeqMineError:
        return
    assert table.columns[:3] == ["id", "time", "item"]


@pytest.mark.parametrize(
    "where", ["Item = 'a'", "ok = true", "day < DATE '2025-02-01'", "TRY_CAST(cost AS INT) > 50"]
)
def test_where_sees_the_files_own_names_and_types(where):
    content = "Id,Time,Item,ok,day,cost\n1,1,a,True,2025-01-31,100\n1,2,b,false,2025-02-01,NA\n"
    assert read(content, where=where)["item"].to_list() == ["a"]
    assert len(read(XES, where="\"concept:name\" = 'a & b'", lifecycle="start")) == 1


def test_globs_pass_over_unfinished_files():
    for name in ("out/a.parquet", "out/_temporary/a.parquet"):
        TABLE.write_parquet(name, mkdir=True)
    Path("out/_SUCCESS").touch()
    assert len(sm.read_events("out/*")) == len(sm.read_events("out/_temp*/*")) == len(TABLE)


def test_json_files_may_differ_in_optional_fields():
    Path("a.jsonl").write_text('{"id": 1, "time": 1, "item": "a", "note": "x"}')
    Path("b.jsonl").write_text('{"id": 1, "time": 2.5, "item": "b"}')
    assert sm.read_events("*.jsonl").rows() == [(1, 1, "a", "x"), (1, 2.5, "b", None)]


@pytest.mark.parametrize(
    "where",
    [
        "cost > 50.5",
        "cost > 50",
        "cost BETWEEN 1.5 AND 99.5",
        "-1e3 < Cost",
        "ok = TRUE",
        "cost = 1.0",
    ],
)
def test_text_is_not_compared_with_a_number_as_text(where):
    with pytest.raises(ValueError, match=r"is String.*TRY_CAST"):
        read("id,time,item,cost,ok\n1,1,a,100,True\n1,2,b,NA,NA\n", where=where)


def test_every_where_applies():
    flags = """--where "user = 'a' OR user = 'b' -- two" --where 'time > 1.5'"""
    run = seqmine(f"sequences - --id user {flags}", "user,time,item\na,1,x\nb,2,y\nc,3,z\n")
    assert run.stdout.splitlines()[1:] == ["b,y,2"]


def test_xes_traces_of_one_name_stay_apart_and_loose_events_are_named():
    event = '<event><string key="concept:name" value="a"/></event>'
    trace = f'<trace><string key="concept:name" value="t"/>{event}</trace>'
    with pytest.warns(sm.SeqMineWarning, match="1 events outside any trace"):
        assert read(f"<log>{trace}{event}{trace}</log>")["id"].n_unique() == 2


def test_spmf_with_words():
    assert read("@ITEM=1=tea\r1 -1 -2\r")["item"].to_list() == ["tea"]
    assert read("milk tea -1 milk -1 -2")["item"].to_list() == ["milk", "tea", "milk"]


@pytest.mark.parametrize(
    "content",
    ["1 -1 -2\n-2", "-2\n<5> 1 -1 -2", XES.replace("</log>", "<trace/></log>")],
    ids=["spmf", "spmf with times", "xes"],
)
def test_an_id_without_events_counts(content):
    assert sm.prefixspan(read(content), min_count=1)["support"].to_list() == [0.5]
    assert seqmine("prefixspan log --min-count 1").stdout.endswith(",1,1,0.5\n")


@pytest.mark.parametrize("other", ['{"v": [1]}', '{"v": NaN}', "7", '{"v":' * 90 + "1" + "}" * 90])
def test_json_keys_that_are_not_used_do_not_matter(other):
    line = '{{"user": {{"id": {}}}, "time": 1, "item": "a", "p": {}}}\n'.format
    table = read(line(1, '{"v": 1}') + line(2, other), id="user.id")
    assert table["id"].to_list() == [1, 2]
    with pytest.raises(ValueError, match="line 2 is no whole JSON object"):
        read(line(1, other) + line(2, other)[:20], id="user.id")


def test_json_values_keep_their_digits_and_are_tidied():
    line = '{{"id": {}, "time": 1714557600.12345678{}, "item": ["{}"]}}\n'.format
    table = read(line(2**64, 1, "é ") + line(2**64 + 1, 2, "e\\u0301"), time_format="epoch-s")
    assert table["id", "item"].rows() == [(2**64, ["é"]), (2**64 + 1, ["é"])]
    assert table["time"].dt.nanosecond().to_list() == [123456781, 123456782]
    with pytest.raises(ValueError, match="line 2 has another kind of value for 'id'"):
        read(line(1, 1, "a") + line([1], 1, "a"))


def test_a_list_of_events_in_each_row():
    content = """{"id": 1, "events": [{"ts": 5, "What": {"name": "a"}}, {"ts": 7, "What": {"name":
        "b"}}], "tags": [{"name": "x"}]}"""
    columns = {"time": "events.ts", "item": "events.what.name"}
    assert read(content, **columns)[:, :3].rows() == [(1, 5, "a"), (1, 7, "b")]
    assert "a → b" in seqmine("paths log --time events.ts --item events.what.name").stdout
    with pytest.raises(ValueError, match="two lists"):
        read(content, time="events.ts", item="tags.name")


def test_workbooks():
    with xlsxwriter.Workbook("log.xlsx", {"default_date_format": "dd/mm/yy"}) as workbook:
        workbook.add_worksheet("Notes").write(0, 0, "An export")
        sheet = workbook.add_worksheet("March")
        sheet.write_row(0, 0, ["Visits"])
        sheet.write_row(2, 0, ["ID", "Date", "Time", "Item"])
        sheet.write_row(3, 0, ["007", date(2025, 3, 9), time(23, 59), "a, b "])
        sheet.write_row(4, 0, [123456789012345, date(2025, 3, 10), time(0), 5])
    assert sm.read_events("log.xlsx", time=["date", "time"]).rows() == [
        ("007", datetime(2025, 3, 9, 23, 59), "a, b"),
        ("123456789012345", datetime(2025, 3, 10), "5"),
    ]
    with pytest.raises(ValueError, match="has the sheets 'Notes', 'March'"):
        sm.read_events("log.xlsx", table="April")


@pytest.mark.parametrize("metadata", [{}, {"org.apache.spark.version": "3.5.0"}])
def test_int96_times_far_from_now(metadata):
    moments = [datetime(1500, 1, 1), datetime(2025, 1, 1), datetime(9999, 12, 31)]
    table = pa.table({"id": [1] * 3, "time": moments, "item": ["a"] * 3})
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    with pyarrow.parquet.ParquetWriter("log.parquet", table.schema, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    assert sm.read_events("log.parquet")["time"].to_list() == moments


def test_an_unused_interval_in_parquet(capfd):
    duckdb.sql("COPY (SELECT 1 id, 2 AS time, 'a' item, INTERVAL 1 DAY wait) TO 'log.parquet'")
    assert sm.read_events("log.parquet")[:, :3].rows() == [(1, 2, "a")]
    assert seqmine("sequences log.parquet").stdout.splitlines()[1] == "1,a,2"
    assert capfd.readouterr().err == ""


def test_dots_reach_into_the_structs_of_any_format():
    TABLE.select("time", "item", user=pl.struct("id")).write_parquet("log.parquet")
    assert sm.read_events("log.parquet", id="user.id")[:, :3].equals(TABLE)


def test_duckdb_files():
    with duckdb.connect("shop.duckdb") as connection:
        connection.from_arrow(TABLE.to_arrow()).create("clicks")
    assert sm.read_events("shop.duckdb").equals(TABLE)
    with duckdb.connect("shop.duckdb") as connection:
        connection.execute("CREATE VIEW early AS FROM clicks WHERE time = 0")
        connection.execute("CREATE VIEW kinds AS SELECT *, 'x'::ENUM('y', 'x') AS kind FROM clicks")
    assert sm.read_events("shop.duckdb", table="kinds").schema["kind"] == pl.Enum(["y", "x"])
    assert "has the tables 'clicks', 'early'" in seqmine("paths shop.duckdb").stderr
    assert seqmine("count shop.duckdb --table early --match 'z >> *'").stdout.endswith(",0,0.0\n")
    assert sm.read_events("shop.duckdb", table="Early").equals(TABLE.filter(time=0))
    assert (
        "cannot take a pipe or a DuckDB"
        in seqmine("ssbe shop.duckdb --table early --min-support 1 --state s").stderr
    )
