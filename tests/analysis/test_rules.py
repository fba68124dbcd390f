"""`rules`."""

import re
from itertools import permutations
from statistics import median

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.analysis import rules
from tests import oracle
from tests.notation import events
from tests.strategies import close_rows, frame, time_limits


def as_key(pattern):
    return tuple(map(tuple, pattern))


@given(
    close_rows(),
    time_limits(),
    st.sampled_from([{"min_count": 2}, {"min_support": 0.5}, {"top_k": 3}, {"top_k": 9}]),
    st.sampled_from([0, 0.5, 1]),
    st.sampled_from([{}, {"last_item": ["b"]}, {"max_length": 3, "exclude": ["a"]}]),
    st.sampled_from([2, 2**22]),
)
def test_rules_equal_brute_force(rows, limits, threshold, confidence, conditions, gaps_at_once):
    histories = oracle.timed_sequences(rows)
    counts = oracle.limited_counts(histories, **limits)
    options = limits | threshold | conditions
    expected = []
    for pattern, _, count, support in oracle.answer(histories, **options | {"top_k": None}):
        if len(pattern) > 1 and (share := count / counts[as_key(pattern[:-1])]) >= confidence:
            found = filter(
                None, (oracle.first_match(timed, pattern, **limits) for timed in histories)
            )
            consequent_support = counts[as_key(pattern[-1:])] / len(histories)
            lift = pytest.approx(share / consequent_support)
            gap = median(times[-1] - times[-2] for times in found)
            expected.append((pattern[:-1], pattern[-1:], count, support, share, lift, gap))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rules, "GAPS_AT_ONCE", gaps_at_once)
        found = sm.rules(frame(rows), min_confidence=confidence, shuffles=1, **options)
    assert (
        found.drop("order_lift", "limits", strict=False).rows()
        == expected[: threshold.get("top_k")]
    )


@settings(max_examples=15)
@given(close_rows(max_ids=1), time_limits())
def test_shuffled_counts_are_the_mean_over_all_orders(rows, limits):
    history = oracle.timed_sequences(rows)[0][:4]
    times, steps = zip(*history, strict=True)
    orders = [list(zip(times, order, strict=True)) for order in permutations(steps)]
    counts = oracle.limited_counts(orders, **limits)
    copies = [(id, time, item) for id in range(1_000) for time, step in history for item in step]
    found = sm.rules(frame(copies), top_k=20, **limits)
    for antecedent, consequent, lift in found["antecedent", "consequent", "order_lift"].rows():
        chance = counts[as_key(antecedent + consequent)] / len(orders)
        assert 1 / lift == pytest.approx(chance, abs=0.03)


def test_order_lift_singles_out_the_planted_journeys():
    visits = sm.datasets.shop()
    found = sm.rules(visits, min_support=0.03, repeats=False, max_length=5).sort(
        "order_lift", descending=True
    )
    texts = found.select(pl.concat_list("antecedent", "consequent").seq.format(), "order_lift")
    assert set(texts[:2, 0]) == {
        "search → shoes → cart → checkout → pay",
        "newsletter → sale → coupon → checkout → pay",
    }
    lifts = dict(texts.rows())
    assert lifts["orders → returns → refund"] > 4
    assert lifts["cart → checkout → shipping costs → help"] > 10
    assert lifts["home → jackets"] == pytest.approx(1, abs=0.05)

    mixed = visits.with_columns(pl.col("item").sort_by(pl.col("time").hash(1)).over("id"))
    assert sm.rules(mixed, min_support=0.1)["order_lift"].is_between(0.9, 1.1).all()


def test_shuffles_follow_the_seed_alone():
    visits = sm.datasets.shop(500)
    lifts = sm.rules(visits, top_k=20)["order_lift"]
    assert sm.rules(visits.reverse(), top_k=20, threads=1)["order_lift"].equals(lifts)
    assert not sm.rules(visits, top_k=20, seed=1)["order_lift"].equals(lifts)


def test_order_hardly_matters_among_the_commonest_purchases(real):
    columns = {"id": "household_id", "time": "transaction_timestamp", "item": "product_category"}
    purchases = real("events/shopping").select(**columns).drop_nulls()
    found = sm.rules(purchases, top_k=100, max_length=2)
    assert found["order_lift"].is_between(0.98, 1.02).all()


def test_too_few_rules_among_the_allowed_patterns():
    with pytest.raises(sm.TooManyPatternsError, match="min_confidence"):
        sm.rules(events("a b c d | a | b | c"), top_k=3, min_confidence=1, max_patterns=4)


@pytest.mark.parametrize(
    ("call", "options"),
    [(sm.rules, {"top_k": 1}), (sm.contrast, {"by": "id", "top_k": 1}), (sm.summarize, {})],
)
def test_an_excluded_item_in_the_wrong_case_is_refused(call, options):
    with pytest.raises(ValueError, match="'B', which exclude names, but some have 'b'"):
        call(events("a b | a b"), exclude=["B"], **options)


def test_without_shuffles_order_lift_is_null():
    assert sm.rules(events("a b | a b"), top_k=1, shuffles=0)["order_lift"].to_list() == [None]


def test_a_search_with_no_rule_in_sight_names_settings_that_work():
    table = sm.datasets.quest(2_000, steps=20, items=20)
    with pytest.raises(sm.TooManyPatternsError, match=r"make only \d rules") as caught:
        sm.rules(table, top_k=5, min_confidence=1.0, max_patterns=10_000)
    confidence, count = re.search(r"confidence=(.*); min_count=(\d+)", str(caught.value)).groups()
    assert len(sm.rules(table, top_k=5, min_confidence=float(confidence), max_patterns=10_000)) == 5
    few = sm.rules(table, top_k=5, min_confidence=1.0, min_count=int(count))
    assert f"make only {len(few)} rules" in str(caught.value)
