"""Time limits, closed, maximal, top-k, conditions on items, and groups."""

import re
from contextlib import ExitStack
from datetime import date, timedelta
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.patterns import closed, ends, plain, search, strategy
from polars_seqmine.sampling import verify
from tests import oracle
from tests.notation import counts, events
from tests.patterns.test_prefixspan import _same_items, options
from tests.strategies import close_rows, event_rows, frame, time_limits


@st.composite
def questions(draw):
    """Each kind of option is left out half the time, so that results are seldom empty."""
    question = draw(options()) if draw(st.booleans()) else {"min_count": draw(st.integers(1, 3))}
    if draw(st.booleans()):
        question |= draw(time_limits())
    sizes = {"items": 4, "exclude": 1, "with_items": 2, "first_item": 2, "last_item": 2}
    for name in draw(st.lists(st.sampled_from([*sizes, "repeats"]), max_size=3)):
        labels = st.lists(
            st.sampled_from("aabbccddz"), min_size=sizes.get(name, 0) // 2, max_size=sizes.get(name)
        )
        question[name] = name in sizes and draw(labels)
    question["kind"] = draw(st.sampled_from(["all", "closed", "maximal"]))
    if draw(st.booleans()):
        question["top_k"] = draw(st.integers(1, 12))
        if question["kind"] != "maximal" and draw(st.booleans()):
            question = {n: v for n, v in question.items() if n not in ("min_count", "min_support")}
    return question


def rows_of(found):
    return found.drop("limits", strict=False).rows()


def cramped():
    """With little room and patience, small tables take the paths of large ones."""
    patches = ExitStack()
    patches.enter_context(mock.patch.multiple(strategy, WORTH_SIFTING=1, SPARE_PATTERNS=0))
    patches.enter_context(mock.patch.object(ends, "BUDGET", 0))
    patches.enter_context(mock.patch.object(search, "OUTPUT_NODES", 2))
    patches.enter_context(mock.patch.object(closed, "_PATTERNS_PER_TASK", 5))
    patches.enter_context(mock.patch.object(plain, "BUDGET", plain.BUDGET._replace(mask_items=2)))
    return patches


@pytest.mark.parametrize("limits", [ExitStack, cramped])
@settings(max_examples=4 * settings().max_examples)
@given(close_rows(), questions())
def test_any_mix_of_options_agrees_with_the_oracle(limits, rows, question):
    with limits():
        found = sm.prefixspan(frame(rows), **question)
    assert rows_of(found) == oracle.answer(oracle.timed_sequences(rows), **question)


@settings(max_examples=3 * settings().max_examples)
@given(
    close_rows(),
    st.sampled_from([{}, {"max_step_size": 2}, {"first_item": ["a", "b"]}, {"last_item": ["c"]}]),
    st.integers(1, 3),
)
def test_pruning_loses_no_closed_pattern(rows, extra, min_count):
    question = {"kind": "closed", "min_count": min_count, **extra}
    with cramped():
        found = sm.prefixspan(frame(rows), **question)
    assert rows_of(found) == oracle.answer(oracle.timed_sequences(rows), **question)


@given(
    event_rows(max_events=6),
    st.sampled_from(["min_gap", "max_gap", "max_span"]),
    st.sampled_from([0, 1, 1.5, 2.5, 2**63 - 1, 2**64 - 2]),
)
def test_limits_at_the_ends_of_the_number_line(rows, name, size):
    question = {"min_count": 1, name: size}
    assert rows_of(sm.prefixspan(frame(rows), **question)) == oracle.answer(
        oracle.timed_sequences(rows), **question
    )


@given(st.lists(close_rows(max_ids=3), min_size=1, max_size=3), questions())
def test_each_group_is_a_table_of_its_own(tables, question):
    names = [None, "x", "y"]
    table = pl.concat(
        frame(rows).with_columns(g=pl.lit(name, pl.String))
        for name, rows in zip(names, tables, strict=False)
    )
    expected = [
        (name, *row)
        for name, rows in zip(names, tables, strict=False)
        for row in oracle.answer(oracle.timed_sequences(rows), **question)
    ]
    assert rows_of(sm.prefixspan(table.reverse().lazy(), by="g", **question).collect()) == expected


