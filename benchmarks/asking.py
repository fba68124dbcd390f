"""Asking, mapping and summarising, each beside the tool that people use for it."""

import sys
from functools import partial
from pathlib import Path

import polars as pl

import polars_seqmine as sm
from benchmarks.cases import EVENTS, scan
from benchmarks.harness import Targets, best_of, print_header, print_row, rival, run_parts
from benchmarks.planted import planted

_SPAN = 20
_FUNNEL = """SELECT countIf(level >= 1), countIf(level >= 2), countIf(level >= 3) FROM (
    SELECT windowFunnel({span}, 'strict_increase')
        (toUInt32(time), item = {0}, item = {1}, item = {2}) AS level
    FROM EVENTS WHERE item IN ({0}, {1}, {2}) GROUP BY id)"""
_PER_ID = """SELECT sum(found) FROM (
    SELECT {function}('(?1).*(?2)')(toUInt32(time), item = {0}, item = {1}) AS found
    FROM EVENTS {where} GROUP BY id)"""


def _agree(what: str, ours: object, theirs: object) -> None:
    if ours != theirs:
        sys.exit(f"{what}: our answer is {ours}, and theirs {theirs}.")


def _copies(rows: int) -> pl.DataFrame:
    """At least that many rows of `msnbc`, which is repeated under new ids."""
    events = scan("msnbc").collect()
    copies = range(-(-rows // len(events)))
    return pl.concat(events.with_columns(pl.col("id") + 40_000 * copy) for copy in copies)


def _as_text(events: pl.DataFrame) -> pl.DataFrame:
    return events.with_columns(id=pl.format("user-{}", "id"), item=pl.format("page-{}", "item"))


def _clickhouse(folder: Path, targets: Targets, python: str) -> None:
    events = _copies(10**7)
    path = folder / "events.parquet"
    shuffled = events.sample(fraction=1, shuffle=True, seed=0)
    print_header("10 M rows", "question", "ours, s", "ClickHouse, s", "times ours")
    for title, table in {
        "sorted": events,
        "shuffled": shuffled,
        "text": _as_text(shuffled),
    }.items():
        table.write_parquet(path)
        items = [f"page-{page}" if title == "text" else page for page in (1, 2, 4)]
        rows = pl.scan_parquet(path)
        literals = list(map(repr, items))
        pair = [items[:2]]
        where = "WHERE item IN ({}, {})".format(*literals)
        questions = {
            "funnel": (
                sm.funnel(rows, items, max_span=_SPAN),
                _FUNNEL.format(*literals, span=_SPAN),
            ),
            "count": (
                sm.count(rows, pair),
                _PER_ID.format(*literals, function="sequenceMatch", where=""),
            ),
            "disjoint": (
                sm.matches(rows, pair, occurrences="disjoint"),
                _PER_ID.format(*literals, function="sequenceCount", where=where),
            ),
        }
        for name, (query, sql) in questions.items():
            ours, found = best_of(5, query.collect)
            theirs = rival(python, "clickhouse", path, sql)
            _agree(
                name, list(found["count"]) if "count" in found else [len(found)], theirs["answer"]
            )
            lead = theirs["seconds"] / ours
            print_row(title, name, f"{ours:.2f}", f"{theirs['seconds']:.2f}", f"{lead:.1f}")
            if name != "disjoint":
                targets.at_least(f"{title}: {name}, ClickHouse over ours", lead, 1.5)
    mining, _ = best_of(5, sm.prefixspan(rows, top_k=10, max_length=2).collect)
    grouping, _ = best_of(5, rows.group_by("id").len().collect)
    print_row(title, "top 10, beside Polars' group_by", f"{mining:.2f}", f"{grouping:.2f}", "")
    targets.at_most("text: top 10 over group_by", mining / grouping, 2)


def _pm4py(folder: Path, targets: Targets, python: str) -> None:
    print_header("rows", "question", "ours, s", "pm4py on pandas, s", "on Polars, s", "times ours")
    for rows in (10**6, 10**7):
        seconds = pl.col("time").cast(pl.Int64) * (pl.col("time") + pl.col("id") % 50)
        events = _as_text(_copies(rows).head(rows).with_columns(time=pl.from_epoch(seconds)))
        events.write_parquet(path := folder / "events.parquet")
        queries = {"map": sm.transitions(events.lazy()), "variants": sm.paths(events.lazy())}
        for name, query in queries.items():
            ours, found = best_of(3, query.collect)
            if name == "map":
                gaps = found["median_gap"].drop_nulls().dt.total_seconds(fractional=True)
                answer = [len(gaps), round(gaps.sum())]
            else:
                answer = [len(found), int((found["count"] ** 2).sum())]
            theirs = [
                rival(python, "pm4py", path, name, library) for library in ("pandas", "polars")
            ]
            _agree(name, [answer] * 2, [report["answer"] for report in theirs])
            their_times = [report["seconds"] for report in theirs]
            lead = min(their_times) / ours
            times = (f"{seconds:.2f}" for seconds in (ours, *their_times))
            print_row(f"{rows:,}", name, *times, f"{lead:.1f}")
            targets.at_least(f"{rows:,} rows: {name}, pm4py over ours", lead, 3)


def _gokrimp(folder: Path, targets: Targets, python: str) -> None:
    print_header("seed", "ours: of 20 journeys", "s", "GoKrimp", "s")
    more = 0
    for seed in range(3):
        events, journeys = planted(seed)
        sm.write_spmf(events, folder / "events.txt")
        ours, found = best_of(3, sm.summarize(pl.LazyFrame(events), top_k=20).collect)
        theirs = rival(python, "gokrimp", folder / "events.txt")
        rows = [[item for step in steps for item in step] for steps in found["pattern"].to_list()]
        hits = [
            sum(journey in listed for journey in journeys) for listed in (rows, theirs["answer"])
        ]
        print_row(seed, hits[0], f"{ours:.2f}", hits[1], f"{theirs['seconds']:.1f}")
        targets.at_least(f"seed {seed}: GoKrimp over ours", theirs["seconds"] / ours, 50)
        more += hits[0] - hits[1]
    targets.at_least("journeys more than GoKrimp, in all", more, 1)


def _summaries(_: Path, targets: Targets, __: str) -> None:
    print_header("table", "summarize, s", "its rows", "top 20 of length 2 to 3, s")
    for name in EVENTS:
        seconds, found = best_of(3, sm.summarize(scan(name)).collect)
        listing = best_of(
            3, sm.prefixspan(scan(name), top_k=20, min_length=2, max_length=3).collect
        )[0]
        print_row(name, f"{seconds:.2f}", len(found), f"{listing:.2f}")
        if name == "shopping":
            targets.at_most("shopping: summarize over the top 20", seconds / listing, 20)
    small, large = (
        best_of(3, partial(sm.summarize, sm.datasets.shop(ids)))[0] for ids in (50_000, 500_000)
    )
    targets.at_most("summarize, ten times the ids", large / small, 12)


if __name__ == "__main__":
    run_parts(
        __doc__,
        {"clickhouse": _clickhouse, "pm4py": _pm4py, "gokrimp": _gokrimp, "summaries": _summaries},
    )
