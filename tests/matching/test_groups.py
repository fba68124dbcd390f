"""The expressions on a group's events give what the operations on frames give."""

from datetime import datetime

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.matching.cases import cases, in_baskets
from tests.notation import events
from tests.text_oracle import patterns

ENGINES = ["in-memory", "streaming"]
ITEM = pl.col("item").seq


@given(
    cases(),
    patterns(),
    st.sampled_from(["best", "first"]),
    st.sampled_from(["first", "all", "disjoint"]),
    st.sampled_from(ENGINES),
    st.booleans(),
)
def test_aggregations_equal_the_operations(case, pattern, attempt, which, engine, baskets):
    table = in_baskets(case.table) if baskets else case.table
    text = pattern.text
    options = case.with_both_ends | {"define": {"d": pl.col("value") == 2}}
    if case.has_same and not any(row[3] == 2 for row in case.rows):
        del options["define"]
    found = (
        table.lazy()
        .group_by("id")
        .agg(
            occurs=ITEM.occurs(text, **options),
            matches=ITEM.count_matches(text, occurrences=which, **options),
            depth=ITEM.depth(text, attempt=attempt, **options),
            times=ITEM.step_times(text, attempt=attempt, **options),
        )
    )
    matches = sm.matches(table, text, occurrences=which, **options)["id"].to_list()
    attempts = sm.attempts(table, text, attempt=attempt, **options)["id", "depth", "times"]
    reached = {id: (depth, times) for id, depth, times in attempts.rows()}
    assert found.sort("id").collect(engine=engine).rows() == [
        (id, id in matches, matches.count(id), *reached.get(id, (0, [])))
        for id in table["id"].unique().sort()
    ]


@given(cases(), patterns(), st.sampled_from(["first", "disjoint"]), st.sampled_from(ENGINES))
def test_window_functions_equal_around(case, pattern, which, engine):
    table = case.table.with_row_index("row")
    options = case.with_both_ends | {"occurrences": which}
    found = table.lazy().select(
        stage=ITEM.stage(pattern.text, **options).over("id"),
        occurrence=ITEM.occurrence(pattern.text, **options).over("id"),
    )
    around = sm.around(table, pattern.text, before=0, after=0, **options)
    if case.has_same:  # a match reaches over the rows of its own value
        value = pl.col("value").filter("matched").first().over("id", "occurrence")
        around = around.filter(pl.col("value") == value)
    stages = dict(around.filter("matched")["row", "stage"].rows())
    occurrences = dict(around["row", "occurrence"].rows())
    assert found.collect(engine=engine).rows() == [
        (stages.get(row), occurrences.get(row)) for row in range(len(table))
    ]


@pytest.mark.parametrize("engine", ENGINES)
def test_in_select_filter_and_windows_of_time(engine):
    table = events("a0 b1 a10 | b0 a1 b12").lazy()
    occurs = ITEM.occurs("a -> b[..5]")
    assert table.filter(occurs.over("id")).collect(engine=engine)["id"].to_list() == [0, 0, 0]
    assert table.select(ITEM.depth("a -> b -> x")).collect(engine=engine).item() == 2
    tens = table.sort("time").group_by_dynamic("time", every="10i", group_by="id").agg(occurs)
    assert tens.sort("id", "time").collect(engine=engine)["item"].to_list() == [1, 0, 0, 0]
    sessions = table.select(pl.col("time").seq.session(5).over("id")).collect(engine=engine)
    assert sessions["time"].equals(sm.sessionize(table, max_gap=5).collect()["session"])


@pytest.mark.parametrize("engine", ENGINES)
def test_missing_values_and_no_rows(engine):
    table = pl.LazyFrame({"id": [1, 1, 2], "time": [0, None, 0], "item": ["a", "b", None]})
    answers = {"depth": ITEM.depth("a -> b"), "times": ITEM.step_times("a -> b")}
    found = table.group_by("id").agg(**answers).sort("id").collect(engine=engine)
    assert found.rows() == [(1, 1, [0]), (2, 0, [])]
    assert table.clear().group_by("id").agg(**answers).collect(engine=engine).equals(found.clear())
    stage = ITEM.stage("a").over("id")
    assert table.select(stage).collect(engine=engine)["item"].to_list() == [1, None, None]
    assert table.clear().select(stage).collect(engine=engine).is_empty()


def test_rows_in_their_order_and_times_with_a_zone():
    table = pl.DataFrame({"at": datetime(2025, 1, 1), "page": ["a", "x", "b"], "n": [0, 1, 2]})
    table = table.with_columns(pl.col("at").dt.replace_time_zone("Asia/Tokyo"))
    times = pl.col("page").seq.step_times
    assert table.select(times("a -> b", time=None))["page"].to_list() == [[0, 2]]
    assert table.select(times("a -> b", time="at", order="n")).item().equals(table["at"][:2])


def test_choices_that_give_no_one_answer_are_refused():
    with pytest.raises(ValueError, match="occurrences must be"):
        ITEM.stage("a", occurrences="all")
    with pytest.raises(ValueError, match="attempt must be"):
        ITEM.depth("a", attempt="each")
    with pytest.raises(ValueError, match=r'no \+ for.*write "b\+"'):
        ITEM.depth("a -> b+")


@pytest.mark.skipif(pl.__version__ < "2", reason="Polars 1 cannot tell")
def test_items_that_are_moved_away_from_their_times_are_refused():
    item = pl.col("item")
    for moved in (item.sort_by("time"), item.filter(item != "x")):
        with pytest.raises(ValueError, match="paired with their times"):
            moved.seq.occurs("a -> b")
    table = events("b2 a0")
    answers = [
        item.sort_by("time").seq.occurs("a -> b", time=None),
        item.sort_by("time").seq.occurs("a -> b", time=pl.col("time").sort()),
        item.str.to_uppercase().replace({"A": "z"}).seq.occurs("z -> B"),
        item.replace_strict({"a": 1, "b": 2}).cast(pl.Int8).seq.occurs("1 -> 2"),
        pl.when(item.is_in(["a"])).then(item).otherwise(pl.lit("y")).seq.occurs("a -> y"),
    ]
    assert all(table.select(answer).item() for answer in answers)
