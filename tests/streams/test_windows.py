"""SS-BE over the last few periods."""

import warnings
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polars_seqmine as sm
from tests import oracle
from tests.doors import seqmine
from tests.notation import counts, events

WINDOW = {
    "min_support": 0.4,
    "error": 0.3,
    "batch_size": 4,
    "prune_every": 1,
    "keep": 30,
    "period": 10,
}
SEQUENCE = st.lists(st.tuples(st.integers(0, 9), st.sampled_from("abc")), min_size=1, max_size=4)
# How far the clock moves; each sequence, with how late it is; and what is done with the frame.
NIGHT = st.tuples(
    st.integers(0, 12),
    st.lists(st.tuples(st.sampled_from([0, 0, 0, 15, 45]), SEQUENCE), max_size=8),
    st.sampled_from(["update", "restart", "merge"]),
)


def check(result, sequences):
    true, total = oracle.all_counts(sequences), len(sequences)
    rows = {tuple(map(tuple, row["pattern"])): row for row in result.iter_rows(named=True)}
    assert {own for own, count in true.items() if count / total >= 0.4} <= set(rows)
    for pattern, row in rows.items():
        assert row["count_lower"] <= true[pattern] <= row["count_upper"]
        assert true[pattern] - 0.3 * total <= row["count"]
        assert row["support"] == row["count"] / total


@pytest.mark.filterwarnings("ignore::polars_seqmine.GuaranteeWarning")
@settings(max_examples=settings().max_examples // 3)
@given(st.lists(NIGHT, min_size=1, max_size=7))
def test_bounds_hold_for_exactly_the_windows_sequences(tmp_path_factory, nights):
    miner, clock, by_period = sm.SSBE(**WINDOW), 100, {}
    for number, (move, sequences, how) in enumerate(nights):
        clock += move
        sequences = [(0, [(0, "a")]), *sequences]
        rows = [
            (number * 99 + id, clock - late - time, item)
            for id, (late, own) in enumerate(sequences)
            for time, item in own
        ]
        for timed in oracle.timed_sequences(rows):
            by_period.setdefault(timed[-1][0] // 10 * 10, []).append([items for _, items in timed])
        fed = sm.SSBE(**WINDOW) if how == "merge" else miner
        fed.update(pl.DataFrame(rows, ["id", "time", "item"], orient="row"))
        if how == "merge":
            miner.merge(fed)
        elif how == "restart":
            miner.save(path := tmp_path_factory.getbasetemp() / "window.state")
            miner = sm.SSBE.load(path)
    kept = {start: own for start, own in by_period.items() if start >= clock // 10 * 10 - 20}
    check(miner.result(), [sequence for own in kept.values() for sequence in own])
    each = miner.result(by_period=True)
    assert set(each["period"]) <= set(kept)
    for start, sequences in kept.items():
        check(each.filter(period=start), sequences)


def test_old_sequences_and_a_stray_time():
    miner = sm.SSBE(**WINDOW)
    miner.update(events("a100 b101"))
    with pytest.warns(sm.GuaranteeWarning, match="1 sequences ended before 80"):
        miner.update(events("c5").with_columns(id=1))
    with pytest.raises(ValueError, match="whole window would be dropped"):
        miner.update(events("c105 | c9999").with_columns(pl.col("id") + 2))
    assert counts(miner.result()) == {"a": 1, "b": 1, "ab": 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "28d"}, "needs both"),
        ({"keep": "10d", "period": "1w"}, "whole number of periods"),
        ({"keep": "1mo", "period": "1d"}, "not a fixed span"),
    ],
)
def test_bad_windows(options, message):
    with pytest.raises(ValueError, match=message):
        sm.SSBE(min_support=0.1, **options)


def test_days_are_those_of_the_zone():
    noon = pl.datetime(2025, 3, pl.int_range(27, 32), 0, 30, time_zone="Europe/Berlin")
    table = pl.select(id=pl.int_range(5), time=noon, item=pl.lit("a"))
    with warnings.catch_warnings(action="ignore"):
        found = sm.ssbe(table, min_support=1, keep="3d", period="1d", by_period=True)
    assert found["period"].equals(table["time"].tail(3).dt.truncate("1d"), check_names=False)


def test_the_state_of_a_nightly_job_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    day, sizes = sm.datasets.shop(40), []
    job = "ssbe day.parquet --state s --min-support 0.5 --keep 3d --period 1d --close-after 1h"
    for number in range(16):
        start = datetime(2025, 1, 1) + timedelta(number)
        rows = day.with_columns(time=start + pl.duration(seconds=pl.int_range(pl.len())))
        rows.write_parquet(f"{number}.parquet")
        run = seqmine(job.replace("day", str(number), 1) + " --by-period")
        assert (run.exit_code, run.stderr) == (0, "")
        sizes.append(Path("s").stat().st_size)
    assert run.stdout.splitlines()[1].startswith("2025-01-14")
    assert max(sizes[8:]) < 1.05 * sizes[7]