@given(close_rows(max_ids=12), time_limits(), st.integers(1, 3))
def test_time_limits_in_count_contains_and_verify(rows, limits, size):
    timed = oracle.timed_sequences(rows)
    patterns = sorted(oracle.all_counts(oracle.sequences(rows)))[::7]
    truth = oracle.limited_counts(timed, **limits)
    assert sm.count(frame(rows), patterns, **limits)["count"].to_list() == [
        truth[p] for p in patterns
    ]

    for pattern in patterns[::9]:
        holds = pl.col("sequence").seq.contains(pattern, times="times", **limits)
        expected = [pattern in oracle.limited_patterns_in(one, **limits) for one in timed]
        assert sm.sequences(frame(rows)).select(holds).to_series().to_list() == expected

    with mock.patch.object(verify, "hoeffding_size", return_value=size):
        found = sm.prefixspan(frame(rows), min_count=2, error=0.01, verify=True, **limits)
    assert rows_of(found) == oracle.answer(timed, min_count=2, **limits)


@given(close_rows(max_ids=15), time_limits(), st.integers(1, 6))
def test_time_limits_in_the_stream_miners(rows, limits, batch_size):
    miner = sm.SSBE(min_support=0.4, error=0.35, batch_size=batch_size, **limits)
    table = frame(rows)
    miner.update(table.filter(pl.col("id") < 5))
    miner.update(table.filter(pl.col("id") >= 5))
    timed = oracle.timed_sequences(rows)
    found = miner.result()
    truth = oracle.limited_counts(timed, **limits)
    for pattern, *_, lower, upper, _ in rows_of(found):
        assert lower <= truth[tuple(map(tuple, pattern))] <= upper
    listed = found["pattern"].to_list()
    assert all(row[0] in listed for row in oracle.answer(timed, min_support=0.4, **limits))


def test_time_limits_and_conditions_in_a_sample():
    table = sm.datasets.shop(20_000)
    question = {"min_support": 0.1, "max_gap": "1m", "first_item": ["search", "checkout"]}
    found, truth = sm.prefixspan(table, **question, error=0.04), sm.prefixspan(table, **question)
    true = sm.count(table, found, max_gap="1m")["count"]
    assert true.is_between(found["count_lower"], found["count_upper"]).all()
    assert (found["count_lower"] < found["count_upper"]).all()
    assert sm.compare(found, truth)["recall"].item() == 1
    assert truth["length"].max() > 1


@pytest.mark.parametrize(
    ("text", "question", "expected"),
    [
        ("a0 a8 b9 | a0 b1", {"max_gap": 2}, {"ab": 2}),
        ("a0 b2 b9 c10", {"max_gap": 3}, {"ab": 1, "bc": 1, "abc": None}),
        ("a0 b3 b4 c6 | a0 b1 b5 c4", {"max_gap": 3}, {"abc": 2}),
        ("a0 b2 c4", {"max_gap": 2}, {"abc": 1, "ac": None}),
        ("a0 a10 b11 c12", {"max_span": 3}, {"abc": 1}),
        ("a0 b1 b3 c4", {"min_gap": 2}, {"ab": 1, "ac": 1, "bc": 1, "abc": None}),
        ("a0 d1 | a0 b1 c2 d3", {"max_gap": 1, "kind": "closed"}, {"ad": None, "abcd": 1}),
        ("a x b", {"max_skip": 0, "exclude": "x"}, {"a": 1, "ab": None}),
    ],
)
def test_some_patterns(text, question, expected):
    found = counts(sm.prefixspan(events(text), min_count=1, **question))
    assert {pattern: found.get(pattern) for pattern in expected} == expected


