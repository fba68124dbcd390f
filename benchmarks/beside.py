"""Runs us and some peers on one case, and checks that the answers agree."""

import argparse
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

import polars_seqmine as sm
from benchmarks import peers
from benchmarks.cases import GENERATED, Case
from benchmarks.harness import (
    MB,
    Run,
    best_of,
    in_process,
    peak_bytes,
    print_header,
    print_row,
    real_data,
    run_capped,
)


def time_ours(table: str, question: peers.Question, answer: str) -> dict[str, Any]:
    seconds, found = best_of(5, lambda: sm.prefixspan(pl.read_parquet(table), **question))
    report = {"seconds": seconds, "peak_bytes": peak_bytes()}
    found.write_ipc(answer)
    return report


def _prepare(case: Case, folder: Path) -> tuple[Path, Path]:
    """The case's events as Parquet and in SPMF's format, with the items numbered from 1."""
    source = real_data(f"benchmarks/{case.table}.parquet")
    events = pl.read_parquet(source) if source else sm.datasets.quest(**GENERATED[case.table][1])
    events = events.with_columns(pl.col("item") - pl.col("item").min() + 1)
    table, text = folder / "events.parquet", folder / "events.txt"
    events.write_parquet(table)
    sm.write_spmf(events, text)
    return table, text


def _parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help="the cases to run; by default all")
    parser.add_argument("--peer-python", default=sys.executable, help="the Python with the peers")
    parser.add_argument("--peers", nargs="+", help="only these; by default all installed")
    parser.add_argument("--cap", type=float, default=60, help="seconds a peer may mine")
    parser.add_argument("--memory", type=int, default=12_000, help="megabytes a peer may hold")
    parser.add_argument("--race", action="store_true", help="stop a peer once it cannot be fastest")
    parser.add_argument(
        "--fastest", action="store_true", help="only the peer that cases.py names for a case"
    )
    return parser


class Beside:
    """Reads the command line, and prints a table with a row for each run."""

    def __init__(self, description: str | None, cases: Sequence[Case]) -> None:
        parser = _parser(description)
        self._options = options = parser.parse_args()
        if not real_data("benchmarks"):
            cases = [Case(table, min_count) for table, (min_count, _) in GENERATED.items()]
        if unknown := set(options.tables) - {case.table for case in cases}:
            parser.error(f"no case {unknown}; there are {[case.table for case in cases]}")
        self.cases = [case for case in cases if not options.tables or case.table in options.tables]
        self.peak_bytes: dict[str, int] = {}  # in the last run; ours under "seqmine"
        self.finished: list[str] = []  # the peers that did, in the last run
        self._disagreed = False  # in any run
        installed = run_capped([options.peer_python, peers.__file__]).report["peers"]
        self._peers = set(installed) & set(options.peers or installed)
        print_header("case", "miner", "seconds", "peak MB", "times ours", "answer")

    def run(
        self, title: str, case: Case, question: peers.Question, names: Sequence[str]
    ) -> tuple[float, dict[str, float]]:
        """Our seconds, and each peer's. A peer that was stopped has the time that it was given."""
        if self._options.fastest and case.fastest_peer:
            names = [case.fastest_peer]
        self.finished = []
        self.peak_bytes = {}
        times = {}
        cap = self._options.cap
        with tempfile.TemporaryDirectory() as folder:
            table, text = _prepare(case, Path(folder))
            ours, expected = self._run_ours(title, case, question, table)
            for name in (name for name in names if name in self._peers):
                run = self._run_peer(name, text, question, cap)
                megabytes = run.peak_bytes // MB
                if run.failure == "time":
                    times[name] = cap
                    bounds = f"> {cap:.1f}", f"> {megabytes}", f"> {cap / ours:.0f}"
                    print_row(title, name, *bounds, "stopped")
                elif run.failure:
                    print_row(title, name, "", "", "", run.failure[:60])
                else:
                    seconds = times[name] = run.report["seconds"]
                    agrees = all(run.report[key] in (expected[key], None) for key in expected)
                    figures = f"{seconds:.1f}", megabytes, f"{seconds / ours:.0f}"
                    print_row(title, name, *figures, "agrees" if agrees else "DISAGREES")
                    self._disagreed |= not agrees
                    self.finished.append(name)
                    if self._options.race and agrees:
                        cap = min(cap, seconds)
        return ours, times

    def finish(self) -> None:
        sys.exit("Some answers disagree." if self._disagreed else 0)

    def _run_ours(
        self, title: str, case: Case, question: peers.Question, table: Path
    ) -> tuple[float, dict[str, int | None]]:
        """Print our row. Returns our seconds, and the fingerprint of our answer."""
        answer = table.with_name("answer")
        run = in_process(time_ours, table, question, answer)
        found = pl.read_ipc(answer.read_bytes())
        totals = len(found), found["count"].sum()
        if case.patterns is not None and totals != (case.patterns, case.sum_of_counts):
            sys.exit(f"{title}: our answer, {totals}, is not the known one")
        seconds = run.report["seconds"]
        self.peak_bytes["seqmine"] = run.peak_bytes
        note = f"{len(found):,} patterns"
        print_row(title, "**seqmine**", f"{seconds:.3f}", run.peak_bytes // MB, "", note)
        return seconds, peers.fingerprint(found.select("pattern", "count").iter_rows(), question)

    def _run_peer(self, name: str, text: Path, question: peers.Question, cap: float) -> Run:
        options = self._options
        command = [options.peer_python, peers.__file__, name, text, json.dumps(question), cap]
        run = run_capped(command, cap + 120, options.memory * MB, SPARK_LOCAL_IP="127.0.0.1")
        self.peak_bytes[name] = run.peak_bytes
        return run
