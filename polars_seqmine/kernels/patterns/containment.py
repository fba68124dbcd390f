"""Marks the patterns of a tree that a longer one contains.

For each pattern, the tree is walked along its subsequences. The first visit to a node is by its
earliest match, so only that one need go on to later steps; every visit can add to its own step.
A subtree is skipped if it has no pattern of the same count that the remaining items could reach.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import (
    Booleans,
    Int32s,
    Int64s,
    Matrix,
    UInt32s,
    UInt64s,
    inner,
    kernel,
)
from polars_seqmine.kernels.patterns.tree import JOINS, Tree
from polars_seqmine.kernels.primitives import ONE, ZERO

# The columns of a frame: a node, the next position in the pattern to extend it by, whether this is
# its first visit, and the first position after the step in which its match ends.
_NODE, _CURSOR, _FIRST_VISIT, _LATER = range(4)


class Family(NamedTuple):
    """The children of node n are at `offsets[n + 1]` to `offsets[n + 2]`. The root is node −1."""

    parents: Int64s
    offsets: UInt32s
    children: UInt32s
    keys: UInt32s  # of the children: joins << 31 | item, rising among siblings
    # [node, n]: the `_bit` of the count of each pattern that is at most n items below the node.
    # The last column has all of the subtree, and the last row is the root's.
    counts_below: Matrix[UInt64s]


class Trail(NamedTuple):
    """Scratch for the walk along one pattern's subsequences."""

    visited: Int32s  # by node: the last pattern that reached it, plus one
    path: Int32s
    repeated: (
        Int32s  # by position: the last earlier one that makes a visit from here needless, or −1
    )
    frames: Matrix[Int64s]  # by depth


@inner
def _bit(number: int) -> np.uint64:
    """Equal numbers have the same bit, and most others have not."""
    return ONE << np.uint64(number & 63)


@kernel
def note_counts_below(counts: Int64s, family: Family) -> None:
    """Fill in `counts_below`, which starts as zeros."""
    for node in range(len(counts) - 1, -1, -1):
        below, above = family.counts_below[node], family.counts_below[family.parents[node]]
        for distance in range(len(below)):
            below[distance] |= _bit(counts[node]) if counts[node] else ZERO
            above[min(distance + 1, len(below) - 1)] |= below[distance]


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


@inner
def _find_repeats(path: Int32s, repeated: Int32s) -> None:
    """An item that ends its step leads nowhere new if an earlier one like it has opened a step."""
    for position in range(len(path)):
        earlier = position - 1
        while earlier >= 0 and path[earlier] >> 1 != path[position] >> 1:
            earlier -= 1
        ends_its_step = position + 1 == len(path) or not path[position + 1] & JOINS
        repeated[position] = earlier if ends_its_step else -1


@inner
def _next_child(
    family: Family, path: Int32s, repeated: Int32s, stop: int, sought: np.uint64, frame: Int64s
) -> int:
    """Move a frame's cursor past the next item that gives a child worth a visit, or return −1."""
    for position in range(frame[_CURSOR], stop):
        extension = int(path[np.uint64(position)])
        joins = int(position < frame[_LATER])
        if not joins | frame[_FIRST_VISIT]:
            break
        if repeated[np.uint64(position)] >= frame[_LATER]:
            continue
        child = _child(family, frame[_NODE], joins << 31 | extension >> 1)
        distance = min(len(path) - position, family.counts_below.shape[1]) - 1
        if child >= 0 and family.counts_below[child, distance] & sought:
            frame[_CURSOR] = position + 1
            return child
    return -1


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
        sought = _bit(tree.counts[pattern]) if same_count else ~ZERO
        node = pattern
        for position in range(length - 1, -1, -1):
            path[position] = tree.extensions[node]
            node = family.parents[node]
        frames[0, _NODE] = -1
        frames[0, _CURSOR] = frames[0, _LATER] = 0
        frames[0, _FIRST_VISIT] = 1
        _find_repeats(path[:length], trail.repeated)
        depth = 0
        while depth >= 0:
            frame = frames[depth]
            stop = min(length, depth + 1 + most_left_out)
            child = _next_child(family, path[:length], trail.repeated, stop, sought, frame)
            if child < 0:
                depth -= 1
                continue
            if child == pattern:
                continue
            if not same_count or tree.counts[child] == tree.counts[pattern]:
                contained[child] = True
            depth += 1
            frames[depth, _NODE] = child
            frames[depth, _CURSOR] = frame[_CURSOR]
            later = frame[_CURSOR]
            while later < length and path[later] & JOINS:
                later += 1
            frames[depth, _LATER] = later
            frames[depth, _FIRST_VISIT] = trail.visited[child] != pattern + 1
            trail.visited[child] = pattern + 1
