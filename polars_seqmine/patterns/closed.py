"""Keeps the closed or the maximal patterns of a tree."""

import numpy as np

from polars_seqmine.kernels.events.tokens import sort_by_code
from polars_seqmine.kernels.jit import Int32s, Int64s, read_only
from polars_seqmine.kernels.patterns.containment import (
    Family,
    Trail,
    mark_contained,
    note_counts_below,
)
from polars_seqmine.kernels.patterns.counting import ROOT
from polars_seqmine.kernels.patterns.tree import JOINS, Tree
from polars_seqmine.patterns.query import UNLIMITED
from polars_seqmine.patterns.trie import links_of, pruned
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import Scratch

_PATTERNS_PER_TASK = 2**13
_DISTANCES = 8  # a line of the processor's cache for each node


def without_contained(tree: Tree, closed: bool, gapless: bool, context: Context) -> Tree:
    """Zero the count of each pattern that a longer pattern contains.

    If `closed`, the longer pattern must have the same count. `gapless` promises that between a
    pattern and any that contains it, the tree has a chain of patterns that grow one item at a time.
    A pass that leaves out one item is then enough. Otherwise that pass still leaves few patterns
    for a full pass, and whatever contains a remaining pattern is contained in a remaining pattern.
    """
    for most_left_out in (1,) if gapless else (1, UNLIMITED):
        if most_left_out > 1:
            tree, _ = pruned(tree, tree.counts > 0)
        tree = _without_contained(tree, closed, most_left_out, context)
    return tree


def _without_contained(tree: Tree, closed: bool, most_left_out: int, context: Context) -> Tree:
    """One pass, which zeroes at least the patterns up to `most_left_out` items shorter."""
    size = len(tree.counts)
    depth = int(tree.lengths.max(initial=0))
    parents = links_of(tree).parents[:size]
    offsets, children = np.zeros(size + 2, np.uint32), np.empty(size, np.uint32)
    sort_by_code(read_only((parents - ROOT).astype(np.uint32)), offsets, children)
    extensions = tree.extensions[children].astype(np.int64)
    keys = ((extensions & JOINS) << 31 | extensions >> 1).astype(np.uint32)
    counts_below = np.zeros((size + 1, 1 if most_left_out == 1 else _DISTANCES), np.uint64)
    family = Family(parents, offsets, children, keys, counts_below)
    note_counts_below(tree.counts, family)

    contained = np.zeros(size, np.bool_)
    patterns = np.flatnonzero(tree.counts)
    scratch = Scratch()

    def mark(containers: Int64s) -> None:
        trail = Trail(
            scratch.get(_unvisited, size),
            np.empty(depth, np.int32),
            np.empty(depth, np.int32),
            np.empty((depth + 1, 4), np.int64),
        )
        mark_contained(tree, family, containers, closed, most_left_out, trail, contained)

    context.map(mark, np.array_split(patterns, len(patterns) // _PATTERNS_PER_TASK + 1))
    return tree._replace(counts=np.where(contained, 0, tree.counts))


def _unvisited(size: int) -> Int32s:
    return np.zeros(size, np.int32)
