"""Pattern text: how it is read, and where it occurs."""

import re
import warnings
from datetime import date, timedelta
from statistics import median

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from tests import oracle
from tests.notation import events
from tests.strategies import close_rows, frame, time_limits
from tests.text_oracle import every_match, occurrences, patterns

WHICH = st.sampled_from(["first", "all", "disjoint"])
LIMITS = st.just({}) | time_limits()
ROWS = close_rows(max_ids=12)


def found(rows, pattern, which, limits):
    """Each id's sequence, with its occurrences."""
    return [
        (timed, occurrences(every_match(timed, pattern.steps, pattern.closing, **limits), which))
        for timed in oracle.timed_sequences(rows)
    ]


@settings(max_examples=4 * settings().max_examples)
@given(ROWS, patterns(), WHICH, LIMITS, st.sampled_from([pl.Int64, pl.Float64]))
def test_matches_equal_brute_force(rows, pattern, which, limits, dtype):
    table = frame(rows).cast({"time": dtype})
    assert sm.matches(table, pattern.text, occurrences=which, **limits).rows() == [
        (id, pattern.text, timed[match[0]][0], timed[match[-1]][0])
        for id, (timed, matches) in enumerate(found(rows, pattern, which, limits))
        for match in matches
    ]


@given(ROWS, st.lists(patterns(), min_size=1, max_size=6, unique_by=lambda own: own.text), LIMITS)
def test_count_features_and_contains_equal_brute_force(rows, several, limits):
    table, texts = frame(rows), pl.Series([own.text for own in several])
    held = [[bool(matches) for _, matches in found(rows, own, "first", limits)] for own in several]
    assert sm.count(table, texts, **limits)["count"].to_list() == list(map(sum, held))
    assert [own.to_list() for own in sm.features(table, texts, **limits).drop("id")] == held
    holds = pl.col("sequence").seq.contains(texts[0], times="times", **limits)
    assert sm.sequences(table).select(holds).to_series().to_list() == held[0]


@given(ROWS, patterns(), LIMITS)
def test_funnels_equal_brute_force(rows, pattern, limits):
    expected, size = [], len(pattern.steps)
    for stage in range(1, size + 1 + bool(pattern.closing)):
        closing = pattern.closing if stage > size else None
        firsts = [
            [timed[place][0] for place in match]
            for timed in oracle.timed_sequences(rows)
            for match in occurrences(
                every_match(timed, pattern.steps[:stage], closing, **limits), "first"
            )
        ]
        gap = median(own[-1] - own[-2] for own in firsts) if firsts and 1 < stage <= size else None
        expected.append(
            (len(firsts), gap, median(own[-1] - own[0] for own in firsts) if firsts else None)
        )
    funnel = sm.funnel(frame(rows), pattern.text, **limits)
    assert funnel.select("count", "median_gap", "median_time").rows() == expected
    assert sm.count(frame(rows), funnel, **limits)["count"].equals(funnel["count"])


@given(ROWS, patterns(), WHICH, LIMITS, st.tuples(*[st.none() | st.integers(0, 2)] * 2))
def test_around_equals_brute_force(rows, pattern, which, limits, window):
    before, after = (99 if own is None else own for own in window)
    expected = [
        (*row, number, min(place - match[0], 0) + max(place - match[-1], 0), stages.get(place))
        for id, (timed, matches) in enumerate(found(rows, pattern, which, limits))
        for number, match in enumerate(matches, 1)
        for stages in [{place: stage for stage, place in enumerate(match, 1)}]
        for place, (time, _) in enumerate(timed)
        if match[0] - before <= place <= match[-1] + after
        for row in rows
        if row[:2] == (id, time)
    ]
    options = {"occurrences": which, "before": window[0], "after": window[1]} | limits
    assert sm.around(frame(rows), pattern.text, **options).rows() == expected


