"""Ordinary questions that are hard for a miner, beside an easy one. A refusal is an answer."""

import signal
import warnings
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import polars as pl

import polars_seqmine as sm
from benchmarks.cases import scan
from benchmarks.harness import Targets, best_of, print_header, print_row, run_parts

_CAP = 15  # seconds
_LOBBY = "WATCHES/CALCULATORS/LOBBY"
_HALVES = {"by": pl.col("id") % 2, "strata": (pl.col("id") // 20).alias("stratum")}
QUESTIONS: list[tuple[str, str, dict[str, Any]]] = [
    ("shopping", "prefixspan", {"top_k": 20, "min_length": 5, "memory_limit": "20MB"}),
    (
        "shopping",
        "prefixspan",
        {"top_k": 20, "min_length": 2, "last_item": _LOBBY, "memory_limit": "50MB"},
    ),
    ("shopping", "prefixspan", {"top_k": 20, "min_length": 2, "with_items": _LOBBY}),
    ("shopping", "prefixspan", {"top_k": 20, "last_item": "FLORAL", "item": "department"}),
    ("shopping", "prefixspan", {"top_k": 20, "first_item": "FLORAL", "item": "department"}),
    ("shopping", "prefixspan", {"top_k": 20, "min_length": 4, "repeats": False}),
    ("shopping", "prefixspan", {"min_support": 0.1}),
    ("shopping", "prefixspan", {"min_support": 0.3, "kind": "closed", "max_gap": "30d"}),
    ("shopping", "rules", {"top_k": 20, "min_confidence": 0.99, "min_count": 100}),
    ("hospital", "prefixspan", {"min_support": 0.05, "kind": "closed", "max_gap": "7d"}),
    ("hospital", "rules", {"top_k": 20, "min_confidence": 1.0, "min_count": 10}),
    ("flights", "prefixspan", {"by": "tailnum", "top_k": 3, "min_length": 2}),
    ("flights", "summarize", {"by": "tailnum"}),
    ("weblog", "traces", {"by": "host", "top_k": 3, "max_gap": "1m", "max_length": 3}),
    ("kosarak", "contrast", {"top_k": 1_000, "match_lengths": False} | _HALVES),
]


def _stop(*_: object) -> None:
    raise TimeoutError


def _outcome(query: pl.LazyFrame) -> str:
    signal.signal(signal.SIGALRM, _stop)
    signal.alarm(_CAP)
    try:
        return f"{len(query.collect()):,} rows"
    except sm.TooManyPatternsError:
        return "refused"
    except TimeoutError:
        return "stopped"
    finally:
        signal.alarm(0)


def _questions(_: Path, targets: Targets, __: str) -> None:
    warnings.simplefilter("ignore", sm.SeqMineWarning)
    sm.compile()
    first_look = sm.prefixspan(scan("shopping"), top_k=20, min_length=2, max_length=3)
    easy = best_of(5, first_look.collect)[0]
    print_header("table", "question", "outcome", "s", f"times the easy one, of {easy:.2f} s")
    for table, name, options in QUESTIONS:
        query = getattr(sm, name)(scan(table), **options)
        seconds, outcome = best_of(1, partial(_outcome, query))
        shown = ", ".join(
            f"{key}={'…' if isinstance(value, pl.Expr) else repr(value)}"
            for key, value in options.items()
        )
        print_row(table, f"`{name}({shown})`", outcome, f"{seconds:.1f}", f"{seconds / easy:.0f}")
        ratio = inf if outcome == "stopped" else seconds / easy
        targets.at_most(f"{table}: {name}({', '.join(options)})", ratio, 40)


if __name__ == "__main__":
    run_parts(__doc__, {"questions": _questions})
