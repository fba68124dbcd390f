"""The forms that events can come in, and the errors for those they cannot."""

import inspect
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from unittest import mock

import duckdb
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.events import buckets, codes
from tests import oracle
from tests.notation import counts, events
from tests.strategies import AWKWARD_LABELS, close_rows, event_rows, frame

TABLE = events("a (bc) | a c | b")
ANSWER = pl.DataFrame(
    oracle.prefixspan(oracle.sequences(TABLE.rows())),
    {"pattern": pl.List(pl.List(pl.String)), "length": pl.UInt32, "count": None, "support": None},
    orient="row",
)

# Two values of each type, the smaller first.
LABELS = [
    pl.Series(["", "é"]),
    pl.Series(["z", "a"], dtype=pl.Categorical).reverse(),
    pl.Series(["a", "z"], dtype=pl.Categorical(pl.Categories("pages", physical=pl.UInt8))),
    pl.Series(["low", "high"], dtype=pl.Enum(["unused", "low", "high"])),
    pl.Series([-128, 127], dtype=pl.Int8),
    pl.Series([-(2**31), 2**31 - 1], dtype=pl.Int32),
    pl.Series([2**32 - 2, 2**32 - 1], dtype=pl.UInt32),
    pl.Series([2**64 - 2, 2**64 - 1], dtype=pl.UInt64),
    pl.Series([-(2**100), 2**100], dtype=pl.Int128),
    pl.Series([1, 2], dtype=pl.UInt128),
    pl.Series([False, True]),
    pl.Series([date(1969, 1, 1), date(2025, 1, 1)]),
    pl.Series([{"a": None, "b": "x"}, {"a": 1, "b": "x"}]),
    pl.Series([{"e": "b"}, {"e": "a"}], dtype=pl.Struct({"e": pl.Enum(["b", "a"])})),
]
TIMES = [
    pl.Series([-1, 1], dtype=pl.Int8),
    pl.Series([2**63 - 1, 2**63], dtype=pl.UInt64),
    pl.Series([2**100, 2**100 + 1], dtype=pl.Int128),
    pl.Series([-2.5, -1.5], dtype=pl.Float32),
    pl.Series([date(1969, 1, 1), date(2025, 1, 1)]),
    pl.Series([2**62, 2**62 + 1]).cast(pl.Datetime("ns")),
    # Half past two comes before ten past two, on the night that the clocks go back.
    pl.Series(
        [datetime(2025, 10, 26, 0, 30, tzinfo=UTC), datetime(2025, 10, 26, 1, 10, tzinfo=UTC)]
    ).dt.convert_time_zone("Europe/Berlin"),
    pl.Series([timedelta(-1), timedelta(1)]),
    pl.Series([time(9, 0, 0, 100_000), time(9, 0, 0, 900_000)]),
]


def by_dtype(values):
    return str(values.dtype)


@given(event_rows())
def test_sequences_agrees_with_the_oracle_and_mines_as_the_events_do(rows):
    regrouped = sm.sequences(frame(rows))
    expected = [[list(step) for step in steps] for steps in oracle.sequences(rows)]
    assert regrouped["sequence"].to_list() == expected
    for id, _, times in regrouped.rows():
        assert times == sorted({time for who, time, _ in rows if who == id})
    answer = sm.prefixspan(frame(rows), min_count=1)
    for times in (None, "times"):
        found = sm.prefixspan(regrouped, sequence="sequence", times=times, min_count=1)
        assert_frame_equal(found, answer)


@given(st.integers(1, 150), st.integers(1, 60), st.randoms(use_true_random=True))
def test_long_ids_in_any_order_are_sorted(size, times, chance):
    rows = [(0, chance.randrange(times), chance.randrange(4)) for _ in range(size)]
    (expected,) = oracle.sequences(rows)
    whole = [list(step) for step in expected]
    assert sm.count(frame(rows), [whole, [*whole, whole[-1]]])["count"].to_list() == [1, 0]


@pytest.mark.parametrize("labels", LABELS, ids=by_dtype)
def test_items_keep_their_type_and_order(labels):
    table = pl.DataFrame({"id": 0, "time": 0, "item": labels.reverse()})
    low, high = labels
    for source in (table, table.group_by("id", "time").agg("item")):
        for min_count, expected in ((1, [[[low]], [[high]], [[low, high]]]), (2, [])):
            found = sm.prefixspan(source.lazy(), min_count=min_count).collect()
            assert found.schema["pattern"] == pl.List(pl.List(labels.dtype))
            assert found["pattern"].to_list() == expected
        assert sm.sequences(source.lazy()).collect()["sequence"].to_list() == [[[low, high]]]


