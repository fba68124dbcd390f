"""Patterns as a prefix tree in preorder, and how the tree becomes rows.

A node adds one item to its parent, the nearest earlier node that is one item shorter. Its
*extension* is the item's code times two, plus one if the item joins the parent's last step and
does not open a new one. Siblings that open a step come first, then those that join, each by item.
Preorder is then the ascending order of the patterns, so the result's order (count, length,
pattern) is one counting sort away. A node with the count zero is only there as a prefix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, inner, kernel

JOINS = 1  # the flag in an extension

Path = tuple[tuple[int, int], ...]  # (joins, item code) for each item; sorts as patterns do


class Tree(NamedTuple):
    extensions: Int32s
    lengths: Int32s
    counts: Int64s


class Output(NamedTuple):
    """Where a search writes its nodes. `used[0]` of them are filled."""

    tree: Tree
    used: Int64s


class Buckets(NamedTuple):
    """Rows with the same count and length share bucket `first[count] + length`."""

    first: Int64s
    rows: Int64s
    steps: Int64s
    items: Int64s


class PatternBuffers(NamedTuple):
    """The buffers of a column of lists of lists."""

    row_offsets: Int64s
    step_offsets: Int64s  # empty if every step has one item
    codes: UInt32s


def new_tree(size: int) -> Tree:
    return Tree(np.empty(size, np.int32), np.empty(size, np.int32), np.zeros(size, np.int64))


def joined(trees: Sequence[Tree]) -> Tree:
    """The trees' nodes, one after the other."""
    if len(trees) == 1:
        return trees[0]
    return Tree._make(np.concatenate(arrays) for arrays in zip(new_tree(0), *trees, strict=True))


def path_of(extensions: Int32s, codes: Int32s | None = None) -> Path:
    """The extensions as a path. `codes` turns a projection's local item codes into the table's."""
    items = extensions >> 1 if codes is None else codes[extensions >> 1]
    return tuple(zip((extensions & JOINS).tolist(), items.tolist(), strict=True))


def recoded(extensions: Int32s, codes: Int32s) -> Int32s:
    """The extensions, with `codes[c]` in place of each item code c."""
    return np.asarray(codes[extensions >> 1] << 1 | extensions & JOINS)


@inner
def is_full(output: Output) -> bool:
    return bool(output.used[0] == len(output.tree.counts))


@inner
def emit(output: Output, extension: int, length: int, count: int) -> None:
    """Append a node, in place of any branch that ended with no wanted pattern."""
    tree = output.tree
    used = output.used[0]
    while used > 0 and tree.counts[used - 1] == 0 and tree.lengths[used - 1] >= length:
        used -= 1
    tree.extensions[used] = extension
    tree.lengths[used] = length
    tree.counts[used] = count
    output.used[0] = used + 1


@kernel
def find_longest(tree: Tree, longest: Int64s) -> None:
    """Fill in, for each count, the length of the longest pattern that has it."""
    for node in range(len(tree.counts)):
        longest[tree.counts[node]] = max(longest[tree.counts[node]], tree.lengths[node])


@kernel
def measure_buckets(tree: Tree, buckets: Buckets, steps: Int64s) -> None:
    """Count each bucket's rows and steps. `steps` is scratch, a zero for each length."""
    for node in range(len(tree.counts)):
        length = tree.lengths[node]
        steps[length] = steps[length - 1] + 1 - (tree.extensions[node] & JOINS)
        if tree.counts[node]:
            bucket = buckets.first[tree.counts[node]] + length
            buckets.rows[bucket] += 1
            buckets.steps[bucket] += steps[length]


@kernel
def fill_rows(tree: Tree, low: int, cursors: Buckets, lists: PatternBuffers, path: Int32s) -> None:
    """Write the patterns of the buckets from `low` on, each where its `cursors` point."""
    for node in range(len(tree.counts)):
        length = tree.lengths[node]
        path[length - 1] = tree.extensions[node]
        bucket = cursors.first[tree.counts[node]] + length - low
        if tree.counts[node] == 0 or not 0 <= bucket < len(cursors.rows):
            continue
        step, item = np.uint64(cursors.steps[bucket]), np.uint64(cursors.items[bucket])
        lists.row_offsets[cursors.rows[bucket]] = step
        codes = lists.codes[item : item + np.uint64(length)]
        for place in range(len(codes)):
            codes[place] = path[place] >> 1
        if len(lists.step_offsets):
            for place in range(len(codes)):
                if not path[place] & JOINS:
                    lists.step_offsets[step] = item + np.uint64(place)
                    step += np.uint64(1)
        else:
            step += np.uint64(length)
        item += np.uint64(length)
        cursors.rows[bucket] += 1
        cursors.steps[bucket] = step
        cursors.items[bucket] = item
