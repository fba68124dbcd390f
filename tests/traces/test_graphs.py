"""The Δ-graph, gaps, and the cleaning of readings."""

import re
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby, pairwise

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.traces import edges as delta
from tests import oracle
from tests.notation import events
from tests.strategies import event_rows, frame, lasting_events


@given(lasting_events())
def test_edges_agree_with_the_oracle(drawn):
    table, columns, rows, max_gap = drawn
    _, edges = oracle.delta_graph(rows, max_gap)
    assert sm.dag(table, **columns, max_gap=max_gap, max_edges=len(edges)).rows() == edges
    if edges:
        with pytest.raises(sm.TooManyEdgesError, match=f"has {len(edges)} edges"):
            sm.dag(table, **columns, max_gap=max_gap, max_edges=len(edges) - 1)


@given(event_rows(), st.sampled_from([0, 1, 1.5, 2.5, 2**63 - 1, 2**64 - 2, float("inf")]))
def test_edges_at_the_ends_of_the_number_line(rows, max_gap):
    _, edges = oracle.delta_graph([(*row, 0, row[1]) for row in rows], max_gap)
    assert sm.dag(frame(rows), max_gap=max_gap).rows() == edges


@pytest.mark.parametrize("columns", [{}, {"time_end": "end", "order": "n"}])
def test_chunks_change_no_edge(columns, monkeypatch):
    table = sm.datasets.shop(500).with_columns(
        end=pl.col("time") + pl.duration(seconds=pl.col("time").hash() % 90),
        n=pl.int_range(pl.len()),
    )
    expected = sm.dag(table, **columns, max_gap="1m")
    monkeypatch.setattr(delta, "CHUNK_TOKENS", 1)
    assert sm.dag(table, **columns, max_gap="1m").equals(expected)


def _berlin(*hours):
    stamps = [datetime(2025, 3, 29, tzinfo=UTC) + timedelta(hours=hour) for hour in hours]
    return pl.Series(stamps).dt.convert_time_zone("Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "enough", "too_little"),
    [
        (pl.Series([2**62, 2**62 + 1]).cast(pl.Datetime("ns")), "1ns", "0s"),
        (pl.Series([0, 1_500]).cast(pl.Datetime("ms")), "1s500ms", timedelta(seconds=1.4999)),
        (_berlin(12, 36), "1d", "23h59m"),
        (pl.Series([date(2025, 1, 1), date(2025, 1, 8)]), "1w", "167h"),
        (pl.Series([time(9), time(10, 30)]), "1h30m", "89m"),
        (pl.Series([timedelta(-1), timedelta(1)]), timedelta(2), "47h"),
        (pl.Series([1, 2**64 - 1], dtype=pl.UInt64), 2**64 - 2, 2**64 - 3),
        (pl.Series([2**100, 2**101], dtype=pl.Int128), 2**100, 2**100 - 1),
        (pl.Series([0.1, 0.4]), 0.4 - 0.1, 0.3),
    ],
)
def test_gaps_are_exact_and_inclusive(times, enough, too_little):
    table = pl.DataFrame({"id": 0, "time": times, "item": ["a", "b"]})
    assert sm.dag(table, max_gap=enough).rows() == [(0, 1)]
    assert sm.dag(table, max_gap=too_little).rows() == []


def test_without_times_an_ids_rows_are_one_apart():
    table = pl.DataFrame({"id": [1, 2, 2, 1, 1], "item": list("aaabc")})
    assert sm.dag(table, time=None, max_gap=1).rows() == [(0, 3), (3, 4)]


def test_row_numbers_are_those_of_the_input():
    table = pl.concat([events("a").clear(1), events("b1 a0")])
    with pytest.warns(sm.DroppedRowsWarning):
        assert sm.dag(table.lazy(), max_gap=1).collect().rows() == [(2, 1)]


def test_a_crowded_id_is_refused_with_its_number_of_edges():
    table = pl.select(id=0, time=pl.int_range(100_000), item=pl.int_range(100_000) % 2)
    for operation, options in ((sm.dag, {}), (sm.traces, {"max_length": 3, "top_k": 5})):
        with pytest.raises(sm.TooManyEdgesError, match=r"2,500,000,000 edges.* is 100,000,000"):
            operation(table, max_gap=10**6, **options)