@given(ROWS, patterns(), LIMITS)
def test_a_name_acts_as_an_item_of_its_rows(rows, pattern, limits):
    table = frame(rows).with_columns(is_c=pl.when(pl.col("item") == "c").then(True))
    hidden = table.with_columns(pl.col("item").replace("c", "z"))
    named = sm.matches(hidden, pattern.text, define={"c": "is_c"}, **limits)
    assert named.equals(sm.matches(table, pattern.text, **limits))


@pytest.mark.parametrize(
    ("table", "text", "ids"),
    [
        ("a x b | a b | a x a y b | a b x | (ax) b", "a -> !x -> b", [1, 2, 3, 4]),
        ("g u | g | u g | g u g", "g -> !u", [1, 2, 3]),
        ("g u | g | u g | g u g", "!g -> g -> !u", [1, 2]),
        ("o0 p5 | o0 p15 | o0 p5 o20", "o -> !p[..10]", [1, 2]),
        ("a b a c | x a b | a", "^a >> b", [0]),
        ("a b a c | x a b | a", "a$", [2]),
        ("a0 b1 b9 c10", "a -> b -> c[..2]", [0]),
        ("a0 b1 x2 b3 c4", "a -> b -> !x -> c", [0]),
        ("a b", "a -> !b -> b", [0]),
        ("a b", "(a | b) -> (a | b)", [0]),
        ("a b | a c | a", "a -> !b", [1, 2]),
        ("a0 a1 a9 | a0 a1 a2", "a{3}[..2]", [1]),
    ],
)
def test_traps(table, text, ids):
    assert sm.matches(events(table), text)["id"].to_list() == ids


def test_traps_of_occurrences_limits_and_cohorts():
    def reaches(table, which):
        return sm.matches(events(table), "a -> b", occurrences=which)["start", "end"].rows()

    assert reaches("a b x a y b", "all") == [(0, 1), (3, 5)]
    assert reaches("a a b b a b", "disjoint") == [(1, 2), (4, 5)]
    assert sm.funnel(events("a b | a c | a"), "a >> b")["count"].to_list() == [3, 1]
    assert sm.count(events("a0 b100"), "a -> !b", max_gap=10)["count"].item() == 0
    weekend = events("a b").with_columns(time=pl.date(2025, 1, 5 + pl.col("time")))
    week = pl.col("time").dt.truncate("1w").alias("week")
    cohorts = sm.funnel(weekend, "a -> b", cohort=week)
    assert cohorts["week", "count"].rows() == [(date(2024, 12, 30), 1)] * 2
    with pytest.warns(sm.GuaranteeWarning, match="1 ids have rows in more than one group.*cohort"):
        sm.funnel(weekend, "a -> b", by=week)


def labelled(labels):
    return pl.DataFrame({"id": 1, "time": range(len(labels)), "item": labels})


@given(
    st.lists(
        st.sampled_from(["a -> b", "!x", "*", "$5", "a,b", '"', ""]) | st.text(max_size=5),
        min_size=1,
        max_size=4,
    )
)
def test_labels_survive_quoting_and_lists(labels):
    table = labelled([*labels, "the end"])
    assert sm.count(table, "^" + " >> ".join(map(sm.quote, labels)))["count"].item() == 1
    assert sm.count(table, [labels])["count"].item() == 1


@pytest.mark.parametrize("label", [-1, True, date(2025, 1, 31), {"low": "a", "high": "b"}])
def test_labels_of_any_type(label):
    assert (
        sm.count(labelled([label] * 2), f"{sm.quote(label)}->{sm.quote(label)}")["count"].item()
        == 1
    )


@settings(max_examples=3 * settings().max_examples)
@given(
    st.lists(
        st.sampled_from([*'ab12 !^$*|,"()[]{}→.\n', "->", ">>", "..", "1h"]) | st.text(max_size=1),
        max_size=12,
    ).map("".join)
)
def test_any_text_gives_a_pattern_or_a_clear_error(text):
    try:
        outcome = str(sm.count(events("a b"), text)["count"].item())
    except sm.SeqMineError as error:
        outcome = str(error)
    assert outcome in ("0", "1") or outcome.endswith("^") or "Time is Int64" in outcome


