"""`matches`, `features` and `funnel`."""

from datetime import date, datetime, time, timedelta
from statistics import median

import duckdb
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression

import polars_seqmine as sm
from polars_seqmine.patterns import ends
from tests import oracle
from tests.doors import by_command
from tests.notation import events
from tests.strategies import close_rows, frame, time_limits

STEP = st.lists(st.sampled_from("abcdz"), min_size=1, max_size=2, unique=True).map(sorted)
PATTERN = st.lists(STEP | st.sampled_from([["a"], ["b"]]), min_size=1, max_size=3)


@given(close_rows(), st.lists(PATTERN, max_size=6), time_limits(), st.sampled_from([0, 2**21]))
def test_matches_and_features_equal_brute_force(rows, patterns, limits, budget):
    histories = oracle.timed_sequences(rows)
    found = [[oracle.first_match(h, pattern, **limits) for h in histories] for pattern in patterns]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ends, "BUDGET", budget)
        matches = sm.matches(frame(rows), patterns, **limits)
        features = sm.features(frame(rows), patterns, **limits)
    assert matches.rows() == [
        (id, pattern, times[0], times[-1])
        for pattern, by_id in zip(patterns, found, strict=True)
        for id, times in enumerate(by_id)
        if times
    ]
    assert [column.to_list() for column in features] == [
        list(range(len(histories))),
        *([times is not None for times in by_id] for by_id in found),
    ]


def test_a_table_walked_in_chunks_gives_the_same(monkeypatch):
    visits = sm.datasets.shop(700)
    patterns = sm.prefixspan(visits, top_k=30, min_length=2)
    whole = [call(visits, patterns) for call in (sm.count, sm.matches, sm.features)]
    monkeypatch.setattr("polars_seqmine.patterns.trie.CHUNK_TOKENS", 1)
    for call, expected in zip((sm.count, sm.matches, sm.features), whole, strict=True):
        assert_frame_equal(call(visits, patterns), expected)


@given(close_rows(), PATTERN, time_limits())
def test_funnels_equal_brute_force(rows, pattern, limits):
    histories, expected = oracle.timed_sequences(rows), []
    for parity in range(min(2, len(histories))):
        counts = []
        for step in range(1, len(pattern) + 1):
            found = (oracle.first_match(h, pattern[:step], **limits) for h in histories[parity::2])
            times = [match for match in found if match]
            counts.append(len(times))
            shares = [len(times) / n if n else None for n in (counts[max(step - 2, 0)], counts[0])]
            gap = median(t[-1] - t[-2] for t in times) if times and step > 1 else None
            span = median(t[-1] - t[0] for t in times) if times else None
            expected.append((parity, step, pattern[:step], len(times), *shares, gap, span))
    found = sm.funnel(frame(rows), pattern, by=pl.col("id") % 2, until=99, **limits)
    assert found.drop("pending", "base").rows() == expected


@pytest.mark.parametrize(
    ("text", "pattern", "counts"),
    [("a0 | a0 a5", "aa", [2, 1]), ("p q | p s q s", "pqrs", [2, 2, 0, 0])],
)
def test_an_event_fills_one_stage_and_none_is_skipped(text, pattern, counts):
    assert sm.funnel(events(text), list(pattern))["count"].to_list() == counts


@pytest.mark.parametrize(
    ("times", "dtype", "gap"),
    [
        ([date(2025, 1, 1), date(2025, 1, 3)], pl.Date, timedelta(days=2)),
        ([time(1), time(2)], pl.Time, timedelta(hours=1)),
        ([0, 1_500], pl.Datetime("ms", "Asia/Tokyo"), timedelta(seconds=1.5)),
        ([0, 2_000], pl.Duration("ns"), timedelta(microseconds=2)),
        ([-(2**63), 2**63 - 1], pl.Int64, 2.0**64),
        ([2**64 - 3, 2**64 - 1], pl.UInt64, 2),
        ([-0.5, float("inf")], pl.Float32, float("inf")),
    ],
)
def test_times_of_any_type(times, dtype, gap):
    table = pl.DataFrame(
        {"id": 1, "time": pl.Series(times, dtype=dtype), "item": ["a", "b"]}
    ).lazy()
    assert sm.funnel(table, ["a", "b"]).collect()["median_gap"].to_list() == [None, gap]
    assert sm.rules(table, top_k=1).collect()["median_gap"].item() == gap
    assert sm.matches(table, [["a", "b"]]).collect().row(0)[2:] == tuple(table.collect()["time"])


