"""`contains`, `sequence` and `sessionize`."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.notation import events
from tests.strategies import event_rows, frame

TABLE = events("p x q | q p | (pq)")


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_contains_in_filter_agg_and_over(engine):
    regrouped, holds = sm.sequences(TABLE.lazy()), pl.col("sequence").seq.contains(["p", "q"])
    assert regrouped.filter(holds).collect(engine=engine)["id"].to_list() == [0]
    halves = regrouped.group_by(pl.col("id") < 2).agg(holds.mean()).sort("id")
    assert halves.collect(engine=engine).rows() == [(False, 0.0), (True, 0.5)]
    windowed = regrouped.select(holds.any().over(pl.col("id") % 2))
    assert windowed.collect(engine=engine).to_series().to_list() == [True, False, True]
    grouped = TABLE.lazy().group_by("id").agg(sm.sequence().seq.contains([["p", "q"]])).sort("id")
    assert grouped.collect(engine=engine)["sequence"].to_list() == [False, False, True]


def test_contains_on_slices_nulls_and_nothing():
    table = pl.DataFrame({"s": [["a", "b"], None, [], [None], ["x", "a", None, "b"]]})
    holds = pl.col("s").seq.contains(["a", "b"])
    assert table.slice(1).select(holds)["s"].to_list() == [None, False, False, True]
    assert table.clear().select(holds).schema == {"s": pl.Boolean}
    assert not table.select(pl.col("s").seq.contains(["a", "unknown"]))["s"].any()


def test_matching_does_not_backtrack():
    table = pl.DataFrame({"s": [["a"] * 200 + ["b"]], "t": [[*range(200), 10**6]]})
    assert not table.select(
        pl.col("s").seq.contains(["a"] * 20 + ["b"], times="t", max_gap=5)
    ).item()


def test_mistakes_with_contains():
    with pytest.raises(ValueError, match="max_gap needs times"):
        pl.col("s").seq.contains(["a"], max_gap=1)
    with pytest.raises(TypeError, match="a list of steps"):
        pl.col("s").seq.contains(7)
    with pytest.raises(TypeError, match="The items are String"):
        sm.sequences(TABLE).select(pl.col("sequence").seq.contains([1]))


@given(
    event_rows(), st.sampled_from([{}, {"time": None}, {"order": pl.col("n") % 2}]), st.booleans()
)
def test_the_aggregation_equals_sequences(rows, columns, baskets):
    table = frame(rows).with_row_index("n")
    if baskets:
        table = table.group_by("id", "time", pl.col("n") % 3, maintain_order=True).agg("item")
    found = table.group_by("id").agg(sm.sequence(**columns)).sort("id")
    assert found.equals(sm.sequences(table, **columns).drop("times"))


def test_the_aggregation_leaves_out_missing_values_and_refuses_text_as_time():
    table = pl.DataFrame(
        {"time": [2, None, float("nan"), 1, 0], "item": [*"abcd", None]}, strict=False
    )
    assert table.select(sm.sequence()).item().to_list() == [["d"], ["a"]]
    with pytest.raises(TypeError, match="Text does not sort"):
        table.select(sm.sequence(time="item"))


@given(event_rows(), st.sampled_from([0, 1, 1.5, 2**63 - 1]))
def test_sessions_agree_with_a_walk_back_in_time(rows, max_gap):
    def start(id, time):
        earlier = [t for who, t, _ in rows if who == id and t < time and time - t <= max_gap]
        return start(id, max(earlier)) if earlier else time

    found = sm.sessionize(frame(rows), max_gap=max_gap)
    assert found.rows() == [(id, time, item, start(id, time)) for id, time, item in rows]


def test_session_keys_do_not_depend_on_how_the_table_is_cut():
    table = events("a0 b100").with_columns(time=pl.from_epoch("time"))
    whole = table.lazy().seq.sessionize(max_gap="30s")
    assert whole.collect().equals(
        pl.concat(row.seq.sessionize(max_gap="30s") for row in table.iter_slices(1))
    )
    assert whole.collect()["session"].equals(table["time"])


def test_sessions_of_rows_with_missing_values():
    table = pl.DataFrame(
        {"id": [1, 1, 1, None, 1], "time": [0, None, float("nan"), 0, 1]}, strict=False
    )
    assert sm.sessionize(table, max_gap=1)["session"].to_list() == [0, None, None, None, 0]
    with pytest.raises(ValueError, match="'session' already"):
        sm.sessionize(table.with_columns(session=1), max_gap=1)


def test_sessions_by_an_expression_over_the_whole_frame():
    table = pl.DataFrame({"id": [1, 2, 2, 2, 1]})
    found = sm.sessionize(table, time=pl.int_range(pl.len()), max_gap=2)
    assert found.rows() == [(1, 0), (2, 1), (2, 1), (2, 1), (1, 4)]


def test_contains_takes_a_pattern_from_a_result():
    top = sm.prefixspan(TABLE, top_k=1, min_length=3)["pattern"][0]
    assert sm.sequences(TABLE).filter(pl.col("sequence").seq.contains(top))["id"].to_list() == [0]
    with pytest.raises(TypeError, match=r"use seq\.occurs\(\)"):
        TABLE.select(pl.col("item").seq.contains(top))