@pytest.mark.parametrize(
    ("text", "question", "expected"),
    [
        ("a0 b2 c4", {"min_count": 1, "max_gap": 2, "kind": "maximal"}, ["abc"]),
        ("x a b | x a b", {"min_count": 2, "kind": "closed"}, ["xab"]),
        ("a x b | a x b", {"min_count": 2, "kind": "closed"}, ["axb"]),
        ("a b x | a b x", {"min_count": 2, "kind": "closed"}, ["abx"]),
        ("a b c | a b c", {"min_count": 2, "kind": "closed", "max_length": 2}, ["ab", "ac", "bc"]),
        ("a | b | c", {"top_k": 2}, ["a", "b"]),
        ("(ab)0 c1", {"min_count": 1, "max_span": 0}, ["a", "b", "c", "(ab)"]),
    ],
)
def test_whole_answers(text, question, expected):
    assert list(counts(sm.prefixspan(events(text), **question))) == expected


def test_without_repeats_an_item_joins_a_later_step_of_its_prefix():
    """The projection of a has no step of two items left, and yet (a x) is frequent."""
    table = events("a0 (ax)1 | a0 (ax)1 | b | b")
    with cramped():
        found = sm.prefixspan(table, min_count=2, repeats=False)
    assert list(counts(found)) == ["a", "b", "x", "ax", "(ax)"]


def test_items_leaves_the_ids_as_they_are():
    found = sm.prefixspan(events("a b | c | c | c"), min_count=1, items=["a", "b"])
    assert counts(found, "support")["ab"] == 0.25


def test_verify_finds_what_a_sample_of_its_parts_lacks():
    table = events("a0 b2 c4 | a0 b2 c4 | a0 b2 | b0 c2 | a0 b2 | b0 c2")
    for seed in range(12):
        with mock.patch.object(verify, "hoeffding_size", return_value=2):
            found = sm.prefixspan(table, min_count=2, max_gap=2, error=0.1, verify=True, seed=seed)
        assert counts(found)["abc"] == 2


