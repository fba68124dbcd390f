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
    "contrast --by odd --top-k 20",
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


def _process(*words: object, **environment: str) -> float:
    run = partial(subprocess.run, list(map(str, words)), check=True, capture_output=True)
    return best_of(1, lambda: run(env=os.environ | environment))[0]


def _start_up(folder: Path, targets: Targets, python: str) -> None:
    """Whole processes. Each operation's first call has an empty cache of its own."""
    imports = [run_capped([sys.executable, "-c", _IMPORT]).report["seconds"] for _ in range(3)]
    targets.at_most("import, seconds", min(imports), 0.1)
    scan("msnbc").with_columns(odd=pl.col("id") % 2).sink_parquet(path := folder / "events.parquet")

    def ours(command: str) -> float:
        name, *flags = command.split()
        words = [name, path, *flags, "-o", folder / "out.parquet"]
        return _process(
            sys.executable, "-m", "polars_seqmine", *words, NUMBA_CACHE_DIR=str(folder / name)
        )

    theirs = min(_process(python, rivals.__file__, "rusket", path, 250) for _ in range(3))
    print_header("whole process on msnbc", "empty cache, s", "full cache, s")
    print_row("rusket", "", f"{theirs:.2f}")
    times = {own: (ours(own), min(ours(own) for _ in range(3))) for own in _COMMANDS}
    for command, (empty, full) in times.items():
        print_row(f"`{command}`", f"{empty:.1f}", f"{full:.2f}")
    for model in ("", "generic"):
        settings = {"NUMBA_CPU_NAME": model, "NUMBA_CACHE_DIR": str(folder / "prefixspan")}
        own = {name: value for name, value in settings.items() if value}
        seconds = in_process(mine, path, 5, {"min_count": 250}, **own).report["seconds"]
        print_row(f"the call alone, for {model or 'this'} processor", "", f"{seconds:.2f}")
    (empty, full), *others = times.values()
    targets.at_most("empty cache over rusket", empty / theirs, 2)
    targets.at_most("full cache over rusket", full / theirs, 0.2)
    targets.at_most("the slowest other first call over rusket", max(others)[0] / theirs, 2)


def _threads(folder: Path, targets: Targets, _: str) -> None:
    sm.datasets.quest(20_000, steps=20, items=500).write_parquet(folder / "quest.parquet")
    cases = {"quest": 100, "fifa": 1_400, "sign": 18, "bible": 50, "retail": 1_330}
    print_header("case", "min_count", "patterns", "1 thread, s", "2 threads, s")
    for name, count in cases.items():
        path = (
            folder / "quest.parquet" if name == "quest" else real_data(f"benchmarks/{name}.parquet")
        )
        if path is not None:
            one, two = (
                in_process(mine, path, 3, {"min_count": count}, POLARS_MAX_THREADS=threads).report
                for threads in "12"
            )
            print_row(name, count, one["found"], f"{one['seconds']:.2f}", f"{two['seconds']:.2f}")
            targets.at_least(f"{name}: two threads over one", one["seconds"] / two["seconds"], 1.7)


def _size(folder: Path, targets: Targets, _: str) -> None:
    print_header("quest() at 0.3%", "events", "patterns", "seconds", "MB beyond the input")
    path, reports = folder / "large.parquet", []
    text_and_clock = [pl.col("id", "item").cast(pl.String), pl.from_epoch(pl.col("time") * 86_400)]
    for title, ids in (("sorted", 200_000), ("sorted", 2_020_000), ("shuffled text", 2_020_000)):
        events = sm.datasets.quest(ids)
        if title != "sorted":
            events = events.sample(fraction=1, shuffle=True, seed=0).with_columns(text_and_clock)
        events.write_parquet(path)
        report = in_process(
            mine, path, 3 if title == "sorted" else 1, {"min_support": 0.003}
        ).report
        seconds, more = f"{report['seconds']:.2f}", report["more"] // MB
        print_row(f"{ids:,} ids, {title}", f"{report['rows']:,}", report["found"], seconds, more)
        reports.append(report)
    small, large, hard = reports
    targets.at_most("ten times the ids: time", large["seconds"] / small["seconds"], 12)
    targets.at_most("ten times the ids: memory", large["more"] / small["more"], 12)
    targets.at_most("50 M events, GB", max(large["more"], hard["more"]) / 1e9, 3)


if __name__ == "__main__":
    run_parts(__doc__, {"start": _start_up, "threads": _threads, "size": _size})
