"""Exact patterns from pieces.

A frequent pattern reaches its share of the threshold in some piece. Pieces are random samples of
the ids, so if each is mined a little below its share, nearly every frequent pattern is found in all
of them, and its count is a sum. Bounds say which of the others need counting again.

That fails where a share is so small that chance makes very many patterns, or where a few like ids
meet in one piece. A piece then gives up, and levels.py takes over.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.tree import Tree, recoded
from polars_seqmine.patterns.conditions import conditions_of
from polars_seqmine.patterns.count import prefixes_of
from polars_seqmine.patterns.kinds import of_kind
from polars_seqmine.patterns.mine import answers
from polars_seqmine.patterns.query import MAX_PATTERNS, Query
from polars_seqmine.patterns.result import pattern_frame
from polars_seqmine.patterns.search import Ask, Search, joined, run_searches, too_many
from polars_seqmine.patterns.strategy import Group
from polars_seqmine.progress import Progress
from polars_seqmine.scale.levels import level_by_level
from polars_seqmine.scale.runner import Piece, Runner
from polars_seqmine.scale.shards import Shards
from polars_seqmine.streams.summary import Summary

MOST_CANDIDATES = 2**22  # unless the memory allows more
_BYTES_PER_CANDIDATE = 200
_STEADY_SHARE = 100  # ids: at such a threshold, chance makes few patterns
_SPARE = 10_000  # candidates, beyond four for each pattern that the answer may have


def mine_pieces(timed: bool, query: Query, runner: Runner, pieces: list[Piece]) -> pl.DataFrame:
    return mine_shards(Shards(runner, pieces, timed, query), query)


def mine_shards(shards: Shards, query: Query) -> pl.DataFrame:
    def run(asks: Mapping[int, Ask], limit: int | None) -> list[Tree | None]:
        return [_search(shards, asks[0], limit)]

    threads, near = pl.thread_pool_size(), False
    if query.top_k is not None and query.kind != "maximal":
        floor = max(query.threshold(shards.total), _floor(shards, query, query.top_k))
        query, near = query.at_count(floor), _is_steady(shards, floor)
    group = Group(shards.total, shards.longest, threads, prunes_unclosed=False, near_the_top=near)
    (tree,) = answers([group], query, run)
    return pattern_frame(tree, shards.labels, shards.total, threads)


def _floor(shards: Shards, query: Query, k: int) -> int:
    """A count that the top k are sure to reach, from the best patterns of the first piece."""
    (tree,) = shards.map([partial(_some_best, query, 2 * k, shards.runner.threads)], "mining")
    if np.count_nonzero(tree.counts) < k:
        return 1
    tree = tree._replace(extensions=recoded(tree.extensions, shards.codes[0]))
    counts = shards.count(tree, tree.counts > 0)
    # What is closed in a piece is closed in the table, unless steps must be close. Then it is only
    # sure that each count has a closed pattern.
    may_merge = query.kind == "closed" and query.limits.keep_steps_close
    counts = np.unique(counts) if may_merge else np.sort(counts)
    return int(counts[-k]) if len(counts) >= k else 1


def _some_best(query: Query, wanted: int, threads: int, encoded: Encoded) -> Tree:
    """So many or some more of the most frequent patterns; fewer, if the next ones are countless."""
    best, too_low, too_high = joined([]), 0, len(encoded) + 1
    while too_high - too_low > 1 and np.count_nonzero(best.counts) < wanted:
        bar = (too_low + too_high) // 2
        tree = _mine_piece(query.at_count(bar), 4 * wanted + _SPARE, threads, encoded)
        if tree is None:
            too_low = bar
        elif query.kind == "closed":
            best, too_high = of_kind(tree, True, not query.limits.keep_steps_close, threads), bar
        else:
            best, too_high = tree, bar
    return best


def _is_steady(shards: Shards, threshold: int) -> bool:
    return threshold >= _STEADY_SHARE * len(shards.sizes)


def _search(shards: Shards, ask: Ask, limit: int | None) -> Tree | None:
    threshold = ask.query.threshold(shards.total)
    most = min(limit or 2**62, 2**62 if ask.give_up_at is None else ask.give_up_at - 1)
    room = max(MOST_CANDIDATES, shards.runner.memory // _BYTES_PER_CANDIDATE)
    tree = _from_shares(shards, ask.query, threshold, min(4 * most + _SPARE, room))
    if tree is None and not (ask.give_up_at and _is_steady(shards, threshold)):
        tree = level_by_level(shards, ask.query, threshold, most, max(limit or 2**62, MAX_PATTERNS))
    if tree is not None and np.count_nonzero(tree.counts) <= most:
        return tree
    if ask.give_up_at is None:
        raise too_many(most, threshold)
    return None


def _from_shares(shards: Shards, query: Query, threshold: int, most: int) -> Tree | None:
    """None if there are more than `most` candidates."""
    shares = (
        min(threshold, shards.total + 1) * size / max(shards.total, 1) for size in shards.sizes
    )
    # A count in a piece varies by about its root. Going far below a small share would explode.
    bars = [max(math.ceil(share - min(3.5 * math.sqrt(share), share / 8)), 1) for share in shares]
    works = (partial(_mine_piece, query.at_count(bar), most, shards.runner.threads) for bar in bars)
    total = Summary.empty()
    for tree, bar, size, codes in zip(
        shards.map(works, "mining"), bars, shards.sizes, shards.codes, strict=True
    ):
        if tree is None:
            return None
        own = Summary.of_batch(tree, bar, size).recoded(codes)
        # A node that is only there as a prefix has no count.
        uppers = np.where(tree.counts > 0, tree.counts, size)
        total += Summary(own.nodes._replace(uppers=uppers), own.absent, size)
        if np.count_nonzero(total.nodes.lowers) > 2 * most:
            return None
    nodes = total.nodes
    tree = Tree(nodes.extensions, nodes.lengths, nodes.lowers)
    unsure = (nodes.lowers > 0) & (nodes.lowers < nodes.uppers) & (nodes.uppers >= threshold)
    if unsure.any():
        tree.counts[unsure] = shards.count(tree, unsure)
    tree.counts[tree.counts < threshold] = 0
    kept = prefixes_of(tree, tree.counts > 0)
    return Tree._make(array[kept] for array in tree)


def _mine_piece(query: Query, most: int, threads: int, encoded: Encoded) -> Tree | None:
    search = Search(encoded, conditions_of(query, encoded.labels), Ask(query, give_up_at=most))
    return run_searches([search], None, threads, Progress("", False))[0]
