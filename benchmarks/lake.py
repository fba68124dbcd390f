"""A lake as people have it: Parquet files by time, with text ids that span the files.

Each question runs in a new process, beside ClickHouse and DuckDB SQL by hand. Needs `chdb`.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

import polars as pl

import polars_seqmine as sm
from benchmarks.harness import MB, Targets, best_of, in_process, print_header, print_row

STEPS = ["search", "cart", "checkout", "pay"]
_PATTERN = " -> ".join(STEPS)
_SHOP_IDS = 250_000  # which make two million rows
_FILES = 10
_LIMIT = "1GB"

_OURS: dict[str, Callable[[pl.LazyFrame], pl.LazyFrame]] = {
    "funnel": lambda lake: sm.funnel(lake, _PATTERN),
    "count": lambda lake: sm.count(lake, _PATTERN),
    f"funnel, {_LIMIT}": lambda lake: sm.funnel(lake, _PATTERN, memory_limit=_LIMIT),
    f"count, {_LIMIT}": lambda lake: sm.count(lake, _PATTERN, memory_limit=_LIMIT),
    "transitions": sm.transitions,
    "paths": lambda lake: sm.paths(lake, max_steps=4),
    "prefixspan": lambda lake: sm.prefixspan(lake, min_support=0.02),
    "around": lambda lake: sm.around(lake, "cart -> pay"),
    "sessionize": lambda lake: sm.sessionize(lake, max_gap="30m"),
}
_SMALL_ONLY = ("around", "sessionize")


def make_lake(folder: Path, millions: int) -> Path:
    """The folder of a lake of about so many million rows. It is written unless it is there."""
    lake = folder / f"{millions}M"
    if len(list(lake.glob("*.parquet"))) == _FILES:
        return lake
    lake.mkdir(parents=True, exist_ok=True)
    shop = sm.datasets.shop(_SHOP_IDS)
    copies = pl.LazyFrame({"copy": range(millions // 2)})
    new_id = pl.format("user-{}", pl.col("id") + _SHOP_IDS * pl.col("copy"))
    for number, rows in enumerate(shop.iter_slices(-(-len(shop) // _FILES))):
        repeated = rows.lazy().join(copies, how="cross", maintain_order="left_right")
        repeated.select(id=new_id, time="time", item="item").sink_parquet(
            lake / f"{number}.parquet"
        )
    return lake


def time_ours(files: str, question: str, runs: int) -> dict[str, object]:
    """The time of one question after a small one to warm up, and its counts if it has few."""
    ask = _OURS[question]
    ask(pl.scan_parquet(files).head(200_000)).collect()
    seconds, found = best_of(runs, lambda: ask(pl.scan_parquet(files)).collect())
    answer = None
    if question.startswith("funnel"):
        answer = found["count"].to_list()
    if question.startswith("count"):
        count, support = found.select("count", "support").row(0)
        answer = [count, round(count / support)]
    return {"seconds": seconds, "answer": answer}


def time_clickhouse(files: str, question: str, runs: int) -> dict[str, object]:
    """The funnel by `windowFunnel`. `count` also needs the number of all ids, for its support."""
    import chdb

    tests = ", ".join(f"item = '{step}'" for step in STEPS)
    depth = f"windowFunnel(4000000000, 'strict_increase')(toUInt32(time), {tests})"
    depths = (
        f"SELECT {depth} AS depth FROM file('{files}') WHERE item IN {tuple(STEPS)} GROUP BY id"
    )
    figures = [f"countIf(depth > {stage})" for stage in range(len(STEPS))]
    if question == "count":
        figures = [figures[-1], f"(SELECT uniqExact(id) FROM file('{files}'))"]
    query = f"SELECT {', '.join(figures)} FROM ({depths})"
    query += f" SETTINGS max_threads = {pl.thread_pool_size()}"
    seconds, row = best_of(runs, partial(chdb.query, query, "CSV"))
    return {"seconds": seconds, "answer": json.loads(f"[{row}]")}


def time_duckdb(files: str, question: str, runs: int) -> dict[str, object]:
    """The funnel by hand: each id's earliest time for each step, joined to the step before."""
    import duckdb

    source = f"read_parquet('{files}')"
    tables = [
        f"s0 AS (SELECT id, min(time) AS t FROM {source} WHERE item = '{STEPS[0]}' GROUP BY id)"
    ]
    tables += [
        f"s{stage} AS (SELECT id, min(time) AS t FROM {source} JOIN s{before} USING (id) "
        f"WHERE item = '{STEPS[stage]}' AND time > s{before}.t GROUP BY id)"
        for before, stage in pairwise(range(len(STEPS)))
    ]
    figures = [f"(SELECT count(*) FROM s{stage})" for stage in range(len(STEPS))]
    if question == "count":
        figures = [figures[-1], f"(SELECT count(DISTINCT id) FROM {source})"]
    query = f"WITH {', '.join(tables)} SELECT {', '.join(figures)}"
    connection = duckdb.connect(config={"threads": pl.thread_pool_size()})
    seconds, (row,) = best_of(runs, lambda: connection.sql(query).fetchall())
    return {"seconds": seconds, "answer": row}


def _measure(lake: Path, questions: list[str], runs: int, targets: Targets) -> dict[str, float]:
    """Print a row for each question, check the answers against the peers', and return our times."""
    files = str(lake / "*.parquet")
    peers = {
        question: [
            in_process(peer, files, question, runs).report
            for peer in (time_clickhouse, time_duckdb)
        ]
        for question in ("funnel", "count")
        if question in questions
    }
    times = {}
    for question in questions:
        run = in_process(time_ours, files, question, runs)
        times[question] = seconds = run.report["seconds"]
        theirs = peers.get(question.split(",")[0], [])
        if any(peer["answer"] != run.report["answer"] for peer in theirs):
            sys.exit(f"{question}: our answer is {run.report['answer']}, and theirs {theirs}.")
        peer_times = [f"{peer['seconds']:.2f}" for peer in theirs] or ["", ""]
        print_row(lake.name, question, f"{seconds:.2f}", run.peak_bytes // MB, *peer_times)
        if theirs:
            quicker = min(peer["seconds"] for peer in theirs)
            if question in peers:
                targets.at_least(f"{lake.name}: {question}, peer over ours", quicker / seconds, 1.5)
            else:
                targets.at_most(f"{lake.name}: {question}, ours over peer", seconds / quicker, 1.5)
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("questions", nargs="*", help=f"of {list(_OURS)}; by default all")
    parser.add_argument("--folder", type=Path, help="where the lakes are kept between runs")
    parser.add_argument("--small", action="store_true", help="only 10 M rows")
    options = parser.parse_args()
    questions = options.questions or list(_OURS)
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        print_header("rows", "question", "ours, s", "peak MB", "ClickHouse, s", "DuckDB, s")
        small = _measure(make_lake(folder, 10), questions, 3, targets)
        large = {}
        if not options.small:
            questions = [question for question in questions if question not in _SMALL_ONLY]
            large = _measure(make_lake(folder, 100), questions, 2, targets)
    for question in ("funnel", "transitions", "paths", "prefixspan"):
        if question in large:
            targets.at_most(
                f"{question}, ten times the rows", large[question] / small[question], 12
            )
    if {"around", "prefixspan"} <= small.keys():
        targets.at_most("10M: around over prefixspan", small["around"] / small["prefixspan"], 1)
    targets.report()


if __name__ == "__main__":
    main()
