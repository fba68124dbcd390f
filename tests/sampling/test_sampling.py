"""Samples of stored tables, and the patterns mined from them. Every test is seeded."""

import math
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.sampling import estimate, verify
from polars_seqmine.sampling.intervals import SampleBounds
from polars_seqmine.tables import source
from tests import oracle
from tests.events.test_input import LABELS, TIMES, by_dtype
from tests.notation import counts, events
from tests.patterns.test_prefixspan import options
from tests.strategies import event_rows, frame


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(source, "BATCH_ROWS", 500)
    monkeypatch.setattr("polars_seqmine.sampling.by_hash.LEAST_TO_TIDY", 1)


def test_sizes_of_the_papers_table_1():
    sizes = [sm.sample_size(error=0.01, confidence=c) for c in (0.99, 0.999, 0.9999)]
    assert sizes == [26_492, 38_005, 49_518]


def _mix(word):
    word = (word + 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


@given(st.integers(0, 2**64 - 1), st.integers(-(2**63), 2**63 - 1), st.text())
def test_the_hash_is_the_documented_one(seed, number, text):
    """Saved reservoirs and users' samples depend on it never changing."""
    assert _mix(0) == 0xE220A8397B1DCDAF  # SplitMix64's first output
    state = _mix(_mix(_mix(seed) ^ number % 2**64))
    for byte in text.encode():
        state = (state ^ byte) * 0x100000001B3 % 2**64
    table = pl.DataFrame({"a": [0, number], "b": ["other", text]}).slice(1)
    assert hash_rows(table, seed).tolist() == [_mix(state)]


def test_whole_ids_whatever_the_order_or_files(small_batches, tmp_path):
    table = sm.datasets.shop(1_000).with_row_index()
    taken = sm.sample(table, n=100)
    assert taken["id"].n_unique() == 100
    assert taken.equals(table.join(taken, on="id", how="semi", maintain_order="left"))
    for number, part in enumerate(table.reverse().iter_slices(3_000)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    assert pl.scan_parquet(tmp_path).seq.sample(fraction=0.1).collect().equals(taken.reverse())
    assert set(taken["id"]) == set(sm.sample(table.cast({"id": pl.UInt16}), n=100)["id"])
    assert set(taken["id"]) < set(sm.sample(table, error=0.1)["id"])
    assert set(taken["id"]) != set(sm.sample(table, n=100, seed=1)["id"])
    assert sm.sample(table, n=10**30).equals(table)
    assert sm.sample(table.clear(), fraction=0.5).equals(table.clear())


@pytest.mark.parametrize("ids", LABELS + TIMES, ids=by_dtype)
def test_ids_of_any_type(ids):
    ids = ids.replace("", "z") if ids.dtype == pl.String else ids  # an empty id is a missing one
    table = pl.DataFrame({"id": ids.gather([0, 1, 0, 1])})
    for seed in range(3):
        assert sm.sample(table, n=1, seed=seed)["id"].is_duplicated().to_list() == [True, True]


def test_null_ids_go_with_a_warning():
    with pytest.warns(sm.DroppedRowsWarning, match="1 in 'id'"):
        assert sm.sample(pl.DataFrame({"id": [None, 1], "x": None}), fraction=1).rows() == [
            (1, None)
        ]


@pytest.mark.parametrize(
    "id",
    [
        pl.col("n"),
        pl.col("n") * 2**32,
        pl.format("tenant/eu-west/customers/0000000{}", "n"),
        [pl.col("n") // 100, (pl.col("n") % 100).alias("low")],
    ],
    ids=["consecutive", "high bits", "long prefix", "two columns"],
)
def test_ids_are_sampled_evenly(id):
    table = pl.select(n=pl.int_range(2_000))
    taken = np.zeros((200, 2_000))
    for seed, row in enumerate(taken):
        row[sm.sample(table, id=id, n=500, seed=seed)["n"]] = 1
    chi_square = ((taken.sum(axis=0) - 50) ** 2 / 37.5).sum()
    assert abs(chi_square - 2_000) < 4 * math.sqrt(2 * 2_000)
    assert (taken[:, 1:] * taken[:, :-1]).mean() == pytest.approx(1 / 16, abs=0.002)


@given(st.integers(1, 30), st.integers(0, 30), st.sampled_from([0.3, 0.05]))
def test_each_bound_fails_at_most_at_its_risk(size, unseen, risk):
    """Against the exact hypergeometric distribution, for every true count."""
    total = size + unseen
    sample = SampleBounds(size, size + unseen, risk)
    bounds = sample.estimates(pl.DataFrame({"count": range(size + 1)}), 1)
    hoeffding = total * math.sqrt(-math.log(risk) / 2 / size) + 1.5
    assert (bounds["count_upper"] - bounds["count"]).max() <= hoeffding
    assert (bounds["count"] - bounds["count_lower"]).max() <= hoeffding
    for truth in range(1, total + 1):
        ways = [math.comb(truth, h) * math.comb(total - truth, size - h) for h in range(size + 1)]
        chances = np.array(ways, float) / math.comb(total, size)
        assert chances[bounds["count_lower"] > truth].sum() <= risk
        assert chances[bounds["count_upper"] < truth].sum() <= risk
        assert chances[1 : sample.least_hits(truth)].sum() <= risk


@pytest.mark.parametrize("guarantee", ["all", "each"])
@pytest.mark.parametrize("source", ["real", "generated"])
def test_bounds_fail_no_more_often_than_promised(real, source, guarantee):
    table = real("benchmarks/msnbc") if source == "real" else sm.datasets.shop(8_000)
    truth = sm.prefixspan(table, min_support=0.01, max_length=3)
    frequent = truth.filter(pl.col("support") >= 0.12)
    total = table["id"].n_unique()
    failures = []
    for seed in range(30):
        found = sm.prefixspan(
            table,
            min_support=0.12,
            max_length=3,
            error=0.05,
            confidence=0.8,
            guarantee=guarantee,
            seed=seed,
        )
        both = found.join(truth, on="pattern")
        assert len(both) == len(found)
        assert 0 < (both["count_upper"] - both["count"]).max() <= 0.05 * total + 1
        assert (both["certain"] == (both["count_lower"] >= 0.12 * total)).all()
        outside = ~both["count_right"].is_between(both["count_lower"], both["count_upper"])
        wrong = outside.sum() + sm.compare(found, frequent)["misses"].item()
        failures.append(wrong > 0 if guarantee == "all" else wrong / len(found))
    assert np.mean(failures) <= 0.2


def test_a_pilot_that_misses_patterns_is_found_out(small_batches):
    table = sm.datasets.shop(8_000)
    frequent = sm.prefixspan(table, min_support=0.15)
    with mock.patch.object(estimate, "pilot_threshold", lambda size, *_: size // 2):
        found = sm.prefixspan(table, min_support=0.15, error=0.08)
    assert sm.compare(found, frequent)["misses"].item() == 0
    assert (found["count_lower"] < found["count_upper"]).all()


def test_every_form_of_input_is_sampled_across_batches(small_batches):
    table = sm.datasets.shop(3_000)
    question = {"min_support": 0.2, "min_length": 2, "error": 0.1}
    query = sm.prefixspan(table.lazy(), **question)
    found = query.collect()
    assert found.schema == query.collect_schema()
    assert found.equals(sm.prefixspan(table.reverse(), **question))
    assert found.equals(sm.prefixspan(table, time=None, **question))
    assert found.equals(sm.prefixspan(sm.sequences(table), sequence="sequence", **question))


@pytest.mark.parametrize("table", [events("a b | a | c"), events("a").clear()])
def test_a_small_table_is_mined_exactly(table):
    found = sm.prefixspan(table, min_support=0.5, error=0.1)
    assert found[:, :4].equals(sm.prefixspan(table, min_support=0.5))
    assert counts(found) == counts(found, "count_lower") == counts(found, "count_upper")


@given(
    event_rows(min_ids=3, max_ids=12, max_events=6), options(), st.integers(1, 4), st.integers(0, 9)
)
def test_verify_is_exact_however_poor_the_sample(rows, options, size, seed):
    with mock.patch.object(verify, "hoeffding_size", return_value=size):
        found = sm.prefixspan(frame(rows), **options, error=0.001, verify=True, seed=seed)
    assert found.rows() == oracle.prefixspan(oracle.sequences(rows), **options)


def test_verify_needs_no_full_search_when_the_sample_is_good():
    table = sm.datasets.shop(20_000)
    with mock.patch.object(verify, "frequent_patterns", side_effect=AssertionError):
        found = sm.prefixspan(table, min_support=0.05, error=0.03, verify=True)
    assert found.equals(sm.prefixspan(table, min_support=0.05))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (sm.prefixspan, {"min_support": 0.1, "error": 0.1}, "never seen could still be frequent"),
        (sm.prefixspan, {"min_count": 1, "error": 0.5}, "a support of 0.5 among 2 ids"),
        (sm.prefixspan, {"min_count": 1, "verify": True}, "verify goes with error"),
        (sm.prefixspan, {"min_count": 1, "error": 0.1, "guarantee": "any"}, "'all' or 'each'"),
        (sm.prefixspan, {"min_count": 1, "error": 0.1, "confidence": 95}, "confidence=0.95"),
        (sm.sample, {}, "just one of n, fraction and error"),
        (sm.sample, {"n": 1, "fraction": 0.5}, "just one of"),
        (sm.sample, {"fraction": 200}, "Did you mean n=200"),
        (sm.sample, {"n": 1, "seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_arguments(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(events("a | b"), **arguments)
