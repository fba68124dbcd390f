"""What a reservoir holds. tests/streams/test_contract.py has what all streams share."""

import math
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.notation import events
from tests.sampling.test_sampling import _mix

SCHEMA = events("a").schema
streams = st.lists(
    st.tuples(st.integers(0, 6), st.integers(0, 3), st.sampled_from("ab")), max_size=60
)


def fed(rows, cuts=(), **settings):
    reservoir = sm.Reservoir(**settings)
    table = pl.DataFrame(rows, SCHEMA, orient="row")
    bounds = [0, *sorted(cuts), len(rows)]
    for start, stop in pairwise(bounds):
        reservoir.update(table[start:stop])
    return reservoir


def algorithm_1(rows, capacity, window_size, seed):
    """The paper's algorithm with lists, drawing the same random numbers."""
    slots = []
    windows = {}
    blacklist = []
    draws = 0
    for number, (id, time, _) in enumerate(rows):
        if any(barred == id and left > 0 for barred, left in blacklist):
            continue
        if id not in windows:
            draws += 1
            slot = int((_mix(_mix(seed) + draws * 0x9E3779B97F4A7C15) >> 11) / 2**53 * capacity)
            if slot < len(slots):
                blacklist = [*blacklist, (slots[slot], len(windows.pop(slots[slot])))][-capacity:]
            slots[slot : slot + 1] = [id]
        window = windows.setdefault(id, [])
        if not window or rows[window[-1][0]][1] != time:
            window.append([])
        window[-1].append(number)
        if len(window) > (window_size or math.inf):
            del window[0]
            blacklist = [(barred, left - 1) for barred, left in blacklist]
    return [
        rows[n] for n in sorted(n for window in windows.values() for step in window for n in step)
    ]


@given(
    streams,
    st.lists(st.integers(0, 60), max_size=4),
    st.integers(1, 4),
    st.none() | st.integers(1, 3),
    st.integers(0, 9),
)
def test_agrees_with_algorithm_1_however_the_stream_is_cut(rows, cuts, capacity, window_size, seed):
    reservoir = fed(
        rows, cuts, capacity=capacity, window_size=window_size, seed=seed, bias="recent"
    )
    assert reservoir.result().rows() == algorithm_1(rows, capacity, window_size, seed)


def test_example_2_of_raissi_and_poncelet():
    def held(reservoir):
        table = sm.sequences(reservoir.result()).select("id", pl.col("sequence").seq.format())
        return dict(table.rows())

    start = events("| (ab) (cd) (ab) d | (abcde) a b").rows()
    before = {1: "(a, b) → (c, d) → (a, b) → d", 2: "(a, b, c, d, e) → a → b"}
    arrival = [(3, 9, "d"), (3, 9, "e")]
    # A seed at which the coins fall as in the paper: both customers get in, then 3 replaces 2.
    for seed in range(99):
        reservoir = fed(start, capacity=2, window_size=4, seed=seed, bias="recent")
        if held(reservoir) == before:
            reservoir.update(pl.DataFrame(arrival, SCHEMA, orient="row"))
            if 1 in held(reservoir):
                break
    assert held(reservoir) == {1: before[1], 3: "(d, e)"}

    # Customer 2 lost three steps, and so is ignored until windows have slid three times.
    for time in (10, 11, 12):
        reservoir.update(pl.DataFrame([(2, time, "x"), (1, time, "y")], SCHEMA, orient="row"))
        assert set(held(reservoir)) == {1, 3}
    assert held(reservoir)[1] == "d → y → y → y"
    reservoir.update(pl.DataFrame([(2, 13, "z")], SCHEMA, orient="row"))
    assert held(reservoir)[2] == "z"


def test_retention_decays_as_in_theorem_2():
    capacity = 500
    stream = pl.select(id=pl.int_range(4_000), time=0, item=0)
    ages = [
        3_999 - sm.reservoir(stream, capacity=capacity, seed=seed, bias="recent")["id"]
        for seed in range(40)
    ]
    kept = np.bincount(pl.concat(ages).to_numpy() // 250)[:8] / 250 / 40
    expected = np.exp(-np.arange(2_000) / capacity).reshape(8, 250).mean(axis=1)
    assert kept == pytest.approx(expected, abs=0.015)


def test_the_state_stays_small_on_one_time_visitors(tmp_path):
    reservoir = sm.Reservoir(capacity=100, window_size=3, bias="recent")
    reservoir.update(pl.select(id=pl.int_range(200_000), time=0, item=0))
    reservoir.save(tmp_path / "state")
    assert (tmp_path / "state").stat().st_size < 20_000


@given(streams, st.integers(0, 60), st.integers(1, 4), st.none() | st.integers(1, 3))
def test_unbiased_is_the_sample_with_its_latest_steps(rows, cut, capacity, window_size):
    settings = {"capacity": capacity, "bias": "none", "window_size": window_size, "seed": 5}
    sample = sm.sample(pl.DataFrame(rows, SCHEMA, orient="row"), n=capacity, seed=5).rows()
    expected = [
        (id, time, item)
        for id, time, item in sample
        if len({t for i, t, _ in sample if i == id and t >= time}) <= (window_size or math.inf)
    ]
    assert fed(rows, [cut], **settings).result().rows() == expected
    first = fed(rows[:cut], **settings)
    first.merge(fed(rows[cut:], **settings))
    assert first.result().rows() == expected


@pytest.mark.parametrize("bias", ["recent", "none"])
def test_without_time_each_row_is_a_step(bias):
    rows = [(0, 0, item) for item in "abcd"]
    reservoir = fed(rows, [1, 2, 3], capacity=2, window_size=2, time=None, bias=bias)
    assert reservoir.result().rows() == rows[2:]


def test_a_table_is_replayed_in_time_order():
    table = sm.datasets.shop(500).with_columns(extra=1)
    reservoir = sm.Reservoir(capacity=50, window_size=4)
    reservoir.update(table)
    assert (
        table.reverse()
        .lazy()
        .seq.reservoir(capacity=50, window_size=4)
        .collect()
        .equals(reservoir.result())
    )
    assert len(sm.prefixspan(reservoir.result(), min_support=0.2)) > 0


def test_supports_in_the_default_reservoir_are_right_when_ids_overlap_in_time():
    row = pl.int_range(20_000)
    stream = pl.select(id=row % 2_000, time=row // 2_000, item=row // 2_000)
    assert sm.count(sm.reservoir(stream, capacity=100), [[0, 9]])["support"].item() == 1


def test_milk_then_cheese_in_a_reservoir_of_shoppers(real):
    table = real("events/shopping").drop_nulls("product_category")
    table = table.select(id="household_id", time="transaction_timestamp", item="product_category")
    held = sm.reservoir(table, capacity=500)
    support = sm.count(held, [["FLUID MILK PRODUCTS", "CHEESE"]])["support"].item()
    assert support == pytest.approx(0.81, abs=0.05)


def test_a_biased_reservoir_does_not_merge():
    with pytest.raises(ValueError, match="Use bias='none'"):
        sm.Reservoir(capacity=1, bias="recent").merge(sm.Reservoir(capacity=1, bias="recent"))


def test_an_empty_basket_takes_no_room_in_a_window():
    table = pl.DataFrame({"id": 0, "time": [1, 2, 3], "item": [["a"], ["b"], []]})
    assert sm.reservoir(table, capacity=1, window_size=1).rows() == [(0, 2, ["b"])]
