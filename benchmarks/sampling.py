"""The experiments of Raïssi and Poncelet, on `quest()` with their parameters."""

import statistics
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
import psutil

import polars_seqmine as sm
from benchmarks.harness import (
    MB,
    Targets,
    best_of,
    in_process,
    peak_bytes,
    print_header,
    print_row,
    real_data,
    run_parts,
)
from polars_seqmine.tables.source import batches

CUSTOMERS = 6_000_000
PIECE = 500_000
SUPPORT = 0.003
STREAMED_CUSTOMERS = 1_000_000
_AT_ONCE = 50_000
# The paper's Table 3: patterns, errors, seconds and megabytes, by sample size.
PAPER = {
    25_000: (5_830, 342, 1.6, 3.1),
    38_005: (5_239, 271, 1.6, 4.5),
    50_000: (5_321, 184, 1.9, 6.0),
    100_000: (5_432, 75, 2.7, 11.8),
    500_000: (5_531, 31, 9.9, 58.9),
}


def write_pieces(folder: str, firsts: list[int]) -> dict[str, Any]:
    for first in firsts:
        piece = sm.datasets.quest(PIECE, items=20_000, first_id=first)
        piece.write_parquet(f"{folder}/events/{first:08}.parquet", mkdir=True)
    return {}


def _warm_scan(folder: str) -> pl.LazyFrame:
    sm.prefixspan(sm.sample(sm.datasets.quest(1_000), n=900), min_count=3)
    return pl.scan_parquet(f"{folder}/events")


def bare_scan(folder: str) -> dict[str, Any]:
    events = _warm_scan(folder)
    return {"seconds": best_of(2, lambda: sum(map(len, batches(events))))[0]}


def mine_all(folder: str) -> dict[str, Any]:
    events = _warm_scan(folder)
    seconds, found = best_of(1, lambda: sm.prefixspan(events, min_support=SUPPORT).collect())
    found.write_parquet(f"{folder}/truth.parquet")
    return {"seconds": seconds, "patterns": len(found), "peak_bytes": peak_bytes()}


def mine_samples(folder: str, size: int) -> dict[str, Any]:
    """Means over three seeds."""
    events = _warm_scan(folder)
    truth = pl.read_parquet(f"{folder}/truth.parquet")
    runs = []
    for seed in range(3):
        query = sm.prefixspan(sm.sample(events, n=size, seed=seed), min_support=SUPPORT)
        seconds, found = best_of(1, query.collect)
        runs.append(sm.compare(found, truth).with_columns(seconds=seconds, patterns=len(found)))
    return pl.concat(runs).mean().row(0, named=True) | {"peak_bytes": peak_bytes()}


def _static(folder: Path, targets: Targets, _: str) -> None:
    """Samples of five sizes from a table in Parquet, beside mining all of it."""
    in_process(write_pieces, folder, list(range(0, CUSTOMERS, PIECE)))
    whole = in_process(mine_all, folder)
    print_header(
        "ids", "patterns", "missed", "false", "largest error", "seconds", "peak MB",
        "paper: patterns, errors, seconds, MB",
    )  # fmt: skip
    took = whole.report["seconds"]
    print_row(
        "all",
        whole.report["patterns"],
        0,
        0,
        0,
        f"{took:.1f}",
        whole.peak_bytes // MB,
        (5_503, 0, 524, 686),
    )
    for size, paper in PAPER.items():
        run = in_process(mine_samples, folder, size)
        means = [f"{run.report[name]:.0f}" for name in ("patterns", "misses", "false_finds")]
        error = run.report["max_support_error"]
        seconds = run.report["seconds"]
        print_row(
            f"{size:,}", *means, f"{error:.4f}", f"{seconds:.2f}", run.peak_bytes // MB, paper
        )
        if size == 38_005:
            targets.at_least("mining all over 38,005 ids", took / seconds, 10)
            targets.at_most("38,005 ids, peak GB", run.peak_bytes / 1e9, 1)
    print(f"\nThe bare scan takes {in_process(bare_scan, folder).report['seconds']:.2f} s.")


def stream(capacity: int, window_size: int) -> dict[str, Any]:
    """A million customers of 50 transactions, who overlap in time 50,000 at once."""
    reservoir = sm.Reservoir(capacity=capacity, window_size=window_size, bias="recent")
    template = sm.datasets.quest(_AT_ONCE, steps=50).sort("time", maintain_order=True)
    firsts = range(0, STREAMED_CUSTOMERS, _AT_ONCE)
    seconds = 0.0
    megabytes = []  # of the sample and of the process, after each quarter of the stream
    for first in firsts:
        rows = template.with_columns(pl.col("id") + first)
        seconds += best_of(1, partial(reservoir.update, rows))[0]
        if (first + _AT_ONCE) % (STREAMED_CUSTOMERS // 4) == 0:
            sizes = (reservoir.result().estimated_size(), psutil.Process().memory_info().rss)
            megabytes.append([size // MB for size in sizes])
    # Every frame has the same shape, so grouping one of them is timed.
    grouping, _ = best_of(3, lambda: template.group_by("id").agg("time", "item"))
    return {
        "seconds": seconds,
        "group_by": grouping * len(firsts),
        "held": megabytes,
        "rows": len(firsts) * len(template),
    }


def _stream(_: Path, targets: Targets, __: str) -> None:
    print_header(
        "capacity", "window", "rows", "seconds", "group_by, s", "(sample, process) MB by quarter"
    )
    for capacity, window_size in ((100_000, 10), (250_000, 2)):
        run = in_process(stream, capacity, window_size).report
        times = (f"{run[name]:.1f}" for name in ("seconds", "group_by"))
        print_row(f"{capacity:,}", window_size, f"{run['rows']:,}", *times, run["held"])
        targets.at_least(
            f"reservoir of {capacity:,}: share of group_by's speed",
            run["group_by"] / run["seconds"],
            0.2,
        )


def _understatement(*_: object) -> None:
    """With a bias, evicted ids come back without their rows, so overlapping ids lose support."""
    path = real_data("benchmarks/msnbc.parquet")
    events = pl.read_parquet(path) if path else sm.datasets.quest(30_000, items=100)
    truth = sm.prefixspan(events, min_support=0.01, min_length=2, max_length=2).head(20)
    print_header("reservoir of 5,000", "stream", "mean support of the top 20 pairs over the truth")
    for bias in ("recent", "none"):
        for title, order in (("id by id", ["id", "time"]), ("interleaved", ["time", "id"])):
            reservoir = sm.Reservoir(capacity=5_000, bias=bias)
            reservoir.update(events.sort(order))
            ratios = sm.count(reservoir.result(), truth)["support"] / truth["support"]
            print_row(bias, title, f"{statistics.mean(ratios):.2f}")


if __name__ == "__main__":
    run_parts(__doc__, {"static": _static, "stream": _stream, "bias": _understatement})
