"""Exact mining, from a table to a frame of patterns."""

import math
from collections.abc import Mapping
from copy import copy
from functools import partial
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from polars_seqmine.errors import Advice, GuaranteeWarning, Message, TooManyPatternsError, warn
from polars_seqmine.events.encode import Contents, Piece
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.patterns.constrained import conditions_of, narrowed
from polars_seqmine.patterns.labels import check_item_conditions
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.result import grouped_frame
from polars_seqmine.patterns.search import Search, SearchRequest, run_searches
from polars_seqmine.patterns.strategy import answer, find_trees
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

_WORTH_A_SAMPLE, _STRIDE = 2**16, 16  # ids; and one in so many is taken


def frequent_patterns(query: Query, table: EventTable[Piece]) -> pl.DataFrame:
    """What `sm.prefixspan` returns."""
    check_item_conditions(query.items, table.labels)
    warn_of_one_id(sum(table.piece_sizes))
    return searchable(query, table).by_group(partial(pattern_rows, query), query.max_patterns)


def searchable(query: Query, table: EventTable[Piece]) -> EventTable[Piece]:
    """The table without what the query's conditions on items rule out."""
    return table.transform(partial(narrowed, query.items)) if query.items else table


def pattern_rows(query: Query, table: EventTable[Piece]) -> pl.DataFrame:
    """The result for a `searchable` table that is one piece, or one group."""
    return grouped_frame(mine_trees(query, table), table, query.max_patterns)


def mine_trees(query: Query, table: EventTable[Piece]) -> list[Tree]:
    """A tree for each group of a `searchable` table that is one piece, or one group."""
    if len(table) == 1:
        return next(table.map(partial(_mine_piece, query), table.contents, note="mining"))
    from polars_seqmine.patterns.pieces import PiecesMiner

    return answer(PiecesMiner(table), query) * len(table.group_sizes)


def warn_of_one_id(ids: int) -> None:
    if ids == 1:
        visits = Advice("sessionize", "seqmine sessionize", "seq_sessionize")
        message = Message(
            "The table has only one id, and a pattern counts once for each id, so every count is "
            "1. To count visits, cut the id into them with {}, and add session to {id}.",
            visits,
        )
        warn(message, GuaranteeWarning)


class PieceMiner:
    """Searches the groups of one piece, side by side."""

    prunes_unclosed = True

    def __init__(self, query: Query, contents: Contents, piece: Piece, context: Context) -> None:
        self.context, self.longest = context, contents.longest
        self.group_sizes: list[int] = contents.group_sizes.tolist()
        bounds = pairwise(accumulate(self.group_sizes, initial=0))
        self._groups = [piece.encoded.between(*own) for own in bounds]
        self._conditions = conditions_of(query, piece.encoded.labels)

    def run(self, requests: Mapping[int, SearchRequest], limit: int | None) -> list[Tree | None]:
        searches = [Search(self._groups[n], self._conditions, own) for n, own in requests.items()]
        return run_searches(searches, limit, self.context)

    def first_guess(self, query: Query) -> int | None:
        """For a large table, a little below what a sample of its ids gives."""
        if len(self._groups) > 1 or self.group_sizes[0] < _WORTH_A_SAMPLE:
            return None
        sample, k = copy(self), query.top_k or 1
        sample._groups = [self._groups[0].gathered(np.arange(0, self.group_sizes[0], _STRIDE))]
        sample.group_sizes = [len(sample._groups[0])]
        least = max(query.threshold(self.group_sizes[0]) // _STRIDE, _STRIDE)
        try:
            (tree,) = find_trees(sample, query.at_count(least), 40 * k + 100_000)
        except TooManyPatternsError:
            return None
        counts = tree.counts[tree.counts > 0]
        count = int(counts.min()) if len(counts) >= k else least
        return int(_STRIDE * (count - math.sqrt(count)))


def _mine_piece(query: Query, contents: Contents, piece: Piece, context: Context) -> list[Tree]:
    return answer(PieceMiner(query, contents, piece, context), query)
