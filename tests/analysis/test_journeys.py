"""Transitions and paths."""

from collections import defaultdict
from itertools import groupby, pairwise, product
from math import inf
from operator import itemgetter
from statistics import median

import duckdb
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import polars_seqmine as sm
from polars_seqmine.analysis import transitions
from tests import oracle
from tests.matching.cases import cases
from tests.notation import counts, events
from tests.strategies import close_rows, frame
from tests.text_oracle import Rules, every_match, histories, patterns

STEPS = "SELECT id, time, list_sort(list(DISTINCT item)) AS items FROM e GROUP BY ALL"
TRANSITIONS = f"""
WITH steps AS ({STEPS}), beside AS (
    SELECT id, items, lead(items, 1, [NULL]) OVER history AS next,
        epoch(lead(time) OVER history - time) AS gap,
        row_number() OVER history AS place
    FROM steps WINDOW history AS (PARTITION BY id ORDER BY time)
), pairs AS (
    SELECT id, source, target, gap FROM beside, unnest(items) a(source), unnest(next) b(target)
    UNION ALL SELECT id, NULL, unnest(items), NULL FROM beside WHERE place = 1
), totals AS (
    SELECT item, count(DISTINCT (id, time)) AS steps FROM e GROUP BY item
    UNION ALL SELECT NULL, count(DISTINCT id) FROM e
)
SELECT source, target, count(*) AS occurrences, count(DISTINCT id) AS count,
    count(*) / any_value(steps) AS share,
    median(gap) AS median_gap, quantile_cont(gap, 0.9) AS p90_gap
FROM pairs JOIN totals ON source IS NOT DISTINCT FROM item
GROUP BY source, target ORDER BY occurrences DESC, source NULLS FIRST, target NULLS FIRST
"""
PATHS = f"""
SELECT path, count(*) AS count, median(span) AS median_time FROM (
    SELECT list(items ORDER BY time) AS path, epoch(max(time) - min(time)) AS span
    FROM ({STEPS}) GROUP BY id
) GROUP BY path ORDER BY count DESC, path
"""


@given(close_rows(), st.integers(1, 3))
def test_transitions_equal_brute_force(rows, min_count):
    seen = defaultdict(list)
    steps = defaultdict(int)
    for id, timed in enumerate(oracle.timed_sequences(rows)):
        for (start, sources), (end, targets) in pairwise([(None, [""]), *timed, (None, [""])]):
            for source in sources:
                steps[source] += 1
            for pair in product(sources, targets):
                seen[pair].append((id, None if "" in pair else end - start))
    expected = []
    for source, target in sorted(seen, key=lambda pair: (-len(seen[pair]), pair)):
        ids, gaps = zip(*seen[source, target], strict=True)
        spans = [
            pytest.approx(np.quantile(gaps, share)) if source and target else None
            for share in (0.5, 0.9)
        ]
        row = (
            source or None,
            target or None,
            len(ids),
            len(set(ids)),
            len(ids) / steps[source],
            *spans,
        )
        expected += [row] * (len(set(ids)) >= min_count)
    assert sm.transitions(frame(rows), min_count=min_count).rows() == expected


def run_of(history, by_value, start, stop, rules):
    """The steps of an id from `start` to `stop`, or none."""

    def matches(pattern):
        """The first time, the last time and the value of each."""
        return [
            (steps[match[0]][0], steps[match[-1]][0], value)
            for value, steps in by_value.items()
            for match in every_match(steps, pattern, rules)
        ]

    first, last = -inf, inf
    if start:
        first = min((end for _, end, _ in matches(start)), default=inf)
    if stop:
        values = {value for _, end, value in matches(start) if end == first} if start else by_value
        ends = [end for begin, end, value in matches(stop) if begin > first and value in values]
        last = min(ends, default=-inf)
    return [(time, tuple(sorted(items))) for time, items in history if first <= time <= last]


@given(cases(), *[st.none() | patterns()] * 2, st.none() | st.integers(1, 3), st.booleans())
def test_paths_equal_brute_force(case, start, stop, max_steps, collapse):
    rules = Rules(
        since=case.rules.since, until=case.rules.until, whole_times=case.rules.whole_times
    )
    runs = defaultdict(list)
    for id, whole in histories(case.rows, same=False).items():
        if run := run_of(whole[0], case.histories[id], start, stop, rules):
            merged = [list(alike) for _, alike in groupby(run, itemgetter(1) if collapse else None)]
            shown = merged[-(max_steps or 0) :] if stop and not start else merged[:max_steps]
            path = tuple(alike[0][1] for alike in shown)
            runs[path, shown != merged].append(shown[-1][-1][0] - shown[0][0][0])
    total = sum(map(len, runs.values()))
    taken = ["since", "until", "same"] if start or stop else ["since", "until"]
    found = sm.paths(
        case.table,
        start=start and start.text,
        stop=stop and stop.text,
        max_steps=max_steps,
        collapse=collapse,
        **{name: case.options[name] for name in taken if name in case.options},
    )
    assert found.rows() == [
        (list(map(list, path)), cut, len(times), len(times) / total, median(times))
        for (path, cut), times in sorted(runs.items(), key=lambda run: (-len(run[1]), run[0]))
    ]


