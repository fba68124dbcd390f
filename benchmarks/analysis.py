"""The analyses of given patterns: many patterns beside `count`, and one beside `funnel`."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import polars as pl

import polars_seqmine as sm
from benchmarks.harness import Targets, best_of, print_header, print_row, run_parts
from benchmarks.lake import make_lake

FUNNEL = "search -> cart[..1h] -> checkout[..1h] -> pay[..1h]"


def many_patterns(folder: Path, targets: Targets, peer_python: str) -> None:
    print_header("1,000 patterns, 1 M ids", "events", "count", "features", "rules", "contrast")
    for name in ("shop", "quest"):
        events = getattr(sm.datasets, name)(1_000_000)
        patterns = sm.prefixspan(events, top_k=1_000, min_length=2)
        count, _ = best_of(3, partial(sm.count, events, patterns))
        features, _ = best_of(3, partial(sm.features, events, patterns))
        rules, _ = best_of(1, partial(sm.rules, events, top_k=1_000))
        contrast, _ = best_of(
            1, partial(sm.contrast, events, by=pl.col("id") % 2, top_k=1_000, match_lengths=True)
        )
        seconds = (count, features, rules, contrast)
        print_row(name, f"{len(events):,}", *(f"{taken:.1f}" for taken in seconds))
        targets.at_most(f"{name}: features over count", features / count, 2)
        targets.at_most(f"{name}: rules over count", rules / count, 8)


def attempts(folder: Path, targets: Targets, peer_python: str) -> None:
    """Each operation that follows attempts, beside the funnel of the same attempts."""
    events = pl.read_parquet(make_lake(folder, 10) / "*.parquet")
    print_header(f"{len(events):,} events", "seconds", "funnel")
    for attempt in ("best", "first", "each"):
        funnel, _ = best_of(3, partial(sm.funnel, events, FUNNEL, attempt=attempt))
        calls: dict[str, Callable[[], object]] = {
            f"attempts, {attempt}": partial(sm.attempts, events, FUNNEL, attempt=attempt)
        }
        if attempt == "first":
            calls["time_to"] = partial(sm.time_to, events, FUNNEL)
            calls["retention"] = partial(sm.retention, events, "search", "pay", every="1w")
        for name, call in calls.items():
            seconds, _ = best_of(3, call)
            print_row(name, f"{seconds:.2f}", f"{funnel:.2f}")
            targets.at_most(f"{name} over funnel", seconds / funnel, 2)


def one_long_id(folder: Path, targets: Targets, peer_python: str) -> None:
    """Every event starts an attempt, and every attempt gets far."""
    print_header("events of one id", "seconds for each attempt's row")
    seconds = {}
    for size in (100_000, 1_000_000):
        events = pl.select(id=1, time=pl.int_range(size), item=pl.lit("a"))
        call = partial(sm.attempts, events, "a -> a[2..9] -> a[..3] -> a[500..]", attempt="each")
        with warnings.catch_warnings(action="ignore"):  # that the table has only one id
            seconds[size], _ = best_of(3, call)
        print_row(f"{size:,}", f"{seconds[size]:.3f}")
    targets.at_most("ten times the events", seconds[1_000_000] / seconds[100_000], 15)


if __name__ == "__main__":
    run_parts(__doc__, {"many": many_patterns, "attempts": attempts, "long": one_long_id})
