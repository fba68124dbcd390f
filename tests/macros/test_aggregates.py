"""The aggregates give each group what the operations on frames give its id."""

import duckdb
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests import text_oracle
from tests.matching.cases import cases, in_baskets
from tests.notation import events


@pytest.fixture(scope="module")
def connection():
    with sm.connect() as connection:
        connection.register("e", events("a1 b2 a3 b9 | b1 a2 | c5"))
        yield connection


def by_id(connection, call, source="e"):
    query = f"SELECT {call} FROM {source} GROUP BY id ORDER BY id"
    return [answer for (answer,) in connection.sql(query).fetchall()]


@given(
    cases(),
    text_oracle.patterns(),
    st.sampled_from(["best", "first"]),
    st.sampled_from(["first", "all", "disjoint"]),
    st.sampled_from(["plain", "plain", "baskets", "order", "define"]),
)
def test_they_equal_the_operations_on_frames(connection, case, pattern, attempt, which, form):
    table = in_baskets(case.table) if form == "baskets" else case.table
    options = case.with_both_ends
    spelled = [f"{name} := {value}" for name, value in options.items()]
    if form == "order":
        options["order"] = pl.col("value").fill_null(0)
        spelled.append('"order" := coalesce(value, 0)')
    if form == "define":
        table = table.with_columns(pl.col("item").replace("c", "z"))
        options["define"] = {"c": pl.col("value") == 2}
        spelled.append("define := {'c': value = 2}")
    connection.register("drawn", table)
    arguments = f"time, item, '{pattern.text}', {', '.join(spelled)}"
    calls = f"""[
        seq_occurs({arguments})::INT,
        seq_count_matches({arguments}, occurrences := '{which}'),
        seq_depth({arguments}, attempt := '{attempt}')
    ] || seq_step_times({arguments}, attempt := '{attempt}')"""

    matches = sm.matches(table, pattern.text, occurrences=which, **options)["id"].to_list()
    attempts = sm.attempts(table, pattern.text, attempt=attempt, **options)
    reached = {id: [depth, *times] for id, depth, times in attempts["id", "depth", "times"].rows()}
    assert by_id(connection, calls, "drawn") == [
        [id in matches, matches.count(id), *reached.get(id, [0])]
        for id in table["id"].unique().sort()
    ]


def test_many_vectors_of_real_times(connection):
    shop = sm.datasets.shop(5_000)
    connection.register("shop", shop)
    pattern = "search -> cart -> pay[..1h]"
    query = f"""
        SELECT id, seq_step_times(time, item, '{pattern}', until := DATE '2025-02-01') AS times
        FROM shop GROUP BY id HAVING seq_occurs(time, item, 'search', until := '2025-02-01')"""
    expected = sm.attempts(shop, pattern, until="2025-02-01")["id", "times"]
    assert len(expected) > 100
    assert connection.sql(query).pl().sort("id").equals(expected)


@pytest.mark.parametrize(
    ("call", "answers"),
    [
        ("seq_depth(time, item, 'a -> b', max_gap := 0.5)", [1, 1, 0]),
        ("seq_depth(time, item, ['a', 'b'])", [2, 1, 0]),
        ("seq_depth(time::HUGEINT + 1e30::HUGEINT, item, 'b -> a[..1]')", [2, 2, 0]),
        ("seq_depth(time::UBIGINT + 9223372036854775805, item, 'a -> b[5..]')", [2, 1, 0]),
        ("seq_depth(to_timestamp(time)::TIMESTAMP_S, item, 'a -> b[5s..]')", [2, 1, 0]),
        ("seq_depth(time, ascii(item), '97 -> 98')", [2, 1, 0]),
        ("seq_depth(time, item::ENUM('c', 'b', 'a'), ['a', 'b'])", [2, 1, 0]),
        ("seq_depth(time, '/' || item, '/a -> /*')", [2, 1, 0]),
        ("seq_depth(time, item, if(id = 1, 'b -> a', 'c'))", [0, 2, 1]),
        ("seq_depth(time, item, (SELECT 'a -> b'))", [2, 1, 0]),
        ("seq_depth(time, item, nullif('a', if(id = 1, 'a', '')))", [1, None, 0]),
        ("seq_count_matches(nullif(time, 1), nullif(item, 'c'), '* -> *')", [1, 0, 0]),
        ("seq_occurs(to_days(time::INT), item, 'b -> a', max_gap := INTERVAL 1 DAY)", [1, 1, 0]),
        ("seq_occurs(0, item, 'a -> b', \"order\" := time::BIGNUM)", [1, 0, 0]),
        ("seq_occurs(time, item, 'a -> b', same := (time > 2, time < 5))", [1, 0, 0]),
        ("seq_occurs(time, item, 'a -> b', same := if(item = 'a', 'X', 'x'))", [0, 0, 0]),
        ("seq_occurs(time, item, 'a -> b', same := ['X', 'x'][time] COLLATE NOCASE)", [1, 0, 0]),
        ("seq_step_times(time * 0.1, item, 'b -> a')::TEXT", ["[0.2, 0.3]", "[0.1, 0.2]", "[]"]),
        (
            "seq_step_times(('0' || time || ':00:00-02')::TIMETZ, item, 'c')::TEXT",
            ["[]", "[]", "['05:00:00-02']"],
        ),
    ],
)
def test_types_and_forms(connection, call, answers):
    assert by_id(connection, call) == answers


def test_without_group_by(connection):
    calls = (
        "seq_occurs(time, item, 'a'), seq_depth(time, item, 'a'), seq_step_times(time, item, 'a')"
    )
    assert connection.sql(f"SELECT {calls} FROM e WHERE id > 9").fetchall() == [(False, 0, [])]
    windowed = "SELECT DISTINCT id, seq_depth(time, item, 'a -> b') OVER (PARTITION BY id) FROM e"
    assert sorted(connection.sql(windowed).fetchall()) == [(0, 2), (1, 1), (2, 0)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("time, 'item', 'a'", "item is the text 'item', not a column"),
        ("'time', item, 'a'", "Text does not sort"),
        ("NULL, item, 'a'", "in no order"),
        ("time, item, 'a -> !b[..3]'", "An aggregate looks at each id alone.*with until"),
        ("time, item, 'a ->'", "ends too soon"),
        ("time, item, 'a', attempt := 'each'", "attempt must be 'best' or 'first'"),
        ("time, item, 'a', define := time > 1", "struct of conditions"),
        ("time, item, 'a -> b', max_gap := '1h'", "a number in the same unit"),
        ("time, item || '|x', 'a|x'", "read as syntax"),
        ("time, item COLLATE NOCASE, 'A'", "as under a collation"),
        ("time, [item COLLATE NOCASE], 'A'", "as under a collation"),
        ("time, item, 'a', \"order\" := item COLLATE NOCASE", "cannot order by"),
    ],
)
def test_mistakes(connection, arguments, message):
    with pytest.raises(duckdb.Error, match=message):
        by_id(connection, f"seq_depth({arguments})")
