"""Exact mining against threads, size and start-up, and how soon a hopeless run is refused."""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import polars as pl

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
    reset_peak,
    run_capped,
)

_IMPORT = """import time, polars
start = time.perf_counter()
import polars_seqmine
print('{"seconds": %f}' % (time.perf_counter() - start))"""


def mine(path: str, runs: int, options: dict[str, Any]) -> dict[str, Any]:
    """Time and memory beyond the input frame."""
    events = pl.read_parquet(path)
    sm.prefixspan(sm.datasets.quest(1_000), min_count=3)
    before = reset_peak()
    try:
        seconds, found = best_of(runs, lambda: len(sm.prefixspan(events, **options)))
    except sm.TooManyPatternsError:
        return {"peak_bytes": peak_bytes()}
    return {"seconds": seconds, "found": found, "rows": len(events), "more": peak_bytes() - before}


def first_call() -> dict[str, Any]:
    """With enough items to need every kernel."""
    events = sm.datasets.quest(1_000)
    return {"seconds": best_of(1, lambda: sm.prefixspan(events, min_count=3))[0]}


def _start_up(targets: Targets) -> None:
    imports = [run_capped([sys.executable, "-c", _IMPORT]).report["seconds"] for _ in range(3)]
    targets.at_most("import, seconds", min(imports), 0.1)
    with tempfile.TemporaryDirectory() as cache:
        for which, limit in (("ever", 15), ("of a later process", 1)):
            seconds = in_process(first_call, NUMBA_CACHE_DIR=cache).report["seconds"]
            targets.at_most(f"first call {which}, seconds", seconds, limit)


def _threads(targets: Targets, folder: Path) -> None:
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


def _size(targets: Targets, folder: Path) -> None:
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


def _refusal(targets: Targets) -> None:
    if path := real_data("events/shopping.parquet"):
        columns = {
            "id": "household_id",
            "time": "transaction_timestamp",
            "item": "product_category",
        }
        start = time.perf_counter()
        run = in_process(mine, path, 1, columns | {"min_support": 0.01})
        assert "found" not in run.report
        targets.at_most("shopping at 1% refused, seconds", time.perf_counter() - start, 60)
        targets.at_most("shopping at 1% refused, GB", run.peak_bytes / 1e9, 2)


def main() -> None:
    targets = Targets()
    _start_up(targets)
    with tempfile.TemporaryDirectory() as folder:
        _threads(targets, Path(folder))
        _size(targets, Path(folder))
    _refusal(targets)
    targets.report()


if __name__ == "__main__":
    main()
