"""The experiments of Mendes, Ding and Han, a lake, a long window, and a year of nights."""

import time
import warnings
from bisect import bisect_left
from collections import Counter
from datetime import datetime, timedelta
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path
from typing import Any

import polars as pl

import polars_seqmine as sm
from benchmarks.harness import (
    MB,
    Part,
    Targets,
    best_of,
    in_process,
    peak_bytes,
    print_header,
    print_row,
    run_parts,
)
from benchmarks.lake import make_lake
from polars_seqmine import cli

SUPPORT = 0.01
BATCH = 50_000
NAIVE_SECONDS = 3
LARGE_IDS = 4_000_000
_IDS_PER_FILE = 400_000
_FIRST_DAY = datetime(2025, 1, 1)


def _batches(ids: int, steps: float) -> list[pl.DataFrame]:
    shape: dict[str, Any] = {"steps": steps, "step_size": 1, "items": 100}
    return [sm.datasets.quest(BATCH, first_id=first, **shape) for first in range(0, ids, BATCH)]


def _fed(miner: sm.SSBE | sm.SSMB, batches: list[pl.DataFrame]) -> pl.DataFrame:
    for batch in batches:
        miner.update(batch)
    return miner.result(report="published")


def _nodes_needed(batches: list[pl.DataFrame], settings: dict[str, Any], frequent: int) -> int:
    """The smallest `max_nodes`, to half a percent, with which SS-MB can miss no pattern."""

    def is_enough(max_nodes: int) -> bool:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            _fed(sm.SSMB(**settings, max_nodes=max_nodes), batches)
        return not warned

    sizes = range(frequent, 2 * frequent, frequent // 200 + 1)
    return sizes[bisect_left(sizes, True, key=is_enough)]


def _naive(batches: list[pl.DataFrame], error: float) -> str:
    """The paper's baseline, in plain Python: count all subsequences, and prune every 20 ids."""
    sequences = pl.concat(batches).group_by("id", maintain_order=True).agg("item")["item"]
    counts: Counter[tuple[int, ...]] = Counter()
    missed: dict[tuple[int, ...], float] = {}
    start = time.perf_counter()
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


def _experiment(
    cases: list[tuple[int, float]], error: float, pruning: dict[str, Any], with_naive: bool
) -> None:
    print_header(
        "sequences × length", "true patterns", "SS-BE, s", "nodes", "precision", "SS-MB, s",
        "max_nodes needed / true", "naive",
    )  # fmt: skip
    settings: dict[str, Any] = {"min_support": SUPPORT, "batch_size": BATCH, "error": error}
    for ids, steps in cases:
        batches = _batches(ids, steps)
        truth = sm.prefixspan(pl.concat(batches), min_support=SUPPORT)
        needed = _nodes_needed(batches, settings, len(truth))
        ssbe = sm.SSBE(**settings, **pruning)
        ssbe_seconds, found = best_of(1, partial(_fed, ssbe, batches))
        ssmb_seconds, _ = best_of(1, partial(_fed, sm.SSMB(**settings, max_nodes=needed), batches))
        assert sm.compare(found, truth)["misses"].item() == 0
        print_row(
            f"{ids:,} × {steps}", len(truth), f"{ssbe_seconds:.2f}", ssbe.nodes,
            f"{len(truth) / len(found):.2f}", f"{ssmb_seconds:.2f}", f"{needed / len(truth):.3f}",
            _naive(batches, error) if with_naive else "",
        )  # fmt: skip


def _paper(*_: object) -> None:
    """The paper's two experiments, with its settings: more sequences, and longer sequences."""
    more: list[tuple[int, float]] = [(ids, 10) for ids in (100_000, 400_000, 800_000)]
    _experiment(more, 0.00999, {"batch_support": 0.00995, "prune_every": 4}, with_naive=False)
    longer: list[tuple[int, float]] = [(100_000, steps) for steps in (4, 7, 10)]
    _experiment(longer, 0.0099, {"batch_support": 0.0095, "prune_every": 1}, with_naive=True)


def time_both_miners(files: str) -> dict[str, Any]:
    """The exact miner and SS-BE by turns, so that both meet the same machine."""
    seconds: dict[str, list[float]] = {"prefixspan": [], "ssbe": []}
    found = {}
    for _ in range(4):
        for name, times in seconds.items():
            query = getattr(sm, name)(pl.scan_parquet(files), min_support=0.02)
            took, found[name] = best_of(1, query.collect)
            times.append(took)
    assert sm.compare(found["ssbe"], found["prefixspan"])["misses"].item() == 0
    return {name: min(times) for name, times in seconds.items()}


def _lake(folder: Path, targets: Targets, _: str) -> None:
    seconds = in_process(time_both_miners, make_lake(folder, 10) / "*.parquet").report
    print_header("a lake of 10 M rows", "seconds")
    for name in ("prefixspan", "ssbe"):
        print_row(name, f"{seconds[name]:.2f}")
    targets.at_most("ssbe over prefixspan", seconds["ssbe"] / seconds["prefixspan"], 1.5)


def write_days(folder: str, ids: int) -> dict[str, Any]:
    """Each id's rows lie in five files. Later ids repeat the rows of the first 400,000."""
    piece = sm.datasets.quest(_IDS_PER_FILE)
    for day in range(5):
        rows = piece.filter(pl.col("time") % 5 == day)
        for first in range(0, ids, _IDS_PER_FILE):
            path = f"{folder}/{day}-{first}.parquet"
            rows.with_columns(pl.col("id") + first).write_parquet(path, mkdir=True)
    return {"rows": len(piece) * ids // _IDS_PER_FILE}


def from_parquet(folder: str) -> dict[str, Any]:
    sm.ssbe(sm.datasets.quest(1_100), min_support=0.02, batch_size=500)
    seconds, _ = best_of(1, sm.ssbe(pl.scan_parquet(folder), min_support=0.003).collect)
    return {"seconds": seconds, "peak_bytes": peak_bytes()}


def _large(folder: Path, targets: Targets, _: str) -> None:
    print_header("events in Parquet", "seconds", "peak MB")
    for ids in (LARGE_IDS // 5, LARGE_IDS):
        rows = in_process(write_days, folder / str(ids), ids).report["rows"]
        run = in_process(from_parquet, folder / str(ids))
        print_row(f"{rows:,}", f"{run.report['seconds']:.2f}", run.peak_bytes // MB)
    targets.at_most("100 M events, peak GB", run.peak_bytes / 1e9, 1.5)


def _visits(ids: int, number: int, length: timedelta) -> pl.DataFrame:
    """The visits of new ids in the period of that number, a second apart."""
    start = _FIRST_DAY + number * length
    return sm.datasets.shop(ids, seed=number).with_columns(
        id=pl.col("id") + ids * number, time=start + pl.duration(seconds=pl.int_range(pl.len()))
    )


def _window(_: Path, targets: Targets, __: str) -> None:
    """An hour's update, under a window of a day and under a window of four weeks."""
    print_header("periods held", "an update, ms")
    hours = [_visits(200, hour, timedelta(hours=1)) for hour in range(672 + 10)]
    seconds = []
    for periods in (24, 672):
        miner = sm.SSBE(min_support=0.05, keep=f"{periods}h", period="1h")
        miner.update(pl.concat(hours[:periods]))
        updates = [partial(miner.update, hour) for hour in hours[periods : periods + 10]]
        seconds.append(min(best_of(1, update)[0] for update in updates))
        print_row(periods, f"{seconds[-1] * 1_000:.1f}")
    targets.at_most("an update with 672 periods over one with 24", seconds[1] / seconds[0], 1.5)


def nights(folder: str, first: int, stop: int) -> dict[str, Any]:
    """Add a file for each of these nights to a folder, and then run the job once."""
    for night in range(first, stop):
        rows = _visits(2_000, night, timedelta(days=1))
        rows.write_parquet(f"{folder}/days/{night}.parquet", mkdir=True)
    last_day = (_FIRST_DAY + timedelta(days=stop - 1)).date()  # a long backlog needs it
    job = f"ssbe {folder}/days --state {folder}/state -o {folder}/out.parquet --min-support 0.05"
    words = f"{job} --keep 28d --period 1d --close-after 1h --until {last_day}".split()
    seconds, _ = best_of(1, lambda: cli.main(words, standalone_mode=False))
    return {"seconds": seconds, "peak_bytes": peak_bytes()}


def _year(folder: Path, targets: Targets, _: str) -> None:
    """Three nights of a year, each after a run that catches up with the nights before it."""
    print_header("night", "seconds", "peak MB", "state, kB")
    peaks = []
    for done, night in pairwise((0, 30, 180, 365)):
        in_process(nights, folder, done, night - 1)
        report = in_process(nights, folder, night - 1, night).report
        peaks.append(report["peak_bytes"])
        size = (folder / "state").stat().st_size
        print_row(night, f"{report['seconds']:.1f}", peaks[-1] // MB, size // 1_000)
    targets.at_most("peak memory, night 365 over night 30", peaks[-1] / peaks[0], 1.1)


if __name__ == "__main__":
    parts: dict[str, Part] = {
        "paper": _paper,
        "lake": _lake,
        "large": _large,
        "window": _window,
        "year": _year,
    }
    run_parts(__doc__, parts)
