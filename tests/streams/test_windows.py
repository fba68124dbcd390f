"""SS-BE over the last few periods."""

import warnings
from datetime import date, datetime, time, timedelta
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from tests.doors import seqmine
from tests.notation import counts, events

WINDOW = {"min_support": 0.4, "keep": 30, "period": 10}


def test_a_result_covers_the_sequences_that_end_in_the_window():
    miner = sm.SSBE(**WINDOW)
    miner.update(events("a75 b79 | a78 c80 | a95 b99"))
    miner.update(events("| | | a100 | a101"))
    assert counts(miner.result()) == {"a": 4}
    by_period = miner.result(by_period=True)
    assert counts(by_period.filter(period=80).drop("period")) == {"a": 1, "c": 1, "ac": 1}
    assert by_period["period"].unique(maintain_order=True).to_list() == [80, 90, 100]


def test_sequences_that_are_too_old_get_a_warning():
    miner = sm.SSBE(**WINDOW)
    miner.update(events("a100 b101"))
    with pytest.warns(sm.GuaranteeWarning, match="1 sequences ended before 80"):
        miner.update(events("c5").with_columns(id=1))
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


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", date(2025, 3, 30)),
        ("America/Havana", date(2024, 11, 3)),  # midnight comes twice
        ("America/Havana", date(2024, 3, 10)),  # there is no midnight
    ],
)
def test_a_day_is_one_period_when_the_clocks_change(zone, change):
    start = datetime.combine(change - timedelta(3), time())
    times = pl.datetime_range(start, start + timedelta(4, -1), "30m", time_zone="UTC", eager=True)
    table = pl.DataFrame({"time": times.dt.convert_time_zone(zone), "item": "a"})
    with warnings.catch_warnings(action="ignore"):
        found = sm.ssbe(
            table.with_row_index("id"), min_support=1, keep="3d", period="1d", by_period=True
        )
    days = table.group_by(day=pl.col("time").dt.date()).agg(pl.col("time").min(), pl.len())
    assert found.select("period", "count").rows() == days.sort("day").tail(3).drop("day").rows()


def test_an_update_touches_only_the_periods_that_it_brings():
    miner = sm.SSBE(min_support=0.5, keep=500, period=1)
    miner.update(pl.select(id=pl.int_range(100), time=pl.int_range(100), item=0))
    before = miner._miner.periods
    miner.update(pl.select(id=pl.lit(100, pl.Int64), time=pl.lit(99, pl.Int64), item=0))
    assert [start for start in before if miner._miner.periods[start] is not before[start]] == [99]


def test_the_state_of_a_nightly_job_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    day = sm.datasets.shop(40)
    sizes = []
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
