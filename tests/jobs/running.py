"""Runs a job whose state is miner.state, and says how it ended."""

from pathlib import Path

import polars as pl

import polars_seqmine as sm
from tests.doors import seqmine

JOB = "ssbe events --state miner.state --min-support 0.1 --batch-size 300 -o patterns.parquet"
TABLE = sm.datasets.shop(1_500)
DAYS = [TABLE.filter(pl.col("id") // 500 == day) for day in range(3)]


def gives(rows, line=JOB, **settings):
    """Whether the job runs without a word, and gives what one run over these rows does."""
    run = seqmine(line)
    assert (run.exit_code, run.output) == (0, "")
    expected = sm.ssbe(rows, **{"min_support": 0.1, "batch_size": 300} | settings)
    return pl.read_parquet("patterns.parquet").equals(expected)


def refusal(line=JOB):
    """The message of a job that fails and leaves the state as it was."""
    before = Path("miner.state").read_bytes()
    run = seqmine(line)
    assert run.exit_code == 1
    assert Path("miner.state").read_bytes() == before
    return run.stderr
