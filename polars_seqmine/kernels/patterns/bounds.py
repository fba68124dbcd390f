"""Adds up two prefix trees whose nodes carry bounds."""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Int32s, Int64s, Matrix, inner, kernel
from polars_seqmine.kernels.patterns.tree import JOINS


class Nodes(NamedTuple):
    """A tree in preorder, as in tree.py. A node's true count lies from `lowers` to `uppers`."""

    extensions: Int32s
    lengths: Int32s
    lowers: Int64s
    uppers: Int64s
    counts: Int64s  # the paper's count


class Absent(NamedTuple):
    """How a pattern that is not in a tree reads. Its lower bound is zero."""

    upper: int
    floor: int  # its count: the `min` of SS-MB


@inner
def _rank(nodes: Nodes, node: int) -> int:
    """Of two nodes whose parents are on one path, the one with the smaller rank comes first."""
    if node == len(nodes.lengths):
        return 0
    extension = np.int64(nodes.extensions[node])
    return int((extension & JOINS) << 31 | extension >> 1) - (int(nodes.lengths[node]) << 32)


@inner
def _add(
    side: Nodes, node: int, present: bool, absent: Absent, path: Int64s, total: Nodes, place: int
) -> None:
    """Add one side's share. `path` holds its upper bounds of the node's prefixes, by length."""
    length = total.lengths[place]
    path[length] = min(side.uppers[node] if present else absent.upper, path[length - 1])
    total.uppers[place] += path[length]
    total.lowers[place] += side.lowers[node] if present else 0
    total.counts[place] += side.counts[node] if present else absent.floor


@kernel
def add_trees(
    left: Nodes,
    left_absent: Absent,
    right: Nodes,
    right_absent: Absent,
    total: Nodes,
    paths: Matrix[Int64s],
) -> int:
    """Write the union into `total`, which starts as zeros, and return its size.

    No pattern occurs more often than its prefix, on either side, which tightens the upper bounds.
    `paths` is scratch: a row for each side, starting with its number of sequences.
    """
    at_left = at_right = size = 0
    while at_left < len(left.lengths) or at_right < len(right.lengths):
        left_rank, right_rank = _rank(left, at_left), _rank(right, at_right)
        in_left, in_right = left_rank <= right_rank, right_rank <= left_rank
        total.extensions[size] = left.extensions[at_left] if in_left else right.extensions[at_right]
        total.lengths[size] = left.lengths[at_left] if in_left else right.lengths[at_right]
        _add(left, at_left, in_left, left_absent, paths[0], total, size)
        _add(right, at_right, in_right, right_absent, paths[1], total, size)
        at_left += in_left
        at_right += in_right
        size += 1
    return size
