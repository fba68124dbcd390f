"""Exact patterns from pieces.

A frequent pattern reaches its share of the threshold in some piece. Pieces are random samples of
the ids, so if each is mined a little below its share, nearly every frequent pattern is found in all
of them, and its count is a sum. Bounds say which of the others need counting again.

That is 9 to 12 times as fast as levelwise.py (benchmarks/alternatives.py). But it fails where a
share is so small that chance makes very many patterns, or where a few like ids meet in one piece.
A piece then gives up, and levelwise.py takes over.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.patterns.tree import Tree, new_tree, recoded
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.patterns.excess import Prover
from polars_seqmine.patterns.levelwise import level_by_level
from polars_seqmine.patterns.query import MAX_PATTERNS, UNLIMITED, Query, SearchRequest
from polars_seqmine.patterns.search import MemoryMiner, is_proven_over, search, too_many
from polars_seqmine.patterns.strategy import guess_from_sample, top_k_trees
from polars_seqmine.patterns.trie import count_in_table, pruned
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

MOST_CANDIDATES = 2**22  # unless the memory allows more
_BYTES_PER_CANDIDATE = 200
_STEADY_SHARE = 100  # ids: at such a threshold, chance makes few patterns
_SPARE = 10_000  # candidates, beyond four for each pattern that the answer may have


class PiecesMiner:
    """Searches one group that lies in several pieces."""

    prunes_unclosed = False

    def __init__(self, table: EventTable[Piece]) -> None:
        self._table = table
        self._ids = sum(table.piece_sizes)
        self.group_sizes = [self._ids]
        self.context = table.context

    def longest(self, group: int) -> int:
        return self._table.longest

    def run(
        self, requests: Mapping[int, SearchRequest], limit: int | None
    ) -> dict[int, Tree | None]:
        """The group's tree, or None if its search gave up. Over `limit` patterns is an error."""
        return {group: self._search(request, limit) for group, request in requests.items()}

    def guess_from_first_piece(self, query: Query) -> int | None:
        """The kth count in the whole table among the best patterns of the first piece."""
        k = query.top_k or 1
        generous = replace(query.at_count(1), top_k=2 * k, max_patterns=None)
        (tree,) = self._table.subset(range(1)).map(_best_of_piece, [generous])
        if np.count_nonzero(tree.counts) < k:
            return None
        tree = tree._replace(extensions=recoded(tree.extensions, self._table.item_codes[0]))
        counts = count_in_table(self._table, tree, tree.counts > 0, query.limits)
        return int(np.sort(counts)[-k])

    def _search(self, request: SearchRequest, limit: int | None) -> Tree | None:
        """Answer one request: from the pieces' shares if that works, else level by level."""
        table = self._table
        query, give_up_at = request.query, request.give_up_at
        threshold = query.threshold(self._ids)
        most_wanted = min(limit or UNLIMITED, UNLIMITED if give_up_at is None else give_up_at - 1)
        tree = None
        if query.tie_length is None:
            room = max(MOST_CANDIDATES, table.store.memory // _BYTES_PER_CANDIDATE)
            tree = self._from_shares(query, threshold, min(4 * most_wanted + _SPARE, room))
        if tree is None:
            prover = Prover(table, query, self.context)
            if give_up_at is None and limit is not None and is_proven_over(limit, prover):
                raise too_many(limit, threshold)
            most_nodes = max(limit or UNLIMITED, MAX_PATTERNS)
            if give_up_at and threshold >= _STEADY_SHARE * len(table):
                # Chance did not stop the pieces, so the threshold is far too low.
                most_nodes = min(most_nodes, 20 * give_up_at + _SPARE)
            tree = level_by_level(table, query, most_wanted, most_nodes)
        if tree is not None and np.count_nonzero(tree.counts) <= most_wanted:
            return tree
        if give_up_at is None:
            raise too_many(most_wanted, threshold)
        return None

    def _from_shares(self, query: Query, threshold: int, most_candidates: int) -> Tree | None:
        """Mine each piece below its share. Returns None if that gives too many candidates."""
        table = self._table
        sizes = table.piece_sizes
        support = min(threshold, self._ids + 1) / max(self._ids, 1)
        min_counts = [_lowered(support * size) for size in sizes]
        unlimited = replace(query, max_patterns=None)
        requests = [SearchRequest(unlimited.at_count(low), most_candidates) for low in min_counts]
        trees = table.map(_search_piece, requests, note="mining")
        total = BoundedTree.empty()
        for tree, low, size, codes in zip(trees, min_counts, sizes, table.item_codes, strict=True):
            if tree is None:
                return None
            bounded = BoundedTree.of_batch(tree, low, size).recoded(codes)
            # A node that is only there as a prefix has no count, so it may be in every id.
            uppers = np.where(tree.counts > 0, tree.counts, size)
            total += BoundedTree(bounded.nodes._replace(uppers=uppers), bounded.absent, size)
            if np.count_nonzero(total.nodes.lowers) > 2 * most_candidates:
                return None
        nodes = total.nodes
        tree = Tree(nodes.extensions, nodes.lengths, nodes.lowers)
        unsure = (nodes.lowers > 0) & (nodes.lowers < nodes.uppers) & (nodes.uppers >= threshold)
        if unsure.any():
            tree.counts[unsure] = count_in_table(table, tree, unsure, query.limits)
        tree.counts[tree.counts < threshold] = 0
        return pruned(tree, tree.counts > 0)[0]


def _lowered(share: float) -> int:
    """The threshold for a piece whose share of the table's threshold is `share` ids.

    A count in a piece varies by about its root. Going far below a small share would explode.
    """
    return max(math.ceil(share - min(3.5 * math.sqrt(share), share / 8)), 1)


def _search_piece(request: SearchRequest, piece: Piece, context: Context) -> Tree | None:
    return search(piece.encoded, request, context)


def _best_of_piece(query: Query, piece: Piece, context: Context) -> Tree:
    """One piece's top k, or no patterns if too many tie at the kth count to list them."""
    miner = MemoryMiner([piece.encoded], context)
    limit = 40 * (query.top_k or 1) + 10 * _SPARE
    try:
        return top_k_trees(miner, query, guess_from_sample(miner, query), limit)[0]
    except TooManyPatternsError:
        return new_tree(0)
