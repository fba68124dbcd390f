"""Exact mining beside every installed peer, with a check that the answers agree."""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import polars as pl

import polars_seqmine as sm
from benchmarks import peers
from benchmarks.cases import GENERATED, REAL, Case
from benchmarks.harness import (
    MB,
    Run,
    Targets,
    best_of,
    in_process,
    peak_bytes,
    print_header,
    print_row,
    real_data,
    run_capped,
)


def time_ours(table: str, min_count: int, answer: str) -> dict[str, Any]:
    events = pl.read_parquet(table)
    seconds, found = best_of(5, lambda: sm.prefixspan(events, min_count=min_count))
    report = {"seconds": seconds, "peak_bytes": peak_bytes()}
    found.write_ipc(answer)
    return report


def _prepare(case: Case, folder: Path) -> tuple[Path, Path]:
    """The case's events as Parquet and in SPMF's format, with the items numbered from 1."""
    source = real_data(f"benchmarks/{case.table}.parquet")
    events = pl.read_parquet(source) if source else sm.datasets.quest(**GENERATED[case])
    events = events.with_columns(pl.col("item") - pl.col("item").min() + 1)
    table, text = folder / "events.parquet", folder / "events.txt"
    events.write_parquet(table)
    step = pl.element().cast(pl.List(pl.String)).list.join(" ")
    lines = sm.sequences(events)["sequence"].list.eval(step).list.join(" -1 ") + " -1 -2\n"
    text.write_text("".join(lines))
    return table, text


def _compare(case: Case, names: list[str], options: argparse.Namespace) -> dict[str, Run]:
    with tempfile.TemporaryDirectory() as folder:
        table, text = _prepare(case, Path(folder))
        ours = in_process(time_ours, table, case.min_count, Path(folder, "answer"))
        found = pl.read_ipc(Path(folder, "answer").read_bytes())
        answer = (len(found), found["count"].sum())
        if case.patterns is not None and answer != (case.patterns, case.sum_of_counts):
            sys.exit(f"{case.table}: our answer, {answer}, is not the known one")
        expected = peers.fingerprint(found.select("pattern", "count").iter_rows())
        seconds = ours.report["seconds"]
        per_pair = seconds * pl.thread_pool_size() * 1e9 / max(answer[1], 1)
        note = f"{len(found):,} patterns; {per_pair:.1f} core-ns a pair"
        print_row(case.table, "**seqmine**", f"{seconds:.3f}", ours.peak_bytes // MB, "", note)

        runs, cap = {"ours": ours}, options.cap
        for name in names:
            command = [options.peer_python, peers.__file__, name, text, case.min_count, cap]
            run = run_capped(command, cap + 120, options.memory * MB, SPARK_LOCAL_IP="127.0.0.1")
            if run.failure:
                took, ratio = (f"> {cap:.1f}", f"> {cap / seconds:.0f}")
                cells = [took, "", ratio, "stopped"] if run.failure == "time" else [""] * 3
                print_row(case.table, name, *[*cells, run.failure[:60]][:4])
                continue
            agrees = all(run.report[key] in (value, None) for key, value in expected.items())
            took, verdict = run.report["seconds"], "agrees" if agrees else "DISAGREES"
            ratio = f"{took / seconds:.0f}"
            print_row(case.table, name, f"{took:.1f}", run.peak_bytes // MB, ratio, verdict)
            runs[name] = run if agrees else Run(run.report, run.peak_bytes, verdict)
            cap = min(cap, took) if options.race and agrees else cap
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="the cases to run; by default all")
    parser.add_argument("--peer-python", default=sys.executable, help="the Python with the peers")
    parser.add_argument("--cap", type=float, default=60, help="seconds a peer may mine")
    parser.add_argument("--memory", type=int, default=12_000, help="megabytes a peer may hold")
    parser.add_argument("--race", action="store_true", help="stop a peer once it cannot be fastest")
    options = parser.parse_args()
    cases = REAL if real_data("benchmarks") else list(GENERATED)
    if unknown := set(options.tables) - {case.table for case in cases}:
        parser.error(f"no case {unknown}; there are {[case.table for case in cases]}")
    names = run_capped([options.peer_python, peers.__file__]).report["peers"]

    print_header("case", "miner", "seconds", "peak MB", "times ours", "answer")
    targets, leads, disagreed = Targets(), [], False
    for case in cases:
        if options.tables and case.table not in options.tables:
            continue
        runs = _compare(case, names, options)
        disagreed |= any(run.failure for run in runs.values())
        times = {name: run.report["seconds"] for name, run in runs.items() if not run.failure}
        ours = times.pop("ours")
        if peers.BASELINE in times:
            targets.at_least(f"{case.table}: {peers.BASELINE}", times[peers.BASELINE] / ours, 10)
        if times:
            leads.append(min(times.values()) / ours)
            targets.at_least(f"{case.table}: fastest peer", leads[-1], 4)
    if leads:
        targets.report()
        print(f"\nGeometric mean over the fastest peers: {statistics.geometric_mean(leads):.1f}")
    sys.exit("Some answers disagree." if disagreed else 0)


if __name__ == "__main__":
    main()