@pytest.mark.parametrize("times", TIMES, ids=by_dtype)
def test_times_are_compared_exactly(times):
    table = pl.DataFrame({"id": 0, "time": times.reverse(), "item": ["a", "b"]})
    assert counts(sm.prefixspan(table, min_count=1, min_length=2)) == {"ba": 1}
    assert sm.sequences(table)["times"][0].equals(times, check_dtypes=True)


@pytest.mark.parametrize("ids", [pl.Series(["e", "é"]), *LABELS[1:], *TIMES], ids=by_dtype)
def test_ids_of_any_type(ids):
    table = pl.DataFrame({"id": ids.gather([0, 1, 0]), "time": [0, 1, 2], "item": list("aab")})
    assert counts(sm.prefixspan(table, min_count=1)) == {"a": 2, "b": 1, "ab": 1}


def test_labels_are_never_parsed():
    table = pl.DataFrame({"id": range(6), "time": 0, "item": AWKWARD_LABELS})
    found = sm.prefixspan(table, min_count=1)
    assert found["pattern"].to_list() == [[[label]] for label in sorted(AWKWARD_LABELS)]


@pytest.mark.parametrize(
    "names", [("*", "^.*$", 'it\'s "x"'), ("item", "id", "time"), ("id1", "order", "id0")]
)
def test_any_column_names(names):
    table = TABLE.rename(dict(zip(TABLE.columns, names, strict=True)))
    columns = dict(zip(TABLE.columns, names, strict=True))
    assert_frame_equal(sm.prefixspan(table, **columns, min_count=1), ANSWER)
    assert sm.sequences(table, **columns).columns == [names[0], "sequence", "times"]


def test_expressions_and_ids_of_several_columns():
    table = TABLE.select(
        high=pl.col("id") // 2, low=pl.col("id") % 2, back=-pl.col("time"), x="item"
    )
    columns = {"id": ["high", pl.col("low")], "time": -pl.col("back"), "item": "x"}
    assert_frame_equal(sm.prefixspan(table, **columns, min_count=1), ANSWER)
    assert sm.sequences(table, **columns).select("high", "low").rows() == [(0, 0), (0, 1), (1, 0)]


def test_row_order_as_time():
    table = pl.DataFrame({"id": [1, 2, 1, 2], "item": list("baab")})
    assert counts(sm.prefixspan(table, time=None, min_count=1, min_length=2)) == {"ab": 1, "ba": 1}
    assert sm.sequences(table, time=None)["times"].to_list() == [[0, 1], [0, 1]]


def test_order_breaks_ties():
    table = events("a0 b0 a0").with_columns(n=pl.Series([1, 2, 3])).reverse()
    assert counts(sm.prefixspan(table, order="n", min_count=1, min_length=3)) == {"aba": 1}
    regrouped = sm.sequences(table, order="n")
    assert regrouped.row(0) == (0, [["a"], ["b"], ["a"]], [0, 0, 0])
    found = sm.prefixspan(regrouped, sequence="sequence", times="times", min_count=1, min_length=3)
    assert counts(found) == {"aba": 1}


def test_flat_lists_and_arrays_are_one_item_per_step():
    lists = pl.DataFrame({"s": [["b", "a"], ["b", "a"]]})
    for table in (lists, lists.cast(pl.Array(pl.String, 2))):
        assert counts(sm.prefixspan(table, sequence="s", min_count=2)) == {"a": 2, "b": 2, "ba": 2}


def test_an_id_with_only_empty_baskets_still_counts():
    table = pl.DataFrame({"id": [1, 1, 1, 2], "time": [0, 1, 2, 0], "item": [[], ["a"], [], []]})
    regrouped = sm.sequences(table)
    assert regrouped.rows() == [(1, [["a"]], [1]), (2, [], [])]
    assert sm.prefixspan(table, min_count=1).rows() == [([["a"]], 1, 1, 0.5)]
    for times in (None, "times"):
        found = sm.prefixspan(regrouped, sequence="sequence", times=times, min_count=1)
        assert found.rows() == [([["a"]], 1, 1, 0.5)]


