"""Exact patterns from pieces.

A frequent pattern reaches its share of the threshold in some piece. Pieces are random samples of
the ids, so if each is mined a little below its share, nearly every frequent pattern is found in all
of them, and its count is a sum. Bounds say which of the others need counting again.

That fails where a share is so small that chance makes very many patterns, or where a few like ids
meet in one piece. A piece then gives up, and levelwise.py takes over.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Contents, Encoded, Piece
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT
from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.patterns.tree import Tree, joined, new_tree, recoded
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.patterns.excess import Evidence
from polars_seqmine.patterns.levelwise import level_by_level
from polars_seqmine.patterns.mine import PieceMiner
from polars_seqmine.patterns.query import MAX_PATTERNS, UNLIMITED, Query
from polars_seqmine.patterns.search import SearchRequest, is_proven_over, search, too_many
from polars_seqmine.patterns.strategy import find_trees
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
        self._table, self._ids = table, sum(table.piece_sizes)
        self.context, self.group_sizes, self.longest = table.context, [self._ids], table.longest

    def run(self, requests: Mapping[int, SearchRequest], limit: int | None) -> list[Tree | None]:
        query, give_up_at = requests[0].query, requests[0].give_up_at
        threshold = query.threshold(self._ids)
        most = min(limit or UNLIMITED, UNLIMITED if give_up_at is None else give_up_at - 1)
        room = max(MOST_CANDIDATES, self._table.store.memory // _BYTES_PER_CANDIDATE)
        tree = None
        if query.tie_length is None:
            tree = self._from_shares(query, threshold, min(4 * most + _SPARE, room))
        if tree is None and give_up_at is None and limit is not None:
            count = partial(count_in_table, self._table, wanted=None, limits=query.limits)
            evidence = Evidence(self._table.labels, threshold, count, self._longest_ones)
            if is_proven_over(limit, evidence, query, self.context):
                raise too_many(limit, threshold)
        if tree is None:
            nodes = max(limit or UNLIMITED, MAX_PATTERNS)
            if give_up_at and threshold >= _STEADY_SHARE * len(self._table):
                nodes = min(nodes, 20 * give_up_at + _SPARE)  # the threshold is far too low
            tree = level_by_level(self._table, query, most, nodes)
        if tree is not None and np.count_nonzero(tree.counts) <= most:
            return [tree]
        if give_up_at is None:
            raise too_many(most, threshold)
        return [None]

    def first_guess(self, query: Query) -> int | None:
        """The kth count in the whole table among the best patterns of the first piece."""
        k, first = query.top_k or 1, self._table.subset(range(1))
        generous = replace(query.at_count(1), top_k=2 * k, max_patterns=None)
        (tree,) = first.map(partial(_best_of_piece, generous), first.contents)
        if np.count_nonzero(tree.counts) < k:
            return None
        tree = tree._replace(extensions=recoded(tree.extensions, self._table.item_codes[0]))
        return int(np.sort(count_in_table(self._table, tree, tree.counts > 0, query.limits))[-k])

    def _longest_ones(self, count: int) -> Encoded:
        table = self._table
        shares = (count * size // self._ids for size in table.piece_sizes)
        tokens = table.map(_longest_of_piece, shares, table.item_codes)
        return Encoded.of_tokens(np.concatenate(list(tokens)), table.labels, None)

    def _from_shares(self, query: Query, threshold: int, most: int) -> Tree | None:
        """The query's tree, or None if there are more than `most` candidates."""
        table, sizes = self._table, self._table.piece_sizes
        shares = (min(threshold, self._ids + 1) * size / max(self._ids, 1) for size in sizes)
        # A count in a piece varies by about its root. Going far below a small share would explode.
        lowered = [max(math.ceil(s - min(3.5 * math.sqrt(s), s / 8)), 1) for s in shares]
        unlimited = replace(query, max_patterns=None)
        requests = (SearchRequest(unlimited.at_count(count), most) for count in lowered)
        trees, total = table.map(_search_piece, requests, note="mining"), BoundedTree.empty()
        for tree, count, size, codes in zip(trees, lowered, sizes, table.item_codes, strict=True):
            if tree is None:
                return None
            own = BoundedTree.of_batch(tree, count, size).recoded(codes)
            # A node that is only there as a prefix has no count.
            uppers = np.where(tree.counts > 0, tree.counts, size)
            total += BoundedTree(own.nodes._replace(uppers=uppers), own.absent, size)
            if np.count_nonzero(total.nodes.lowers) > 2 * most:
                return None
        nodes = total.nodes
        tree = Tree(nodes.extensions, nodes.lengths, nodes.lowers)
        unsure = (nodes.lowers > 0) & (nodes.lowers < nodes.uppers) & (nodes.uppers >= threshold)
        if unsure.any():
            tree.counts[unsure] = count_in_table(table, tree, unsure, query.limits)
        tree.counts[tree.counts < threshold] = 0
        return pruned(tree, tree.counts > 0)[0]


def _search_piece(request: SearchRequest, piece: Piece, context: Context) -> Tree | None:
    return search(piece.encoded, request, context)


def _longest_of_piece(count: int, codes: Int32s, piece: Piece, _: Context) -> Int32s:
    """The tokens of its longest sequences, in the table's codes."""
    tokens = piece.encoded.longest_ones(count).tokens
    items = tokens[tokens != END] >> ITEM_SHIFT
    tokens[tokens != END] += (codes[items] - items) << ITEM_SHIFT
    return tokens


def _best_of_piece(query: Query, contents: Contents, piece: Piece, context: Context) -> Tree:
    """The piece's own top k, or nothing if ties at the kth count are too many to list."""
    limit = 40 * (query.top_k or 1) + 10 * _SPARE
    try:
        return joined(find_trees(PieceMiner(query, contents, piece, context), query, limit))
    except TooManyPatternsError:
        return new_tree(0)
