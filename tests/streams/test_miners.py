"""SS-BE and SS-MB."""

import warnings
from datetime import timedelta
from itertools import pairwise
from unittest import mock

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.streams import batches, id_order
from polars_seqmine.tables import ordered, source
from tests import oracle
from tests.notation import counts, events
from tests.strategies import frame

PAPER = events("a b c | a c | a b | b c | a b c d | c a b | d a b | a e b")
FIRST = PAPER.filter(pl.col("id") < 4)
SECOND = PAPER.filter(pl.col("id") >= 4)
SETTINGS = {"min_support": 0.75, "error": 0.5, "batch_size": 4}
AFTER_ONE = {"a": 3, "ab": 2, "ac": 2, "b": 3, "bc": 2, "c": 3}
AFTER_TWO = {"a": 7, "ab": 6, "ac": 2, "b": 7, "bc": 2, "c": 5, "d": 2}


def tables(miner):
    return miner._to_tables()


def tree(miner):
    labels = tables(miner)["labels"]["label"]
    path = []
    found = {}
    for extension, length, *_, count in tables(miner)["tree"].rows():
        path[length - 1 :] = [labels[extension // 2]]
        found["".join(path)] = count
    return found


def check_the_papers_output(miner):
    assert counts(miner.result(report="published")) == {"a": 7, "b": 7, "ab": 6, "c": 5}
    assert counts(miner.result()) == {"a": 7, "b": 7, "ab": 6}


def test_the_papers_example_of_ssbe():
    miner, unpruned = (sm.SSBE(**SETTINGS, batch_support=0.4, prune_every=n) for n in (2, 3))
    miner.update(FIRST)
    assert tree(miner) == AFTER_ONE
    unpruned.update(PAPER)
    assert tree(unpruned) == AFTER_TWO
    miner.update(SECOND)
    assert tree(miner) == {"a": 7, "ab": 6, "b": 7, "c": 5}
    check_the_papers_output(miner)


def test_the_papers_example_of_ssmb():
    miner = sm.SSMB(**SETTINGS, max_nodes=6)
    miner.update(FIRST)
    assert (tree(miner), tables(miner)["totals"]["absent_count"].item()) == (AFTER_ONE, 0)
    miner.update(SECOND)
    assert tree(miner) == {name: count for name, count in AFTER_TWO.items() if name != "bc"}
    assert tables(miner)["totals"]["absent_count"].item() == 2
    check_the_papers_output(miner)


@st.composite
def drifting_rows(draw):
    """Later ids draw on later items."""
    history = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=1, max_size=5)
    histories = draw(st.lists(history, min_size=8, max_size=40))
    pace = draw(st.integers(4, 40))
    return [
        (id, time, "gfedcbahijklmn"[item + id // pace])
        for id, history in enumerate(histories)
        for time, item in history
    ]


@st.composite
def miner_settings(draw):
    min_support, error = draw(st.sampled_from([(0.2, 0.1), (0.5, 0.49), (0.3, 0.25), (5 / 6, 0.5)]))
    settings = {"min_support": min_support, "error": error, "batch_size": draw(st.integers(1, 12))}
    settings["max_length"] = draw(st.none() | st.integers(1, 3))
    if draw(st.booleans()):
        return sm.SSMB, settings | {"max_nodes": draw(st.sampled_from([1, 3, 8, 20, 10**6]))}
    batch_support = error * draw(st.sampled_from([0.5, 1]))
    return sm.SSBE, settings | {
        "batch_support": batch_support,
        "prune_every": draw(st.integers(1, 3)),
    }


def check_against(sequences, miner, settings):
    total = len(sequences)
    truth = oracle.all_counts(sequences)
    frequent = oracle.prefixspan(sequences, 1, settings["min_support"], 1, settings["max_length"])
    assert miner.nodes <= settings.get("max_nodes", miner.nodes)
    for report in ("published", "possible"):
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", sm.SeqMineWarning)
            found = miner.result(report=report)
        assert found.rows() == sorted(found.rows(), key=lambda row: (-row[2], row[1], row[0]))
        for pattern, _, count, support, lower, upper, certain in found.rows():
            true = truth[tuple(map(tuple, pattern))]
            assert lower <= true <= upper <= total
            assert lower <= count <= upper
            assert support == count / total
            assert certain == (lower / total >= settings["min_support"])
            assert "max_nodes" in settings or (true - count) / total <= settings["error"]
        if warned:
            assert settings["max_nodes"] < len(truth)
            with pytest.raises(ValueError, match="was too small"):
                miner.result()
            return
        listed = found["pattern"].to_list()
        assert [row[0] for row in frequent if row[0] not in listed] == []


@given(
    drifting_rows(), miner_settings(), st.lists(st.integers(0, 40), max_size=4), st.integers(1, 3)
)
def test_bounds_hold_through_updates_and_merges(rows, chosen, cuts, shards):
    kind, settings = chosen
    table = frame(rows)
    miners = [kind(**settings) for _ in range(shards)]
    for number, (low, high) in enumerate(pairwise([0, *sorted(cuts), 99])):
        miners[number % shards].update(table.filter(pl.col("id").is_between(low, high, "left")))
    for other in miners[1:]:
        miners[0].merge(other)
    check_against(oracle.sequences(rows), miners[0], settings)


@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.sampled_from([0, 1, 1, 3]), st.sampled_from("abc")),
        min_size=10,
        max_size=60,
    ),
    miner_settings(),
    st.lists(st.integers(0, 60), max_size=4),
    st.integers(0, 3),
)
def test_a_live_stream_cut_anywhere_gives_bounds_for_its_sessions(drawn, chosen, cuts, gap):
    rows = []
    sessions = []
    latest = {}
    clock = 0
    for id, pause, item in drawn:
        clock += pause
        last, start = latest.get(id, (-99, None))
        latest[id] = (clock, start if clock - last <= gap else clock)
        rows.append((id, clock, item))
        sessions.append(((id, latest[id][1]), clock, item))
    kind, settings = chosen
    miner, uncut = (kind(**settings, close_after=gap) for _ in range(2))
    for start, stop in pairwise([0, *sorted(cuts), 60]):
        miner.update(frame(rows)[start:stop])
    check_against(oracle.sequences(sessions), miner, settings)
    uncut.update(frame(rows))
    assert all(table.equals(tables(miner)[name]) for name, table in tables(uncut).items())