def test_a_crowded_id_with_few_edges_is_answered():
    table = pl.select(id=0, time=pl.int_range(100_000), item=pl.int_range(100_000) == 99_999)
    assert len(sm.dag(table, max_gap=10**6)) == 99_999
    found = sm.traces(table, max_gap=10**6, min_length=2, max_length=5, top_k=5)
    assert found.rows() == [([False, True], 2, 99_999)]


CLOCK = pl.from_epoch("time")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"max_gap": "20m"}, TypeError, "Time is Int64, so max_gap must be a number"),
        ({"max_gap": 20, "time": CLOCK}, TypeError, "must be a timedelta or text like '30m'"),
        ({"max_gap": "1mo", "time": CLOCK}, ValueError, "For a month, write '30d'"),
        ({"max_gap": timedelta(-1), "time": CLOCK}, ValueError, "zero or more"),
        ({"max_gap": float("nan")}, ValueError, "zero or more"),
        ({"max_gap": None}, ValueError, "with max_gap"),
        ({"max_gap": 1, "time_end": CLOCK}, TypeError, "the same type"),
        (
            {"max_gap": 1, "time_end": pl.col("time") - 1},
            ValueError,
            "ends at -1, before it starts at 0",
        ),
        ({"max_gap": 1, "item": pl.concat_list("item")}, TypeError, "cannot be a basket"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sm.dag(events("a b"), **arguments)


def _clean_by_regex(readers, times, max_gap):
    """The paper's rule, as the regular expression that it is given as."""
    bursts = [0]
    for before, after in pairwise(times):
        bursts.append(bursts[-1] + (after - before > max_gap))
    for _, burst in groupby(zip(bursts, times, readers, strict=True), lambda row: row[0]):
        _, stamps, text = zip(*burst, strict=True)
        for match in re.finditer(r"(.)\1*(?:(?!\1)(.)\2*(?:\1+\2+)+)?", "".join(text)):
            zone = {"low": min(match[0]), "high": max(match[0])}
            yield stamps[match.start()], stamps[match.end() - 1], zone


@given(st.lists(st.lists(st.tuples(st.sampled_from("aabbc"), st.sampled_from([1, 1, 1, 2, 2, 3])))))
def test_cleaning_agrees_with_the_papers_regular_expression(tags):
    rows = []
    expected = []
    for id, readings in enumerate(filter(None, tags)):
        readers, pauses = zip(*readings, strict=True)
        times = pl.Series(pauses).cum_sum().to_list()
        rows += [(id, *reading) for reading in zip(times, readers, strict=True)]
        expected += [(id, *stay) for stay in _clean_by_regex(readers, times, 2)]
    table = pl.LazyFrame(rows[::-1], events("a").schema, orient="row")
    assert sm.clean_readings(table, max_gap=2).collect().rows() == expected


def test_zones_that_the_papers_labels_confuse_stay_apart():
    readers = [1, 102] * 2 + [202]
    table = pl.DataFrame({"id": 0, "time": range(5), "item": readers})
    zones = sm.clean_readings(table, max_gap=1)["item"].to_list()
    assert zones == [{"low": 1, "high": 102}, {"low": 202, "high": 202}]


def test_edges_arrive_at_a_stays_start_and_leave_from_its_end():
    stays = sm.clean_readings(events("a0 b2 b4 b6 c8"), max_gap=2)
    assert sm.dag(stays, time_end="time_end", max_gap=2).rows() == [(0, 1), (1, 2)]
    assert sm.dag(stays, max_gap=2).rows() == [(0, 1)]
    longest = sm.traces(stays, time_end="time_end", max_gap=2, min_length=3, max_length=3, top_k=1)
    assert [zone["low"] for zone in longest["trace"][0]] == ["a", "b", "c"]


def test_cleaning_keeps_ties_broken_when_the_order_restarts_at_each_time():
    stays = sm.clean_readings(
        events("a0 a2 b2").with_columns(n=pl.Series([1, 0, 1])).lazy(), order="n", max_gap=9
    )
    assert sm.dag(stays, order="order", time_end="time_end", max_gap=9).collect().rows() == [(0, 1)]
