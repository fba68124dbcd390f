"""The nightly job on a folder: it counts each row once, and each refusal has a way on."""

import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from filelock import FileLock

import polars_seqmine as sm
from polars_seqmine.jobs import new_files
from tests.doors import seqmine
from tests.jobs.running import DAYS, JOB, TABLE, gives, refusal


def arrive(*days):
    for day in days:
        DAYS[day].write_parquet(f"events/{day}.parquet", mkdir=True)


@pytest.fixture(autouse=True)
def _first_night(_in_a_folder_of_its_own):
    arrive(0)
    assert seqmine(JOB).output == ""
    arrive(1, 2)


def test_a_rerun_reads_only_new_files(monkeypatch):
    read = []
    scan = new_files.scan
    monkeypatch.setattr(
        new_files, "scan", lambda inputs, how: read.extend(inputs) or scan(inputs, how)
    )
    seqmine(JOB)
    os.utime("events/0.parquet", (1, 1))
    Path("events/1.parquet").rename("events/moved.parquet")
    Path("events/2.parquet").unlink()
    assert gives(TABLE)
    assert [file.name for file in read] == ["events/1.parquet", "events/2.parquet"]
    assert sm.SSBE.load("miner.state").result().equals(pl.read_parquet("patterns.parquet"))


def test_a_state_that_python_saves_again_keeps_its_ledger():
    sm.SSBE.load("miner.state").save("miner.state")
    assert gives(TABLE)


def test_what_would_spoil_the_state_is_refused():
    assert "'miner.state' has --min-support 0.1, not 0.2" in refusal(JOB.replace("0.1", "0.2"))
    assert "holds a saved SSBE" in refusal(JOB.replace("ssbe", "ssmb --max-nodes 9"))
    assert "is not a saved state" in refusal(JOB.replace("miner.state", "events/0.parquet"))
    for flags in ("--where \"item <> 'home'\"", "--item id", "--lifecycle all"):
        assert "the job as before" in refusal(f"{JOB} {flags}")
    with FileLock("miner.state.lock"):
        assert "Another job is using 'miner.state'" in refusal()
    DAYS[0].head(5).write_parquet("events/0.parquet")
    assert "0.parquet' has changed" in refusal()
    arrive(0)
    assert gives(TABLE)


# Warms up and waits to be told, so that a kill lands in the job and not in its start-up.
WORKER = """
import sys
from polars_seqmine.cli import main
main([*sys.argv[1:], "--state", "warm.state", "-o", "warm.parquet"], standalone_mode=False)
print("ready", flush=True)
sys.stdin.readline()
main(sys.argv[1:], standalone_mode=False)
print("done", flush=True)
sys.stdin.readline()
"""


@pytest.mark.parametrize("kills", [int(os.environ.get("SEQMINE_KILLS", 3))])
def test_killed_at_random_moments_and_rerun(kills):
    shutil.copy("miner.state", "first.state")
    draw = random.Random(0)
    duration = None
    for _ in range(kills + 1):
        for name in ("miner.state", "warm.state"):
            shutil.copy("first.state", name)
        command = [sys.executable, "-c", WORKER, *JOB.split()]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as job:
            assert job.stdout.readline() == "ready\n"
            start = time.monotonic()
            print(file=job.stdin, flush=True)
            if duration is None:
                assert job.stdout.readline() == "done\n"
                duration = time.monotonic() - start
            time.sleep(draw.random() * duration)
            job.kill()
        pl.read_parquet("patterns.parquet")  # old or new, but whole
        assert gives(TABLE)
        assert not list(Path().glob(".miner.state.*"))


def test_rotated_and_copied_files_count_once():
    shutil.copy("events/1.parquet", "events/copy.parquet")
    Path("events/0.parquet").rename("events/old.parquet")
    Path("events/1.parquet").rename("events/0.parquet")
    assert gives(TABLE)


def test_a_file_may_be_rewritten_with_the_same_events():
    rewritten = DAYS[0].reverse().cast({"id": pl.Int32}).with_columns(extra=1)
    rewritten.write_parquet("events/0.parquet", compression="snappy")
    assert gives(TABLE)


@pytest.mark.parametrize("name", ["0.parquet", "rotated.parquet"])
def test_a_file_may_grow(name):
    shutil.rmtree("events")
    DAYS[0].write_parquet(f"events/{name}", mkdir=True)
    assert gives(DAYS[0])
    pl.concat(DAYS[:2]).write_parquet(f"events/{name}", mkdir=True)
    assert gives(pl.concat(DAYS[:2]))
    pl.concat(DAYS).write_parquet(f"events/{name}")
    assert gives(TABLE)


@pytest.mark.parametrize("parts", [1, 2])
def test_counted_files_may_be_compacted_with_later_rows(parts):
    seqmine(JOB)
    shutil.rmtree("events")
    later = DAYS[0].with_columns(pl.col("id") + 10**6, pl.col("time").dt.offset_by("1y"))
    rows = pl.concat([TABLE, later]).sort("item")
    for number, part in enumerate(rows.iter_slices(len(rows) // parts + 1)):
        part.write_parquet(f"events/part-{number}.parquet", mkdir=True)
    assert gives(rows)
    assert gives(rows)


def test_counted_rows_among_new_ones_are_refused_until_they_are_taken_out():
    pl.concat([DAYS[1], DAYS[0].tail(2_000)]).write_parquet("events/1.parquet")
    assert "They would be counted twice" in refusal(f"{JOB} --returning new")
    pl.concat([DAYS[1], DAYS[0].tail(1)]).write_parquet("events/1.parquet")
    assert "seen before" in refusal()
    arrive(1)
    assert gives(TABLE)


def test_returning_ids_are_refused_unless_they_are_said_to_be_new():
    again = DAYS[1].with_columns(pl.col("id") - 100)
    again.write_parquet("events/1.parquet")
    assert "--returning new" in refusal()
    assert gives(TABLE, f"{JOB} --returning new")
    assert gives(TABLE)
    assert "needs --state" in seqmine("ssbe events --min-support 0.1 --returning new").stderr


def test_the_state_is_described():
    lines = [line.split(maxsplit=1) for line in seqmine("state miner.state").stdout.splitlines()]
    expected = {"kind": "SSBE", "min_support": "0.1", "sequences": "500", "files": "1"}
    assert expected.items() <= dict(lines[:-1]).items()
    assert lines[-1] == [str(Path("events/0.parquet").resolve())]
    assert "not a saved state" in seqmine("state events/0.parquet").stderr
