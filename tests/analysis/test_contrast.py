"""`contrast`, and the test behind it."""

import math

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
    histories, tests = oracle.timed_sequences(rows), {}
    everyone = set(range(len(histories)))
    layers = [own for late in (0, 1) if (own := {id for id in everyone if (id > 3) == late})]
    for pattern, *_ in oracle.answer(histories, top_k=6, **limits):
        holders = {id for id in everyone if oracle.first_match(histories[id], pattern, **limits)}
        for group in range(groups):
            members = {id for id in everyone if id % groups == group}
            sets = (everyone, members, holders, members & holders)
            strata = [[len(own & layer) for own in sets] for layer in layers]
            agree = sum(x * (n - m - h + x) / n for n, m, h, x in strata)
            differ = sum((m - x) * (h - x) / n for n, m, h, x in strata)
            odds = agree / differ if differ else math.inf if agree else None
            supports = [len(own & holders) / len(own) for own in (members, everyone - members)]
            tests[group, str(pattern)] = (oracle.two_sided_p(strata), *supports, odds)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contrast, "COUNTS_AT_ONCE", counts_at_once)
        labels = {"by": pl.col("id") % groups, "strata": pl.col("id") > 3}
        found = sm.contrast(frame(rows), **labels, top_k=6, max_p_value=1, **limits)
    assert len(found) == (len(tests) if groups > 2 else len(tests) // 2)
    corrected = 0
    for rank, (group, pattern, _, _, *figures, p_value) in enumerate(found.rows()):
        p, *expected = tests[group, str(pattern)]
        corrected = min(1, max(corrected, p * (len(found) - rank)))
        assert [*figures, p_value] == pytest.approx([*expected, corrected])
        assert groups > 2 or figures[-1] is None or figures[-1] >= 1


@pytest.mark.filterwarnings("ignore::polars_seqmine.GuaranteeWarning")
def test_labels_dealt_at_random_give_findings_at_no_more_than_the_stated_rate():
    visits, random, hits = sm.datasets.shop(400), np.random.default_rng(0), 0
    for _ in range(200):
        labels = pl.lit(pl.Series("left", random.random(400) < 0.2)).gather(pl.col("id"))
        hits += len(sm.contrast(visits, by=labels, min_count=20, max_p_value=0.1)) > 0
    assert 0 < hits <= 20


def test_a_planted_difference_is_found_and_nothing_else():
    visits = sm.datasets.shop(4_000).with_columns(odd=pl.col("id") % 2 == 1)
    swapped = pl.col("item").replace({"returns": "refund", "refund": "returns"})
    planted = visits.with_columns(item=pl.when("odd").then(swapped).otherwise("item"))
    found = sm.contrast(planted, by="odd", min_count=40, max_length=2)
    assert set(found.select("odd", pl.col("pattern").seq.format()).rows()) == {
        (True, "refund → returns"),
        (False, "returns → refund"),
    }


def test_length_alone_explains_nothing_within_strata():
    random = np.random.default_rng(0)
    loyal = random.random(5_000) < 0.5
    ids = np.repeat(np.arange(5_000), 1 + random.poisson(np.where(loyal, 9, 5)))
    visits = pl.DataFrame(
        {"id": ids, "item": random.integers(8, size=len(ids)), "loyal": loyal[ids]}
    )
    options = {"time": None, "by": "loyal", "min_support": 0.05}
    with pytest.warns(sm.GuaranteeWarning, match="10.0 in group True and 6.1 in group False"):
        assert len(sm.contrast(visits, **options)) > 100
    assert sm.contrast(visits, strata=pl.len().over("id"), **options).is_empty()
    assert sm.contrast(visits, match_lengths=True, **options).is_empty()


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
    every, few = (sm.contrast(shop, redundant=own, **options) for own in (True, False))
    assert len(few) < len(every) / 10
    assert few.join(every, every.columns, "anti").is_empty()
    assert few.filter("sad")["pattern"].head(2).to_list() in (
        [[["shipping costs"]], [[own]]] for own in ("refund", "returns")
    )


@pytest.mark.parametrize("real_events", ["system"], indirect=True)
def test_a_difference_that_is_shortness_itself(real, real_events):
    table = real_events.with_columns(real("events/system")["Anomaly"])
    with pytest.warns(sm.GuaranteeWarning, match="no id of another group.*distinct events"):
        sm.contrast(table, by="Anomaly", match_lengths=True, top_k=50)
