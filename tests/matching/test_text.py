"""Pattern text: how it is read, and where it occurs."""

import re
import warnings
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from tests.matching.cases import cases, in_baskets
from tests.notation import events
from tests.text_oracle import histories, patterns, timed_matches, without_ends

WHICH = st.sampled_from(["first", "all", "disjoint"])


@settings(max_examples=3 * settings().max_examples)
@given(cases(), patterns(), WHICH, st.booleans())
def test_matches_equal_brute_force(case, pattern, which, baskets):
    table = in_baskets(case.table) if baskets else case.table
    assert sm.matches(table, pattern.text, occurrences=which, **case.options).rows() == [
        (id, pattern.text, times[0], times[-1], *[value] * case.has_same)
        for id, by_value in case.histories.items()
        for times, value in timed_matches(by_value, pattern, case.rules, which)
    ]


@given(cases(), st.lists(patterns(), min_size=1, max_size=6, unique_by=lambda p: p.text))
def test_count_features_and_contains_equal_brute_force(case, several):
    def held(pattern, rules):
        return [bool(timed_matches(h, pattern, rules, "first")) for h in case.histories.values()]

    texts = pl.Series([pattern.text for pattern in several])
    expected = [held(pattern, case.rules) for pattern in several]
    undecided = [
        sum(held(pattern, without_ends(case.rules))) - sum(ids)
        for pattern, ids in zip(several, expected, strict=True)
    ]
    found = sm.count(case.table, texts, **case.options)
    assert found["count"].to_list() == list(map(sum, expected))
    assert found["support"].to_list() == [sum(ids) / len(ids) for ids in expected]
    assert list(found.get_column("undecided", default=[0] * len(texts))) == undecided
    features = sm.features(case.table, texts, **case.with_both_ends).drop("id")
    assert [column.to_list() for column in features] == expected
    if not case.has_same:
        holds = pl.col("sequence").seq.contains(texts[0], times="times", **case.with_both_ends)
        rows = sm.sequences(case.table).filter(pl.col("id").is_in(list(case.histories)))
        assert rows.select(holds).to_series().to_list() == expected[0]


@given(cases(), patterns(), WHICH, st.tuples(*[st.sampled_from([None, 0, 1, "0s", "2s"])] * 2))
def test_around_equals_brute_force(case, pattern, which, window):
    def is_within(reach, steps, seconds):
        return reach is None or (steps <= reach if type(reach) is int else seconds <= int(reach[0]))

    if "[" in pattern.text or case.options.keys() - {"same", "max_skip"}:  # those are numbers
        window = [1 if isinstance(reach, str) else reach for reach in window]
    is_temporal = any(isinstance(reach, str) for reach in window)
    expected = []
    for id, whole in histories(case.rows, same=False).items():
        all_times = [time for time, _ in whole[0]]
        found = timed_matches(case.histories[id], pattern, case.rules, which)
        for number, (times, value) in enumerate(found, 1):
            for row in sorted((row for row in case.rows if row[0] == id), key=lambda row: row[1]):
                _, time, item, row_value = row
                before = all_times.index(times[0]) - all_times.index(time)
                after = all_times.index(time) - all_times.index(times[-1])
                stage = times.index(time) + 1 if time in times else None
                test = pattern.steps[stage - 1].test if stage else []
                is_named = "" in test or item in "".join(test)
                matched = is_named and (row_value == value or not case.has_same)
                if is_within(window[0], before, times[0] - time) and is_within(
                    window[1], after, time - times[-1]
                ):
                    expected.append((*row, number, max(after, 0) - max(before, 0), stage, matched))
    time = pl.from_epoch(pl.col("time").cast(pl.Int64)) if is_temporal else "time"
    options = {"occurrences": which, "before": window[0], "after": window[1], "time": time}
    assert sm.around(case.table, pattern.text, **options, **case.options).rows() == expected


