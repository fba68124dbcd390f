"""Exact mining, from a table to a frame of patterns.

strategy.py decides which searches a query needs. They run in search.py if the table is one piece,
and in pieces.py otherwise. result.py turns their trees into rows.
"""

from functools import partial
from itertools import accumulate, pairwise

import polars as pl

from polars_seqmine.errors import Advice, GuaranteeWarning, Message, warn
from polars_seqmine.events.encode import Contents, Piece
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.patterns.constrained import narrowed
from polars_seqmine.patterns.labels import check_item_conditions
from polars_seqmine.patterns.pieces import PiecesMiner
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.result import grouped_frame
from polars_seqmine.patterns.search import MemoryMiner
from polars_seqmine.patterns.strategy import find_trees, guess_from_sample
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable


def frequent_patterns(query: Query, table: EventTable[Piece]) -> pl.DataFrame:
    """Find the patterns that a query wants in each group of a table, with exact counts."""
    check_item_conditions(query.items, table.labels)
    warn_of_one_id(sum(table.piece_sizes))
    table = searchable(query, table)
    if len(table) > 1:
        return table.by_group(partial(pattern_rows, query), query.max_patterns)
    return grouped_frame(mine_trees(query, table), table, query.max_patterns)


def searchable(query: Query, table: EventTable[Piece]) -> EventTable[Piece]:
    """The table without the events that the query's conditions on items rule out."""
    return table.transform(partial(narrowed, query.items)) if query.items else table


def pattern_rows(query: Query, table: EventTable[Piece]) -> pl.DataFrame:
    """The frame of patterns of a `searchable` table that is one piece, or one group."""
    return grouped_frame(mine_trees(query, table), table, query.max_patterns)


def mine_trees(query: Query, table: EventTable[Piece]) -> list[Tree]:
    """A tree of patterns for each group of a `searchable` table that is one piece, or one group."""
    if len(table) == 1:
        return next(table.map(_mine_piece, [query], table.contents, note="mining"))
    miner = PiecesMiner(table)
    guess = miner.guess_from_first_piece(query) if query.needs_a_threshold_found else None
    return find_trees(miner, query, guess) * len(table.group_sizes)


def warn_of_one_id(ids: int) -> None:
    if ids == 1:
        visits = Advice("sessionize", "seqmine sessionize", "seq_sessionize")
        message = Message(
            "The table has only one id, and a pattern counts once for each id, so every count is "
            "1. To count visits, cut the id into them with {}, and add session to {id}.",
            visits,
        )
        warn(message, GuaranteeWarning)


def _mine_piece(query: Query, contents: Contents, piece: Piece, context: Context) -> list[Tree]:
    """A tree of patterns for each group of a table's only piece.

    `contents` is the table's, which may group the piece's sequences in another way.
    """
    bounds = accumulate(contents.group_sizes.tolist(), initial=0)
    groups = [piece.encoded.between(first, stop) for first, stop in pairwise(bounds)]
    miner = MemoryMiner(groups, context)
    guess = guess_from_sample(miner, query) if query.needs_a_threshold_found else None
    return find_trees(miner, query, guess)
