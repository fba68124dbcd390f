"""Counts of given patterns, and comparisons of results."""

from unittest import mock

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.patterns import ends, trie
from tests import oracle
from tests.events.test_input import LABELS, by_dtype
from tests.notation import counts, events
from tests.strategies import event_rows, frame


@given(event_rows(), st.data(), st.sampled_from([0, ends.BUDGET]))
def test_agrees_with_the_oracle(rows, data, budget):
    sequences = oracle.sequences(rows)
    truth, items = oracle.all_counts(sequences), sorted({item for *_, item in rows})
    step = st.lists(st.sampled_from(items), min_size=1, max_size=3)
    patterns = data.draw(
        st.lists(st.lists(step, min_size=1, max_size=3) | st.sampled_from(sorted(truth)))
    )
    with mock.patch.object(ends, "BUDGET", budget):
        found = sm.count(frame(rows), patterns)
    plain = [tuple(tuple(sorted(set(step))) for step in pattern) for pattern in patterns]
    assert found.rows() == [
        (list(map(list, p)), sum(map(len, p)), truth[p], truth[p] / len(sequences)) for p in plain
    ]


@pytest.mark.parametrize(("table", "min_count"), [("retail", 1_700), ("bms2", 78)])
def test_recounting_real_patterns_gives_them_back(real, table, min_count):
    source = real(f"benchmarks/{table}")
    found = sm.prefixspan(source, min_count=min_count)
    assert sm.count(source.lazy(), found.lazy()).collect().equals(found)


def test_forms_of_patterns():
    table = events("p x q | q p | (pq)")
    assert counts(sm.count(table, [["p", "q"], [{"q", "p"}], ["p", "z"]])) == {
        "pq": 1,
        "(pq)": 1,
        "pz": 0,
    }
    assert counts(sm.count(table, pl.DataFrame({"pattern": [["q", "p"]]}))) == {"qp": 1}
    assert sm.count(table.clear(), [["p"]]).rows() == [([["p"]], 1, 0, 0.0)]


@pytest.mark.parametrize("labels", LABELS, ids=by_dtype)
def test_items_of_any_type(labels):
    table = pl.DataFrame({"id": 0, "time": [0, 1], "item": labels})
    low, high = labels
    assert sm.count(table, [[low, high], [high, low]])["count"].to_list() == [1, 0]


@pytest.mark.parametrize(
    ("patterns", "error", "message"),
    [
        (["a", ["b"]], TypeError, r"pass 'a -> b' or \[\['a', 'b'\]\]"),
        ([[1, 2]], TypeError, "The items are String"),
        ([["a", 2]], TypeError, "must all be String"),
        ([[]], ValueError, "empty or null"),
        ([["a", []]], ValueError, "empty or null"),
        ([["a", None]], ValueError, "empty or null"),
        (pl.DataFrame({"pattern": [1]}), TypeError, "must be a list"),
        (pl.DataFrame({"p": [["a"]]}), ValueError, "no column 'pattern'"),
    ],
)
def test_bad_patterns(patterns, error, message):
    with pytest.raises(error, match=message):
        sm.count(events("a b"), patterns)


def test_compare():
    truth = sm.prefixspan(events("a b | a b | a | c"), min_count=2)
    found = sm.prefixspan(events("a | a c"), min_count=1)
    assert sm.compare(found, truth).rows() == [(2, 2, 1 / 3, 1 / 3, 0.25)]
    assert sm.compare(found.clear(), truth).rows() == [(3, 0, 1.0, 0.0, None)]
    traces = sm.traces(events("a b"), max_gap=1, max_length=2, min_count=1)
    assert sm.compare(traces, traces.head(2)).rows() == [(0, 1, 2 / 3, 1.0, None)]


def test_struct_items_must_have_the_right_fields():
    with pytest.raises(TypeError, match="The items are Struct"):
        sm.count(events("a"), [[{"y": "a"}]], item=pl.struct(x="item"))


def test_compare_takes_the_result_of_a_miner_that_saw_nothing():
    truth = sm.prefixspan(events("a"), min_count=1)
    assert sm.compare(sm.SSBE(min_support=0.5).result(), truth)["recall"].item() == 0


@pytest.mark.parametrize("steps", [40, 300])
def test_bitmaps_and_projections_agree_on_long_sequences(steps, monkeypatch):
    """Sequences that span several words, and a table that spans several blocks."""
    table = sm.datasets.quest(150, steps=steps, items=400, seed=steps)
    patterns = sm.prefixspan(
        table.filter(pl.col("id") < 2, pl.col("item") % 9 == 0), top_k=300, min_length=3
    )
    by_bits = sm.matches(table, patterns), sm.features(table, patterns)
    monkeypatch.setattr(trie, "BITMAP_WORDS", 0)
    assert len(by_bits[0]) > 300
    assert all(
        map(
            pl.DataFrame.equals,
            by_bits,
            (sm.matches(table, patterns), sm.features(table, patterns)),
        )
    )
