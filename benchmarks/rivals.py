"""Asks another tool about a file of events. Like peers.py, it runs in the peers' environment.

python rivals.py FUNCTION FILE [ARGUMENT ...]      prints the seconds and the answer, as JSON
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Report = dict[str, Any]


def _timed(runs: int, call: Callable[[], Any], answer: Callable[[Any], Any]) -> Report:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return {"seconds": min(times), "answer": answer(result)}


def clickhouse(path: str, query: str) -> Report:
    import chdb

    sql = query.replace("EVENTS", f"file('{path}')") + " SETTINGS max_threads = 2"
    return _timed(5, lambda: chdb.query(sql, "CSV"), lambda row: json.loads(f"[{row}]"))


def pm4py(path: str, question: str, library: str) -> Report:
    """From a frame in memory. The answer is the number of rows, and the sum of their figures."""
    import pandas
    import pm4py
    import polars

    names = {"id": "case:concept:name", "time": "time:timestamp", "item": "concept:name"}
    log: Any = polars.read_parquet(path).rename(names).lazy()
    if library == "pandas":
        log = pandas.read_parquet(path).rename(columns=names)
    if question == "variants":
        return _timed(
            2,
            lambda: pm4py.get_variants(log),
            lambda variants: [len(variants), sum(ids * ids for ids in variants.values())],
        )
    return _timed(
        2,
        lambda: pm4py.discover_performance_dfg(log)[0],
        lambda edges: [len(edges), round(sum(edge["median"] for edge in edges.values()))],
    )


def gokrimp(path: str) -> Report:
    """From a file in SPMF's format. The answer is its patterns, in the order that it gives."""
    from peers import spmf_command  # type: ignore[import-not-found]

    output = Path(path).with_suffix(".out")
    command = spmf_command("GoKrimp", path, output)

    def patterns(_: object) -> list[list[int]]:
        lines = (line.partition("#")[0].split() for line in output.read_text().splitlines())
        return [[int(word) for word in words if word != "-1"] for words in lines]

    return _timed(1, lambda: subprocess.run(command, check=True), patterns)


def rusket(path: str, min_count: str) -> Report:
    """All that a program must do, from Parquet to a frame. Its process is timed from outside."""
    import polars
    import rusket

    events = polars.read_parquet(path).sort("id", "time")
    sequences = events.group_by("id", maintain_order=True).agg("item")["item"].to_list()
    return {"answer": len(rusket.PrefixSpan(sequences, int(min_count)).mine())}


if __name__ == "__main__":
    print("\n" + json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
