"""The nightly job: a miner kept in a state file."""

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
from polars_seqmine.jobs import nightly as catching_up
from tests.doors import seqmine

JOB = "ssbe events --state miner.state --min-support 0.1 --batch-size 300 -o patterns.parquet"
SAVED = Path(__file__).parents[1] / "streams" / "states"
TABLE = sm.datasets.shop(1_500)


def arrive(*days):
    for day in days:
        TABLE.filter(pl.col("id") // 500 == day).write_parquet(f"events/{day}.parquet", mkdir=True)


def is_the_uninterrupted_result():
    return pl.read_parquet("patterns.parquet").equals(
        sm.ssbe(TABLE, min_support=0.1, batch_size=300)
    )


@pytest.fixture(autouse=True)
def _first_night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arrive(0)
    assert seqmine(JOB).output == ""
    arrive(1, 2)


def test_a_rerun_reads_only_new_files(monkeypatch):
    read, scan = [], catching_up.scan
    monkeypatch.setattr(
        catching_up, "scan", lambda files, how: read.extend(files) or scan(files, how)
    )
    seqmine(JOB)
    os.utime("events/0.parquet", (1, 1))
    Path("events/1.parquet").rename("events/moved.parquet")
    Path("events/2.parquet").unlink()
    assert seqmine(JOB).output == ""
    assert [file.name for file in read] == ["events/1.parquet", "events/2.parquet"]
    assert is_the_uninterrupted_result()
    assert sm.SSBE.load("miner.state").result().equals(pl.read_parquet("patterns.parquet"))


def refused(line, message):
    before = Path("miner.state").read_bytes()
    run = seqmine(line)
    return (
        run.exit_code == 1 and message in run.stderr and Path("miner.state").read_bytes() == before
    )


def test_what_would_spoil_the_state_is_refused():
    assert refused(JOB.replace("0.1", "0.2"), "'miner.state' has --min-support 0.1, not 0.2")
    assert refused(JOB.replace("ssbe", "ssmb --max-nodes 9"), "holds a saved SSBE")
    assert refused(JOB.replace("miner.state", "events/0.parquet"), "is not a saved state")
    with FileLock("miner.state.lock"):
        assert refused(JOB, "Another job is using 'miner.state'")
    TABLE.head(5).write_parquet("events/0.parquet")
    assert refused(JOB, "0.parquet' has changed")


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
    draw, duration = random.Random(0), None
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
        assert seqmine(JOB).output == ""
        assert is_the_uninterrupted_result()
        assert not list(Path().glob(".miner.state.*"))


def test_rotated_and_copied_files_count_once():
    shutil.copy("events/1.parquet", "events/copy.parquet")
    Path("events/0.parquet").rename("events/old.parquet")
    Path("events/1.parquet").rename("events/0.parquet")
    assert seqmine(JOB).output == ""
    assert is_the_uninterrupted_result()


@pytest.mark.parametrize(
    "flags", ["--where \"item <> 'home'\"", "--time-format epoch-s", "--item id", "--lifecycle all"]
)
def test_all_that_decides_what_is_read_must_stay(flags):
    assert refused(f"{JOB} {flags}", "'miner.state' has")


@pytest.mark.parametrize("with_new", [False, True])
def test_compacted_files_are_refused(with_new):
    seqmine(JOB)
    shutil.rmtree("events")
    more = sm.datasets.shop(3_000 * with_new + 1, seed=1).with_columns(pl.col("id") + 10**6)
    compacted = pl.concat([TABLE, more]).sort("item")
    compacted.write_parquet("events/all.parquet", mkdir=True)
    assert refused(JOB, "They would be counted twice")


def test_a_job_of_format_1_goes_on_with_the_new_checks():
    """The released command wrote this state, from the file that lies beside it."""
    shutil.rmtree("events")
    shutil.copytree(SAVED / "job-1", "events")
    shutil.copy(SAVED / "job-1.state", "miner.state")
    first = pl.read_csv("events/first.csv")
    second = first.with_columns(pl.col("id") + 1_000)
    second.write_csv("events/second.csv")
    assert seqmine(JOB).output == ""
    expected = sm.ssbe(pl.concat([first, second]), min_support=0.1, batch_size=300)
    assert pl.read_parquet("patterns.parquet").equals(expected)
    assert refused(f"{JOB} --where 'id > 3'", "--where")
    first.reverse().write_csv("events/again.csv")
    assert refused(JOB, "counted twice")


def test_the_state_is_described():
    lines = [line.split(maxsplit=1) for line in seqmine("state miner.state").stdout.splitlines()]
    assert {"kind": "SSBE", "min_support": "0.1", "sequences": "500", "files": "1"}.items() <= dict(
        lines[:-1]
    ).items()
    assert lines[-1] == [str(Path("events/0.parquet").resolve())]
    assert "not a saved state" in seqmine("state events/0.parquet").stderr