def test_missing_values_go_with_one_warning_at_the_callers_line():
    rows = [(None, 0.0, "a"), (1, None, "a"), (2, float("nan"), "a"), (3, 0.0, None), (4, 0.0, "b")]
    table = pl.DataFrame(rows, ["who", "when", "what"], orient="row")
    with pytest.warns(sm.DroppedRowsWarning, match="1 in 'who', 2 in 'when', 1 in 'what'") as seen:
        found = sm.prefixspan(table, id="who", time="when", item="what", min_count=1)
    assert [each.filename for each in seen if each.category is sm.DroppedRowsWarning] == [__file__]
    assert found.rows() == [([["b"]], 1, 1, 1.0)]


def test_nulls_inside_lists_go_too():
    table = pl.DataFrame({"s": [[["a", None], None, ["b"]], None, [["a"]]]})
    with pytest.warns(sm.DroppedRowsWarning, match="3 in 's'"):
        found = sm.prefixspan(table, sequence="s", min_count=1)
    assert counts(found, "support") == {"a": 1.0, "b": 0.5, "ab": 0.5}


@pytest.mark.parametrize("table", [TABLE.clear(), pl.DataFrame({"id": [], "time": [], "item": []})])
def test_no_rows_give_an_empty_typed_result(table):
    steps = pl.List(pl.List(table.schema["item"]))
    assert_frame_equal(
        sm.prefixspan(table, min_support=0.5), ANSWER.clear().cast({"pattern": steps})
    )
    assert sm.sequences(table).schema["sequence"] == steps


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_lazy_work_waits_and_sees_the_whole_table(engine, tmp_path):
    calls = []
    unread = pl.col("id").map_batches(lambda ids: 1 / 0, pl.Int64)
    source = pl.concat([TABLE.lazy().head(3), TABLE.lazy().slice(3)]).with_columns(
        pl.col("item").map_batches(lambda items: calls.append(1) or items, pl.String), unread=unread
    )
    query = source.seq.prefixspan(min_count=1)
    assert query.collect_schema() == ANSWER.schema
    assert not calls
    later = query.filter(pl.col("length") > 1).select("count").head(2)
    assert later.collect(engine=engine)["count"].to_list() == [2, 1]
    query.sink_parquet(tmp_path / "out.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), ANSWER)


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize("name", ["matches", "around", "features", "attempts", "count"])
def test_a_lazy_result_has_its_rows_when_no_column_is_asked_for(name, engine):
    call = getattr(sm, name)
    rows = len(call(TABLE, "a -> c"))
    for query in (call(TABLE.lazy(), "a -> c"), call(TABLE.lazy(), "a -> c").with_row_index()):
        assert query.select(pl.len()).collect(engine=engine).item() == rows > 0
        assert len(query.with_columns(one=1).select("one").collect(engine=engine)) == rows


def test_arrow_streams():
    for source in (TABLE.to_arrow(), TABLE.to_pandas(), duckdb.from_arrow(TABLE.to_arrow())):
        assert_frame_equal(sm.prefixspan(source, min_count=1), ANSWER)


def test_methods_show_their_functions_signature_and_help():
    assert TABLE.seq.prefixspan.__doc__ == sm.prefixspan.__doc__
    parameters = list(inspect.signature(sm.prefixspan).parameters)
    assert list(inspect.signature(TABLE.seq.prefixspan).parameters) == parameters[1:]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"item": "Itm"}, ValueError, "are 'id', 'time', 'item'. Did you mean item='item'"),
        ({"id": pl.col("user") + 1}, ValueError, "no column 'user' for id"),
        ({"id": []}, ValueError, "one or more"),
        ({"id": 3}, TypeError, "column name or a Polars expression"),
        ({"item": pl.all()}, ValueError, "gives 3 columns"),
        ({"time": "item"}, TypeError, r"time=pl.col\('item'\).str.to_datetime\(\)"),
        ({"time": pl.lit(Decimal(1))}, TypeError, "Cast it"),
        ({"item": pl.col("time") / 2}, TypeError, "is Float64, but items must be"),
        ({"time": None, "order": "time"}, ValueError, "Pass that column as time"),
        ({"sequence": "item"}, TypeError, "not a list"),
        ({"sequence": "item", "time": "id"}, ValueError, "go in times"),
        ({"times": "time"}, ValueError, "times goes with sequence"),
        ({"min_count": None}, ValueError, "either min_support .* or min_count"),
        ({"min_support": 0.5}, ValueError, "not both"),
        ({"min_count": None, "min_support": 5}, ValueError, "Did you mean min_count=5"),
        ({"min_count": None, "min_support": 0}, ValueError, "above 0"),
        ({"min_count": None, "min_support": float("nan")}, ValueError, "above 0"),
        ({"min_count": None, "min_support": "1%"}, TypeError, "such as 0.01"),
        ({"min_count": 0.1}, TypeError, "Did you mean min_support=0.1"),
        ({"min_count": True}, TypeError, "whole number"),
        ({"min_length": 3, "max_length": 2}, ValueError, "more than max_length"),
        ({"max_length": 0}, ValueError, "at least 1"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
        ({"progress": "yes"}, TypeError, "True or False"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, error, message):
    with pytest.raises(error, match=message) as caught:
        sm.prefixspan(TABLE.lazy(), **{"min_count": 1} | arguments)
    assert isinstance(caught.value, sm.SeqMineError)


def test_other_mistakes():
    with pytest.raises(TypeError, match="scan_parquet"):
        sm.prefixspan("events.parquet", min_count=1)
    with pytest.raises(ValueError, match="as sequence='sequence'"):
        TABLE.seq.sequences().seq.prefixspan(min_count=1)
    with pytest.raises(ValueError, match="a column 'times' of its own"):
        sm.sequences(TABLE, id=pl.col("id").alias("times"))


@pytest.mark.parametrize("times", [[1.0], [2.0, 1.0], [1.0, None], [1.0, float("nan")]])
def test_times_must_fit_their_sequence(times):
    table = pl.DataFrame({"s": [["a", "b"]], "t": [times]})
    with pytest.raises(ValueError, match="times column 't' must hold"):
        sm.prefixspan(table, sequence="s", times="t", min_count=1)


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        ([[["a"], ["b", "c"]], [[""]], [], None], ["a → (b, c)", '""', "", None]),
        ([[[1, 2], [-1]]], ["(1, 2) → -1"]),
        ([["a", "b"]], ["a → b"]),
        ([[[{"x": 1, "y": None}], [{"x": 2, "y": "z"}]]], ['"{1, null}" → "{2, z}"']),
    ],
)
def test_format(patterns, expected):
    table = pl.LazyFrame({"pattern": patterns}).select(pl.col("pattern").seq.format())
    assert table.collect()["pattern"].to_list() == expected


