"""The sampler of paths, and the estimates made from it. Every test is seeded."""

import math
from collections import Counter
from unittest import mock

import numpy as np
import polars as pl
import pytest

import polars_seqmine as sm
from polars_seqmine.kernels.sampling.random import draw_ranks, skip_bits
from polars_seqmine.traces import paths, sampled
from tests.notation import counts, events


def copies(text, times):
    return events(text).drop("id").join(pl.select(id=pl.int_range(times)), how="cross")


@pytest.mark.parametrize("probability", [0.1, 0.5])
def test_each_path_is_taken_with_the_probability_and_pairs_independently(probability):
    trials = 20_000
    table = copies("a b c d", trials).sort("id", "time")
    taken = sm.sample_traces(table, max_gap=9, max_length=4, probability=probability, seed=1)
    marks = taken.select(pl.col("trace").list.join(""), id=pl.col("path").list.first() // 4, x=1.0)
    matrix = marks.pivot("trace", index="id").drop("id").fill_null(0).to_numpy()
    assert matrix.shape[1] == 15
    expected = np.where(np.eye(15), probability, probability**2)
    deviations = (matrix.T @ matrix / trials - expected) / np.sqrt(
        expected * (1 - expected) / trials
    )
    assert np.abs(deviations).max() < 4


def test_skips_far_beyond_the_precision_of_floats():
    ranks = np.empty(1_000, np.int64)
    drawn = []
    for seed in range(400):
        state = np.array([seed, 0], np.uint64)
        drawn.append(ranks[: draw_ranks(skip_bits(2e-19), state, 0, 2**63 - 1, ranks)].copy())
    everything = np.concatenate(drawn)
    assert len(everything) / 400 == pytest.approx(2e-19 * 2**63, rel=0.12)
    assert (everything % 2).mean() == pytest.approx(0.5, abs=0.06)


def test_the_sample_depends_on_the_seed_alone():
    table = sm.datasets.baggage(5)
    options = {"max_gap": "20m", "max_length": 4, "probability": 0.05}
    taken = sm.sample_traces(table, **options)["trace"]
    with mock.patch.object(paths, "CHUNK", 7):
        assert taken.equals(sm.sample_traces(table.reverse(), **options)["trace"])
    assert not taken.equals(sm.sample_traces(table, **options, seed=1)["trace"])


@pytest.mark.parametrize(
    ("oversampling", "missed"),
    [(3, 0.199), (5, 0.125), (10, 0.0671), (15, 0.0180), (20, 0.0108), (30, 0.00195)],
)
def test_false_negative_rates_of_figure_8(oversampling, missed):
    """Each of 10,000 traces of two labels has 40 × 40 paths, just on the threshold."""
    trials = 10_000
    row = pl.int_range(trials * 80)
    table = pl.select(id=row // 80, time=row % 80, item=row // 40)
    found = sm.traces(
        table,
        max_gap=80,
        min_length=2,
        max_length=2,
        min_count=1_600,
        method="sample",
        oversampling=oversampling,
    )
    assert 1 - len(found) / trials == pytest.approx(missed, abs=3.5 * math.sqrt(missed / trials))


def test_the_sketch_and_second_pass_report_just_what_the_sample_holds():
    table = sm.datasets.baggage(20)
    graph = {"max_gap": "20m", "max_length": 4, "seed": 3}
    taken = sm.sample_traces(table, **graph, probability=10 / 200)
    hits = Counter(map(tuple, taken["trace"].to_list()))
    with mock.patch.object(paths, "CHUNK", 500):
        found = sm.traces(table, **graph, min_count=200, method="sample", oversampling=10)
    expected = {trace: 20 * count for trace, count in hits.items() if count > 5}
    assert {
        tuple(trace): count for trace, count in found.select("trace", "count").rows()
    } == expected
    assert len(hits) > len(taken) // 6 > 2 * len(found) > 100  # the sketch had to drop traces


@pytest.mark.parametrize(
    ("question", "seeds"), [({"min_frequency": 0.001}, 15), ({"top_k": 20}, 4)]
)
def test_bounds_hold_and_nothing_frequent_is_missed(question, seeds):
    table = sm.datasets.baggage(30)
    graph = {"edges": sm.dag(table, max_gap="20m"), "max_length": 5}
    truth = sm.traces(table, **graph, min_count=1)
    frequent = sm.traces(table, **graph, **question)
    for seed in range(seeds):
        found = sm.traces(table, **graph, **question, method="sample", confidence=0.9, seed=seed)
        both = found.join(truth, on="trace")
        assert len(both) == len(found) >= len(frequent)
        assert (both["count_lower"] < both["count_upper"]).all()
        assert both["count_right"].is_between(both["count_lower"], both["count_upper"]).all()
        assert both["count"].is_between(both["count_lower"], both["count_upper"]).all()
        if "top_k" in question:
            assert both["count_right"].min() > 0.7 * frequent["count"].min()
        else:
            assert frequent.join(found, on="trace", how="anti").is_empty()
            assert found.filter("certain").join(frequent, on="trace", how="anti").is_empty()


def test_each_group_is_sampled_as_a_table_of_its_own():
    table = sm.datasets.baggage(6).with_columns(odd=pl.col("id") % 2)
    options = {"max_gap": "20m", "max_length": 3, "min_count": 60, "oversampling": 10}
    found = sm.traces(table.reverse(), by="odd", method="sample", **options)
    for odd in (0, 1):
        expected = sm.traces(table.filter(odd=odd), method="sample", **options)
        assert len(expected)
        assert found.filter(odd=odd).drop("odd").equals(expected)


def test_a_low_threshold_takes_every_path_and_is_exact():
    found = sm.traces(events("a a b c"), max_gap=9, max_length=3, min_count=2, method="sample")
    expected = {"a": 2, "ab": 2, "ac": 2, "abc": 2}
    assert counts(found) == counts(found, "count_lower") == counts(found, "count_upper") == expected
    assert found["certain"].all()


def test_top_k_ends_when_there_are_fewer_traces_than_k():
    table = copies("a b", 500)
    options = {"max_gap": 1, "max_length": 2, "top_k": 9}
    for largest in (sampled.LARGEST_TOP_K_SAMPLE, 1):
        with mock.patch.object(sampled, "LARGEST_TOP_K_SAMPLE", largest):
            found = sm.traces(table, **options, method="sample")
        assert counts(found, "count_lower") == {"a": 500, "b": 500, "ab": 500}


def test_samples_too_large_for_memory_are_refused():
    table = pl.select(id=0, time=pl.int_range(50), item=pl.int_range(50))
    with pytest.raises(sm.TooManyPatternsError, match="Lower probability"):
        sm.sample_traces(table, max_gap=50, max_length=50, probability=0.5)
    with pytest.raises(sm.TooManyPatternsError, match="use method='exact'"):
        sm.traces(table, max_gap=50, max_length=50, min_count=5, method="sample")
