"""Closed, maximal, top-k and time limits beside the peers that have them; first looks; groups."""

import warnings
from typing import Any

import polars as pl
from polars_seqmine.patterns.conditions import conditions_of
from polars_seqmine.progress import Progress

import polars_seqmine as sm
from benchmarks.beside import Beside
from benchmarks.cases import EASIER
from benchmarks.harness import Targets, best_of, print_header, print_row, real_data
from polars_seqmine.events.encode import encode
from polars_seqmine.events.layout import event_layout
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.search import Ask, Search, run_searches

QUESTIONS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "closed": ({"kind": "closed"}, ["SPMF CloSpan", "SPMF BIDE+", "SPMF CM-ClaSP"]),
    "maximal": ({"kind": "maximal"}, ["SPMF VMSP"]),
    "top 2,000": ({"top_k": 2_000, "min_count": None}, ["SPMF TKS"]),
    "max_gap=10": ({"max_gap": 10}, ["Seq2Pat"]),
}
EVENTS = {
    "shopping": ("household_id", "transaction_timestamp", "product_category"),
    "hospital": ("case:concept:name", "time:timestamp", "concept:name"),
    "flights": ("tailnum", "departure", "dest"),
    "weblog": ("host", "time", "url"),
    "system": ("BlockId", "Timestamp", "EventTemplate"),
}


def _first_look(table: str, id: str, time: str, item: str) -> None:
    if path := real_data(f"events/{table}.parquet"):
        events = pl.scan_parquet(path).select(id=id, time=time, item=item)
        query = sm.prefixspan(events, top_k=20, min_length=2, max_length=3)
        print_row(table, f"{best_of(3, query.collect)[0]:.2f}")


def _groups(targets: Targets) -> None:
    """Beside the groups' searches alone, with no encoding and no result, and beside a loop."""
    events = sm.datasets.shop(100_000).with_columns(group=pl.col("id") // 100)
    query, threads = Query(min_support=0.05), pl.thread_pool_size()
    layout = event_layout(events.lazy(), "id", "time", "item", None)
    encoded = encode(
        layout.events(layout.select(events.lazy()).collect()), True, query.limits, threads
    )
    parts = [encoded.between(first, first + 100) for first in range(0, len(encoded), 100)]
    conditions, quiet = conditions_of(query, encoded.labels), Progress("", False)

    def search() -> object:
        return run_searches(
            [Search(part, conditions, Ask(query)) for part in parts], None, threads, quiet
        )

    tables = events.partition_by("group")
    alone, _ = best_of(3, search)
    together, _ = best_of(3, lambda: sm.prefixspan(events, by="group", min_support=0.05))
    looped, _ = best_of(1, lambda: [sm.prefixspan(table, min_support=0.05) for table in tables])
    print_header("1,000 groups: by=, s", "their searches alone, s", "a call for each, s")
    print_row(*(f"{seconds:.2f}" for seconds in (together, alone, looped)))
    targets.at_most("by= over the searches alone", together / alone, 3)


def main() -> None:
    beside, targets = Beside(__doc__, EASIER), Targets()
    for title, (options, names) in QUESTIONS.items():
        for case in beside.cases:
            # If every peer is stopped, ask again at a higher threshold, so as to compare answers.
            for count in (case.min_count, case.min_count * 7 // 5, case.min_count * 2):
                question = {"min_count": count} | options
                name = f"{case.table}, {title}" + ("" if "top_k" in options else f" at {count:,}")
                ours, times = beside.run(name, case, question, names)
                if times and (min(times.values()) > 5 or "max_gap" in question):
                    targets.at_least(name, min(times.values()) / ours, 10)
                if beside.compared or not times or "top_k" in options:
                    break
    warnings.simplefilter("ignore", sm.DroppedRowsWarning)
    print_header("top 20 of length 2 to 3, from Parquet", "seconds")
    for table, columns in EVENTS.items():
        _first_look(table, *columns)
    _groups(targets)
    targets.report()
    beside.finish()


if __name__ == "__main__":
    main()
