"""Closed, maximal, top-k and time limits beside the peers that have them; and groups."""

from typing import Any

import polars as pl

import polars_seqmine as sm
from benchmarks.beside import Beside
from benchmarks.cases import EASIER
from benchmarks.harness import Targets, best_of, print_header, print_row

QUESTIONS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "closed": ({"kind": "closed"}, ["SPMF CloSpan", "SPMF BIDE+", "SPMF CM-ClaSP"]),
    "maximal": ({"kind": "maximal"}, ["SPMF VMSP"]),
    "top 2,000": ({"top_k": 2_000, "min_count": None}, ["SPMF TKS"]),
    "max_gap=10": ({"max_gap": 10}, ["Seq2Pat"]),
}


def _groups() -> None:
    events = sm.datasets.shop(100_000).with_columns(group=pl.col("id") // 100)
    tables = events.partition_by("group")
    together, _ = best_of(3, lambda: sm.prefixspan(events, by="group", min_support=0.05))
    looped, _ = best_of(1, lambda: [sm.prefixspan(table, min_support=0.05) for table in tables])
    print_header("1,000 groups: by=, s", "a call for each, s")
    print_row(f"{together:.2f}", f"{looped:.2f}")


def main() -> None:
    beside = Beside(__doc__, EASIER)
    targets = Targets()
    for title, (options, names) in QUESTIONS.items():
        for case in beside.cases:
            # If every peer is stopped, ask again at a higher threshold, so as to compare answers.
            for count in (case.min_count, case.min_count * 7 // 5, case.min_count * 2):
                question = {"min_count": count} | options
                name = f"{case.table}, {title}" + ("" if "top_k" in options else f" at {count:,}")
                ours, times = beside.run(name, case, question, names)
                if times and (min(times.values()) > 5 or "max_gap" in question):
                    targets.at_least(name, min(times.values()) / ours, 10)
                if beside.finished or not times or "top_k" in options:
                    break
    _groups()
    targets.report()
    beside.finish()


if __name__ == "__main__":
    main()
