"""The example project, built by dbt."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

import polars_seqmine as sm


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="dbt-core 1.11 does not start there")
def test_the_example_project_builds(tmp_path):
    project = shutil.copytree(Path(__file__).parents[2] / "examples" / "dbt", tmp_path / "project")
    (events := sm.datasets.shop(2_000)).write_parquet(project / "clicks.parquet")
    command = [Path(sys.executable).with_name("dbt"), "build", "--vars", "clicks: clicks.parquet"]
    run = subprocess.run(
        command, cwd=project, env=os.environ | {"DO_NOT_TRACK": "1"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout
    with duckdb.connect(project / "journeys.duckdb") as connection:
        assert (
            connection.sql("SELECT count FROM summary")
            .pl()["count"]
            .equals(sm.summarize(events)["count"])
        )
        paid = connection.sql("SELECT sum(count) FROM checkout_funnel WHERE step = 3").fetchall()
    assert paid == sm.count(events, "cart -> checkout -> pay").select("count").rows()