def test_rows_that_are_sequences_keep_their_ids():
    table = pl.DataFrame({"who": ["y", "x", "z"], "steps": [["b", "a", "b"], ["a", "b"], []]})
    columns = {"id": "who", "sequence": "steps"}
    assert sm.matches(table, [["a", "b"]], **columns).drop("pattern").rows() == [
        ("x", 0, 1),
        ("y", 1, 2),
    ]
    assert sm.features(table, [["b", "a"]], **columns).rows() == [
        ("x", False),
        ("y", True),
        ("z", False),
    ]
    with pytest.raises(sm.SeqMineError, match="no column 'id'"):
        sm.features(table, [["a"]], sequence="steps")


@pytest.mark.parametrize("rows", [0, 3])
@pytest.mark.filterwarnings("ignore:.*could hardly show")
@pytest.mark.parametrize(
    "call",
    [
        lambda table: sm.matches(table, [["a", "z"]], max_gap=1),
        lambda table: sm.features(table, [["a"]]),
        lambda table: sm.features(table, []),
        lambda table: sm.funnel(table, ["z", "a"]),
        lambda table: sm.funnel(table, ["a"], by="id"),
        lambda table: sm.rules(table, min_count=9, max_gap=1),
        lambda table: sm.contrast(table, by="id", min_count=9),
    ],
)
def test_little_or_nothing_gives_the_promised_columns(call, rows):
    table = events("a b | a").head(rows)
    assert call(table).schema == call(table.lazy()).collect_schema()


def test_features_have_the_same_columns_whatever_the_data():
    patterns = [["id"], ["a", "b"], ["a → b"], ["a", "b"], ["^.*$"]]
    table = events("a b | b").cast({"item": pl.Enum(["b", "a"])})
    features = sm.features(table, patterns)
    assert features.columns == ["id", "id_1", "a → b", '"a → b"', "a → b_1", '"^.*$"']
    assert features.row(0) == (0, False, True, False, True, False)


def test_features_feed_scikit_learn():
    def data(seed):
        visits = sm.datasets.shop(2_000, seed=seed)
        paid = sm.features(visits, [["pay"]])["pay"]
        return visits.filter(pl.col("item") != "pay"), paid

    (train, paid), (new, will_pay) = data(1), data(2)
    patterns = sm.prefixspan(train, top_k=200, min_length=2)
    model = LogisticRegression().fit(sm.features(train, patterns).drop("id"), paid)
    assert model.score(sm.features(new, patterns).drop("id"), will_pay) > 0.95


def test_the_hospitals_funnel_equals_plain_sql(real):
    log = real("events/hospital").select(
        id="case:concept:name", time="time:timestamp", item="concept:name"
    )
    (expected,) = duckdb.sql("""
        SELECT count(DISTINCT a.id), count(DISTINCT b.id),
            count(DISTINCT b.id) FILTER (b.time <= a.time + INTERVAL 1 HOUR)
        FROM log a LEFT JOIN log b ON a.id = b.id AND b.time > a.time AND b.item = 'IV Antibiotics'
        WHERE a.item = 'ER Sepsis Triage'
    """).fetchall()
    steps = ["ER Sepsis Triage", "IV Antibiotics"]
    ever, in_time = (sm.funnel(log, steps, max_gap=gap)["count"] for gap in (None, "1h"))
    assert (*ever, in_time[1]) == expected
    assert expected[0] == 1_049


def test_a_pattern_as_flags_or_as_json(tmp_path):
    table = events("a (bc) | a b").with_columns(
        time=datetime(2025, 1, 1) + pl.duration(days="time")
    )
    found = by_command("funnel", table, tmp_path, pattern='["a", ["b", "c"]]')
    assert_frame_equal(found, sm.funnel(table, ["a", ["b", "c"]]))


def test_one_operations_result_as_anothers_patterns():
    table = events("a b | a b | b")
    found, rules = sm.prefixspan(table, top_k=1, min_length=2), sm.rules(table, top_k=1)
    traces = sm.traces(table, max_gap=1, min_length=2, max_length=2, top_k=1)
    for patterns in (found, found["pattern"], traces["trace"], rules):
        assert sm.matches(table, patterns)["id"].to_list() == [0, 1]
    assert sm.funnel(table, found["pattern"][0])["count"].to_list() == [2, 2]
    for pattern, message in ((found, "not a frame"), ({"a", "b"}, "no order")):
        with pytest.raises(sm.SeqMineError, match=message):
            sm.funnel(table, pattern)
