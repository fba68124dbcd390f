"""The files in sql/ work in a DuckDB that knows nothing of Python, and agree with the package."""

import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import duckdb
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from tests.doors import by_sql
from tests.notation import events
from tests.strategies import event_rows, frame, lasting_events

ROOT = Path(__file__).parents[2]
FILES = ["sql/events.sql", "sql/runs.sql", "sql/traces.sql"]
NAMES = {"id": "id", "time": "time", "item": "item"}


@pytest.fixture(scope="module")
def stock():
    with duckdb.connect() as connection:
        for name in FILES:
            connection.execute((ROOT / name).read_text(encoding="utf-8"))
        yield connection


def agree(stock, name, table, **arguments):
    with warnings.catch_warnings(action="ignore", category=sm.DroppedRowsWarning):
        expected = getattr(sm, name)(table, **arguments)
    assert_frame_equal(by_sql(stock, name, table, **arguments), expected, check_exact=True)


def agree_on_all(stock, table, max_gap, names=NAMES, **more):
    agree(stock, "sequences", table, **names, order=more.get("order"))
    if names["time"]:
        agree(stock, "sessionize", table, id=names["id"], time=names["time"], max_gap=max_gap)
    if table.schema[names["item"]] != pl.List:
        agree(stock, "dag", table, **names, **more, max_gap=max_gap)
    agree(stock, "traces", table, **names, **more, max_gap=max_gap, max_length=3, min_count=1)


@settings(max_examples=20)
@given(event_rows(), st.sampled_from([0, 1, 2.5, 2**63]))
def test_any_values(stock, rows, max_gap):
    agree_on_all(stock, frame(rows), max_gap)


@settings(max_examples=15)
@given(lasting_events())
def test_ties_and_events_that_last(stock, drawn):
    table, columns, _, max_gap = drawn
    agree_on_all(stock, table, max_gap, **columns)


def test_nulls_baskets_and_row_order(stock):
    table = pl.DataFrame(
        {
            "id": [1, 1, None, 1, 1, 2, 1, 1],
            "time": [0.1, 0.1 + 0.2, 0.2, None, float("nan"), 0.4, 0.3, 0.5],
            "item": [["b", "a"], ["c", None], ["x"], ["y"], ["z"], [], None, ["a"]],
        }
    )
    for form in (table, table.with_columns(pl.col("item").list.first())):
        agree_on_all(stock, form, 0.2)
        agree_on_all(stock, form, 1, NAMES | {"time": None})


def test_an_id_of_two_columns_needs_both(stock):
    table = events("a b | a").with_columns(visit=pl.Series([1, None, 1]))
    agree(
        stock, "traces", table, **NAMES | {"id": ["id", "visit"]}, max_gap=1, max_length=2, top_k=9
    )


def test_real_times(stock, real):
    names = {"id": "case:concept:name", "time": "time:timestamp", "item": "concept:name"}
    table = real("events/hospital").select(*names.values())
    stock.execute("SET TimeZone = 'UTC'")
    agree_on_all(stock, table.cast({names["time"]: pl.Datetime("us", "UTC")}), "1d", names)
    agree(
        stock,
        "traces",
        table,
        **names,
        max_gap="1h",
        max_length=4,
        min_length=2,
        min_frequency=0.01,
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("sequences('e', 'id', time, item)", "id is the text 'id'"),
        ("sequences('e', id, time, 'item')", "item is the text 'item'"),
        ("sequences('e', id, item, item)", "Time is VARCHAR"),
        ("sessionize('e', id, time)", "with max_gap"),
        ("sessionize('e', id, time, max_gap := -1)", "zero or more"),
        ("sessionize('e', id, to_timestamp(time), max_gap := 5)", "must be an INTERVAL"),
        ("dag('e', id, to_timestamp(time), item, max_gap := INTERVAL 1 MONTH)", "no fixed span"),
        ("dag('e', id, time, [item], max_gap := 1)", "cannot be a basket"),
        ("dag('e', id, time, item, time_end := time - 1, max_gap := 1)", "ends before it starts"),
        ("traces('e', id, time, item, max_gap := 1, top_k := 1)", "Give max_length"),
    ],
)
def test_mistakes(stock, call, message):
    stock.register("e", events("a b"))
    with pytest.raises(duckdb.Error, match=message):
        stock.sql(f"FROM seq_{call}").fetchall()


def test_the_duckdb_shell():
    shell = shutil.which("duckdb", path=Path(sys.executable).parent) or shutil.which("duckdb")
    if shell is None:
        pytest.skip("the DuckDB shell is not installed")
    script = "".join(f".read {name}\n" for name in FILES) + (
        "WITH e(u, t, x) AS (VALUES (1, 1, 'a'), (1, 2, 'a'), (1, 3, 'b'))"
        "FROM seq_traces('e', u, t, x, max_gap := 2, min_length := 2, max_length := 2, top_k := 1);"
    )
    run = subprocess.run([shell, "-list"], input=script, cwd=ROOT, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("trace|length|count\n[a, b]|2|2\n", "")
