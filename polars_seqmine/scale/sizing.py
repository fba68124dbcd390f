"""Whether a table has to be cut up, and how many of its rows one piece may hold."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from polars_seqmine.events.layout import Layout
from polars_seqmine.events.limits import TimeLimits

LEAST_ROWS = 1_000
_MOST_EVENTS = 2**30  # well below what the encoded form can number
_SAMPLE_ROWS = 10_000

# The lines of a query plan that gives the same rows in the same order whenever it runs.
_ORDERED_PLAN = re.compile(
    r"(Parquet|Ipc|Csv|NDJson) SCAN |(SELECT|PROJECT|FILTER|simple π|ESTIMATED ROWS:|SELECTION:) "
    r"|FROM$|WITH_COLUMNS:|\[|(END )?UNION(\[maintain_order: true\])?$|PLAN [0-9]+:"
)
_NO_FILE = re.compile(r"^\w+://|in-mem bytes$|^open-file$")


@dataclass(frozen=True)
class Scale:
    """Checked options. `threads` is for one task."""

    memory_limit: int | None
    client: Any
    threads: int

    @property
    def is_asked_for(self) -> bool:
        return self.memory_limit is not None or self.client is not None


def pattern_bytes(limits: TimeLimits) -> int:
    """What encoding and searching take for each event, with room to spare."""
    return 120 if limits else 50


def is_scan(source: pl.LazyFrame) -> bool:
    """Whether it only reads files and picks from them. Such a query can be counted and sliced."""
    lines = source.explain().splitlines()
    return all(_ORDERED_PLAN.match(line.strip()) for line in lines if line.strip())


def relative_paths(source: pl.LazyFrame) -> list[str]:
    """Of the first path of each of its scans."""
    scans = re.findall(r"^ *\w+ SCAN \[(.*?)(?:, .*)?\]$", source.explain(), re.MULTILINE)
    return [path for path in scans if not (Path(path).is_absolute() or _NO_FILE.search(path))]


def skips_to_slices(scan: pl.LazyFrame) -> bool:
    """Whether a slice is read without all the rows before it."""
    plan = scan.slice(1, 1).explain()
    return "SLICE: " in plan and "SLICE[" not in plan and "Parquet SCAN" in plan


def count_rows(source: pl.LazyFrame) -> int:
    return int(source.select(pl.len()).collect(engine="streaming").item())


def rows_within(source: pl.LazyFrame, layout: Layout, memory: int, working_bytes: int) -> int:
    """How many rows fit in that memory, if the work takes so many further bytes for each event."""
    sample = source.head(_SAMPLE_ROWS).collect()
    events = layout.flatten(sample, Counter())
    views = 16 * sum(dtype in (pl.String, pl.Binary) for dtype in events.dtypes)
    each = 2 * (events.estimated_size() / max(len(events), 1) + views) + working_bytes
    events_per_row = max(len(events) / max(len(sample), 1), 1)
    return max(int(min(memory / each, _MOST_EVENTS) / events_per_row), LEAST_ROWS)


def free_memory() -> int:
    """What this process can still get, within its container if it has one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = int(Path("/sys/fs/cgroup", name).read_text())
            free = min(free, max(limit - psutil.Process().memory_info().rss, limit // 8))
    return free
