"""The table "If you know other tools" of docs/questions.md, row by row."""

import json
import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import polars as pl
import pytest

HISTORIES = [*("".join(items) for items in product("abcx", repeat=5)), "aabbcc", "axabc"]
OTHER = {"other": ~pl.col("item").is_in(["a", "b", "c"])}
ITEM = pl.col("item").seq
# Each row: ClickHouse's call as the manual has it, our text, and our expression for that.
ROWS = {
    "windowFunnel(60)": ("a -> b -> c", lambda text: ITEM.depth(text, max_span=60)),
    "windowFunnel(3600, 'strict_order')": (
        "!a -> a -> !(other | c) -> b -> !other -> c",
        lambda text: ITEM.depth(text, define=OTHER),
    ),
    "sequenceMatch('(?1).*(?2)')": ("a -> b", ITEM.occurs),
    "sequenceMatch('(?1)(?t<=60)(?2)')": ("a -> b[..60]", ITEM.occurs),
    "sequenceCount('(?1).*(?2)')": ("a -> b", ITEM.count_matches),
}


@pytest.fixture(scope="module")
def table():
    rows = [
        (id, 25 * place, item)
        for id, history in enumerate(HISTORIES)
        for place, item in enumerate(history)
    ]
    return pl.DataFrame(rows, {"id": pl.Int64, "time": pl.UInt32, "item": pl.String}, orient="row")


@pytest.fixture(scope="module")
def clickhouse(table, tmp_path_factory):
    """Its answers, from another process: it brings an allocator and signal handlers of its own."""
    path = tmp_path_factory.mktemp("clickhouse") / "events.parquet"
    table.write_parquet(path)
    calls = [
        f"{call}(assumeNotNull(time), "
        + ", ".join(f"item = '{item}'" for item in ("abc" if "Funnel" in call else "ab"))
        + ")"
        for call in ROWS
    ]
    query = f"SELECT {', '.join(calls)} FROM file('{path}') GROUP BY id ORDER BY id"
    program = "import chdb, sys; print(chdb.query(sys.argv[1], 'JSONCompactEachRow'), end='')"
    output = subprocess.run([sys.executable, "-c", program, query], capture_output=True, check=True)
    columns = zip(*map(json.loads, output.stdout.splitlines()), strict=True)
    return {call: list(map(int, column)) for call, column in zip(ROWS, columns, strict=True)}


@pytest.mark.parametrize("call", ROWS)
def test_a_row_gives_what_clickhouse_does(call, table, clickhouse):
    text, expression = ROWS[call]
    ours = table.group_by("id").agg(expression(text)).sort("id")["item"]
    assert ours.cast(pl.Int64).to_list() == clickhouse[call]


def test_the_manual_has_just_these_rows():
    manual = (Path(__file__).parents[2] / "docs" / "questions.md").read_text("utf-8")
    rows = re.findall(r"^\| `((?:window|sequence).*?)` \|(.*)", manual, re.MULTILINE)
    assert [call for call, _ in rows] == list(ROWS)
    assert all(ROWS[call][0] in ours.replace("&#124;", "|") for call, ours in rows)
