"""Exact traces, and counts of paths."""

from collections import Counter
from math import comb
from unittest import mock

import duckdb
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.traces import exact
from tests import oracle
from tests.notation import counts, events
from tests.strategies import lasting_events


@st.composite
def questions(draw):
    max_length = draw(st.integers(1, 8))
    threshold = draw(
        st.fixed_dictionaries({"min_count": st.integers(1, 4)})
        | st.fixed_dictionaries({"min_frequency": st.sampled_from([0.01, 0.05, 0.2])})
        | st.just({})
    )
    top = {"top_k": draw(st.integers(1, 12))} if not threshold or draw(st.booleans()) else {}
    return (
        {"max_length": max_length, "min_length": draw(st.integers(1, max_length))} | threshold | top
    )


@st.composite
def dags(draw):
    """Labels and edges, with repeated edges and with rows in no topological order."""
    labels = draw(st.lists(st.sampled_from("abc"), min_size=2, max_size=9))
    rank = draw(st.permutations(range(len(labels))))
    pairs = draw(st.lists(st.tuples(*[st.sampled_from(rank)] * 2), min_size=5, max_size=40))
    return labels, [tuple(sorted(pair, key=rank.index)) for pair in pairs if pair[0] != pair[1]]


def edge_frame(edges):
    return pl.DataFrame(edges, {"source": pl.Int64, "target": pl.Int64}, orient="row")


def with_room(cramped):
    """With little room, small graphs are cut into tasks as large ones are."""
    limits = (
        {"BUDGET": 0, "SPARE": 0, "VERTICES_PER_TASK": 2} if cramped else {"SPARE": exact.SPARE}
    )
    return mock.patch.multiple(exact, **limits)


@given(lasting_events(), questions(), st.booleans())
def test_events_agree_with_the_oracle(drawn, question, cramped):
    table, columns, rows, max_gap = drawn
    with with_room(cramped):
        found = sm.traces(table, **columns, max_gap=max_gap, **question)
    assert found.rows() == oracle.traces(*oracle.delta_graph(rows, max_gap), **question)


@given(dags(), questions(), st.booleans())
def test_any_dag_agrees_with_the_oracle(dag, question, cramped):
    labels, edges = dag
    with with_room(cramped):
        found = sm.traces(pl.DataFrame({"item": labels}), edges=edge_frame(edges), **question)
    assert found.rows() == oracle.traces(dict(enumerate(labels)), edges, **question)


@given(dags(), st.integers(1, 6))
def test_all_paths_are_counted_and_listed(dag, max_length):
    labels, edges = dag
    graph = {"edges": edge_frame(edges), "max_length": max_length}
    table = pl.DataFrame({"item": labels})
    paths = oracle.paths(range(len(labels)), edges, max_length)
    assert sm.count_paths(table, **graph).rows() == sorted(Counter(map(len, paths)).items())
    listed = [([labels[row] for row in path], len(path), list(path)) for path in sorted(paths)]
    assert sm.sample_traces(table, **graph, probability=1).rows() == listed


@given(lasting_events())
def test_paths_of_events_are_listed_by_row(drawn):
    table, columns, rows, max_gap = drawn
    listed = sm.sample_traces(table, **columns, max_gap=max_gap, max_length=4, probability=1)
    paths = oracle.paths(*oracle.delta_graph(rows, max_gap), 4)
    assert sorted(map(tuple, listed["path"].to_list())) == sorted(paths)


def test_example_of_campagna_and_pagh():
    table = pl.DataFrame({"id": 0, "time": [10, 20, 30, 60, 70], "item": [1, 2, 3, 6, 7]})
    found = table.seq.traces(max_gap=20, min_length=2, max_length=5, min_count=1)
    assert found["trace"].to_list() == [[1, 2], [1, 3], [2, 3], [6, 7], [1, 2, 3]]


def test_baskets_are_events_at_one_time():
    table = events("(ab) (bc) a")
    baskets = table.group_by("id", "time").agg("item")
    question = {"max_gap": 1, "max_length": 3, "min_count": 1}
    assert sm.traces(baskets, **question).equals(sm.traces(table, **question))


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_no_rows_and_no_long_paths(method):
    for table in (events("a b").clear(), events("a b")):
        query = sm.traces(
            table.lazy(), max_gap=1, min_length=3, max_length=9, top_k=3, method=method
        )
        assert query.collect().equals(query.collect_schema().to_frame())


