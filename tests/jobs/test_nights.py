"""Jobs that meet stray times, new spellings, and states of earlier formats."""

import shutil
from pathlib import Path

import polars as pl
import pytest

import polars_seqmine as sm
from tests.doors import seqmine
from tests.jobs.running import JOB, gives, refusal
from tests.streams.test_late import day, visits

SAVED = Path(__file__).parents[1] / "streams" / "states"
WINDOW = {"keep": "28d", "period": "1d", "close_after": "30m"}
WINDOWED_JOB = f"{JOB} --keep 28d --period 1d --close-after 30m"


def arrive(name, rows):
    rows.write_parquet(f"events/{name}.parquet", mkdir=True)
    return rows


def test_a_stray_row_is_refused_and_then_waits_in_the_state():
    rows = [arrive("a", visits(0, 50, day(0)))]
    assert gives(rows[0], WINDOWED_JOB, **WINDOW)
    rows.append(visits(0, 50, day(1)))
    arrive("b", pl.concat([rows[1], visits(7, 1, day(26), "x")]))
    assert "--until" in refusal(WINDOWED_JOB)
    assert gives(pl.concat(rows), f"{WINDOWED_JOB} --until 2025-01-02", **WINDOW)
    assert "waiting rows   1\n" in seqmine("state miner.state").stdout
    rows.append(arrive("c", visits(0, 50, day(2))))
    assert gives(pl.concat(rows), WINDOWED_JOB, **WINDOW)


def test_rows_beyond_until_are_counted_when_time_gets_there():
    days = [visits(0, 50, day(number)) for number in range(4)]
    arrive("a", pl.concat(days[:3]))
    assert gives(days[0], f"{WINDOWED_JOB} --until 2025-01-01", **WINDOW)
    assert gives(pl.concat(days[:2]), f"{WINDOWED_JOB} --until 2025-01-02", **WINDOW)
    arrive("b", days[3])
    assert gives(pl.concat(days), WINDOWED_JOB, **WINDOW)
    assert "waiting" not in seqmine("state miner.state").stdout


def test_a_backlog_longer_than_the_window_is_taken_in_with_until():
    arrive("a", visits(0, 50, day(0)))
    seqmine(WINDOWED_JOB)
    arrive("b", pl.concat(visits(0, 5, day(number)) for number in range(1, 40)))
    assert "--until" in refusal(WINDOWED_JOB)
    assert seqmine(f"{WINDOWED_JOB} --until 2025-02-09").exit_code == 0
    assert pl.read_parquet("patterns.parquet")["count"].max() == 28 * 5


def test_a_job_goes_on_after_late_events_leave_no_complete_result():
    arrive("a", pl.concat([visits(0, 5, day(0)), visits(0, 5, day(1))]))
    seqmine(WINDOWED_JOB)
    arrive("b", visits(0, 5, day(0), "xyz"))
    assert "--report published" in refusal(WINDOWED_JOB)
    assert seqmine(f"{WINDOWED_JOB} --report published").exit_code == 0
    arrive("c", visits(0, 500, day(2)))
    assert seqmine(WINDOWED_JOB).output == ""
    assert pl.read_parquet("patterns.parquet").select("count_lower", "count_upper").row(0) == (
        505,
        510,
    )


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_new_files_may_have_other_types_that_hold_the_same_values(unit):
    rows = [arrive("a", visits(0, 50, day(0))), visits(0, 50, day(1))]
    seqmine(WINDOWED_JOB)
    arrive("b", rows[1].cast({"id": pl.Int16, "time": pl.Datetime(unit), "item": pl.Categorical}))
    assert gives(pl.concat(rows), WINDOWED_JOB, **WINDOW)


