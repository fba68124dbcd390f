"""What counts as a missing value, and the inputs that would give a wrong order."""

from datetime import date, datetime, time

import polars as pl
import pytest

import polars_seqmine as sm
from tests.notation import counts

BLANK_IDS = [
    pl.Series(["", "x"]),
    pl.Series([" \t", " x"]),
    pl.Series(["", "x"], dtype=pl.Categorical),
    pl.Series([" ", "x"], dtype=pl.Enum([" ", "x"])),
    pl.Series([b"", b" "]),
    pl.Series([{"user": None, "device": ""}, {"user": None, "device": "x"}]),
]
WHERE = [{}, {"memory_limit": 1}]


@pytest.mark.parametrize("ids", BLANK_IDS, ids=lambda ids: repr(ids[0]))
@pytest.mark.parametrize("where", WHERE)
def test_blank_ids_are_missing_and_not_one_busy_id(ids, where):
    table = pl.DataFrame({"id": ids.gather([0, 0, 1]), "time": [0, 1, 2], "item": list("aba")})
    with pytest.warns(sm.DroppedRowsWarning, match="2 in 'id'"):
        found = sm.count(table, ["a -> b", "a"], **where)
    assert found.select("count", "support").rows() == [(0, 0.0), (1, 1.0)]
    assert sm.sessionize(table, max_gap=5)["session"].to_list() == [None, None, 2]


def test_blank_items_and_groups_are_values():
    table = pl.DataFrame({"id": ["x", "y"], "time": 0, "item": "", "group": ""})
    assert sm.prefixspan(table, min_count=2, by="group").rows() == [("", [[""]], 1, 2, 1.0)]


def with_order(order, times):
    """One id with the events a, b and c, and another so that there are two."""
    rows = {"id": [1, 1, 1, 2], "time": [*times, 0], "item": list("abca")}
    return pl.DataFrame(rows).with_columns(n=order.extend_constant(None, 1))


@pytest.mark.parametrize(
    "order",
    [
        pl.Series([None, 2, 1]),
        pl.Series([float("nan"), 0.0, -1.0]),
        pl.Series([None, "b", "a"]),
        pl.Series([None, 2**64 - 1, 0], dtype=pl.UInt64),
    ],
    ids=lambda order: str(order.dtype),
)
def test_a_missing_order_matters_only_in_a_tie(order):
    table = with_order(order, [0, 5, 5])
    assert sm.sequences(table, order="n")["sequence"].to_list()[0] == [["a"], ["c"], ["b"]]
    for where in WHERE:
        found = sm.prefixspan(table, order="n", min_count=1, min_length=3, **where)
        assert counts(found) == {"acb": 1}

    tied = with_order(order, [5, 5, 5])
    for call in (
        lambda: sm.sequences(tied, order="n"),
        lambda: sm.count(tied, "a -> b", order="n"),
        lambda: sm.count(tied, "a -> b", order="n", memory_limit=1),
        lambda: sm.traces(tied, order="n", max_gap=1, max_length=2, top_k=1),
        lambda: tied.group_by("id").agg(sm.sequence(order="n")),
    ):
        with pytest.raises(sm.SeqMineError, match=r"At 5, an id has events.*fill_null"):
            call()


@pytest.mark.parametrize("dtype", [pl.Null, pl.Int64, pl.String])
def test_tied_events_that_all_lack_an_order_are_one_step(dtype):
    table = with_order(pl.Series([None] * 3, dtype=dtype), [0, 5, 5])
    assert sm.sequences(table, order="n")["sequence"].to_list()[0] == [["a"], ["b", "c"]]


def test_a_column_named_event_order_breaks_ties():
    table = with_order(pl.Series([3, 2, 1]), [5, 5, 5]).rename({"n": "event_order"})
    assert sm.sequences(table)["sequence"].to_list()[0] == [["c"], ["b"], ["a"]]
    assert sm.sequences(table, order="item")["sequence"].to_list()[0] == [["a"], ["b"], ["c"]]


MIDNIGHT = pl.DataFrame(
    {
        "id": 1,
        "on": [date(2025, 3, 9), date(2025, 3, 10)],
        "time": [time(23, 59), time(0, 1)],
        "item": ["a", "b"],
    }
)


@pytest.mark.parametrize(
    ("table", "arguments"),
    [
        (MIDNIGHT, {}),
        (MIDNIGHT, {"time": pl.col("time")}),
        (MIDNIGHT, {"order": "on"}),
        (MIDNIGHT.cast({"on": pl.Datetime}), {}),
        (MIDNIGHT.cast({"on": pl.String}).rename({"on": "Date"}), {}),
        (MIDNIGHT.cast({"time": pl.String}), {"time": pl.col("time").str.to_time()}),
    ],
)
def test_a_time_of_day_beside_a_date_is_refused(table, arguments):
    with pytest.raises(sm.SeqMineError, match=r"only times of day.*dt\.combine"):
        sm.sequences(table.lazy(), **arguments)


def test_the_ways_on_from_a_time_of_day():
    both = pl.col("on").dt.combine(pl.col("time"))
    assert sm.sequences(MIDNIGHT, time=both)["sequence"].to_list() == [[["a"], ["b"]]]
    assert len(sm.sequences(MIDNIGHT, id=["id", "on"])) == 2
    with pytest.raises(sm.SeqMineError, match="only times of day"):
        sm.sessionize(MIDNIGHT, max_gap="1h")
    stamps = pl.DataFrame({"id": 1, "at": [datetime(2025, 3, 9, 8)], "item": "a"})
    assert sm.sequences(stamps, time=pl.col("at").dt.time())["times"].to_list() == [[time(8)]]


def test_no_id_says_how_to_ask_and_both_ways_work():
    log = pl.DataFrame({"time": [0, 1, 50, 51, 99], "item": list("ababa")})
    with pytest.raises(sm.SeqMineError, match=r"id=pl\.lit\(0\).*sessionize"):
        sm.count(log, "a -> b", id=None)
    assert len(sm.matches(log, "a -> b", id=pl.lit(0), occurrences="disjoint")) == 2
    bursts = sm.sessionize(log, id=pl.lit(0), max_gap=9)
    assert sm.count(bursts, "a -> b", id="session").select("count", "support").row(0) == (2, 2 / 3)
