"""The macros, aggregates and expressions on a lake of 20 M rows, beside SQL by hand.

speed     each beside its peer, and each id's depth beside ClickHouse's. Needs `chdb`
memory    the peak of each macro that works in pieces, and of each aggregate, under a limit of 1 GB
overhead  `seq_prefixspan` beside the method, both on a table in memory
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import duckdb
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
)
from benchmarks.lake import STEPS, make_lake, time_duckdb
from polars_seqmine.api.arguments import Role
from polars_seqmine.api.registry import OPERATIONS

_PATTERN = " -> ".join(STEPS)
_MATCH = f"match := '{_PATTERN}'"
_BY_TIME = "OVER (PARTITION BY id ORDER BY time)"
_SESSIONS_BY_HAND = f"""
    SELECT * EXCLUDE (earlier),
        max(if(time - earlier <= INTERVAL 30 MINUTE, NULL, time)) {_BY_TIME} AS session
    FROM (SELECT *, lag(time) {_BY_TIME} AS earlier FROM lake)"""

_MACRO_OPTIONS = {
    "count": _MATCH,
    "matches": _MATCH,
    "features": _MATCH,
    "funnel": _MATCH,
    "attempts": _MATCH,
    "time_to": _MATCH,
    "around": "match := 'cart -> pay'",
    "retention": "start := 'search', again := 'pay', every := '1w'",
    "transitions": "min_count := 1",
    "paths": "max_steps := 4",
    "prefixspan": "min_support := 0.02",
    "rules": "min_support := 0.2, shuffles := 0",
    "contrast": "\"by\" := id LIKE '%0', match_lengths := false, min_support := 0.1",
    "traces": "max_gap := '5m', max_length := 4, top_k := 20",
}
_AGGREGATES = ["occurs", "count_matches", "depth", "step_times"]
_MINING = {"quest": 100, "fifa": 1_400, "retail": 1_330}  # where the search takes a second or more


def _connect(files: str) -> duckdb.DuckDBPyConnection:
    connection = sm.connect(config={"threads": pl.thread_pool_size()})
    connection.execute("SET enable_progress_bar = false")
    connection.read_parquet(files).create_view("lake")
    return connection


def _summed_up(query: str) -> str:
    """A query that computes every value of another, and holds none."""
    return f"SELECT count(*), bit_xor(hash(result)) FROM ({query}) AS result"


def _by_id(aggregate: str) -> str:
    return f"SELECT id, seq_{aggregate}(time, item, '{_PATTERN}') AS answer FROM lake GROUP BY id"


def time_in_sql(files: str) -> dict[str, float]:
    """The times of the macros and of their peers, which must give the same answers."""
    connection = _connect(files)

    def timed(runs: int, query: str) -> tuple[float, list[Any]]:
        return best_of(runs, lambda: connection.sql(query).fetchall())

    by_hand = time_duckdb(files, "funnel", 3)
    funnel, counts = timed(3, f"SELECT count FROM seq_funnel('lake', id, time, item, {_MATCH})")
    reached = ", ".join(f"count_if(answer > {stage})" for stage in range(len(STEPS)))
    depth, depths = timed(3, f"SELECT {reached} FROM ({_by_id('depth')})")
    assert tuple(count for (count,) in counts) == depths[0] == by_hand["answer"]

    lag, expected = timed(1, _summed_up(_SESSIONS_BY_HAND))
    macro = "FROM seq_sessionize('lake', id, time, max_gap := INTERVAL 30 MINUTE)"
    sessionize, sessions = timed(1, _summed_up(macro))
    assert sessions == expected
    return {
        "funnel by hand": float(str(by_hand["seconds"])),
        "seq_funnel": funnel,
        "seq_depth": depth,
        "lag by hand": lag,
        "seq_sessionize": sessionize,
    }


def time_in_polars(files: str) -> dict[str, float]:
    by_id = pl.scan_parquet(files).group_by("id")
    depth = pl.col("item").seq.depth(_PATTERN)  # type: ignore[attr-defined]
    return {
        "len": best_of(3, by_id.len().collect)[0],
        "agg(depth)": best_of(3, by_id.agg(depth).collect)[0],
    }


def compare_depths(files: str, folder: str) -> dict[str, int]:
    """How many ids there are, and for how many a depth differs from `windowFunnel`'s."""
    import chdb

    path = Path(folder, "clickhouse.parquet")
    tests = ", ".join(f"item = '{step}'" for step in STEPS)
    funnel = f"windowFunnel(4000000000, 'strict_increase')(toUInt32(time), {tests})"
    query = f"SELECT id, {funnel} AS expected FROM file('{files}') GROUP BY id"
    path.write_bytes(chdb.query(query, "Parquet").bytes())

    depth = pl.col("item").seq.depth(_PATTERN)  # type: ignore[attr-defined]
    in_polars = pl.scan_parquet(files).group_by("id").agg(depth=depth).collect()
    in_sql = _connect(files).sql(_by_id("depth")).pl()
    depths = pl.concat([pl.read_parquet(path), in_polars, in_sql], how="align_full")
    differs = pl.col("expected").ne_missing(pl.col("depth")) | pl.col("expected").ne_missing(
        pl.col("answer")
    )
    return {"ids": len(depths), "differing": len(depths.filter(differs))}


