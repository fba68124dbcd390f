"""`retention`, against brute force and against plain SQL."""

from collections import Counter
from datetime import date, datetime, timedelta
from math import inf

import duckdb
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import polars_seqmine as sm
from tests import text_oracle as oracle
from tests.matching.cases import cases
from tests.notation import events


@given(cases(), oracle.patterns(), st.none() | oracle.patterns(), st.integers(1, 4))
def test_retention_equals_brute_force(case, start, again, every):
    def reaches(history, pattern):
        matches = oracle.every_match(history, pattern, case.rules)
        return [(history[match[0]][0], history[match[-1]][0]) for match in matches]

    assume(again or not (start.steps[0].absence or start.steps[0].is_first))
    closing = (again or start).closing
    wait = case.rules.reach(closing.within[1]) if closing and closing.within[1] < inf else 0
    ids, returns = Counter(), Counter()
    for by_value in case.histories.values():
        ends = [(end, value) for value, h in by_value.items() for _, end in reaches(h, start)]
        if ends:
            joined = min(end for end, _ in ends)
            ids[joined // every] += 1
            returns.update(
                {
                    (joined // every, last // every - joined // every)
                    for end, value in ends
                    for first, last in reaches(by_value[value], again or start)
                    if end == joined < first
                }
            )
    until = case.rules.until
    expected = [
        (cohort * every, period, count, size, count / size if is_over else None)
        for cohort, size in sorted(ids.items())
        for period in range(until // every - cohort + 1)
        for count in [returns[cohort, period]]
        for is_over in [(cohort + period + 1) * every - case.rules.whole_times + wait <= until]
    ]
    found = sm.retention(case.table, start.text, again and again.text, every=every, **case.options)
    assert found.rows() == expected


@pytest.mark.parametrize(("every", "unit"), [("1mo", "month"), ("1w", "week"), ("1h", "hour")])
def test_retention_equals_plain_sql(real_events, every, unit):
    table = real_events.with_columns(pl.col("time").dt.replace_time_zone(None))
    if unit == "hour":
        table = table.filter(pl.col("time") < pl.col("time").min() + timedelta(days=9))
    commonest = table["item"].mode().min()
    expected = duckdb.execute(
        f"""
        WITH joined AS (SELECT id, min(time) AS first FROM "table" WHERE item = $1 GROUP BY id),
        cohorts AS (
            SELECT *, date_trunc('{unit}', first) AS cohort,
                count(*) OVER (PARTITION BY date_trunc('{unit}', first)) AS ids
            FROM joined
        )
        SELECT cohort, date_sub('{unit}', cohort, time), count(DISTINCT id), ids
        FROM cohorts JOIN "table" USING (id) WHERE time > first GROUP BY ALL ORDER BY ALL
        """,
        [commonest],
    ).fetchall()
    found = sm.retention(table, [commonest], "*", every=every)
    assert found.filter(pl.col("count") > 0).drop("share").rows() == expected


def test_a_period_is_over_once_its_last_day_is_in():
    table = pl.DataFrame({"id": 1, "time": [date(2025, 1, 31), date(2025, 2, 1)], "item": "a"})
    stamped = table.cast({"time": pl.Datetime("ms", "Europe/Berlin")})
    for rows in (table, stamped):
        for until, shares in ((date(2025, 2, 27), [0.0, None]), ("2025-02-28", [0.0, 1.0])):
            assert sm.retention(rows, "a", every="1mo", until=until)["share"].to_list() == shares


@pytest.mark.parametrize("first_day", [datetime(2024, 11, 2, 12), datetime(2024, 3, 9, 12)])
def test_a_day_is_one_period_where_the_clock_repeats_or_skips_midnight(first_day):
    noons = [first_day + timedelta(days=day) for day in range(4)]
    table = pl.DataFrame({"id": 1, "time": noons, "item": "a"})
    table = table.with_columns(pl.col("time").dt.replace_time_zone("America/Havana"))
    assert sm.retention(table, "a", every="1d")["count"].to_list() == [0, 1, 1, 1]


@pytest.mark.parametrize("every", ["7d", timedelta(days=7), "2w", "1q", "1y", "90m", "1d12h"])
def test_cohorts_start_where_polars_truncates(every):
    table = sm.datasets.shop(200).filter(pl.col("time") < datetime(2025, 1, 20))
    firsts = table.group_by("id").agg(pl.col("time").min().dt.truncate(every))["time"]
    found = sm.retention(table, "*", every=every).filter(period=0)
    assert found["cohort", "ids"].rows() == firsts.value_counts().sort("time").rows()


def test_groups_and_no_rows():
    table = events("a0 a3 | a1 | a2 a3")
    found = sm.retention(table, "a", every=2, by=pl.col("id") > 0)
    assert found.drop("share").rows() == [
        (False, 0, 0, 0, 1),
        (False, 0, 1, 1, 1),
        (True, 0, 0, 0, 1),
        (True, 0, 1, 0, 1),
        (True, 2, 0, 1, 1),
    ]
    for rows, start in ((table.clear(), "a"), (table, "b")):
        empty = sm.retention(rows, start, every=2)
        assert empty.is_empty()
        assert empty.schema == sm.retention(table, "a", every=2).schema


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": 0}, "above zero"),
        ({"every": 1.5}, "whole number"),
        ({"every": "1w"}, "must be a number"),
        ({"every": 1, "until": 10**9}, "more than 10,000 periods"),
        ({"every": "1 month"}, "as in '1mo'"),
        ({"every": 1, "time": None}, "needs time"),
    ],
)
def test_bad_periods(options, message):
    with pytest.raises(sm.SeqMineError, match=message):
        sm.retention(events("a a"), "a", **options)


def test_a_start_that_returns_would_not_meet_needs_again():
    with pytest.raises(ValueError, match="what counts as coming back"):
        sm.retention(events("a a"), "!a -> a", every=1)


@pytest.mark.parametrize("dtype", [pl.Int128, pl.UInt64, pl.UInt8, pl.Float32])
def test_times_of_any_numeric_type(dtype):
    table = events("a0 a5 a10").cast({"time": dtype})
    assert sm.retention(table, "a", every=5)["count"].to_list() == [0, 1, 1]
