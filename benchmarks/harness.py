"""What the benchmarks share: the real data, capped processes, timing and tables."""

import argparse
import json
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import psutil

Result = TypeVar("Result")
MB = 2**20


def real_data(name: str) -> Path | None:
    """A file under the folder that `SEQMINE_DATA` names, if there is one."""
    folder = os.environ.get("SEQMINE_DATA")
    return Path(folder, name) if folder and Path(folder, name).exists() else None


@dataclass(frozen=True)
class Run:
    """How a process ended. `report` is the JSON on its last line of output."""

    report: dict[str, Any]
    peak_bytes: int
    failure: str | None = None  # "time", "memory" or the last line of an error


def run_capped(
    command: Sequence[object], seconds: float = 900, memory: int = 12_000 * MB, **env: str
) -> Run:
    """Run a command, and kill it with all its children if it passes a cap."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(
            [str(part) for part in command],
            stdout=output,
            stderr=errors,
            env=os.environ | env,
            start_new_session=True,
        )
        peak = 0
        deadline = time.monotonic() + seconds
        try:
            while process.poll() is None:
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, sum(member.memory_info().rss for member in family))
                if peak > memory or time.monotonic() > deadline:
                    return Run({}, peak, "memory" if peak > memory else "time")
                time.sleep(0.2)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        output.seek(0)
        errors.seek(0)
        if process.returncode == -signal.SIGALRM:
            return Run({}, peak, "time")
        if process.returncode:
            return Run({}, peak, ["failed", *errors.read().strip().splitlines()][-1])
        report = json.loads(output.read().splitlines()[-1])
    return Run(report, max(peak, report.get("peak_bytes", 0)))


def in_process(function: Callable[..., dict[str, Any]], *arguments: object, **env: str) -> Run:
    """Call a benchmark module's function in a process of its own."""
    module = sys.modules[function.__module__].__spec__
    assert module is not None, "run benchmarks with python -m"
    call = f"{function.__name__}(*json.loads(sys.argv[1]))"
    code = f"import json, sys; from {module.name} import *; print(json.dumps({call}))"
    run = run_capped([sys.executable, "-c", code, json.dumps(arguments, default=str)], **env)  # type: ignore[arg-type]
    if run.failure:
        raise RuntimeError(f"{function.__name__}{arguments}: {run.failure}")
    return run


def rival(python: str, *arguments: object) -> dict[str, Any]:
    """The report of a function in rivals.py."""
    run = run_capped([python, Path(__file__).with_name("rivals.py"), *arguments], 300)
    if run.failure:
        sys.exit(f"{arguments[0]}: {run.failure}. Is it installed for --peer-python?")
    return run.report


def run_parts(description: str | None, parts: Mapping[str, "Part"]) -> None:
    """Run the parts that the command line names. Each gets a folder, and the peers' Python."""
    parser = argparse.ArgumentParser(description=description)
    targets = Targets()
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--peer-python", default=sys.executable, help="the Python with the peers")
    options = parser.parse_args()
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), targets, options.peer_python)
    targets.report()


def best_of(runs: int, call: Callable[[], Result]) -> tuple[float, Result]:
    """The shortest wall time of some calls, and the last one's result."""
    times = []
    results: list[Result] = []
    for _ in range(runs):
        results.clear()
        start = time.perf_counter()
        results.append(call())
        times.append(time.perf_counter() - start)
    return min(times), results[0]


def peak_bytes() -> int:
    """This process's peak memory. Off Linux, what it holds now."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    return int(psutil.Process().memory_info().rss)


def reset_peak() -> int:
    """Start measuring the peak afresh. Returns what the process holds now."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    return int(psutil.Process().memory_info().rss)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


class Targets:
    """A table of measured figures beside their targets."""

    def __init__(self) -> None:
        self._rows: list[tuple[str, str, str, str]] = []

    def at_least(self, what: str, figure: float, target: float) -> None:
        self._rows.append((what, f"{figure:.3g}", f"≥ {target}", _verdict(figure >= target)))

    def at_most(self, what: str, figure: float, target: float) -> None:
        self._rows.append((what, f"{figure:.3g}", f"≤ {target}", _verdict(figure <= target)))

    def report(self) -> None:
        print_header("measure", "figure", "target", "")
        for row in self._rows:
            print_row(*row)


Part = Callable[[Path, Targets, str], None]


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"