def _layers(width, depth):
    """Each of `depth` steps has `width` events, all of one item: width^depth paths, one trace."""
    row = pl.int_range(width * depth)
    return pl.select(id=0, time=row // width * 1000 + row % width, item=row // width)


def test_counts_are_exact_up_to_the_last_bit():
    question = {"max_gap": 1_100, "min_length": 39, "max_length": 39, "top_k": 1}
    assert sm.traces(_layers(3, 39), **question)["count"].item() == 3**39  # above 2^61


@pytest.mark.parametrize(("width", "depth"), [(2, 63), (2, 64), (3, 40), (4, 200)])
def test_a_count_past_int64_is_an_error(width, depth):
    graph = {"max_gap": 1_100, "max_length": depth}
    with pytest.raises(sm.CountOverflowError, match=r"2\^63"):
        sm.traces(_layers(width, depth), **graph, top_k=1)
    with pytest.raises(sm.CountOverflowError, match="too many to count or sample"):
        sm.count_paths(_layers(width, depth), **graph)


def test_the_exact_search_needs_no_total_of_paths():
    table = pl.select(id=0, time=pl.int_range(80), item=pl.int_range(80))
    graph = {"max_gap": 80, "max_length": 80}
    assert sm.traces(table, **graph, top_k=2)["trace"].to_list() == [[0], [1]]
    assert len(sm.traces(table, **graph, min_length=79, min_count=1)) == 81
    assert sm.count_paths(table, max_gap=80, max_length=9)["count"][-1] == comb(80, 9)
    with pytest.raises(sm.CountOverflowError):
        sm.traces(table, **graph, top_k=2, method="sample")
    with pytest.raises(sm.TooManyPatternsError, match="More than 1,000 traces"):
        sm.traces(table, **graph, min_count=1, max_patterns=1_000)


@pytest.mark.parametrize(
    ("table", "columns", "max_gap"),
    [
        ("flights", ["tailnum", "departure", "dest"], "48h"),
        ("weblog", ["host", "time", "url"], "30s"),
    ],
)
def test_real_events_equal_a_plain_join(real, table, columns, max_gap):
    events = real(f"events/{table}").select(columns).drop_nulls()
    events = events.rename(dict(zip(columns, ["id", "time", "item"], strict=True)))
    follows = "{1}.id = {0}.id AND {1}.item <> {0}.item AND {1}.t - {0}.t BETWEEN 1 AND $gap"
    expected = duckdb.execute(
        f"""WITH e AS (SELECT DISTINCT id, epoch(time) AS t, item FROM events)
        SELECT [a.item, b.item, c.item] AS trace, 3, count(*) AS n
        FROM e a JOIN e b ON {follows.format("a", "b")} JOIN e c ON {follows.format("b", "c")}
        GROUP BY ALL ORDER BY n DESC, trace LIMIT 500""",
        {"gap": {"48h": 48 * 3_600, "30s": 30}[max_gap]},
    ).fetchall()
    found = sm.traces(events, max_gap=max_gap, min_length=3, max_length=3, top_k=500)
    assert found.rows() == expected


def test_rows_without_an_item_take_their_edges_with_them():
    table = pl.DataFrame({"item": ["a", None, "b"]})
    edges = edge_frame([(0, 1), (1, 2), (0, 2)])
    with pytest.warns(sm.DroppedRowsWarning, match="1 in 'item'"):
        found = sm.traces(table, edges=edges.lazy(), max_length=3, min_count=1)
    assert counts(found) == {"a": 1, "b": 1, "ab": 1}


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"edges": edge_frame([(3, 0), (1, 2), (2, 3), (3, 1)])}, ValueError, "3 → 1 → 2 → 3"),
        ({"edges": edge_frame([(2, 2)])}, ValueError, "cycle, through rows 2 → 2"),
        ({"edges": edge_frame([(0, 4)])}, ValueError, "target 4, which is no row number"),
        ({"edges": edge_frame([(-1, 0)])}, ValueError, "source -1"),
        ({"edges": edge_frame([(None, 0)])}, ValueError, "source None"),
        ({"edges": pl.DataFrame({"from": [0]})}, TypeError, "'source' and 'target'"),
        ({"edges": edge_frame([]), "max_gap": 1}, ValueError, "leave out max_gap"),
        ({"max_gap": 1, "top_k": None}, ValueError, "Say which traces"),
        ({"max_gap": 1, "min_count": 1, "min_frequency": 0.1}, ValueError, "not both"),
        ({"max_gap": 1, "min_frequency": 5}, ValueError, "Did you mean min_count=5"),
        ({"max_gap": 1, "method": "fast"}, ValueError, "'exact' or 'sample'"),
        ({"max_gap": 1, "oversampling": 10}, ValueError, "goes with method='sample'"),
        ({"max_gap": 1, "confidence": 1}, ValueError, "below 1"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sm.traces(events("a b c d"), **{"max_length": 3, "top_k": 1} | arguments)


@pytest.mark.parametrize(
    ("rows", "edges", "dtype"), [(0, [], pl.UInt32), (3, [], pl.Null), (300, [(0, 1)], pl.Int8)]
)
def test_edges_of_any_integer_type(rows, edges, dtype):
    graph = pl.DataFrame(edges, {"source": dtype, "target": dtype}, orient="row")
    paths = sm.count_paths(pl.select(item=pl.int_range(rows)), edges=graph, max_length=3)
    assert paths["count"].sum() == rows + len(edges)
