"""Traces: on a lake beside `prefixspan`, on `baggage()` beside plain DuckDB, and on real data."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

import polars_seqmine as sm
from benchmarks.harness import (
    Targets,
    best_of,
    in_process,
    peak_bytes,
    print_header,
    print_row,
    real_data,
    run_parts,
)
from benchmarks.lake import make_lake

GAP = "20m"
TOP = 100

# Paths that share a trace and an end are merged at every level, traces are packed into integers,
# and the last level joins to each vertex's successors already counted by label.
_LEVELS = """
WITH labelled AS MATERIALIZED (
    SELECT source, target, item + 1 AS label FROM edges JOIN vertices ON target = vertex),
last AS (SELECT source, label, count(*) AS n FROM labelled GROUP BY ALL),
p1 AS (SELECT vertex, (item + 1)::BIGINT AS trace, 1::BIGINT AS paths FROM vertices),
{middle},
p5 AS (SELECT trace * 256 + label AS trace, paths * n AS paths FROM p4 JOIN last ON vertex = source)
SELECT trace, sum(paths)::BIGINT AS count
FROM ({union}) GROUP BY trace
"""
_LEVEL = """p{n} AS MATERIALIZED (
    SELECT target AS vertex, trace * 256 + label AS trace, sum(paths)::BIGINT AS paths
    FROM p{before} JOIN labelled ON vertex = source GROUP BY ALL)"""
ALL_TRACES = _LEVELS.format(
    middle=",\n".join(_LEVEL.format(n=n, before=n - 1) for n in (2, 3, 4)),
    union=" UNION ALL ".join(f"SELECT trace, paths FROM p{n}" for n in range(1, 6)),
)


def with_duckdb(folder: str) -> dict[str, Any]:
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    connection.read_parquet(f"{folder}/edges.parquet").create("edges")
    events = connection.read_parquet(f"{folder}/events.parquet", file_row_number=True)
    events.select("file_row_number::UINTEGER AS vertex, item").create("vertices")
    query = f"SELECT *, count(*) OVER () FROM ({ALL_TRACES}) ORDER BY count DESC, trace LIMIT {TOP}"
    seconds, rows = best_of(2, lambda: connection.execute(query).fetchall())
    top = [[[byte - 1 for byte in trace.to_bytes(8) if byte], count] for trace, count, _ in rows]
    return {"seconds": seconds, "top": top, "distinct": rows[0][2], "peak_bytes": peak_bytes()}


def with_ours(folder: str, given_edges: bool, options: dict[str, Any]) -> dict[str, Any]:
    events = pl.read_parquet(f"{folder}/events.parquet")
    graph: dict[str, Any] = {"max_gap": GAP}
    if given_edges:
        graph = {"edges": pl.read_parquet(f"{folder}/edges.parquet")}
    seconds, found = best_of(3, lambda: sm.traces(events, **graph, **options))
    top = found.select("trace", "count").rows()
    return {"seconds": seconds, "top": top, "peak_bytes": peak_bytes()}


def _baggage(folder: Path, targets: Targets, _: str) -> None:
    events = sm.datasets.baggage()
    dag_seconds, edges = best_of(1, lambda: sm.dag(events, max_gap=GAP))
    events.write_parquet(folder / "events.parquet")
    edges.write_parquet(folder / "edges.parquet")
    paths = {n: sm.count_paths(events, edges=edges, max_length=n)["count"].sum() for n in (5, 10)}
    print(f"{len(events):,} readings, {len(edges):,} edges (dag: {dag_seconds:.1f} s), {paths=}")

    print_header("run", "seconds", "peak GB", "rows")

    def measure(title: str, function: Any, *arguments: object) -> dict[str, Any]:
        run = in_process(function, folder, *arguments)
        gigabytes = run.peak_bytes / 1e9
        print_row(title, f"{run.report['seconds']:.2f}", f"{gigabytes:.2f}", len(run.report["top"]))
        return run.report | {"gigabytes": gigabytes}

    five, ten = ({"top_k": TOP, "max_length": length} for length in (5, 10))
    plain = measure("DuckDB, length 5, given the edges", with_duckdb)
    ours = measure("exact, length 5, given the edges", with_ours, True, five)
    longer = measure("exact, length 10, given the edges", with_ours, True, ten)
    whole = measure("exact, length 5, from the events", with_ours, False, five)
    whole_longer = measure("exact, length 10, from the events", with_ours, False, ten)
    assert plain["top"] == ours["top"] == whole["top"], "the answers disagree"
    assert longer["top"] == whole_longer["top"], "the answers disagree"

    threshold = ours["top"][-1][1]
    sample = {"method": "sample", "max_length": 5}
    at_threshold = sample | {"min_count": threshold}
    measure(
        "sampled, C = 10, at the 100th count", with_ours, True, at_threshold | {"oversampling": 10}
    )
    measure("sampled, default C, at the 100th count", with_ours, True, at_threshold)
    measure("sampled top 100", with_ours, True, sample | five)
    counters = 2 * int(paths[5]) // threshold
    print(
        f"\nThe 100th count is {threshold:,}. {plain['distinct']:,} distinct traces over "
        f"2/ε = {counters:,} counters: {plain['distinct'] / counters:.0f} (the paper: 990)."
    )
    targets.at_least("DuckDB over ours, given the edges", plain["seconds"] / ours["seconds"], 10)
    targets.at_most("length 10 over length 5", longer["seconds"] / ours["seconds"], 5)
    targets.at_most("peak GB", max(run["gigabytes"] for run in (ours, longer, whole_longer)), 2)


def _lake(folder: Path, targets: Targets, _python: str) -> None:
    lake = pl.scan_parquet(make_lake(folder, 10) / "*.parquet")
    queries = {
        "prefixspan": sm.prefixspan(lake, min_support=0.02),
        "traces": sm.traces(lake, max_gap="5m", max_length=4, top_k=20),
    }
    print_header("a lake of 10 M rows", "seconds")
    seconds = {}
    for name, query in queries.items():
        seconds[name], _ = best_of(3, query.collect)
        print_row(name, f"{seconds[name]:.2f}")
    targets.at_most("lake: traces over prefixspan", seconds["traces"] / seconds["prefixspan"], 4)


def _real(*_arguments: object) -> None:
    warnings.simplefilter("ignore", sm.DroppedRowsWarning)
    print_header(f"top {TOP} of up to 5, from the events", "max_gap", "paths", "seconds")
    for table, id, time, item, max_gap in (
        ("flights", "tailnum", "departure", "dest", "7d"),
        ("weblog", "host", "time", "url", "20m"),
    ):
        if path := real_data(f"events/{table}.parquet"):
            events = pl.read_parquet(path).select(id=id, time=time, item=item)
            paths = sm.count_paths(events, max_gap=max_gap, max_length=5)["count"].sum()
            top = partial(sm.traces, events, max_gap=max_gap, max_length=5, top_k=TOP)
            seconds, _ = best_of(3, top)
            print_row(table, max_gap, f"{paths:,}", f"{seconds:.2f}")


if __name__ == "__main__":
    run_parts(__doc__, {"lake": _lake, "baggage": _baggage, "real": _real})
