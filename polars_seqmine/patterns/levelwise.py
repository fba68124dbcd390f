"""Exact patterns from pieces, with a pass over them for each length, as GSP has it.

A pattern is a candidate if it is frequent in the whole table both without its first item and
without its last. So no threshold is ever applied to a piece, and none can mislead.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.jit import Booleans, Int64s
from polars_seqmine.kernels.patterns.constrained import clear_unwanted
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
    """The query's tree, or None if it has more patterns than that, or more nodes."""
    limits = search_limits(query, sum(table.piece_sizes))
    conditions = conditions_of(query, table.labels)

    def frequent(candidates: Level) -> Level:
        tree = _tree([*levels, candidates])
        if len(candidates.counts):
            candidates.counts[:] = count_in_table(
                table, tree, tree.lengths > len(levels), query.limits
            )
        return candidates.only(
            candidates.counts >= limits.min_count + (len(levels) >= limits.tie_length)
        )

    def wanted_of(levels: list[Level]) -> Tree:
        tree, used = _tree(levels), np.zeros(len(conditions.roles), np.int64)
        clear_unwanted(tree, limits.min_length, conditions, np.empty(len(levels), np.int32), used)
        return tree

    levels: list[Level] = []
    parents, suffixes, step_sizes, counts = np.zeros((4, len(table.labels)), np.int64)
    levels.append(
        frequent(Level(parents, suffixes, np.arange(len(counts)) * 2, step_sizes + 1, counts))
    )
    tree = wanted_of(levels)
    while len(levels) < limits.max_length and len(levels[-1].counts):
        options, firsts, sizes = _extensions(levels)
        # The first run is short, since it often shows that there are too many.
        before = offsets_of(sizes)[:-1] - CANDIDATES_AT_ONCE // 16
        runs = np.unique(before // CANDIDATES_AT_ONCE, return_index=True)[1]
        level = levels[-1].only(np.zeros(len(sizes), np.bool_))
        for parents in np.split(np.arange(len(sizes)), runs[1:]):
            candidates = _candidates(levels[-1], parents, options, firsts[parents], sizes[parents])
            found = frequent(candidates.only(candidates.step_sizes <= limits.max_step_size))
            level = Level._make(map(np.concatenate, zip(level, found, strict=True)))
            tree = wanted_of([*levels, level])
            if np.count_nonzero(tree.counts) > most_wanted or len(tree.counts) > most_nodes:
                return None
        levels.append(level)
    return tree


def _extensions(levels: list[Level]) -> tuple[Level, Int64s, Int64s]:
    """What can extend each pattern of the last level: so many of these rows, from its first on."""
    last, rows = levels[-1], np.arange(len(levels[-1].counts))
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
    rows = positions_of(firsts, sizes)
    parents, extensions = np.repeat(parents, sizes), options.extensions[rows]
    step_sizes = 1 + last.step_sizes[parents] * (extensions & JOINS)
    candidates = Level(parents, options.suffixes[rows], extensions, step_sizes, np.zeros_like(rows))
    return candidates.only((step_sizes == 1) | (extensions >> 1 > last.extensions[parents] >> 1))


def _tree(levels: list[Level]) -> Tree:
    """The same patterns in preorder."""
    sizes = [np.ones(len(level.counts), np.int64) for level in levels]  # of each one's subtree
    for length in range(len(levels) - 1, 0, -1):
        np.add.at(sizes[length - 1], levels[length].parents, sizes[length])
    tree = Tree._make(np.empty(sizes[0].sum(), kind) for kind in ("i4", "i4", "i8"))
    places = np.array([-1])
    for length, (level, own) in enumerate(zip(levels, sizes, strict=True), 1):
        before = offsets_of(own)[:-1]
        places = (
            places[level.parents] + 1 + before - before[level.parents.searchsorted(level.parents)]
        )
        tree.extensions[places], tree.lengths[places] = level.extensions, length
        tree.counts[places] = level.counts
    return tree