def test_format_refuses_a_flat_column():
    with pytest.raises(TypeError, match="patterns or sequences"):
        TABLE.select(pl.col("time").seq.format())


def test_a_pandas_column_that_arrow_cannot_hold_is_explained():
    with pytest.raises(sm.SeqMineError, match=r"Could not convert.*Select only the columns"):
        sm.sequences(TABLE.head(2).to_pandas().assign(junk=[1, "a"]))


def test_format_of_unusual_labels():
    label = {"wait": timedelta(hours=1), "raw": b"\xff", "tags": [1, 2]}
    table = pl.DataFrame(
        {"p": [[label]], "array": pl.Series([[[1, 2]]], dtype=pl.Array(pl.Int8, (1, 2)))}
    )
    assert table.select(pl.all().seq.format()).row(0) == ('"{1h, ff, [1, 2]}"', "(1, 2)")


@given(
    close_rows(max_ids=9),
    st.sampled_from([1, 7, 10**12, "user {}"]),
    st.booleans(),
    st.integers(1, 9),
)
def test_buckets_of_any_size(rows, kind, is_sorted, size):
    """Close integers, far ones and text are each numbered their way. Sorted ids stay put."""
    rows = [
        (kind.format(id) if isinstance(kind, str) else id * kind - 5, *rest) for id, *rest in rows
    ]
    table = frame(sorted(rows, key=lambda row: row[0]) if is_sorted else rows)
    expected = sm.around(table, "a -> late", define={"late": pl.col("time") > 1})
    with (
        mock.patch.object(buckets, "BUCKET_ROWS", size),
        mock.patch.object(codes, "CHUNK_ROWS", size),
    ):
        assert sm.prefixspan(table, min_count=1).rows() == oracle.prefixspan(oracle.sequences(rows))
        assert sm.around(table, "a -> late", define={"late": pl.col("time") > 1}).equals(expected)


@pytest.mark.parametrize("chunk_rows", [1, 99])
def test_ids_whose_hashes_collide_stay_apart(chunk_rows, monkeypatch):
    hashes = codes._hashes
    monkeypatch.setattr(codes, "CHUNK_ROWS", chunk_rows)
    monkeypatch.setattr(codes, "_hashes", lambda keys, seed: hashes(keys, seed) * (seed > 0))
    table = events("a | a | b").with_columns(pl.format("user {}", "id"))
    assert sm.prefixspan(table, min_count=1)["count"].to_list() == [2, 1]