def run_under_limit(files: str, query: str) -> dict[str, float]:
    connection = _connect(files)
    connection.execute("SET memory_limit = '1GB'")
    with tempfile.TemporaryDirectory() as folder:
        connection.execute("SET temp_directory = ?", [folder])
        start = time.perf_counter()
        ((rows, _),) = connection.sql(_summed_up(query)).fetchall()
        return {"seconds": time.perf_counter() - start, "rows": rows, "peak_bytes": peak_bytes()}


def _speed(files: str, targets: Targets) -> None:
    seconds = in_process(time_in_sql, files).report | in_process(time_in_polars, files).report
    print_header("question", "s")
    for question, taken in seconds.items():
        print_row(question, f"{taken:.2f}")
    for ours, peer, target in [
        ("seq_funnel", "funnel by hand", 3),
        ("seq_depth", "funnel by hand", 2),
        ("seq_sessionize", "lag by hand", 1.5),
        ("agg(depth)", "len", 3),
    ]:
        targets.at_most(f"{ours} over {peer}", seconds[ours] / seconds[peer], target)
    with tempfile.TemporaryDirectory() as folder:
        depths = in_process(compare_depths, files, folder).report
    what = f"of {depths['ids']:,} ids, those whose depth is not ClickHouse's"
    targets.at_most(what, depths["differing"], 0)


def _memory(files: str, targets: Targets, only: list[str]) -> None:
    in_pieces = [name for name, operation in OPERATIONS.items() if operation.with_role(Role.SIZE)]
    if missing := set(in_pieces) - set(_MACRO_OPTIONS):
        sys.exit(f"These work in pieces too, so add them to _MACRO_OPTIONS: {missing}")
    queries = {
        name: f"FROM seq_{name}('lake', id, time, item, {options})"
        for name, options in _MACRO_OPTIONS.items()
    }
    queries |= {name: _by_id(name) for name in _AGGREGATES}
    print_header("under a limit of 1 GB", "rows", "s", "peak MB")
    peaks = []
    for name in only or queries:
        run = in_process(run_under_limit, files, queries[name])
        rows, seconds = run.report["rows"], run.report["seconds"]
        print_row(f"seq_{name}", f"{rows:,}", f"{seconds:.1f}", run.peak_bytes // MB)
        peaks.append(run.peak_bytes)
    targets.at_most("highest peak under a limit of 1 GB, in GB", max(peaks) / 1e9, 2)


def _overhead(targets: Targets) -> None:
    print_header("case", "events", "patterns", "method, s", "SQL, s")
    for name, min_count in _MINING.items():
        if name == "quest":
            events = sm.datasets.quest(20_000, steps=20, items=500)
        elif path := real_data(f"benchmarks/{name}.parquet"):
            events = pl.read_parquet(path)
        else:
            continue
        targets.at_most(f"{name}: SQL over method", _sql_over_method(name, events, min_count), 1.3)
    ratio = _sql_over_method("large input, little mining", sm.datasets.quest(200_000), 10_000)
    targets.at_most("large input: SQL over method", ratio, 3)
    if path := real_data("benchmarks/sign.parquet"):
        _sql_over_method("large result: sign", pl.read_parquet(path), 30)


def _sql_over_method(name: str, events: pl.DataFrame, min_count: int) -> float:
    with sm.connect() as connection:
        connection.register("given", events)
        connection.execute("CREATE TABLE events AS FROM given")
        query = f"FROM seq_prefixspan('events', id, time, item, min_count := {min_count})"
        method, expected = best_of(3, lambda: sm.prefixspan(events, min_count=min_count))
        macro, found = best_of(3, lambda: connection.sql(query).to_arrow_table())
    assert expected.equals(pl.DataFrame(found))
    print_row(name, f"{len(events):,}", f"{len(expected):,}", f"{method:.2f}", f"{macro:.2f}")
    return macro / method


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--folder", type=Path, help="where the lake is kept between runs")
    parser.add_argument("--only", nargs="+", default=[], help="the macros for `memory`")
    options = parser.parse_args()
    parts = options.parts or ["speed", "memory", "overhead"]
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        if {"speed", "memory"} & set(parts):
            files = str(make_lake(options.folder or Path(scratch), 20) / "*.parquet")
        if "speed" in parts:
            _speed(files, targets)
        if "memory" in parts:
            _memory(files, targets, options.only)
    if "overhead" in parts:
        _overhead(targets)
    targets.report()


if __name__ == "__main__":
    main()
