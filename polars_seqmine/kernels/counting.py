"""Counts the patterns of a given prefix tree, and sees whether any frequent one lies outside it.

The walk is PrefixSpan's, led by the tree. One pass over a node's suffixes counts *every*
extension, which gives its children's counts and those of the tree's border at no further cost. A
second notes where the suffixes of the children begin.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.bits import prefetch
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, inner, kernel
from polars_seqmine.kernels.suffixes import AHEAD, Rules, Tally, note
from polars_seqmine.kernels.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.tree import JOINS, Tree

ROOT = -1
# A node that waits on the stack. Its suffixes' starts lie above those of the node below it.
NODE = np.dtype([("node", np.int64), ("size", np.int64)])


class Links(NamedTuple):
    """By node, with one more place at the end, which `ROOT` indexes."""

    parents: Int64s
    ends: Int64s  # one past its last descendant


class Waiting(NamedTuple):
    nodes: NDArray[Any]
    starts: UInt32s


class Scratch(NamedTuple):
    tally: Tally
    places: Int64s  # by extension: where its next start goes, plus one; zero between uses
    last_step: Int32s


@kernel
def plant(extensions: Int32s, offsets: Int64s, tree: Tree, leaves: Int64s) -> int:
    """Build the tree of patterns that are in ascending order. Returns its number of nodes."""
    size = 0
    for pattern in range(len(leaves)):
        own = extensions[offsets[pattern] : offsets[pattern + 1]]
        before = extensions[offsets[max(pattern - 1, 0)] : offsets[pattern]]
        shared = 0
        while shared < min(len(own), len(before)) and own[shared] == before[shared]:
            shared += 1
        for position in range(shared, len(own)):
            tree.extensions[size], tree.lengths[size] = own[position], position + 1
            size += 1
        leaves[pattern] = size - 1
    return size


@kernel
def link(lengths: Int32s, links: Links) -> None:
    parent = ROOT
    for node in range(len(lengths) + 1):
        while parent != ROOT and (node == len(lengths) or lengths[parent] >= lengths[node]):
            links.ends[parent] = node
            parent = links.parents[parent]
        links.parents[node], parent = parent, node
    links.ends[ROOT] = len(lengths)


@inner
def _read_last_step(tree: Tree, links: Links, node: int, room: Int32s) -> int:
    """Write the items of a node's last step at the end of `room`. Returns where they begin."""
    first = len(room)
    while node != ROOT:
        first -= 1
        room[first] = tree.extensions[node] >> 1
        node = links.parents[node] if tree.extensions[node] & JOINS else ROOT
    return first


@inner
def _visit(
    tokens: Int32s,
    starts: UInt32s,
    last_step: Int32s,
    may_join: bool,
    min_count: int,
    scratch: Scratch,
    found: UInt32s,
) -> tuple[int, int]:
    """Tally the extensions, and deliver those with a place. Returns frequent ones, tokens read."""
    tally = scratch.tally
    since = stamp = tally.clock[0]
    frequent = read = 0
    for entry in range(len(starts)):
        prefetch(tokens, starts[min(entry + AHEAD, len(starts) - 1)])
        stamp += 1
        position, later, matched = np.int64(starts[entry]), 0, len(last_step)
        while tokens[position] != END:
            token = tokens[position]
            position += 1
            later |= token & NEW_STEP
            matched *= 1 - (token & NEW_STEP)
            whole = matched == len(last_step)
            for joins in range(1 - later, 1 + (may_join & whole)):
                slot = np.uint64(token >> ITEM_SHIFT << 1 | joins)
                if len(found) and scratch.places[slot] and tally.stamps[slot] != stamp:
                    found[scratch.places[slot] - 1] = position
                    scratch.places[slot] += 1
                frequent = note(tally, slot, stamp, since, min_count, frequent)
            if may_join and not whole:
                matched += token >> ITEM_SHIFT == last_step[matched]
        read += position - starts[entry] + 1
    tally.clock[0] = stamp
    return frequent, read


@kernel
def count_tree(
    tokens: Int32s,
    tree: Tree,
    links: Links,
    rules: Rules,
    border: bool,
    budget: int,
    stack: Waiting,
    nodes: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Work off a stack, filling in `tree.counts` below frequent nodes.

    Returns the nodes that are left and, if `border`, how many frequent patterns the tree lacks.
    """
    top = missed = 0
    for waiting in stack.nodes[:nodes]:
        top += waiting["size"]
    while nodes and budget >= 0 and top + 2 * len(tokens) <= len(stack.starts):
        nodes -= 1
        node, size = stack.nodes[nodes]["node"], stack.nodes[nodes]["size"]
        starts, above = stack.starts[top - size : top], stack.starts[top:]
        top -= size
        last_step = scratch.last_step[_read_last_step(tree, links, node, scratch.last_step) :]
        may_join = 0 < len(last_step) < rules.max_step_size
        since = scratch.tally.clock[0]
        frequent, read = _visit(
            tokens, starts, last_step, may_join, rules.min_count, scratch, above[:0]
        )
        budget -= read

        first, delivered, child = nodes, 0, node + 1
        while child < links.ends[node]:
            slot = tree.extensions[child]
            count = tree.counts[child] = scratch.tally.counts[slot] * (
                scratch.tally.stamps[slot] > since
            )
            frequent -= count >= rules.min_count
            grows = (
                tree.lengths[child] < rules.max_length if border else links.ends[child] > child + 1
            )
            if grows and count >= rules.min_count:
                stack.nodes[nodes]["node"], stack.nodes[nodes]["size"] = child, count
                scratch.places[slot] = delivered + 1
                nodes, delivered = nodes + 1, delivered + count
            child = links.ends[child]
        missed += frequent * border
        if delivered:
            _visit(tokens, starts, last_step, may_join, rules.min_count, scratch, above)
            for entry in range(delivered):
                stack.starts[top + entry] = above[entry]
            for waiting in stack.nodes[first:nodes]:
                scratch.places[tree.extensions[waiting["node"]]] = 0
            top += delivered
    return nodes, missed