@pytest.mark.parametrize(
    "call",
    [
        sm.transitions,
        sm.paths,
        sm.summarize,
        lambda table, **by: sm.count(table, "cart -> !pay", **by),
        lambda table, **by: sm.rules(table, top_k=9, **by),
        lambda table, **by: sm.traces(table, max_gap="1m", max_length=3, top_k=9, **by),
    ],
)
def test_each_group_is_a_table_of_its_own(call):
    table = sm.datasets.shop(1_200).with_columns(
        g=pl.when(pl.col("id") % 3 > 0).then(pl.col("id") % 3)
    )
    each = [
        call(part).select(pl.lit(g, pl.Int64).alias("g"), pl.all())
        for (g,), part in table.sort("g").group_by("g", maintain_order=True)
    ]
    assert_frame_equal(call(table, by="g"), pl.concat(each))


@pytest.mark.parametrize("storage", [{}, {"memory_limit": 1}])
@pytest.mark.parametrize(
    ("call", "options"), [(sm.transitions, {}), (sm.paths, {}), (sm.rules, {"min_count": 1})]
)
def test_groups_that_cut_an_id_in_two_are_refused(call, options, storage):
    """One id of many puts something in its cart on a phone, and pays on a PC."""
    row = pl.int_range(6_000)
    table = pl.select(
        id=row // 2,
        time=row,
        item=pl.when(row % 2 == 0).then(pl.lit("cart")).otherwise(pl.lit("pay")),
        device=pl.when(row > 3_000).then(pl.lit("pc")).otherwise(pl.lit("phone")),
    )
    with pytest.raises(ValueError, match=r"Id 1500 has rows in more than one group.*to id"):
        call(table, by="device", **options, **storage)
    on_purpose = call(table, id=["id", "device"], by="device", **options, **storage)
    assert set(on_purpose["device"]) == {"phone", "pc"}


def test_chunks_change_nothing(monkeypatch):
    table = sm.datasets.shop(1_000).with_columns(pl.col("time").dt.truncate("20s"))
    options = {"by": pl.col("id") % 3, "min_count": 20}
    expected = sm.transitions(table, **options)
    monkeypatch.setattr(transitions, "CHUNK_TOKENS", 1)
    assert_frame_equal(sm.transitions(table, **options), expected)


def test_traps():
    found = sm.transitions(events("a b a c | x a b | a | a (bc)")).filter(source="a")
    assert found["target", "occurrences", "share"].rows() == [
        ("b", 3, 0.6),
        ("c", 2, 0.4),
        (None, 1, 0.2),
    ]
    assert counts(sm.paths(events("a a a b | a b"), collapse=True)) == {"ab": 2}
    cut = sm.paths(events("a b c | a b"), max_steps=2)
    assert cut["path", "cut"].rows() == [([["a"], ["b"]], False), ([["a"], ["b"]], True)]


@pytest.mark.parametrize(
    ("history", "options", "time"),
    [
        ("a0 b1 c1000", {}, 1),
        ("a0 b1000 c1001", {"stop": "c"}, 1),
        ("x0 a10 b11 c1000", {"start": "a", "stop": "c"}, 1),
        ("a0 a1 b5 b9 c1000", {"collapse": True}, 9),
        ("a0 b1000 b1001 c1003", {"collapse": True, "stop": "c"}, 3),
    ],
)
def test_a_cut_path_has_the_time_of_the_steps_shown(history, options, time):
    found = sm.paths(events(history), max_steps=2, **options)
    assert found["cut", "median_time"].rows() == [(True, time)]


def test_with_same_a_run_stops_at_the_value_that_it_started_with():
    table = pl.DataFrame(
        {
            "id": 1,
            "time": [0, 0, 1, 2, 3, 4],
            "item": ["view", "view", "view", "buy", "help", "buy"],
            "product": ["hat", "shoes", "bag", "bag", None, "shoes"],
        }
    )
    found = sm.paths(table, start="view", stop="buy", same="product")
    assert found.select(pl.col("path").seq.format(), "median_time").rows() == [
        ("view → view → buy → help → buy", 4)
    ]
    with pytest.raises(ValueError, match="add that column to id"):
        sm.paths(table, same="product")


def test_anchors_take_wildcards_lists_and_names_together():
    table = pl.DataFrame({"id": 1, "time": range(4), "item": ["/", "/blog/a", "x|y", "/pay"]})
    expected = [[["/blog/a"], ["x|y"]]]
    assert sm.paths(table, start="/blog/*", stop=["x|y"])["path"].to_list() == expected
    found = sm.paths(table, start="late", stop=["x|y"], define={"late": pl.col("time") > 0})
    assert found["path"].to_list() == expected


def test_wide_steps_are_refused_until_rare_items_go():
    row = pl.int_range(40_000)
    wide = pl.select(
        id=row // 20_000, time=row // 10_000, item=pl.when(row % 10_000 > 0).then(row).otherwise(0)
    )
    with pytest.raises(sm.TooManyPatternsError, match="Raise min_count"):
        sm.transitions(wide)
    assert sm.transitions(wide, min_count=2)["source", "target"].rows() == [
        (None, 0),
        (0, None),
        (0, 0),
    ]


def test_real_tables_equal_plain_sql(real_events):
    connection = duckdb.connect()
    connection.register("e", real_events)
    in_seconds = pl.selectors.duration().dt.total_seconds(fractional=True)
    for call, query in ((sm.transitions, TRANSITIONS), (sm.paths, PATHS)):
        expected = connection.sql(query).pl()
        assert_frame_equal(
            call(real_events).select(expected.columns).with_columns(in_seconds),
            expected,
            abs_tol=1e-3,
        )


@pytest.mark.parametrize("real_events", ["shopping"], indirect=True)
def test_milk_after_milk(real_events):
    milk = "FLUID MILK PRODUCTS"
    found = sm.transitions(real_events, min_count=1_000).filter(source=milk, target=milk)
    assert round(found["share"].item(), 2) == 0.29
