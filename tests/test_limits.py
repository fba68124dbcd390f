"""Input past a limit gets a prompt answer or refusal. It runs under caps on memory and time."""

import os
import signal
import subprocess
import sys
import time
from functools import reduce
from pathlib import Path

import polars as pl
import psutil
import pytest

import polars_seqmine as sm
from tests.doors import seqmine
from tests.notation import events

SMALL = events("a b | a b")


def nested_json():
    nested = "[" * 5_000 + "]" * 5_000
    Path("deep.ndjson").write_text('{"id":1,"time":1,"item":"a","p":' + nested + "}")
    return sm.read_events("deep.ndjson")


def repeated():
    row = pl.int_range(60_000)
    return pl.select(id=row % 2, time=row, item=pl.lit("a"))


CALLS = {
    "in 30,000 rows, and the limit is": lambda: sm.prefixspan(repeated(), min_count=2),
    "Shorten the pattern": lambda: sm.funnel(repeated(), ["a"] * 20_000),
    "nested more than 32": lambda: sm.count(
        SMALL, [reduce(lambda inner, _: [inner], range(5_000), "a")]
    ),
    "nest at most 32": lambda: sm.count(SMALL, "(" * 5_000 + "a" + ")" * 5_000),
    "at most 10,000 alternatives": lambda: sm.count(SMALL, ", ".join(["(a | b)"] * 50)),
    "nested too deep": nested_json,
    "shuffles must be at most": lambda: sm.rules(SMALL, top_k=1, shuffles=10**9),
    "answered with 3 rows": lambda: sm.prefixspan(SMALL, top_k=10**12),
    "answered with 1 rows": lambda: sm.rules(SMALL, top_k=10**30, threads=10**6),
    "More than 20,000,000": lambda: sm.prefixspan(sm.datasets.shop(50_000), top_k=10**12),
    "answered with 4 rows": lambda: sm.around(
        SMALL, "a", before=10**30, after=10**30, max_skip=10**30
    ),
    "answered with 0 rows": lambda: sm.summarize(SMALL, max_skip=10**30, top_k=10**30),
    "answered with 2 rows": lambda: sm.count_paths(SMALL, max_gap=10**30, max_length=10**30),
    "which is the limit": lambda: sm.datasets.shop(10**12),
    "whole number of periods": lambda: sm.SSBE(min_support=0.1, keep=10**9, period=1),
}


def watched(process, seconds, most_bytes=2 * 10**9):
    """The output of a process. The test fails if it takes too much time or memory."""
    deadline = time.monotonic() + seconds
    try:
        while process.poll() is None:
            assert time.monotonic() < deadline
            assert psutil.Process(process.pid).memory_info().rss < most_bytes
            time.sleep(0.02)
    finally:
        process.kill()
    return process.communicate()[0]


def test_sizes_depths_and_counts(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-W", "ignore", "-m", __name__]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=tmp_path, env=environment
    )
    for expected, line in zip(CALLS, watched(process, 150).splitlines(), strict=True):
        assert expected in line


def test_a_signal_ends_a_long_call_of_polars(tmp_path):
    SMALL.write_parquet(tmp_path / "in.parquet")
    where = " OR ".join(f"id = {number}" for number in range(5_000))
    command = [
        sys.executable,
        "-m",
        "polars_seqmine",
        "paths",
        tmp_path / "in.parquet",
        "--where",
        where,
    ]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    assert "may take minutes" in process.stderr.readline()
    time.sleep(0.3)
    process.send_signal(signal.SIGTERM)
    watched(process, 15)
    assert process.returncode == 143


def test_the_next_run_removes_the_draft_of_a_killed_one(tmp_path):
    SMALL.write_parquet(tmp_path / "in.parquet")
    (tmp_path / ".out.csv.0123abcd.tmp").write_text("half")
    seqmine(f"paths {tmp_path}/in.parquet -o {tmp_path}/out.csv")
    assert sorted(os.listdir(tmp_path)) == ["in.parquet", "out.csv"]


def test_one_id_in_all():
    with pytest.warns(sm.GuaranteeWarning, match="only one id.*sessionize"):
        sm.prefixspan(events("a b"), top_k=3)


if __name__ == "__main__":
    for call in CALLS.values():
        try:
            print(f"answered with {len(call())} rows")
        except sm.SeqMineError as error:
            print(str(error).partition("\n")[0])
