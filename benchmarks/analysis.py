"""The analyses of given patterns, beside counting them."""

from collections.abc import Callable

import polars as pl

import polars_seqmine as sm
from benchmarks.harness import Targets, best_of, print_header, print_row


def _measure(name: str, events: pl.DataFrame, targets: Targets) -> None:
    patterns = sm.prefixspan(events, top_k=1_000, min_length=2)
    calls: dict[str, Callable[[], object]] = {
        "count": lambda: sm.count(events, patterns),
        "features": lambda: sm.features(events, patterns),
        "rules": lambda: sm.rules(events, top_k=1_000),
        "contrast": lambda: sm.contrast(
            events, by=pl.col("id") % 2, top_k=1_000, match_lengths=True
        ),
    }
    seconds = {
        own: best_of(3 if own in ("count", "features") else 1, call)[0]
        for own, call in calls.items()
    }
    print_row(name, f"{len(events):,}", *(f"{each:.1f}" for each in seconds.values()))
    targets.at_most(f"{name}: features over count", seconds["features"] / seconds["count"], 2)
    targets.at_most(f"{name}: rules over count", seconds["rules"] / seconds["count"], 8)


def main() -> None:
    targets = Targets()
    print_header("1,000 patterns, 1 M ids", "events", "count", "features", "rules", "contrast")
    _measure("shop", sm.datasets.shop(1_000_000), targets)
    _measure("quest", sm.datasets.quest(1_000_000), targets)
    targets.report()


if __name__ == "__main__":
    main()
