"""Marks the patterns of a tree that a longer one contains.

For each pattern, the tree is walked along its subsequences. The first visit to a node is by its
earliest match, so only that one need go on to later steps; every visit can add to its own step.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, Matrix, UInt32s, inner, kernel
from polars_seqmine.kernels.patterns.tree import JOINS, Tree

_NODE, _CURSOR, _FIRST_VISIT, _LATER = range(4)  # the columns of a frame


class Family(NamedTuple):
    """The children of node n are at `offsets[n + 1]` to `offsets[n + 2]`. The root is node −1."""

    parents: Int64s
    offsets: UInt32s
    children: UInt32s
    keys: UInt32s  # of the children: joins << 31 | item, rising among siblings


class Trail(NamedTuple):
    """Scratch for the walk along one pattern's subsequences."""

    visited: Int32s  # by node: the last pattern that reached it, plus one
    path: Int32s
    frames: Matrix[Int64s]  # by depth


@inner
def _child(family: Family, node: int, key: int) -> int:
    """The child with that key, or −1."""
    low = np.uint64(family.offsets[node + 1])
    size = np.uint64(family.offsets[node + 2] - family.offsets[node + 1])
    while size > np.uint64(1):
        half = size >> np.uint64(1)
        low += half * np.uint64(family.keys[low + half] <= key)
        size -= half
    return family.children[low] + 0 if size and family.keys[low] == key else -1


@kernel
def mark_contained(
    tree: Tree,
    family: Family,
    patterns: Int64s,
    same_count: bool,
    most_left_out: int,
    trail: Trail,
    contained: Booleans,
) -> None:
    """Mark what `patterns` contain: at least all that lack up to `most_left_out` of their items."""
    path, frames = trail.path, trail.frames
    for pattern in patterns:
        length = tree.lengths[pattern]
        node = pattern
        for position in range(length - 1, -1, -1):
            path[position] = tree.extensions[node]
            node = family.parents[node]
        frames[0, _NODE], frames[0, _CURSOR] = -1, 0
        frames[0, _FIRST_VISIT] = frames[0, _LATER] = 1
        depth = 0
        while depth >= 0:
            frame = frames[depth]
            position = frame[_CURSOR]
            if position == length or position - depth > most_left_out:
                depth -= 1
                continue
            frame[_CURSOR] += 1
            frame[_LATER] |= not path[position] & JOINS
            if frame[_LATER] and not frame[_FIRST_VISIT]:
                depth -= 1
                continue
            child = _child(family, frame[_NODE], (1 - frame[_LATER]) << 31 | path[position] >> 1)
            if child < 0 or child == pattern:
                continue
            if not same_count or tree.counts[child] == tree.counts[pattern]:
                contained[child] = True
            depth += 1
            frame = frames[depth]
            frame[_NODE], frame[_CURSOR], frame[_LATER] = child, position + 1, 0
            frame[_FIRST_VISIT] = trail.visited[child] != pattern + 1
            trail.visited[child] = pattern + 1
