"""The exact miner's answers."""

import random
from collections import Counter
from itertools import combinations
from unittest import mock

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from benchmarks.cases import REAL, Case
from polars_seqmine.events import encode
from polars_seqmine.patterns import plain, result, search
from tests import oracle
from tests.notation import counts, events
from tests.strategies import event_rows, frame

# Small tables take the paths of large ones when the search is given little room.
SETTINGS = {
    "as shipped": {"BUDGET": plain.BUDGET},
    "suffixes only": {"BUDGET": plain.BUDGET._replace(mask_items=0)},
    "suffixes, then masks": {"BUDGET": plain.BUDGET._replace(mask_items=2)},
    "handed back": {"BUDGET": plain.BUDGET._replace(mask_items=2, passing_steps=3)},
    "no budget": {"BUDGET": plain.BUDGET._replace(mask_items=3, work=0)},
    "full output": {"BUDGET": plain.BUDGET._replace(mask_items=3)},
    "shallow stack": {"BUDGET": plain.BUDGET._replace(mask_items=3), "STACK_DEPTH": 2},
}
each_setting = pytest.mark.parametrize("setting", SETTINGS)


@st.composite
def options(draw):
    shares = st.sampled_from([0.01, 1 / 3, 0.5, 0.6, 5 / 6, 1])
    chosen = draw(
        st.fixed_dictionaries({"min_count": st.integers(1, 3)})
        | st.fixed_dictionaries({"min_support": shares})
    )
    limits = dict.fromkeys(["min_length", "max_length", "max_step_size"], st.integers(1, 4))
    chosen |= draw(st.fixed_dictionaries({}, optional=limits))
    if "max_length" in chosen:
        chosen["max_length"] += chosen.get("min_length", 1) - 1
    return chosen


@each_setting
@given(event_rows(), options(), st.integers(1, 3))
def test_agrees_with_the_oracle(setting, rows, options, threads):
    with (
        mock.patch.multiple(plain, **SETTINGS[setting]),
        mock.patch.object(search, "OUTPUT_NODES", 2 if setting == "full output" else 999),
        mock.patch.object(encode, "BUCKET_ROWS", 4),
        mock.patch.object(result, "_ITEMS_PER_THREAD", 1),
    ):
        found = sm.prefixspan(frame(rows), threads=threads, **options)
    assert found.rows() == oracle.prefixspan(oracle.sequences(rows), **options)


