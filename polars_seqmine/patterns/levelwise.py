"""Exact patterns from pieces, with a pass over them for each length, as GSP has it.

A pattern is a candidate if it is frequent in the whole table both without its first item and
without its last. So no threshold is ever applied to a piece, and none can mislead.

It is 9 to 12 times as slow as pieces.py (benchmarks/alternatives.py), and answers where that gives
up. Three robots that visit the same 60 pages would give one piece 2^60 candidates, and this none.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.jit import Booleans, Int64s
from polars_seqmine.kernels.patterns.constrained import Conditions, clear_unwanted
from polars_seqmine.kernels.patterns.tree import JOINS, Tree
from polars_seqmine.patterns.constrained import conditions_of
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.search import search_limits
from polars_seqmine.patterns.trie import count_in_table
from polars_seqmine.tables.table import EventTable

CANDIDATES_AT_ONCE = 2**21


class Level(NamedTuple):
    """The patterns of one length, in the tree's order."""

    parents: Int64s  # in the level before: the pattern without its last item
    suffixes: Int64s  # and without its first
    extensions: Int64s
    step_sizes: Int64s  # of the last step
    counts: Int64s

    def only(self, kept: Booleans) -> "Level":
        return Level._make(array[kept] for array in self)


def level_by_level(
    table: EventTable[Piece], query: Query, most_wanted: int, most_nodes: int
) -> Tree | None:
    """The query's tree, or None if it has over `most_wanted` patterns or `most_nodes` nodes."""
    limits = search_limits(query, sum(table.piece_sizes))
    conditions = conditions_of(query, table.labels)
    parents, suffixes, step_sizes, counts = np.zeros((4, len(table.labels)), np.int64)
    single_items = Level(parents, suffixes, np.arange(len(counts)) * 2, step_sizes + 1, counts)
    levels = [_frequent(single_items, [], table, query)]
    tree = _answer_tree(levels, limits.min_length, conditions)
    while len(levels) < limits.max_length and len(levels[-1].counts):
        options, firsts, sizes = _extensions(levels)
        # The first run is short, since it often shows that there are too many.
        before = offsets_of(sizes)[:-1] - CANDIDATES_AT_ONCE // 16
        runs = np.unique(before // CANDIDATES_AT_ONCE, return_index=True)[1]
        level = levels[-1].only(np.zeros(len(sizes), np.bool_))
        for parents in np.split(np.arange(len(sizes)), runs[1:]):
            candidates = _candidates(levels[-1], parents, options, firsts[parents], sizes[parents])
            candidates = candidates.only(candidates.step_sizes <= limits.max_step_size)
            frequent = _frequent(candidates, levels, table, query)
            level = Level._make(map(np.concatenate, zip(level, frequent, strict=True)))
            tree = _answer_tree([*levels, level], limits.min_length, conditions)
            if np.count_nonzero(tree.counts) > most_wanted or len(tree.counts) > most_nodes:
                return None
        levels.append(level)
    return tree


def _frequent(
    candidates: Level, shorter: list[Level], table: EventTable[Piece], query: Query
) -> Level:
    """Count the candidates for the level after `shorter`, and keep those that are frequent."""
    if len(candidates.counts):
        tree = _preorder_tree([*shorter, candidates])
        is_candidate = tree.lengths > len(shorter)
        candidates.counts[:] = count_in_table(table, tree, is_candidate, query.limits)
    limits = search_limits(query, sum(table.piece_sizes))
    needed = limits.min_count + (len(shorter) >= limits.tie_length)
    return candidates.only(candidates.counts >= needed)


def _answer_tree(levels: list[Level], min_length: int, conditions: Conditions) -> Tree:
    """The levels as a tree, with a count of zero for each pattern that the query does not want."""
    tree = _preorder_tree(levels)
    path = np.empty(len(levels), np.int32)
    clear_unwanted(tree, min_length, conditions, path, np.zeros(len(conditions.roles), np.int64))
    return tree


def _extensions(levels: list[Level]) -> tuple[Level, Int64s, Int64s]:
    """List the extensions that patterns of the last level may take.

    Returns the list, and for each pattern its first row there and its number of rows.
    """
    last = levels[-1]
    rows = np.arange(len(last.counts))
    if len(levels) > 1:  # the children of its suffix
        firsts = last.parents.searchsorted(last.suffixes)
        sizes = last.parents.searchsorted(last.suffixes, side="right") - firsts
        return last._replace(suffixes=rows), firsts, sizes
    both = np.concatenate([last.extensions, last.extensions | JOINS])
    options = last._replace(suffixes=np.tile(rows, 2), extensions=both)
    return options, np.zeros_like(rows), np.full_like(rows, len(both))


def _candidates(
    last: Level, parents: Int64s, options: Level, firsts: Int64s, sizes: Int64s
) -> Level:
    """Extend each parent by its rows of `options`. An item joins a step only after smaller ones."""
    rows = positions_of(firsts, sizes)
    parents = np.repeat(parents, sizes)
    extensions = options.extensions[rows]
    step_sizes = 1 + last.step_sizes[parents] * (extensions & JOINS)
    candidates = Level(parents, options.suffixes[rows], extensions, step_sizes, np.zeros_like(rows))
    return candidates.only((step_sizes == 1) | (extensions >> 1 > last.extensions[parents] >> 1))


def _preorder_tree(levels: list[Level]) -> Tree:
    """Put the patterns of all levels into preorder."""
    sizes = [np.ones(len(level.counts), np.int64) for level in levels]  # of each one's subtree
    for length in range(len(levels) - 1, 0, -1):
        np.add.at(sizes[length - 1], levels[length].parents, sizes[length])
    tree = Tree._make(np.empty(sizes[0].sum(), kind) for kind in ("i4", "i4", "i8"))
    places = np.array([-1])
    for length, (level, subtree_sizes) in enumerate(zip(levels, sizes, strict=True), 1):
        before = offsets_of(subtree_sizes)[:-1]
        places = (
            places[level.parents] + 1 + before - before[level.parents.searchsorted(level.parents)]
        )
        tree.extensions[places], tree.lengths[places] = level.extensions, length
        tree.counts[places] = level.counts
    return tree
