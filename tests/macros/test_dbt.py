"""The example project, built by dbt."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import polars as pl
import pytest

import polars_seqmine as sm

# In one process, since dbt takes seconds to start.
BUILD_TWICE = """
from dbt.cli.main import dbtRunner
for flags in (["--empty"], []):
    assert dbtRunner().invoke(["build", "--vars", "clicks: clicks.parquet", *flags]).success
"""


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="dbt-core 1.11 does not start there")
def test_the_example_project_builds(tmp_path):
    project = shutil.copytree(Path(__file__).parents[2] / "examples" / "dbt", tmp_path / "project")
    events = sm.datasets.shop(2_000)
    without_id = events.head(3).with_columns(id=pl.lit(None, events.schema["id"]))
    pl.concat([events, without_id]).write_parquet(project / "clicks.parquet")
    run = subprocess.run(
        [sys.executable, "-c", BUILD_TWICE],
        cwd=project,
        env=os.environ | {"DO_NOT_TRACK": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    log = (project / "logs" / "dbt.log").read_text()
    assert (
        "Warning in checkout_funnel: Dropped the events with missing values: 3 in 'visitor'" in log
    )
    assert "Warning in summary: Dropped the events with missing values: 3 in 'id'" in log

    with duckdb.connect(project / "journeys.duckdb") as connection:
        summary = connection.sql("SELECT count FROM summary").pl()
        paid = connection.sql("""SELECT
            (SELECT sum(count) FROM checkout_funnel WHERE step = 3),
            (SELECT count(visitor) FROM visitors WHERE depth = 3)
        """).fetchall()
    assert summary.equals(sm.summarize(events).select("count"))
    expected = sm.count(events, "cart -> checkout -> pay")["count"].item()
    assert paid == [(expected, expected)]