@settings(max_examples=settings().max_examples // 2)
@given(
    event_rows(max_ids=5, max_events=5),
    st.lists(st.sampled_from([1, 31, 64, 97, 300]), min_size=5, max_size=5),
    st.fixed_dictionaries(
        {"min_support": st.sampled_from([0.1, 0.3, 0.5, 0.8])},
        optional={"min_length": st.integers(2, 3), "repeats": st.just(False)},
    ),
)
def test_a_candidate_is_kept_while_later_ids_could_make_it_frequent(rows, copies, options):
    """Like ids lie together, so a pattern may have all its ids in the last block of entries."""
    ids = sorted({id for id, _, _ in rows})
    copied = [
        (1_000 * ids.index(id) + copy, time, item)
        for id, time, item in rows
        for copy in range(copies[ids.index(id)])
    ]
    expected = oracle.answer(oracle.timed_sequences(copied), **options)
    assert sm.prefixspan(frame(copied), **options).rows() == expected


@pytest.mark.parametrize("items", [63, 64, 65, 130, 256, 257, 600])
@pytest.mark.parametrize("times", [4, 1_000])
def test_agrees_with_the_oracle_across_words_of_items_and_ids(items, times):
    draw = random.Random(items)
    rows = [(id, draw.randrange(times), id % items) for id in range(2 * items)]
    for id in range(2 * items):
        rows += [(id, draw.randrange(times), int(items * draw.random() ** 4)) for _ in range(5)]
    expected = oracle.prefixspan(oracle.sequences(rows), min_count=2)
    assert sm.prefixspan(frame(rows), min_count=2).rows() == expected


@pytest.mark.parametrize("setting", ["as shipped", "suffixes only", "no budget"])
def test_matches_that_lie_hundreds_of_steps_apart(setting):
    draw = random.Random(1)
    rare = [(id, draw.randrange(8) * 70, draw.choice("abc")) for id in range(9) for _ in range(7)]
    filler = [(id, time, "z") for id in range(9) for time in range(600)]
    with mock.patch.multiple(plain, **SETTINGS[setting]):
        found = sm.prefixspan(frame(rare + filler), min_count=2, max_length=5)
    without_filler = [row for row in found.rows() if not any("z" in step for step in row[0])]
    assert without_filler == oracle.prefixspan(oracle.sequences(rare), min_count=2, max_length=5)


def test_example_of_raissi_and_poncelet():
    found = sm.prefixspan(events("(abcd) (ac) | (ab) | (ad) c"), min_support=2 / 3)
    published = ["b", "c", "d", "(ab)", "(ad)", "ac", "dc"]
    assert counts(found) == {"a": 3, **dict.fromkeys(published, 2), "(ad)c": 2}


def test_example_of_mendes_ding_and_han():
    found = sm.prefixspan(events("a b c | a c | b c"), min_support=0.5)
    assert list(counts(found).items()) == [("c", 3), ("a", 2), ("b", 2), ("ac", 2), ("bc", 2)]


QUICK = [
    Case("sign", 73, 110_417, 11_171_735),
    Case("bms2", 78, 23_294, 2_942_119),
    Case("retail", 1_900, 44, 87_962),
]


@pytest.mark.parametrize("case", REAL + QUICK, ids=lambda case: f"{case.table}-{case.min_count}")
def test_known_answers(real, case):
    found = sm.prefixspan(real(f"benchmarks/{case.table}"), min_count=case.min_count)
    assert (len(found), found["count"].sum()) == (case.patterns, case.sum_of_counts)


def test_order_is_polars_own_whatever_the_threads_and_rows():
    table = sm.datasets.quest(3_000, items=400)
    found = sm.prefixspan(table, min_count=12, threads=1)
    assert len(found) > 20_000
    assert found.equals(found.sort("count", "length", "pattern", descending=[True, False, False]))
    shuffled = table.sample(fraction=1, shuffle=True, seed=1)
    assert found.equals(sm.prefixspan(shuffled, min_count=12, threads=5))


def test_pairs_of_real_events_equal_a_plain_count(real):
    table = real("events/hospital").select(
        id="case:concept:name", time="time:timestamp", item="concept:name"
    )
    pairs = Counter(
        pair
        for steps in oracle.sequences(table.rows())
        for pair in {(a, b) for early, late in combinations(steps, 2) for a in early for b in late}
    )
    found = sm.prefixspan(table, min_count=1, min_length=2, max_length=2, max_step_size=1)
    assert {(a, b): count for ((a,), (b,)), _, count, _ in found.rows()} == pairs


@pytest.mark.parametrize(
    ("text", "min_count", "expected"),
    [
        ("(ab)1 | (ba)1", 1, {"a": 2, "b": 2, "(ab)": 2}),
        ("a (ab) | (ab)", 2, {"a": 2, "b": 2, "(ab)": 2}),
        ("a1 a1 b2", 1, {"a": 1, "b": 1, "ab": 1}),
        ("a | a", 1, {"a": 2}),
        ("b5 a-3", 1, {"a": 1, "b": 1, "ab": 1}),
        ("a | b", 3, {}),
        ("a | b", 10**30, {}),
    ],
)
def test_small_tables(text, min_count, expected):
    assert counts(sm.prefixspan(events(text), min_count=min_count)) == expected


def test_an_id_counts_once():
    assert counts(sm.prefixspan(events("a b a b a b"), min_count=1))["ab"] == 1


@pytest.mark.parametrize(
    ("having", "total", "min_support", "reported"),
    [(14, 25, 0.56, True), (7, 100, 0.07, True), (5, 6, 5 / 6, True), (1, 3, 0.5, False)],
)
def test_threshold_is_not_rounded(having, total, min_support, reported):
    for ids, expected in ((having, reported), (having - 1, False)):
        table = events("|".join("a" * ids + "b" * (total - ids)))
        assert ("a" in counts(sm.prefixspan(table, min_support=min_support))) == expected


def _same_items(items, ids=2):
    return frame([(id, time, item) for id in range(ids) for time, item in enumerate(items)])


def test_no_hidden_span():
    rows = [(id, time, f"{id} {time}") for id in (0, 1) for time in range(1, 51)]
    rows += [(id, time, item) for id in (0, 1) for time, item in ((0, "a"), (51, "b"))]
    assert counts(sm.prefixspan(frame(rows), min_count=2)) == {"a": 2, "b": 2, "ab": 2}


def test_very_long_patterns():
    found = sm.prefixspan(_same_items("a" * 1_200), min_count=2)
    assert found["length"].to_list() == list(range(1, 1_201))
    assert found["pattern"][-1].to_list() == [["a"]] * 1_200


@pytest.mark.parametrize("items", [40, 300])
def test_min_length_skips_what_cannot_get_that_long(items):
    found = sm.prefixspan(
        _same_items(range(items)), min_count=2, min_length=items - 1, max_patterns=items + 1
    )
    assert len(found) == items + 1


def test_too_many_patterns():
    with pytest.raises(sm.TooManyPatternsError, match=r"20,000,000 patterns.*max_length=3"):
        sm.prefixspan(_same_items(range(40)), min_count=2)


def test_max_patterns_is_inclusive():
    assert len(sm.prefixspan(events("a b c"), min_count=1, max_patterns=7)) == 7
    assert len(sm.prefixspan(events("a b c"), min_count=1, max_patterns=None)) == 7
    with pytest.raises(sm.TooManyPatternsError):
        sm.prefixspan(events("a b c"), min_count=1, max_patterns=6)


def test_too_many_patterns_keeps_its_type_in_a_lazy_query():
    query = sm.prefixspan(events("a b c").lazy(), min_count=1, max_patterns=6)
    with pytest.raises(sm.TooManyPatternsError):
        query.filter(pl.col("length") > 1).collect()


@pytest.mark.parametrize(
    "question", [{"top_k": 30, "min_length": 2}, {"top_k": 10**4, "min_count": 3_000}]
)
def test_a_guess_from_a_sample_loses_none_of_the_top_k(question):
    table = sm.datasets.quest(70_000, steps=4, items=60)
    every = sm.prefixspan(
        table, min_count=question.get("min_count", 300), min_length=question.get("min_length", 1)
    )
    assert sm.prefixspan(table, **question).equals(every.head(question["top_k"]))