def test_a_sequence_runs_across_midnight_and_two_runs(tmp_path):
    table = events("a1435 b1445").with_columns(time=pl.from_epoch(pl.col("time") * 60))
    miner = sm.SSBE(min_support=1, close_after=timedelta(minutes=30))
    miner.update(table[0])
    miner.save(tmp_path / "state")
    miner = sm.SSBE.load(tmp_path / "state")
    miner.update(table[1])
    assert counts(miner.result()) == {"a": 1, "b": 1, "ab": 1}


def test_shopping_day_by_day(real):
    table = real("events/shopping").drop_nulls("product_category")
    table = table.select(id="household_id", time="transaction_timestamp", item="product_category")
    table = table.filter(pl.col("item").is_in(["FLUID MILK PRODUCTS", "BAKED BREAD/BUNS/ROLLS"]))
    miner = sm.SSBE(min_support=0.5, max_length=2, close_after="400d")
    for _, week in table.sort("time").group_by(
        pl.col("time").dt.truncate("1w"), maintain_order=True
    ):
        miner.update(week)
    assert miner.result()[:, :4].equals(sm.prefixspan(table, min_support=0.5, max_length=2))


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"close_after": "1h"},
        {"id": [pl.col("id") % 7, pl.col("id").cast(pl.String).alias("text")]},
        {"id": pl.col("id").cast(pl.String), "time": None},
        {"id": pl.col("id").cast(pl.String), "max_gap": "1m"},
        {"keep": "52w", "period": "52w"},
    ],
    ids=["ids", "sessions", "two id columns", "row order", "time limits", "window"],
)
def test_a_table_larger_than_memory_gives_the_same_batches(arguments, tmp_path):
    table = sm.datasets.shop(1_500).cast({"item": pl.Categorical})
    for number, part in enumerate(table.iter_slices(2_000)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    arguments = arguments | {"min_support": 0.1, "error": 0.099, "batch_size": 200}
    query = pl.scan_parquet(tmp_path).seq.ssbe(**arguments)
    with (
        mock.patch.multiple(ordered, ROWS=600, BLOCK_ROWS=100),
        mock.patch.object(source, "BATCH_ROWS", 500),
        mock.patch.object(id_order, "MEMORY_LIMIT", 200_000),
    ):
        found = query.collect()
    assert found.schema == query.collect_schema()
    assert found.equals(sm.ssbe(table, **arguments))
    assert (found["count_lower"] < found["count_upper"]).any()  # so the batches matter


def test_a_row_per_sequence_equals_the_events():
    table = sm.datasets.quest(900, items=100)
    arguments = {"min_support": 0.2, "batch_size": 200}
    miner = sm.SSMB(sequence="sequence", max_nodes=3_000, **arguments)
    for part in sm.sequences(table).iter_slices(350):
        miner.update(part)
    assert miner.result().equals(sm.ssmb(table, max_nodes=3_000, **arguments))


def test_a_short_last_batch_does_not_explode():
    long = pl.select(id=10**6, time=pl.int_range(60), item=pl.int_range(60) + 100).cast(pl.Int32)
    table = pl.concat([sm.datasets.quest(1_000, items=100), long])
    assert len(sm.ssbe(table, min_support=0.2, batch_size=500)) > 0


def test_labels_that_left_the_tree_are_forgotten():
    miner = sm.SSBE(min_support=0.5, batch_size=100)
    miner.update(
        pl.select(id=pl.int_range(5_000), time=0, item=pl.int_range(5_000).cast(pl.String))
    )
    assert miner.nodes == len(tables(miner)["labels"]) == 0


def test_an_interrupted_update_changes_nothing():
    miner = sm.SSBE(**SETTINGS)
    miner.update(PAPER[:3])
    before = miner.result()
    mine = batches.mine_batch
    outcomes = iter([mine, mock.Mock(side_effect=KeyboardInterrupt)])
    with (
        mock.patch.object(batches, "mine_batch", lambda *a, **k: next(outcomes)(*a, **k)),
        pytest.raises(KeyboardInterrupt),
    ):
        miner.update(PAPER[3:])
    assert miner.result().equals(before)


def test_too_few_nodes_give_only_the_papers_list():
    with pytest.raises(ValueError, match=r"max_nodes=1 was too small.*report='published'"):
        sm.ssmb(PAPER, **SETTINGS, max_nodes=1)
    with pytest.warns(sm.GuaranteeWarning, match="max_nodes=1 was too small"):
        assert len(sm.ssmb(PAPER, **SETTINGS, max_nodes=1, report="published")) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"error": 0.5}, "must be below min_support"),
        ({"batch_support": 0.3}, "at most error=0.25"),
        ({"batch_size": 0}, "at least 1"),
        ({"close_after": 1, "time": None}, "needs a table of events with a time column"),
        ({"close_after": "soon"}, "not a fixed span"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        sm.SSBE(min_support=0.5, **arguments)
    with pytest.raises(ValueError, match=message):
        sm.ssbe(PAPER.lazy(), min_support=0.5, **arguments)


@pytest.mark.parametrize("max_nodes", [1, 2])
def test_a_short_last_batch_does_not_explode_when_room_is_short(max_nodes):
    row = pl.int_range(300)
    batch = pl.select(id=row // 3, time=row % 3, item=row % 3).filter(pl.int_range(300) % 6 < 5)
    long = pl.select(id=pl.lit(999, pl.Int64), time=pl.int_range(60), item=pl.int_range(60) + 9)
    with pytest.warns(sm.GuaranteeWarning, match="too small"):
        found = sm.ssmb(
            pl.concat([batch, long]),
            min_support=0.995,
            batch_size=100,
            max_nodes=max_nodes,
            report="published",
        )
    assert len(found) <= max_nodes


def test_a_result_records_its_time_limits():
    found = sm.ssbe(PAPER.lazy(), max_skip=0, **SETTINGS)
    miner = sm.SSBE(max_skip=0, **SETTINGS)
    miner.update(PAPER)
    assert miner.result().equals(found.collect())
    assert found.collect_schema() == miner.result().schema
    assert set(miner.result()["limits"]) == {"max_skip=0"}


@pytest.mark.parametrize("arguments", [{}, {"close_after": 5}, {"keep": 9, "period": 9}])
def test_order_breaks_ties(arguments):
    table = pl.DataFrame({"id": 1, "time": 0, "item": ["a", "b"], "place": [2, 1]})
    assert "ba" in counts(sm.ssbe(table, min_support=1, order="place", **arguments))
    with pytest.raises(ValueError, match="their order is not known"):
        sm.ssbe(
            table.with_columns(place=pl.Series([1, None])),
            min_support=1,
            order="place",
            **arguments,
        )


def test_ids_that_are_lists():
    assert sm.ssbe(PAPER, id=pl.concat_list("id", 1), **SETTINGS).equals(sm.ssbe(PAPER, **SETTINGS))
