"""Summaries: what they find, what they must not, and their figures beside a plain twin."""

from collections import Counter
from itertools import pairwise
from math import log2
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from benchmarks.planted import planted
from polars_seqmine.analysis import summary
from tests import oracle
from tests.strategies import time_limits

JOURNEYS = {
    "search → shoes → cart → checkout → pay",
    "newsletter → sale → coupon → checkout → pay",
    "cart → checkout → shipping costs → help",
    "orders → returns → refund",
}


def texts(found):
    return found.select(pl.col("pattern").seq.format()).to_series().to_list()


def entropy(counts):
    return sum(count * log2(sum(counts) / count) for count in counts if count)


def code_length(events, cover):
    """The manual's formula. An event is (id, step, item), and a cover has each pattern's uses."""
    taken = {event for uses in cover.values() for use in uses for event in use}
    items = Counter(item for *_, item in events)
    sizes = Counter(event[:2] for event in events)
    free = Counter(item for *_, item in events - taken)
    bits = entropy([*free.values(), *map(len, cover.values())])
    for pattern, uses in cover.items():
        steps = [sorted({step for _, step, _ in use}) for use in uses]
        for arrow in range(len(pattern) - 1):
            bits += entropy([len(uses), sum(use[arrow + 1] - use[arrow] - 1 for use in steps)])
        bits += sum(log2(sizes[event[:2]]) for use in uses for event in use[1:])
        bits += sum(log2(len(events) / items[item]) + 2 for step in pattern for item in step)
        bits += len(pattern) * log2(len(uses))
    return bits


@settings(max_examples=settings().max_examples // 3)
@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 3]),
    st.booleans(),
    st.just({}) | time_limits(),
    st.sampled_from([[], ["home", "cart"]]),
)
def test_the_figures_follow_from_the_cover(seed, coarse, repeats, limits, exclude):
    shop = sm.datasets.shop(400, seed=seed).with_columns(
        time=pl.int_range(pl.len()).over("id") // coarse * 2
    )
    echo = shop.filter(item="pay").with_columns(pl.col("time") + 2)
    table = pl.concat([shop, echo]).sort("id")
    limits = {"max_skip": 8} | limits
    covers = []
    cover_of = summary.cover_of
    with mock.patch.object(
        summary, "cover_of", lambda *a: covers.append(cover_of(*a)) or covers[0]
    ):
        found = sm.summarize(table, repeats=repeats, exclude=exclude, **limits)

    sequences = oracle.timed_sequences(table.rows())
    tokens = []  # an event for each token, and None for the end of an id
    for id, timed in enumerate(sequences):
        tokens += [(id, step, item) for step, (_, items) in enumerate(timed) for item in items]
        tokens.append(None)
    events = {event for event in tokens if event and event[2] not in exclude}
    cover = {}
    for uses in covers[0].patterns.values():
        for use in ([tokens[token] for token in row] for row in uses.tokens):
            (id,) = {id for id, _, _ in use}
            steps = sorted({step for _, step, _ in use})
            times = [sequences[id][step][0] for step in steps]
            assert all(b - a - 1 <= limits["max_skip"] for a, b in pairwise(steps))
            assert all(
                limits.get("min_gap", 0) <= b - a <= limits.get("max_gap", 99)
                for a, b in pairwise(times)
            )
            assert times[-1] - times[0] <= limits.get("max_span", 999)
            pattern = tuple(tuple(item for _, at, item in use if at == step) for step in steps)
            cover.setdefault(pattern, []).append(use)
    explained = [event for uses in cover.values() for use in uses for event in use]
    assert len(explained) == len(events.intersection(explained))

    assert len(found) == len(cover)
    for row in found.iter_rows(named=True):
        pattern = tuple(map(tuple, row["pattern"]))
        others = {other: uses for other, uses in cover.items() if other != pattern}
        assert row["bits"] == pytest.approx(
            code_length(events, others) - code_length(events, cover), abs=1e-4
        )
        assert row["uses"] == len(cover[pattern])
        assert row["coverage"] == pytest.approx(
            sum(map(len, cover[pattern])) / len(list(filter(None, tokens)))
        )
        assert repeats or len({item for step in pattern for item in step}) == row["length"]
    assert (found["bits"] > 0).all()
    assert found["bits"].is_sorted(descending=True)
    assert_frame_equal(found[:, :4], sm.count(table, found)[:, :4])


@pytest.mark.parametrize("seed", range(6))
def test_the_journeys_of_the_shop_come_first(seed):
    assert set(texts(sm.summarize(sm.datasets.shop(seed=seed), seed=seed, top_k=4))) == JOURNEYS


def test_planted_journeys_are_found_whole():
    found = []
    for events, journeys in map(planted, range(4)):
        rows = sm.summarize(events, top_k=20)["pattern"].to_list()
        found += [[[item] for item in journey] in rows for journey in journeys]
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize(("items", "step_size"), [(300, 1), (3, 1), (300, 9), (5, 9)])
def test_noise_gives_no_row(items, step_size, repeats):
    row = np.arange(90_000)
    zipf = 1 / np.arange(1, items + 1)
    item = np.random.default_rng(items).choice(items, len(row), p=zipf / zipf.sum())
    noise = pl.DataFrame({"id": row // 90, "time": row // step_size, "item": item})
    assert sm.summarize(noise, repeats=repeats).is_empty()


def test_shuffled_steps_give_no_arrow(real_events):
    steps = real_events.select("id", "time").unique().sort("id", "time")
    shuffled = real_events.join(
        steps.with_columns(new=pl.int_range(pl.len()).shuffle(0)), ["id", "time"]
    )
    assert not any("→" in text for text in texts(sm.summarize(shuffled, time="new")))


def test_threads_and_the_order_of_rows_change_nothing():
    table = sm.datasets.shop(60_000).with_columns(pl.col("time").dt.truncate("30s"))
    found = sm.summarize(table, threads=1)
    assert len(found) > 4
    assert sm.summarize(table.reverse(), threads=3).equals(found)


def test_a_step_of_two_items_and_a_repeat():
    noise = planted(0, journeys=0, ids=500)[0]
    more = pl.DataFrame(
        [
            (id, time, item)
            for id in range(200)
            for time, item in [(50, -1), (50, -2), (51, -3), (52, -3)]
        ],
        noise.schema,
        orient="row",
    )
    table = pl.concat([noise, more])
    assert texts(sm.summarize(table)) == ["(-2, -1) → -3"]
    assert texts(sm.summarize(table, repeats=True)) == ["(-2, -1) → -3 → -3"]
    assert texts(sm.summarize(table, items=[-1, -2, 1, 2, 3])) == ["(-2, -1)"]


def test_groups_with_items_of_their_own():
    shops = [
        sm.datasets.shop(600, seed=group).with_columns(pl.col("item") + f" {group}", group=group)
        for group in range(3)
    ]
    options = {"by": "group", "exclude": ["home 0", "cart 1", "pay 2"]}
    expected = [
        sm.summarize(shop, by="group", exclude=[item])
        for shop, item in zip(shops, options["exclude"], strict=True)
    ]
    assert all(map(len, expected))
    assert_frame_equal(sm.summarize(pl.concat(shops), **options), pl.concat(expected))


def test_no_rows_and_too_many_pairs():
    shop = sm.datasets.shop(500)
    assert sm.summarize(shop.clear()).schema == sm.summarize(shop).schema
    with pytest.raises(sm.TooManyPatternsError, match="Lower max_skip"):
        sm.summarize(pl.select(id=1, time=1, item=pl.int_range(200_000)))