def test_a_time_format_may_be_added_unless_it_changes_counted_rows():
    Path("events").mkdir()
    Path("events/a.csv").write_text("id,time,item\n1,01/02/2025,a\n1,02/01/2025,b\n")
    seqmine(f"{JOB} --time-format day-first")
    assert "does not give the events" in refusal(f"{JOB} --time-format month-first")
    Path("events/b.csv").write_text("id,time,item\n2,2.1.2025 9h00,b\n2,2.1.2025 10h00,a\n")
    assert seqmine([*JOB.split(), "--time-format", "%d.%m.%Y %Hh%M"]).output == ""
    assert pl.read_parquet("patterns.parquet").row(-1)[:3] == ([["b"], ["a"]], 2, 2)


def test_a_night_may_bring_no_rows():
    Path("events").mkdir()
    rows = visits(0, 50, day(0))
    for name, part in (("a", rows.clear()), ("b", rows), ("c", rows.clear().with_columns(extra=1))):
        part.write_csv(f"events/{name}.csv")
        assert seqmine(WINDOWED_JOB).output == ""
    assert gives(rows, WINDOWED_JOB, **WINDOW)


def test_ids_of_spmf_files_never_return():
    Path("events").mkdir()
    for name, text in (("a", "1 -1 2 -1 -2\n"), ("b", "1 -1 2 -1 -2\n3 -1 -2\n")):
        Path(f"events/{name}.spmf").write_text(text)
        assert seqmine(JOB).output == ""
    assert pl.read_parquet("patterns.parquet").row(0)[2:4] == (2, 2 / 3)


def test_sequences_without_ids_that_two_new_files_share_are_refused():
    rows = sm.sequences(sm.datasets.quest(200, items=50)).select("sequence")
    arrive("a", rows.head(100))
    arrive("b", rows)
    assert "counted twice" in seqmine(f"{JOB} --sequence sequence").stderr
    arrive("b", rows.tail(100))
    shutil.copy("events/b.parquet", "events/c.parquet")
    job = f"{JOB} --sequence sequence --max-length 2"
    assert gives(rows, job, sequence="sequence", max_length=2)


def restore(name):
    """An earlier release wrote this state, from the file that lies beside it."""
    shutil.copytree(SAVED / name, "events")
    shutil.copy(SAVED / f"{name}.state", "miner.state")


@pytest.mark.parametrize("name", ["job-1", "job-2"])
def test_a_job_of_an_earlier_format_goes_on_with_its_labels_and_the_new_checks(name):
    restore(name)
    first = pl.read_csv("events/first.csv")
    second = first.with_columns(pl.col("id") + 10_000)
    second.write_csv("events/second.csv")
    first.reverse().write_csv("events/again.csv")
    assert gives(
        pl.concat([first, second]).cast({"id": pl.String}).with_columns(pl.col("id").str.zfill(9))
    )
    assert "--where" in refusal(f"{JOB} --where 'id > 3'")
    for id in first["id"].unique().sort().head(8):
        Path("events/third.csv").write_text(f"id,time,item\n{id},{first['time'].max()},new\n")
        assert "seen before" in refusal()


def test_a_job_of_format_2_keeps_its_numbers_for_times_and_may_name_its_encoding():
    restore("live-job-2")
    first = pl.read_csv("events/first.csv", encoding="cp1252")
    second = first.with_columns(pl.col("time") + 10)
    Path("events/second.csv").write_text(second.write_csv(), "cp1252")
    job = "ssbe events --state miner.state --min-support 0.5 --max-length 2 -o patterns.parquet"
    job += " --close-after 0 --keep 20 --period 5"
    assert "--encoding" in refusal(job)
    assert seqmine(f"{job} --encoding cp1252").output == ""
    kept = pl.concat([first, second]).filter(pl.col("time") >= 20250105)
    expected = sm.ssbe(kept, min_support=0.5, max_length=2, close_after=0)
    assert pl.read_parquet("patterns.parquet").equals(expected)


def test_a_job_of_format_3_knows_its_rows_and_keeps_those_that_wait():
    """It was run with --until 2025-01-02 on three days."""
    restore("job-3")
    rows = pl.concat(visits(0, 20, day(number)) for number in range(4))
    rows.write_csv("events/first.csv")
    assert gives(rows, WINDOWED_JOB, **WINDOW)
