"""Exact mining in pieces: on disk, on Dask workers, and beside Spark."""

import json
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
import polars as pl
from distributed import Client, LocalCluster

import polars_seqmine as sm
from benchmarks import peers
from benchmarks.harness import (
    MB,
    Targets,
    best_of,
    in_process,
    peak_bytes,
    print_header,
    print_row,
    run_capped,
    run_parts,
)

_SUPPORT = 0.003
_IDS_AT_ONCE = 1_010_000
_FILES_PER_ID = 5
Report = dict[str, Any]


def _generate(folder: Path, ids: int) -> None:
    """About 25 events for each id, dealt out to five files."""
    for first in range(0, ids, _IDS_AT_ONCE):
        events = sm.datasets.quest(min(_IDS_AT_ONCE, ids - first), first_id=first)
        for (part,), rows in events.group_by(pl.col("time") % _FILES_PER_ID):
            rows.write_parquet(folder / f"{part}-{first}.parquet")


def mine(folder: str, runs: int, workers: int, options: dict[str, Any]) -> Report:
    """From the files to the result. Workers are started and warmed up off the clock."""
    with ExitStack() as resources:
        client = None
        if workers:
            dask.config.set({"distributed.nanny.pre-spawn-environ.POLARS_MAX_THREADS": 1})
            settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "10GB"}
            cluster = LocalCluster(n_workers=workers, threads_per_worker=1, **settings)  # type: ignore[no-untyped-call]
            client = resources.enter_context(Client(resources.enter_context(cluster)))  # type: ignore[no-untyped-call]
        sm.prefixspan(sm.datasets.quest(5_000), min_count=9, client=client, memory_limit="5MB")
        query = sm.prefixspan(pl.scan_parquet(folder), client=client, **options)
        seconds, found = best_of(runs, query.collect)
    answer = peers.fingerprint(found.select("pattern", "count").iter_rows(), {})
    return {"seconds": seconds, "peak_bytes": peak_bytes(), "rows": len(found), "answer": answer}


def ask(folder: str, name: str) -> Report:
    """A pattern that every step bears on and nearly every id has, from the files to a file."""
    query = getattr(sm, name)(pl.scan_parquet(folder), "^* >> * -> *[..3]", memory_limit="2GB")
    with tempfile.TemporaryDirectory() as output:
        seconds, _ = best_of(1, lambda: query.sink_parquet(f"{output}/rows.parquet"))
        rows = pl.scan_parquet(output).select(pl.len()).collect().item()
    return {"seconds": seconds, "peak_bytes": peak_bytes(), "rows": rows}


def _run(folder: Path, path: str, runs: int, workers: int = 0, **options: Any) -> Report:
    run = in_process(mine, folder, runs, workers, options)
    events = pl.scan_parquet(folder).select(pl.len()).collect().item()
    print_row(
        f"{events / 1e6:.0f} M",
        path,
        run.report["rows"],
        f"{run.report['seconds']:.1f}",
        run.peak_bytes // MB,
    )
    return run.report


def _agree(*reports: Report) -> None:
    if len(Counter(json.dumps(report["answer"]) for report in reports)) > 1:
        sys.exit("The answers disagree.")


def _disk(folder: Path, targets: Targets, _: str) -> None:
    _generate(folder, 2_020_000)
    whole = _run(folder, "in memory", 2, min_support=_SUPPORT)
    cut = _run(folder, "on disk, 500MB", 2, min_support=_SUPPORT, memory_limit="500MB")
    one, two = (_run(folder, f"Dask, {n} × 1 thread", 2, n, min_support=_SUPPORT) for n in (1, 2))
    many = _run(folder, "the same, 40MB", 1, 2, min_support=_SUPPORT, memory_limit="40MB")
    _agree(whole, cut, one, two, many)
    targets.at_most("on disk over in memory", cut["seconds"] / whole["seconds"], 2.5)
    targets.at_least("two workers over one", one["seconds"] / two["seconds"], 1.6)


def _large(folder: Path, targets: Targets, _: str) -> None:
    _generate(folder, 20_200_000)
    report = _run(folder, "on disk, 2GB", 1, min_support=_SUPPORT, memory_limit="2GB")
    targets.at_most("500 M events, peak GB", report["peak_bytes"] / 1e9, 4)
    for name in ("funnel", "matches"):
        report = in_process(ask, folder, name).report
        print_row(
            "",
            f"{name}, 2GB",
            report["rows"],
            f"{report['seconds']:.1f}",
            report["peak_bytes"] // MB,
        )
        targets.at_most(f"500 M events, {name}, peak GB", report["peak_bytes"] / 1e9, 4)


def _spark(folder: Path, targets: Targets, peer_python: str) -> None:
    _generate(folder, ids := 400_000)
    question = {"min_count": round(_SUPPORT * ids)}
    whole = _run(folder, "in memory", 3, **question)
    on_dask = _run(folder, "Dask, 2 × 1 thread", 3, 2, **question)
    command = [
        peer_python,
        peers.__file__,
        "Spark MLlib from Parquet",
        folder,
        json.dumps(question),
        600,
    ]
    spark = run_capped(command, SPARK_LOCAL_IP="127.0.0.1")
    if spark.failure:
        print_row("", "Spark MLlib", "", spark.failure[:60], "")
        return
    seconds = spark.report.pop("seconds")
    print_row("", "Spark MLlib", "", f"{seconds:.1f}", spark.peak_bytes // MB)
    _agree(whole, on_dask, {"answer": spark.report})
    targets.at_least("Spark over in memory", seconds / whole["seconds"], 20)
    targets.at_least("Spark over Dask", seconds / on_dask["seconds"], 5)


if __name__ == "__main__":
    print_header("events", "path", "rows", "seconds", "peak MB")
    run_parts(__doc__, {"paths": _disk, "spark": _spark, "large": _large})
