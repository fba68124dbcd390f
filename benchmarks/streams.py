"""The experiments of Mendes, Ding and Han, a stream of 100 million events, and a year of nights."""

import tempfile
import time
import warnings
from bisect import bisect_left
from collections import Counter
from datetime import datetime, timedelta
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any
from unittest import mock

import polars as pl

import polars_seqmine as sm
from benchmarks.harness import MB, Targets, best_of, in_process, peak_bytes, print_header, print_row
from polars_seqmine import cli
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.streams import batches

SUPPORT, BATCH = 0.01, 50_000
FIRST = {"error": 0.00999}, {"batch_support": 0.00995, "prune_every": 4}
SECOND = {"error": 0.0099}, {"batch_support": 0.0095, "prune_every": 1}
NAIVE_SECONDS = 10


def _batches(ids: int, steps: float) -> list[pl.DataFrame]:
    shape: dict[str, Any] = {"steps": steps, "step_size": 1, "items": 100}
    return [sm.datasets.quest(BATCH, first_id=first, **shape) for first in range(0, ids, BATCH)]


def _run(miner: sm.SSBE | sm.SSMB, batches: list[pl.DataFrame]) -> pl.DataFrame:
    for batch in batches:
        miner.update(batch)
    return miner.result(report="published")


def _nodes_needed(batches: list[pl.DataFrame], settings: dict[str, Any], true: int) -> int:
    """The smallest `max_nodes`, to half a percent, with which SS-MB gives no warning."""

    def promises(max_nodes: int) -> bool:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            _run(sm.SSMB(**settings, max_nodes=max_nodes), batches)
        return not warned

    sizes = range(true, 2 * true, true // 200 + 1)
    return sizes[bisect_left(sizes, True, key=promises)]


def _naive(batches: list[pl.DataFrame], error: float) -> str:
    """The paper's baseline, in plain Python: count all subsequences, prune every 20 ids."""
    sequences = pl.concat(batches).group_by("id", maintain_order=True).agg("item")["item"]
    counts, start = Counter[tuple[int, ...]](), time.perf_counter()
    missed: dict[tuple[int, ...], float] = {}
    for seen, items in enumerate(sequences.to_list(), 1):
        for pattern in {p for size in range(len(items)) for p in combinations(items, size + 1)}:
            counts[pattern] += 1
            missed.setdefault(pattern, error * ((seen - 1) // 20 * 20))
        if seen % 20 == 0:
            for pattern in [p for p, count in counts.items() if count + missed[p] <= error * seen]:
                del counts[pattern], missed[pattern]
        if time.perf_counter() - start > NAIVE_SECONDS:
            return f"{seen / len(sequences):.1%} done in {NAIVE_SECONDS} s"
    return f"{time.perf_counter() - start:.1f} s"


def _experiment(title: str, cases: list[tuple[int, float]], settings: Any, naive: bool) -> None:
    print_header(
        title, "true patterns", "SS-BE, s", "nodes", "precision", "SS-MB, s",
        "max_nodes needed / true", "naive",
    )  # fmt: skip
    shared = {"min_support": SUPPORT, "batch_size": BATCH, **settings[0]}
    for ids, steps in cases:
        batches = _batches(ids, steps)
        truth = sm.prefixspan(pl.concat(batches), min_support=SUPPORT)
        miner = sm.SSBE(**shared, **settings[1])
        needed = _nodes_needed(batches, shared, len(truth))
        start = time.perf_counter()
        found = _run(miner, batches)
        middle = time.perf_counter()
        _run(sm.SSMB(**shared, max_nodes=needed), batches)
        times = f"{middle - start:.2f}", f"{time.perf_counter() - middle:.2f}"
        assert sm.compare(found, truth)["misses"].item() == 0
        print_row(
            f"{ids:,} × {steps}", len(truth), times[0], miner.nodes,
            f"{len(truth) / len(found):.2f}", times[1], f"{needed / len(truth):.3f}",
            _naive(batches, shared["error"]) if naive else "",
        )  # fmt: skip


def write_days(folder: str, ids: int) -> dict[str, Any]:
    """Each id's rows lie in five files. Later ids repeat the first 400,000."""
    piece = sm.datasets.quest(400_000)
    for day in range(5):
        rows = piece.filter(pl.col("time") % 5 == day)
        for first in range(0, ids, 400_000):
            path = f"{folder}/{ids}/{day}-{first}.parquet"
            rows.with_columns(pl.col("id") + first).write_parquet(path, mkdir=True)
    return {"rows": len(piece) * ids // 400_000}


def from_parquet(folder: str) -> dict[str, Any]:
    """Time, memory, and the time in the batches' mining and in the tree's upkeep."""
    sm.ssbe(sm.datasets.quest(1_100), min_support=0.02, batch_size=500)
    spent = Counter[str]()

    def timed(part: str, owner: object, name: str) -> Any:
        function = getattr(owner, name)

        def call(*arguments: object) -> object:
            seconds, result = best_of(1, lambda: function(*arguments))
            spent[part] += round(seconds * 1e6)
            return result

        return mock.patch.object(owner, name, call)

    query = sm.ssbe(pl.scan_parquet(folder), min_support=0.003)
    with (
        timed("mining", batches, "mine_batch"),
        timed("upkeep", batches, "_trimmed"),
        timed("upkeep", BoundedTree, "__add__"),
        timed("upkeep", BoundedTree, "recoded"),
    ):
        seconds, _ = best_of(1, query.collect)
    return {
        "seconds": seconds,
        "peak_bytes": peak_bytes(),
        **{k: v / 1e6 for k, v in spent.items()},
    }


def nights(folder: str, first: int, stop: int) -> dict[str, Any]:
    """Each night a new file joins a folder, and the job reads it. The figures are the last's."""
    job = f"ssbe {folder}/days --state {folder}/state -o {folder}/out.parquet --min-support 0.05"
    words = f"{job} --keep 28d --period 1d --close-after 1h".split()
    for night in range(first, stop):
        start = datetime(2025, 1, 1) + timedelta(night)
        sm.datasets.shop(2_000, seed=night).with_columns(
            id=pl.col("id") + 2_000 * night,
            time=start + pl.duration(seconds=pl.int_range(pl.len())),
        ).write_parquet(f"{folder}/days/{night}.parquet", mkdir=True)
        seconds, _ = best_of(1, lambda: cli.main(words, standalone_mode=False))
    return {"seconds": seconds, "peak_bytes": peak_bytes()}


def _year(targets: Targets) -> None:
    print_header("night", "seconds", "peak MB", "state, kB")
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for done, night in pairwise((0, 30, 180, 365)):
            in_process(nights, folder, done, night - 1)
            report = in_process(nights, folder, night - 1, night).report
            peaks.append(report["peak_bytes"])
            size = Path(folder, "state").stat().st_size
            print_row(night, f"{report['seconds']:.1f}", peaks[-1] // MB, size // 1_000)
    targets.at_most("peak memory, night 365 over night 30", peaks[-1] / peaks[0], 1.1)


def main() -> None:
    _experiment("sequences × length", [(n, 10) for n in (100_000, 400_000, 800_000)], FIRST, False)
    _experiment("sequences × length", [(100_000, n) for n in (4, 7, 10)], SECOND, True)
    print_header("events in Parquet", "seconds", "mining, s", "tree upkeep, s", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for ids in (800_000, 4_000_000):
            rows = in_process(write_days, folder, ids).report["rows"]
            run = in_process(from_parquet, f"{folder}/{ids}")
            times = (f"{run.report[name]:.2f}" for name in ("seconds", "mining", "upkeep"))
            print_row(f"{rows:,}", *times, run.peak_bytes // MB)
    _year(targets := Targets())
    targets.at_most(
        "tree upkeep, share of the run", run.report["upkeep"] / run.report["seconds"], 0.15
    )
    targets.at_most("100 M events, peak GB", run.peak_bytes / 1e9, 1.5)
    targets.report()


if __name__ == "__main__":
    main()
