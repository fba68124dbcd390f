"""The time and peak memory of `seqmine report` on the lake, at 50 M rows."""

import time
from pathlib import Path

from benchmarks.harness import Targets, in_process, peak_bytes, print_header, print_row, run_parts
from benchmarks.lake import STEPS, make_lake

_MILLIONS = 50


def write_report(lake: str, destination: str) -> dict[str, object]:
    """Run the command with its default memory limit, and with one funnel."""
    from polars_seqmine.cli import main

    start = time.perf_counter()
    main(["report", lake, "--match", " -> ".join(STEPS), "-o", destination], standalone_mode=False)
    return {"seconds": time.perf_counter() - start, "peak_bytes": peak_bytes()}


def large_table(folder: Path, targets: Targets, _: str) -> None:
    run = in_process(write_report, make_lake(folder, _MILLIONS), folder / "report.html")
    gigabytes = run.peak_bytes / 1e9
    print_header("rows", "seconds", "peak GB")
    print_row(f"{_MILLIONS} M", f"{run.report['seconds']:.0f}", f"{gigabytes:.1f}")
    targets.at_most("the report's peak memory, GB", gigabytes, 4)


if __name__ == "__main__":
    run_parts(__doc__, {"large": large_table})
