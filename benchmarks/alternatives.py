"""Where the package has two ways to do one job, what the special way gains over the general one."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from unittest import mock

import polars as pl

import polars_seqmine as sm
from benchmarks.cases import scan
from benchmarks.harness import Targets, best_of, print_header, print_row, run_parts
from polars_seqmine.matching import given
from polars_seqmine.patterns import pieces, trie

_WORTH_KEEPING = 1.25  # times as fast


def _compare(
    title: str,
    call: Callable[[], pl.DataFrame],
    general_way: AbstractContextManager[object],
    targets: Targets,
) -> None:
    """Time a call as shipped, and then under a patch that forces the general way."""
    special_seconds, answer = best_of(2, call)
    with general_way:
        general_seconds, same_answer = best_of(1, call)
    if not answer.equals(same_answer):
        raise SystemExit(f"{title}: the two ways disagree")
    gain = general_seconds / special_seconds
    print_row(title, f"{special_seconds:.3f}", f"{general_seconds:.3f}", f"{gain:.1f}")
    targets.at_least(title, gain, _WORTH_KEEPING)


def _counters(_: Path, targets: Targets, __: str) -> None:
    """`count` of 1,000 patterns."""
    print_header("count of 1,000 patterns", "special, s", "general, s", "gain")
    for table in ("fifa", "retail"):
        events = scan(table).collect()
        patterns = sm.prefixspan(events, top_k=1_000, min_length=2)
        count = partial(sm.count, events, patterns)
        no_bitmaps = mock.patch.object(trie, "BITMAP_WORDS", 0)
        _compare(f"{table}: bitmaps, over the tree's walk", count, no_bitmaps, targets)
        no_tree = mock.patch.object(given, "FEW_PATTERNS", len(patterns))
        title = f"{table}, max_gap=5: the tree's walk, over the matcher"
        _compare(title, partial(count, max_gap=5), no_tree, targets)


def _pieces(_: Path, targets: Targets, __: str) -> None:
    """`prefixspan` in pieces."""
    print_header("prefixspan in pieces", "special, s", "general, s", "gain")
    for table, min_count in (("fifa", 2_500), ("msnbc", 400)):
        events = pl.concat(
            scan(table).with_columns(id=pl.col("id") * 4 + copy) for copy in range(4)
        ).collect()
        mine = partial(sm.prefixspan, events, min_count=4 * min_count, memory_limit="40MB")
        no_shares = mock.patch.object(pieces.PiecesMiner, "_from_shares", return_value=None)
        _compare(f"{table} four times: shares, over levels", mine, no_shares, targets)


if __name__ == "__main__":
    run_parts(__doc__, {"counters": _counters, "pieces": _pieces})
