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


class Beside:
    """Reads the command line, and prints a table with a row for each run."""

    def __init__(self, description: str | None, cases: Sequence[Case]) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("tables", nargs="*", help="the cases to run; by default all")
        parser.add_argument(
            "--peer-python", default=sys.executable, help="the Python with the peers"
        )
        parser.add_argument("--peers", nargs="+", help="only these; by default all installed")
        parser.add_argument("--cap", type=float, default=60, help="seconds a peer may mine")
        parser.add_argument("--memory", type=int, default=12_000, help="megabytes a peer may hold")
        parser.add_argument(
            "--race", action="store_true", help="stop a peer once it cannot be fastest"
        )
        self._options = options = parser.parse_args()
        cases = (
            cases if real_data("benchmarks") else [Case(t, n) for t, (n, _) in GENERATED.items()]
        )
        if unknown := set(options.tables) - {case.table for case in cases}:
            parser.error(f"no case {unknown}; there are {[case.table for case in cases]}")
        self.cases = [case for case in cases if case.table in (options.tables or [case.table])]
        self.peak_bytes: dict[str, int] = {}  # in the last run; ours under "seqmine"
        self.finished: list[str] = []  # in the last run
        self.disagreed = False  # in any run
        self._installed = run_capped([options.peer_python, peers.__file__]).report["peers"]
        self._installed = [own for own in self._installed if own in (options.peers or [own])]
        print_header("case", "miner", "seconds", "peak MB", "times ours", "answer")

    def run(
        self, title: str, case: Case, question: peers.Question, names: Sequence[str]
    ) -> tuple[float, dict[str, float]]:
        """Our seconds, and each peer's: at least so many, if it was stopped."""
        with tempfile.TemporaryDirectory() as folder:
            table, text = _prepare(case, Path(folder))
            ours = in_process(time_ours, table, question, Path(folder, "answer"))
            found = pl.read_ipc(Path(folder, "answer").read_bytes())
            answer = (len(found), found["count"].sum())
            if case.patterns is not None and answer != (case.patterns, case.sum_of_counts):
                sys.exit(f"{title}: our answer, {answer}, is not the known one")
            expected = peers.fingerprint(found.select("pattern", "count").iter_rows(), question)
            seconds = ours.report["seconds"]
            per_pair = seconds * pl.thread_pool_size() * 1e9 / max(answer[1], 1)
            note = f"{len(found):,} patterns; {per_pair:.1f} core-ns a pair"
            print_row(title, "**seqmine**", f"{seconds:.3f}", ours.peak_bytes // MB, "", note)

            times, options, cap = {}, self._options, self._options.cap
            self.finished, self.peak_bytes = [], {"seqmine": ours.peak_bytes}
            for name in filter(self._installed.__contains__, names):
                command = [
                    options.peer_python,
                    peers.__file__,
                    name,
                    text,
                    json.dumps(question),
                    cap,
                ]
                run = run_capped(
                    command, cap + 120, options.memory * MB, SPARK_LOCAL_IP="127.0.0.1"
                )
                self.peak_bytes[name] = run.peak_bytes
                if run.failure == "time":
                    times[name] = cap
                    print_row(
                        title,
                        name,
                        f"> {cap:.1f}",
                        f"> {run.peak_bytes // MB}",
                        f"> {cap / seconds:.0f}",
                        "stopped",
                    )
                elif run.failure:
                    print_row(title, name, "", "", "", run.failure[:60])
                else:
                    agrees = all(
                        run.report[key] in (value, None) for key, value in expected.items()
                    )
                    took, verdict = run.report["seconds"], "agrees" if agrees else "DISAGREES"
                    print_row(
                        title,
                        name,
                        f"{took:.1f}",
                        run.peak_bytes // MB,
                        f"{took / seconds:.0f}",
                        verdict,
                    )
                    times[name], self.disagreed = took, self.disagreed or not agrees
                    self.finished.append(name)
                    cap = min(cap, took) if options.race and agrees else cap
        return seconds, times

    def finish(self) -> None:
        sys.exit("Some answers disagree." if self.disagreed else 0)
