"""`funnel`, `attempts` and `time_to`, against brute force and against simulated truth."""

from datetime import date, timedelta
from math import prod
from statistics import median

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import polars_seqmine as sm
from tests import text_oracle as oracle
from tests.matching.cases import cases, in_baskets
from tests.notation import events

ATTEMPT = st.sampled_from(["best", "first", "each"])


def attempts_of(case, pattern, attempt):
    """Each as its id, its cohort and its stages. The cohort is the time of day of its start."""
    return [
        (id, stages[0][0][0] % 2, stages)
        for id, by_value in case.histories.items()
        for stages in oracle.attempts(by_value, pattern, case.rules, attempt)
    ]


def funnel_of(attempts, pattern, rules):
    rows, conversions, is_settled = [], [], True
    for number in range(pattern.depth):
        before = [stages for stages in attempts if len(stages) >= number]
        times = [stages[number][0] for stages in before if len(stages) > number]
        stopped = [stages for stages in before if len(stages) == number]
        pending = sum(oracle.is_pending(stages, pattern, rules) for stages in stopped)
        is_settled = is_settled and not pending
        base = before
        if not is_settled and oracle.is_limited(pattern, rules, number):
            base = [s for s in before if oracle.is_old_enough(s, pattern, rules, number)]
        conversions.append(sum(len(s) > number for s in base) / len(base) if base else None)
        known = conversions[: conversions.index(None)] if None in conversions else conversions
        total = prod(known) if known == conversions or 0 in known else None
        has_gap = times and 0 < number < len(pattern.steps)
        gap = median(steps[-1] - steps[-2] for steps in times) if has_gap else None
        span = median(steps[-1] - steps[0] for steps in times) if times else None
        rows.append((len(times), conversions[-1], total, gap, span, pending, len(base)))
    return rows


@settings(max_examples=3 * settings().max_examples)
@given(cases(), oracle.patterns(), ATTEMPT, st.booleans(), st.booleans())
def test_funnels_and_attempts_equal_brute_force(case, pattern, attempt, has_cohort, baskets):
    table = in_baskets(case.table) if baskets else case.table
    options = case.options | {"attempt": attempt}
    if has_cohort:
        options["cohort"] = (pl.col("time") % 2).alias("odd")
    attempts = attempts_of(case, pattern, attempt)
    assert sm.attempts(table, pattern.text, **options).rows() == [
        (
            id,
            len(stages),
            stages[-1][0],
            oracle.is_pending(stages, pattern, case.rules),
            *[cohort] * has_cohort,
            *[stages[-1][1]] * case.has_same,
        )
        for id, cohort, stages in attempts
    ]
    cohorts = sorted({cohort for _, cohort, _ in attempts}) if has_cohort else [None]
    expected = [
        pytest.approx(row)
        for wanted in cohorts
        for row in funnel_of(
            [stages for _, cohort, stages in attempts if wanted in (None, cohort)],
            pattern,
            case.rules,
        )
    ]
    funnel = sm.funnel(table, pattern.text, **options)
    assert funnel.drop("odd", "step", "pattern", strict=False).rows() == expected
    if attempt == "best" and not has_cohort:
        assert sm.count(table, funnel, **case.options)["count"].equals(funnel["count"])


@given(cases(), oracle.patterns(closes=False))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # SciPy's, where it has no interval
def test_time_to_equals_scipy(case, pattern):
    attempts = [stages for _, _, stages in attempts_of(case, pattern, "first")]
    assume(attempts and pattern.depth > 1)
    done = [s[-1][0][-1] - s[0][0][0] for s in attempts if len(s) == pattern.depth]
    waiting = [case.rules.until - s[0][0][0] for s in attempts if len(s) < pattern.depth]
    curve = stats.ecdf(stats.CensoredData(uncensored=done, right=waiting)).cdf
    interval = curve.confidence_interval(0.9, method="log-log")
    longest = max(case.rules.until - s[0][0][0] for s in attempts)

    def row(elapsed):
        at_risk = sum(span >= elapsed for span in done + waiting)
        shares = [float(f.evaluate(elapsed)) for f in (curve, interval.low, interval.high)]
        if not at_risk and (shares[0] < 1 or elapsed > longest):
            shares = [None] * 3
        elif shares[0] in (0, 1):
            shares[1:] = None, None
        return pytest.approx((elapsed, at_risk, sum(span <= elapsed for span in done), *shares))

    options = case.options | {"confidence": 0.9}
    found = sm.time_to(case.table, pattern.text, **options)
    assert found.rows() == [row(elapsed) for elapsed in sorted(set(done))]
    at = [3, 0, 1.5, 7, 40]
    assert sm.time_to(case.table, pattern.text, at=at, **options).rows() == list(map(row, at))