@pytest.mark.parametrize(
    ("text", "place", "problem"),
    [
        ("!a | b -> c", 3, "use parentheses"),
        ("a[..1] -> b", 1, "takes no range"),
        ("a >> !b", 2, "cannot stand beside"),
        ("a{2} >> b", 5, "cannot stand beside"),
        ("!a", 0, "no step to match"),
        ("a -> !x[..1] -> b", 7, "only at the start or the end"),
        ("a ->", 4, "ends too soon"),
        ("a -> b[3..1]", 6, "ends before it starts"),
        ("a -> b{1000}", 5, "at most 1,000 steps"),
        ("b -> ADMIN$", 5, 'Write "ADMIN$"'),
        ("ROSE (RED) -> b", 5, 'put it in quotes: "ROSE (RED)"'),
    ],
)
def test_a_mistake_is_pointed_at(text, place, problem):
    with pytest.raises(ValueError, match=re.escape(problem)) as caught:
        sm.count(labelled(["ADMIN$", "b"]), text)
    assert str(caught.value).splitlines()[-2:] == [f"    {text}", " " * (4 + place) + "^"]


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        ([["cart", "check out"]], r"No event has the item 'check out' \(did you mean 'checkout'"),
        ("cart -> !chekout", "did you mean 'checkout'"),
        ([[["cart", "checkout"], "cart"]], "a step of several items"),
        ("fail{2}", "repeats 'fail'.*give order"),
        (["cart", "checkout"], "write 'cart -> checkout'"),
    ],
)
def test_likely_slips_get_a_warning(patterns, message):
    table = labelled(["cart", "checkout", "fail", "fail"]).with_columns(pl.col("time").clip(0, 2))
    with pytest.warns(sm.SeqMineWarning, match=message):
        sm.count(table, patterns)
    with warnings.catch_warnings(action="error"):
        sm.count(table, "cart -> fail")


def test_a_name_wins_over_a_bare_label_and_sees_the_whole_table():
    table = events("a b | b a | a")
    define = {"a": pl.col("id") == pl.col("id").max()}
    assert sm.count(table, ["^a", '^"a"'], define=define)["count"].to_list() == [1, 2]
    with pytest.raises(ValueError, match="cannot go with sequence"):
        sm.count(sm.sequences(table), "a", sequence="sequence", define=define)


def test_one_long_id_that_nearly_matches_everywhere():
    table = pl.select(id=1, time=pl.int_range(1_000_000), item=pl.lit("a"))
    assert sm.count(table, "a{20} -> !x -> a[..3] -> b")["count"].item() == 0
    assert len(sm.matches(table, "a -> a[2..]", occurrences="disjoint")) == 333_333
    with pytest.raises(sm.TooManyPatternsError, match="before and after"):
        sm.around(table, "a", occurrences="all")


@pytest.mark.parametrize("real_events", ["hospital"], indirect=True)
def test_antibiotics_on_time_late_and_never(real_events):
    triage, given = "ER Sepsis Triage", "IV Antibiotics"
    texts = [
        f"{triage} -> {given}[..1h]",
        f"{triage} -> !{given} -> {given}[1h1s..]",
        f"!{given} -> {triage} -> !{given}",
    ]
    first = {name: pl.col("time").filter(pl.col("item") == name).min() for name in (triage, given)}
    waits = (
        real_events.filter((pl.col("item") == triage).any().over("id"))
        .group_by("id")
        .agg(wait=first[given] - first[triage])["wait"]
    )
    hour = timedelta(hours=1)
    expected = [
        waits.is_between(timedelta(0), hour, closed="right").sum(),
        (waits > hour).sum(),
        (waits.fill_null(timedelta(0)) == timedelta(0)).sum(),
    ]
    assert sm.count(real_events, texts)["count"].to_list() == expected


@pytest.mark.parametrize("real_events", ["shopping"], indirect=True)
def test_the_time_between_purchases(real_events):
    again = sm.matches(real_events, "CIGARETTES -> CIGARETTES", occurrences="all")
    assert round((again["end"] - again["start"]).median() / timedelta(days=1)) == 7
