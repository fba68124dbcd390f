"""`contrast`, and the test behind it."""

import math
import re
from collections import Counter

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.analysis import contrast
from polars_seqmine.analysis.significance import log_p_values
from polars_seqmine.runtime.context import Context
from tests import oracle
from tests.notation import events
from tests.strategies import close_rows, frame, time_limits


def outcome(table, **options):
    try:
        return "findings" if len(sm.contrast(table, **options)) else "nothing"
    except ValueError as error:
        if not re.search("match_lengths=True.*match_lengths=False", str(error)):
            raise
        return "refused"


def noise(lengths, groups, seed=0):
    """Ids of those lengths and groups, with items drawn at random."""
    ids = np.repeat(np.arange(len(lengths)), lengths)
    items = np.random.default_rng(seed).integers(8, size=len(ids))
    return pl.DataFrame({"id": ids, "time": range(len(ids)), "item": items, "group": groups[ids]})


def log_p(strata):
    ids, members, holders, hits = (np.array(column) for column in zip(*strata, strict=True))
    return log_p_values(ids, members, holders[None], hits[None], Context()).item()


def exact_log_p(strata):
    p = oracle.two_sided_p(strata)
    return math.log(p.numerator) - math.log(p.denominator)


@st.composite
def stratum(draw):
    cells = st.integers(0, draw(st.sampled_from([1, 4, 30])))
    both, member, holder, neither = draw(st.tuples(cells, cells, cells, cells).filter(any))
    return both + member + holder + neither, both + member, both + holder, both


@given(st.lists(stratum(), min_size=1, max_size=4))
def test_p_values_equal_exact_fractions(strata):
    assert log_p(strata) == pytest.approx(exact_log_p(strata), abs=1e-9)


@pytest.mark.parametrize("hits", [0, 1, 400, 600, 640, 1_190, 1_200])
def test_p_values_far_out_in_the_tails(hits):
    strata = [(4_000, 2_000, 1_200, hits), (30, 3, 8, 2)]
    assert log_p(strata) == pytest.approx(exact_log_p(strata), abs=1e-8)


