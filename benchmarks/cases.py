"""The benchmark cases, and SPMF 2.59's answers on those with real data."""

import sys
from typing import Any, NamedTuple

import polars as pl

from benchmarks.harness import real_data


class Case(NamedTuple):
    table: str
    min_count: int
    patterns: int | None = None
    sum_of_counts: int | None = None
    fastest_peer: str | None = None  # as `--race` found it


REAL = [
    Case("fifa", 2_045, 40_642, 102_868_024, "rusket"),
    Case("sign", 30, 1_785_484, 77_621_598, "rusket"),
    Case("bible", 182, 104_588, 35_374_808, "HTMiner"),
    Case("leviathan", 29, 876_612, 43_762_585, "rusket"),
    Case("bms1", 36, 461_521, 17_524_929, "rusket"),
    Case("bms2", 20, 634_064, 20_462_072, "rusket"),
    Case("msnbc", 200, 149_913, 51_683_526, "rusket"),
    Case("kosarak", 105, 155_652, 19_855_250, "HTMiner"),
    Case("bike", 5, 599_521, 6_118_463, "HTMiner"),
    Case("retail", 1_500, 5_171, 8_150_215, "SPMF CM-SPADE"),
]

# Higher thresholds, at which the peers for closed and maximal patterns can finish.
EASIER = [
    Case("fifa", 4_500),
    Case("sign", 130),
    Case("bible", 1_000),
    Case("leviathan", 300),
    Case("bms1", 42),
    Case("bms2", 60),
    Case("msnbc", 1_500),
    Case("kosarak", 200),
    Case("retail", 1_700),
]

# For a run without the real data: `min_count`, and the arguments of `sm.datasets.quest`.
GENERATED: dict[str, tuple[int, dict[str, Any]]] = {
    "quest-items": (100, {"ids": 100_000, "steps": 15, "step_size": 1, "items": 200}),
    "quest-itemsets": (100, {"ids": 100_000, "items": 1_000}),
}


# The real tables of events, with their id, time and item.
EVENTS = {
    "shopping": ("household_id", "transaction_timestamp", "product_category"),
    "hospital": ("case:concept:name", "time:timestamp", "concept:name"),
    "flights": ("tailnum", "departure", "dest"),
    "weblog": ("host", "time", "url"),
    "system": ("BlockId", "Timestamp", "EventTemplate"),
}


def scan(name: str) -> pl.LazyFrame:
    """A real table, with its columns also under the names `id`, `time` and `item`."""
    if not (path := real_data(f"{'events' if name in EVENTS else 'benchmarks'}/{name}.parquet")):
        sys.exit(f"This benchmark needs the table {name!r}. Set SEQMINE_DATA.")
    id, time, item = EVENTS.get(name, ("id", "time", "item"))
    events = pl.scan_parquet(path).with_columns(id=id, time=time, item=item)
    return events.drop_nulls(["id", "time", "item"])
