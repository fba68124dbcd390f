"""Exact mining against threads, size and start-up."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

import polars_seqmine as sm
from benchmarks import rivals
from benchmarks.cases import scan
from benchmarks.harness import (
    MB,
    Targets,
    best_of,
    in_process,
    peak_bytes,
    print_header,
    print_row,
    real_data,
    reset_peak,
    run_capped,
    run_parts,
)

_COMMANDS = [
    "prefixspan --min-count 250",
    "summarize",
    "funnel --match 1->2->4",
    "transitions",
    "paths",
    "rules --top-k 20",
    "contrast --by odd --top-k 20 --match-lengths",
    "ssbe --min-support 0.1",
    "traces --max-gap 2 --max-length 3 --top-k 20",
]
_IMPORT = """import time, polars
start = time.perf_counter()
import polars_seqmine
print('{"seconds": %f}' % (time.perf_counter() - start))"""


def mine(path: str, runs: int, options: dict[str, Any]) -> dict[str, Any]:
    """Time and memory beyond the input frame."""
    events = pl.read_parquet(path)
    sm.prefixspan(events.head(10_000), min_support=0.2, max_length=2)
    before = reset_peak()
    seconds, found = best_of(runs, lambda: len(sm.prefixspan(events, **options)))
    return {"seconds": seconds, "found": found, "rows": len(events), "more": peak_bytes() - before}


def _seconds_of(*words: object, folder: Path | None = None, **settings: str) -> float:
    """The time of one whole process, started in `folder`."""
    run = partial(subprocess.run, list(map(str, words)), check=True, capture_output=True)
    return best_of(1, lambda: run(cwd=folder, env=os.environ | settings))[0]


def _start_up(folder: Path, targets: Targets, python: str) -> None:
    """Install the checkout with pip, and time each command's first process, with no cache."""
    imports = [run_capped([sys.executable, "-c", _IMPORT]).report["seconds"] for _ in range(3)]
    targets.at_most("import, seconds", min(imports), 0.1)
    installed = folder / "installed"
    pip = ["pip", "--python", sys.executable, "install", "--no-deps", "--target", installed]
    install = _seconds_of(*pip, Path(__file__).parents[1], PYTHONPATH="")
    targets.at_most("a whole install from source, seconds", install, 30)

    events = folder / "events.parquet"
    scan("msnbc").with_columns(odd=pl.col("id") % 2).sink_parquet(events)
    rusket = min(_seconds_of(python, rivals.__file__, "rusket", events, 250) for _ in range(2))
    print_header("whole process on msnbc", "s")
    print_row("rusket", f"{rusket:.2f}")
    cache = folder / "cache"
    for command in _COMMANDS:
        name, *flags = command.split()
        words = ["-m", "polars_seqmine", name, events, *flags, "-o", folder / "out.parquet"]
        seconds = _seconds_of(sys.executable, *words, folder=installed, NUMBA_CACHE_DIR=str(cache))
        print_row(f"`{command}`", f"{seconds:.2f}")
        targets.at_most(f"the first {name} over rusket", seconds / rusket, 0.5)
    targets.at_most("kernels that had to be compiled", len(list(cache.glob("*/*"))), 0)


def _threads(folder: Path, targets: Targets, _: str) -> None:
    sm.datasets.quest(20_000, steps=20, items=500).write_parquet(folder / "quest.parquet")
    cases = {"quest": 100, "fifa": 1_400, "sign": 18, "bible": 50, "retail": 1_330}
    print_header("case", "min_count", "patterns", "1 thread, s", "2 threads, s")
    for name, count in cases.items():
        path = real_data(f"benchmarks/{name}.parquet") or folder / f"{name}.parquet"
        if path.exists():
            one, two = (
                in_process(mine, path, 3, {"min_count": count}, POLARS_MAX_THREADS=threads).report
                for threads in "12"
            )
            print_row(name, count, one["found"], f"{one['seconds']:.2f}", f"{two['seconds']:.2f}")
            targets.at_least(f"{name}: two threads over one", one["seconds"] / two["seconds"], 1.7)


def _size(folder: Path, targets: Targets, _: str) -> None:
    print_header("quest() at 0.3%", "events", "patterns", "seconds", "MB beyond the input")
    path = folder / "large.parquet"
    reports = []
    text_and_clock = [pl.col("id", "item").cast(pl.String), pl.from_epoch(pl.col("time") * 86_400)]
    for title, ids in (("sorted", 200_000), ("sorted", 2_020_000), ("shuffled text", 2_020_000)):
        events = sm.datasets.quest(ids)
        if title != "sorted":
            events = events.sample(fraction=1, shuffle=True, seed=0).with_columns(text_and_clock)
        events.write_parquet(path)
        runs = 3 if title == "sorted" else 1
        report = in_process(mine, path, runs, {"min_support": 0.003}).report
        cost = f"{report['seconds']:.2f}", report["more"] // MB
        print_row(f"{ids:,} ids, {title}", f"{report['rows']:,}", report["found"], *cost)
        reports.append(report)
    small, large, hard = reports
    targets.at_most("ten times the ids: time", large["seconds"] / small["seconds"], 12)
    targets.at_most("ten times the ids: memory", large["more"] / small["more"], 12)
    targets.at_most("50 M events, GB", max(large["more"], hard["more"]) / 1e9, 3)


if __name__ == "__main__":
    run_parts(__doc__, {"start": _start_up, "threads": _threads, "size": _size})