@given(cases(), patterns())
def test_a_name_acts_as_an_item_of_its_rows(case, pattern):
    table = case.table.with_columns(is_c=pl.when(pl.col("item") == "c").then(True))
    hidden = table.with_columns(pl.col("item").replace("c", "z"))
    named = sm.matches(hidden, pattern.text, define={"c": "is_c"}, **case.options)
    assert named.equals(sm.matches(table, pattern.text, **case.options))


@given(
    cases(), st.sampled_from(["a", "(a | b)"]), st.integers(2, 3), st.sampled_from(["", "[..2]"])
)
def test_a_repeat_is_its_steps_written_out_or_is_refused(case, step, repeats, within):
    written_out = " -> ".join([step, *[step + within] * (repeats - 1)])
    holders = set(sm.matches(case.table, written_out, **case.options)["id"])
    times = {}
    for id, time, item, value in case.rows:
        if item in step and id not in holders and (value or not case.has_same):
            times.setdefault((id, value if case.has_same else 0), []).append(time)
    is_ambiguous = any(len(set(ts)) < len(ts) >= repeats for ts in times.values())
    repeated = f"{step}{{{repeats}}}{within}"
    if is_ambiguous:
        with pytest.raises(ValueError, match=r"may mean . events or . different times"):
            sm.matches(case.table, repeated, **case.options)
    else:
        assert set(sm.matches(case.table, repeated, **case.options)["id"]) == holders


@given(cases(), patterns())
def test_a_wildcard_is_a_choice_of_the_items_that_fit(case, pattern):
    pages = {"a": "/blog/1", "b": "/shop/x.y", "c": "/c", "d": "/blog/\n2"}
    table = case.table.with_columns(pl.col("item").replace(pages))
    text = pattern.text.replace('"a"', "a")
    wild = text.translate({ord("a"): "/blog/*", ord("b"): "*.*", ord("c"): "/c", ord("d"): "*2"})
    plain = text.replace("a", "(a | d)")
    found, expected = (
        sm.matches(rows, written, **case.options).drop("pattern")
        for rows, written in ((table, wild), (case.table, plain))
    )
    has_tie_rule = text.count("!") > 1 and "," in text  # which reads alternatives as written
    assert found.equals(expected) or has_tie_rule


@pytest.mark.parametrize(
    ("table", "text", "ids"),
    [
        ("a x b | a b | a x a y b | a b x | (ax) b", "a -> !x -> b", [1, 2, 3, 4]),
        ("g u | g | u g | g u g", "g -> !u", [1, 2, 3]),
        ("g u | g | u g | g u g", "!g -> g -> !u", [1, 2]),
        ("o0 p5 | o0 p15 | o0 p5 o20", "o -> !p[..10]", [1]),
        ("o0 p5 | o0 p15 | o0 p5 o20 | x30", "o -> !p[..10]", [1, 2]),
        ("o9 | o10 | p0 o10", "!p[..10] -> o", [1]),
        ("(cp) | c | (cx)", "!p -> c -> !p", [1, 2]),
        ("(cp) | (cq)", "!(p | q) -> c -> !(q | r)", [0]),
        ("(cp) d | c d", "!p -> c -> !p -> d", [1]),
        ("(cp) | p", "!p -> p -> !p", [0, 1]),
        ("(cp) | c x", "!* -> c -> !*", [0]),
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
        ("(a | b)+ -> b", 7, "There is no + for 'once or more'"),
        ('"a"? -> b', 3, "There is no ? for an optional step"),
        ("b{1,3}", 3, "{n} takes one number"),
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
        ("fail -> checkout -> late", "No event has the item 'late'"),
        ('"Cart"', "No event has the item 'Cart'"),
        ("/blog/*", r"No event has the item '/blog/\*'"),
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
        waits.null_count(),
    ]
    assert sm.count(real_events, texts)["count"].to_list() == expected


@pytest.mark.parametrize("real_events", ["shopping"], indirect=True)
def test_the_time_between_purchases(real_events):
    again = sm.matches(real_events, "CIGARETTES -> CIGARETTES", occurrences="all")
    assert round((again["end"] - again["start"]).median() / timedelta(days=1)) == 7