@pytest.mark.parametrize(
    "time", ["time", pl.col("time") // 4, pl.lit(0)], ids=["steps", "baskets", "one basket"]
)
def test_two_ids_with_the_same_forty_items(time):
    table = _same_items(range(40))
    for kind in ("closed", "maximal"):
        assert sm.prefixspan(table, time=time, min_count=2, kind=kind)["length"].to_list() == [40]
    assert sm.prefixspan(table, time=time, top_k=1, kind="closed")["length"].to_list() == [40]
    assert sm.prefixspan(table, time=time, top_k=50)["length"].to_list() == [1] * 40 + [2] * 10


def test_conditions_are_pushed_into_the_search():
    table = _same_items(range(40))
    assert len(sm.prefixspan(table, min_count=2, first_item=36)) == 8
    assert len(sm.prefixspan(table, min_count=2, last_item=3)) == 8
    assert len(sm.prefixspan(table, min_count=2, with_items=range(3, 40))) == 8
    assert len(sm.prefixspan(table, min_count=2, max_span=99, min_length=39)) == 41
    assert len(sm.prefixspan(_same_items([0, 1, 2] * 40), min_count=2, repeats=False)) == 15


def test_temporal_limits_are_exact():
    def linked(times, **limits):
        table = pl.DataFrame({"id": 0, "time": times, "item": ["a", "b"]})
        return "ab" in counts(sm.prefixspan(table, min_count=1, **limits))

    stamps = pl.Series([2**62, 2**62 + 1]).cast(pl.Datetime("ns"))
    assert linked(stamps, min_gap="1ns", max_gap="1ns", max_span="1ns")
    assert not linked(stamps, min_gap="2ns")
    days = [date(2025, 1, 1), date(2025, 1, 2)]
    assert linked(days, min_gap=timedelta(1))
    assert not linked(days, min_gap="25h")
    assert not linked(days, max_span="23h")


def test_limits_with_order_row_order_and_sequences():
    tied = events("a0 b0 c0").with_columns(n=pl.int_range(3))
    assert "abc" in counts(sm.prefixspan(tied, order="n", min_count=1, max_span=0))
    assert "ab" not in counts(sm.prefixspan(tied, order="n", min_count=1, min_gap=1))
    mixed = pl.DataFrame({"id": [0, 1, 1, 0, 0], "item": list("axxbc"), "g": 1})
    pairs = {"min_count": 1, "min_length": 2, "max_length": 2}
    assert list(counts(sm.prefixspan(mixed, time=None, max_gap=1, **pairs))) == ["ab", "bc", "xx"]
    regrouped = sm.sequences(events("a0 b9 c10 | a b")).with_columns(g="id")
    found = sm.prefixspan(regrouped, sequence="sequence", times="times", max_gap=1, by="g", **pairs)
    assert found.select("g", pl.col("pattern").seq.format()).rows() == [(0, "b → c"), (1, "a → b")]


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_traces_by_group(method):
    table = sm.datasets.baggage(9).with_columns(fleet=(pl.col("id") % 3).replace(1, None))
    question = {"max_gap": "20m", "max_length": 3, "top_k": 5, "method": method}
    query = sm.traces(table.lazy(), by="fleet", **question)
    expected = [
        (fleet, *row)
        for fleet in (None, 0, 2)
        for row in sm.traces(table.filter(pl.col("fleet").eq_missing(fleet)), **question).rows()
    ]
    assert query.collect().rows() == expected
    assert sm.traces(table.clear(), by="fleet", **question).schema == query.collect_schema()


def test_no_rows_and_no_groups():
    query = sm.prefixspan(
        events("a").clear().lazy(),
        by=pl.col("id") > 0,
        top_k=3,
        max_gap=1,
        kind="closed",
        last_item="a",
    )
    assert query.collect().equals(query.collect_schema().to_frame())


def test_the_settings_that_the_error_names_do_work():
    table = sm.datasets.shop(2_000)
    question = {"min_support": 0.002, "max_patterns": 3_000}
    with pytest.raises(sm.TooManyPatternsError) as caught:
        sm.prefixspan(table, **question)
    named = dict(re.findall(r"(\w+)=([\d.]*\d)", str(caught.value)))
    assert list(named) == ["min_support", "max_length", "top_k"]
    for name, value in named.items():
        setting = {name: float(value) if "." in value else int(value)}
        assert len(sm.prefixspan(table, **question | setting)) > 0


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"top_k": 3, "kind": "maximal", "min_count": None}, ValueError, "What is maximal depends"),
        ({"kind": "biggest"}, ValueError, "'all' or 'closed' or 'maximal'"),
        ({"max_gap": "5m"}, TypeError, "must be a number"),
        ({"min_gap": 3, "max_gap": 2}, ValueError, "more than max_gap"),
        ({"max_skip": -1}, ValueError, "at least 0"),
        ({"first_item": 3}, TypeError, "first_item must hold items of type String"),
        ({"items": pl.col("item") == "a"}, TypeError, "items must hold items of type String"),
        ({"by": pl.col("id").alias("count")}, ValueError, "a column 'count' of its own"),
        ({"sequence": pl.concat_list("item"), "max_span": 1}, ValueError, "needs the steps' times"),
        ({"error": 0.1, "top_k": 3}, ValueError, "top_k cannot be honoured on a sample"),
        ({"error": 0.1, "kind": "closed"}, ValueError, "Add verify=True"),
        ({"error": 0.1, "by": "id"}, ValueError, "too few ids"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sm.prefixspan(events("a b").lazy(), **{"min_count": 1} | arguments)


@pytest.mark.parametrize(
    "items",
    [frozenset("ab"), dict.fromkeys("ab").keys(), np.array(["a", "b"]), pl.Series(["b", "a"])],
)
def test_items_in_any_collection(items):
    assert list(counts(sm.prefixspan(events("a b c"), top_k=9, items=items))) == ["a", "b", "ab"]
