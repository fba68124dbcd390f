"""Counts and matches the patterns of a given prefix tree.

The walk is PrefixSpan's (ends.py), led by the tree. The pass over a node's entries counts *every*
extension, which gives the counts of the tree's border beside those of the node's children.
"""

from typing import NamedTuple

from polars_seqmine.kernels.ends import (
    SEQUENCE,
    Offers,
    Sequences,
    Waiting,
    deliver_offers,
    has_room,
    last_step_size,
    reserve,
    tally_offers,
    top_of,
)
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, UInt64s, inner, kernel
from polars_seqmine.kernels.suffixes import Rules
from polars_seqmine.kernels.tree import Tree

ROOT = -1


class Links(NamedTuple):
    """By node, with one more place at the end, which `ROOT` indexes."""

    parents: Int64s
    ends: Int64s  # one past its last descendant


class Notes(NamedTuple):
    """What to keep of some nodes' matches. Whichever of `holders` and `firsts` is not empty."""

    places: Int64s  # by node: its row in `holders`, or its first in `firsts`, or else −1
    holders: UInt64s  # a bit for each sequence. Row 0 is scratch
    firsts: UInt32s  # each sequence's first entry


@inner
def _note_firsts(entries: UInt32s, place: int, firsts: UInt32s) -> None:
    for entry in range(len(entries)):
        if entry == 0 or entries[entry - 1, SEQUENCE] != entries[entry, SEQUENCE]:
            for column in range(entries.shape[1]):
                firsts[place, column] = entries[entry, column]
            place += 1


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


@kernel
def count_tree(
    sequences: Sequences,
    tree: Tree,
    links: Links,
    rules: Rules,
    border: bool,
    notes: Notes,
    budget: int,
    stack: Waiting,
    nodes: int,
    offers: Offers,
) -> tuple[int, int]:
    """Work off a stack whose keys are nodes of the tree, filling in counts below frequent ones.

    Returns the nodes that are left and, if `border`, how many frequent patterns the tree lacks.
    """
    top, missed, tally = top_of(stack, nodes), 0, offers.tally
    while nodes and budget >= 0 and has_room(sequences, stack, top):
        nodes -= 1
        node, length = stack.nodes[nodes]["key"], stack.nodes[nodes]["length"]
        top, high = top - stack.nodes[nodes]["size"], top
        if length:
            stack.path[length - 1] = tree.extensions[node]
            if len(notes.firsts) and notes.places[node] >= 0:
                _note_firsts(stack.entries[top:high], notes.places[node], notes.firsts)
                budget -= high - top
                if links.ends[node] == node + 1:
                    continue
        may_join = (
            sequences.itemsets and 0 < last_step_size(stack.path[:length]) < rules.max_step_size
        )
        since, child = tally.clock[0], node + 1
        while len(offers.holders) and child < links.ends[node]:
            offers.rows[tree.extensions[child]] = max(notes.places[child], 0)
            child = links.ends[child]
        frequent, work = tally_offers(
            sequences, stack.entries[top:high], length == 0, may_join, rules.min_count, offers
        )
        budget -= work

        first, size, child = nodes, 0, node + 1
        while child < links.ends[node]:
            extension = tree.extensions[child]
            count = tree.counts[child] = tally.counts[extension] * (tally.stamps[extension] > since)
            offers.rows[extension] = 0
            frequent -= count >= rules.min_count
            grows = length + 1 < rules.max_length if border else links.ends[child] > child + 1
            grows |= len(notes.firsts) > 0 and notes.places[child] >= 0
            if grows and count >= rules.min_count:
                waiting = stack.nodes[nodes]
                waiting["key"], waiting["length"] = child, length + 1
                waiting["size"] = reserve(sequences, offers, extension, size)
                nodes, size = nodes + 1, size + waiting["size"]
            child = links.ends[child]
        missed += frequent * border
        if size:
            deliver_offers(sequences, stack, top, high, size, length == 0, may_join, offers)
            for waiting in stack.nodes[first:nodes]:
                offers.places[tree.extensions[waiting["key"]]] = 0
            top += size
    return nodes, missed