@pytest.mark.filterwarnings("ignore::polars_seqmine.GuaranteeWarning")
@given(close_rows(max_ids=9), time_limits(), st.integers(2, 3), st.sampled_from([7, 2**23]))
def test_contrasts_equal_brute_force(rows, limits, groups, counts_at_once):
    rows = [*rows, *((id, 0, "a") for id in range(max(rows)[0] + 1, groups))]
    histories = oracle.timed_sequences(rows)
    tests = {}
    everyone = set(range(len(histories)))
    layers = [layer for late in (0, 1) if (layer := {id for id in everyone if (id > 3) == late})]
    for pattern, *_ in oracle.answer(histories, top_k=6, **limits):
        holders = {id for id in everyone if oracle.first_match(histories[id], pattern, **limits)}
        for group in range(groups):
            members = {id for id in everyone if id % groups == group}
            sets = (everyone, members, holders, members & holders)
            strata = [[len(ids & layer) for ids in sets] for layer in layers]
            agree = sum(x * (n - m - h + x) / n for n, m, h, x in strata)
            differ = sum((m - x) * (h - x) / n for n, m, h, x in strata)
            odds = agree / differ if differ else math.inf if agree else None
            supports = [len(ids & holders) / len(ids) for ids in (members, everyone - members)]
            tests[group, str(pattern)] = (oracle.two_sided_p(strata), *supports, odds)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contrast, "COUNTS_AT_ONCE", counts_at_once)
        design = {"by": pl.col("id") % groups, "strata": pl.col("id") > 3, "match_lengths": False}
        found = sm.contrast(frame(rows), **design, top_k=6, max_p_value=1, **limits)
    found = found.drop("limits", strict=False)
    assert len(found) == (len(tests) if groups > 2 else len(tests) // 2)
    corrected = 0
    for rank, (group, pattern, _, _, *figures, p_value) in enumerate(found.rows()):
        p, *expected = tests[group, str(pattern)]
        corrected = min(1, max(corrected, p * (len(found) - rank)))
        assert [*figures, p_value] == pytest.approx([*expected, corrected])
        assert groups > 2 or figures[-1] is None or figures[-1] >= 1


@pytest.mark.filterwarnings("ignore::polars_seqmine.GuaranteeWarning")
def test_labels_dealt_at_random_give_findings_at_no_more_than_the_stated_rate():
    visits = sm.datasets.shop(400)
    random = np.random.default_rng(0)
    outcomes = Counter()
    for _ in range(200):
        labels = pl.lit(pl.Series("left", random.random(400) < 0.2)).gather(pl.col("id"))
        outcomes[outcome(visits, by=labels, min_count=20, max_p_value=0.1)] += 1
    assert 0 < outcomes["findings"] <= 20
    assert outcomes["refused"] <= 3


def test_a_planted_difference_is_found_and_nothing_else():
    visits = sm.datasets.shop(4_000).with_columns(odd=pl.col("id") % 2 == 1)
    swapped = pl.col("item").replace({"returns": "refund", "refund": "returns"})
    planted = visits.with_columns(item=pl.when("odd").then(swapped).otherwise("item"))
    found = sm.contrast(planted, by="odd", min_count=40, max_length=2)
    assert set(found.select("odd", pl.col("pattern").seq.format()).rows()) == {
        (True, "refund → returns"),
        (False, "returns → refund"),
    }


NUMBER = np.arange(4_000)
POISSON = np.random.default_rng(0).poisson


@pytest.mark.parametrize(
    ("lengths", "groups", "options"),
    [
        (1 + POISSON(5 + NUMBER % 2 * 2), NUMBER % 2, {}),
        (1 + POISSON(5 + NUMBER % 2 * 2), NUMBER % 2, {"strata": pl.col("id") // 1_000}),
        (1 + POISSON(5 + (NUMBER % 5 == 3) * 2), NUMBER % 5, {}),
        (6 + (NUMBER // 2 % 3 - 1) * np.where(NUMBER % 8 == 1, 5, 1), NUMBER % 2, {}),
        (1 + POISSON(np.where(NUMBER % 40 == 1, 40, 5)), NUMBER % 2, {}),
    ],
    ids=["mean", "within strata", "one of five", "spread", "a few long ones"],
)
def test_groups_that_differ_in_length_alone(lengths, groups, options):
    table = noise(lengths, groups)
    options |= {"by": "group", "min_support": 0.01, "max_length": 3}
    assert outcome(table, **options) == "refused"
    assert outcome(table, **options, match_lengths=False) == "findings"
    assert outcome(table, **options, match_lengths=True) == "nothing"


def test_strata_that_account_for_length_need_no_more():
    table = noise(1 + POISSON(5 + NUMBER % 2 * 4), NUMBER % 2)
    with pytest.raises(ValueError, match=r"9\.954 ± 2\.964 distinct events in group 1, and 5\.991"):
        sm.contrast(table, by="group", top_k=50)
    assert outcome(table, by="group", strata=pl.len().over("id"), top_k=50) == "nothing"


def test_a_slight_difference_in_length_gives_no_more_false_findings_than_none():
    """The lengths differ by about three standard errors, which is not always beyond doubt."""
    groups = NUMBER[:600] % 2
    outcomes = Counter()
    for seed in range(60):
        lengths = np.random.default_rng(seed).geometric(1 / (6 + 1.5 * groups))
        table = noise(lengths, groups, seed)
        outcomes[outcome(table, by="group", min_support=0.1, max_length=2)] += 1
    assert outcomes["findings"] <= 4
    assert outcomes["nothing"] >= 15


def test_excluded_items_are_no_part_of_a_length():
    table = noise(1 + POISSON(6, len(NUMBER)), NUMBER % 2)
    pings = table.filter(group=1).with_columns(item=pl.lit(99, pl.Int64))
    options = {"by": "group", "exclude": [99], "top_k": 50}
    assert outcome(pl.concat([table, pings]), **options) == "nothing"
    assert outcome(pl.concat([table, pings]), **options, match_lengths=True) == "nothing"


@pytest.mark.parametrize(
    ("by", "message"), [("item", "Id 0 has rows in more than one"), ("same", "two or more groups")]
)
def test_groups_that_cannot_be_compared(by, message):
    with pytest.raises(sm.SeqMineError, match=message):
        sm.contrast(events("a b | a").with_columns(same=1), by=by, top_k=3)


@pytest.mark.parametrize(
    "design", [{"by": "spend"}, {"by": "odd", "strata": "spend"}, {"by": "odd", "strata": "odd"}]
)
def test_a_design_that_can_show_nothing_warns(design):
    table = pl.DataFrame({"id": range(200), "time": 1, "item": ["a", "b"] * 100})
    table = table.with_columns(odd=pl.col("id") % 2, spend=pl.col("id") * 1.5)
    with pytest.warns(sm.GuaranteeWarning, match="200 of 200 ids are alone"):
        assert sm.contrast(table, **design, min_count=5).is_empty()


def test_patterns_that_add_no_evidence_are_left_out():
    shop = sm.datasets.shop(4_000)
    is_sad = pl.col("item").is_in(["shipping costs", "refund"]).any().over("id").alias("sad")
    options = {"by": is_sad, "min_support": 0.03, "max_length": 3, "match_lengths": True}
    every, few = (sm.contrast(shop, redundant=redundant, **options) for redundant in (True, False))
    assert len(few) < len(every) / 10
    assert few.join(every, every.columns, "anti").is_empty()
    assert few.filter("sad")["pattern"].head(2).to_list() in (
        [[["shipping costs"]], [[item]]] for item in ("refund", "returns")
    )


@pytest.mark.parametrize("real_events", ["system"], indirect=True)
def test_a_difference_that_is_shortness_itself(real, real_events):
    table = real_events.with_columns(real("events/system")["Anomaly"])
    with pytest.warns(sm.GuaranteeWarning, match="no id of another group.*distinct events"):
        sm.contrast(table, by="Anomaly", match_lengths=True, top_k=50)