def simulated(random, ids):
    """Sign-ups over 120 days. Of those who try, the quick pay at 80%, and the slow at 20%."""
    signup = random.uniform(0, 120, ids)
    is_quick = random.random(ids) < 0.5
    trial = signup + np.where(is_quick, random.uniform(0, 2, ids), random.uniform(10, 20, ids))
    pay = trial + random.uniform(0, 15, ids)
    tries = random.random(ids) < 0.6
    pays = tries & (random.random(ids) < np.where(is_quick, 0.8, 0.2))
    steps = {"signup": (signup, True), "trial": (trial, tries), "pay": (pay, pays)}
    return pl.concat(
        pl.select(id=np.arange(ids), time=times, item=pl.lit(item)).filter(happens)
        for item, (times, happens) in steps.items()
    )


@pytest.mark.parametrize(
    ("text", "limits", "truth"),
    [
        ("signup -> trial[..20] -> pay[..15]", {}, [1, 0.6, 0.5]),
        ("signup -> trial -> pay", {"max_gap": 20}, [1, 0.6, 0.5]),
        ("signup -> trial -> pay", {"max_span": 35}, [1, 0.6, 0.5]),
        ("signup -> trial[..20] -> !pay[..15]", {}, [1, 0.6, 0.5]),
    ],
)
def test_conversion_is_right_on_average_wherever_the_data_ends(text, limits, truth):
    random = np.random.default_rng(0)
    month = (pl.col("time") // 30).alias("month")
    runs = [
        simulated(random, 6_000)
        .filter(pl.col("time") <= random.uniform(50, 120))
        .seq.funnel(text, cohort=month, **limits)
        .with_columns(truth=pl.lit(pl.Series(truth, dtype=pl.Float64)).gather(pl.col("step") - 1))
        for _ in range(25)
    ]
    error = pl.col("conversion") - pl.col("truth")
    # The young cohorts are the test: their plain counts are far too low.
    errors = (
        pl.concat(runs)
        .filter(pl.col("base") > 0)
        .group_by("month", "step")
        .agg(pl.col("base").sum(), error=(error * pl.col("base")).sum() / pl.col("base").sum())
    )
    assert len(errors) >= 10
    assert errors.select((pl.col("error").abs() <= 3 * 0.5 / pl.col("base").sqrt()).all()).item()


def test_a_trial_whose_time_is_not_over_is_no_drop_out():
    trials = pl.select(id=pl.int_range(100), time=pl.int_range(100), item=pl.lit("trial"))
    payments = trials.with_columns(pl.col("time") + 30, item=pl.lit("pay"))
    table = pl.concat([trials, payments]).filter(pl.col("time") <= 99)
    funnel = sm.funnel(table, "trial -> pay[..30]")
    assert funnel["count", "conversion", "pending", "base"].row(1) == (70, 1.0, 30, 70)
    assert sm.count(table, "trial -> !pay[..30]")["count", "undecided"].row(0) == (0, 30)
    assert sm.funnel(table, "trial -> pay[..30]", until=200)["conversion"][1] == 0.7


def test_the_interval_of_a_conversion_is_wilsons():
    table = events("a b | a b | a b | a | a | a | a | x99")
    found = sm.funnel(table, "a -> b[..5]", confidence=0.9).row(1)[-2:]
    assert found == pytest.approx(tuple(stats.binomtest(3, 7).proportion_ci(0.9, "wilson")))
    with pytest.raises(ValueError, match="not independent"):
        sm.funnel(table, "a -> b", confidence=0.9, attempt="each")


def test_a_cohort_is_read_from_the_rows_that_the_first_step_names():
    table = events("(ac) c | (cc) c").with_columns(
        brand=pl.Series(["A", "Z", "B", None, "Y", "B"]), shop=1
    )
    assert sm.attempts(table, "c -> c", cohort=["shop", "brand"])["brand"].to_list() == ["Z", "Y"]


@pytest.mark.parametrize("operation", [sm.funnel, sm.attempts, sm.time_to])
def test_a_cohort_that_no_attempt_has_is_refused(operation):
    table = events("a b | a").with_columns(plan=pl.when(item="b").then(1), shop=1)
    with pytest.raises(ValueError, match="'plan' is null there for every id"):
        operation(table, "a -> b", cohort=["shop", "plan"])


@pytest.mark.parametrize(
    "ask",
    [
        lambda table, **columns: sm.funnel(table, "c -> p", **columns),
        lambda table, **columns: sm.attempts(table, "c -> p", **columns),
        lambda table, **columns: sm.time_to(table, "c -> p", **columns),
        lambda table, **columns: sm.count(table, "c -> !p", **columns),
        lambda table, **columns: sm.count(table, "c$", **columns),
    ],
)
def test_groups_that_cut_an_id_in_two_are_refused(ask):
    table = events("c p | c p").with_columns(device=pl.Series(["phone", "pc", "pc", "pc"]))
    with pytest.raises(ValueError, match=r"Id 0 has rows in more.*cohort.*id=\['id', 'device'\]"):
        ask(table, by="device")
    assert "pc" in ask(table, by="device", id=["id", "device"])["device"]


def test_ids_that_hang_on_a_tie_get_a_warning():
    table = events("(cp) | (cp) | (cp) p | c p | c p | c")
    with pytest.warns(sm.SeqMineWarning, match="for 2 ids with 'p' at the same time as 'c'"):
        sm.funnel(table, "c -> p")
    with pytest.warns(sm.SeqMineWarning, match="for 2 ids"):
        sm.count(table.filter(pl.col("id") < 3), "c -> p")
    with pytest.warns(sm.SeqMineWarning, match="for 2 ids"):
        sm.attempts(table, "c -> p")


@pytest.mark.filterwarnings("error")
def test_other_ties_get_no_warning():
    table = events("(cp) | (cc) | c p")
    assert sm.funnel(table, "c -> p", order=pl.row_index())["count"].to_list() == [3, 2]
    assert sm.funnel(table, "c -> c")["count"].to_list() == [3, 0]
    assert sm.funnel(table, "c -> p[1..]")["count"].to_list() == [3, 1]


def test_questions_that_time_to_cannot_answer():
    with pytest.raises(ValueError, match="cannot end in an absence"):
        sm.time_to(events("a b"), "a -> !b")
    with pytest.raises(ValueError, match="at is empty"):
        sm.time_to(events("a b"), "a -> b", at=[])
    with pytest.raises(ValueError, match="needs two steps"):
        sm.time_to(events("a b"), "a")


def test_each_attempt_of_one_long_id():
    table = pl.select(id=1, time=pl.int_range(1_000_000), item=pl.lit("a"))
    found = sm.funnel(table, "a -> a[2..] -> a[..3] -> b[..9]", attempt="each")
    assert found["count"].to_list() == [1_000_000, 999_998, 999_997, 0]
    with pytest.raises(ValueError, match="at most 100 steps"):
        sm.funnel(table.head(9), "a{101}", attempt="each")


@pytest.mark.parametrize("real_events", ["shopping"], indirect=True)
def test_coffee_cohorts_and_lapsed_households(real_events):
    month = pl.col("time").dt.month().alias("month")
    funnel = sm.funnel(real_events, "COFFEE -> COFFEE[..30d]", cohort=month)
    assert round(funnel.filter(month=1, step=2)["conversion"].item(), 3) == 0.469
    assert round(sm.count(real_events, "* -> !*[..60d]")["support"].item(), 3) == 0.328


@pytest.mark.parametrize("real_events", ["hospital"], indirect=True)
def test_returns_to_hospital_are_foreseen_from_a_log_that_was_cut(real_events):
    text = "Release A -> Return ER"
    truth = sm.funnel(real_events, f"{text}[..90d]", attempt="first")["conversion"][1]
    cut = sm.time_to(real_events, text, at="90d", until=date(2014, 7, 1)).row(0, named=True)
    assert truth == 183 / 671
    assert cut["elapsed"] == timedelta(days=90)
    assert cut["share_lower"] < truth < 0.275 < cut["share_upper"]
    assert sm.count(real_events, "!CRP -> Leucocytes -> !CRP")["count"].item() == 6


def test_two_columns_of_one_name_are_refused():
    for options in ({"by": pl.col("id") % 2}, {"cohort": pl.col("id") % 2}):
        with pytest.raises(ValueError, match=r"column 'id'.*another name"):
            sm.attempts(events("a b"), "a -> b", **options)


def test_a_repeat_is_refused_where_it_decides_the_first_attempt():
    table = events("(aaa)0 a50 a51 a52")
    assert sm.funnel(table, "a{3}", max_span=5)["count"].to_list() == [1, 1, 1]
    with pytest.raises(ValueError, match="may mean 3 events"):
        sm.funnel(table, "a{3}", max_span=5, attempt="first")
    with pytest.raises(ValueError, match="may mean 3 events"):
        table.select(pl.col("item").seq.depth("a{3}", max_span=5, attempt="first"))
