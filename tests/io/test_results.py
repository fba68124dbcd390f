"""Writing results."""

import os
from pathlib import Path

import pytest

import polars_seqmine as sm
from tests.doors import seqmine


@pytest.mark.parametrize("suffix", ["csv", "parquet", "ndjson", "arrow"])
def test_no_room_for_a_result_names_the_file_and_the_cause(suffix):
    resource = pytest.importorskip("resource")
    sm.datasets.shop(1_000).write_parquet("shop.parquet")
    command = f"sample shop.parquet --fraction 1 -o out.{suffix}"
    seqmine(command)  # so that nothing is compiled and cached under the limit
    Path(f"out.{suffix}").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5_000, limits[1]))
    try:
        run = seqmine(command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert run.stderr == f"Error: Cannot write 'out.{suffix}': File too large.\n"
    assert Path(f"out.{suffix}").read_text() == "old"
    assert len(os.listdir()) == 2
