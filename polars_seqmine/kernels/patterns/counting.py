"""Counts and matches the patterns of a given prefix tree.

The walk is PrefixSpan's (ends.py), led by the tree. The pass over a node's entries counts *every*
extension, which gives the counts of the tree's border beside those of the node's children.

Unlike bitmaps.py, it takes time limits. For 1,000 patterns it is 10 to 12 times as fast as the
matcher (benchmarks/alternatives.py).
"""

from typing import NamedTuple

from polars_seqmine.kernels.jit import Int32s, Int64s, Matrix, UInt32s, inner, kernel
from polars_seqmine.kernels.patterns.ends import (
    SEQUENCE,
    ExtensionCounts,
    Sequences,
    count_extensions,
    has_room,
    last_step_size,
    project_children,
    reserve,
)
from polars_seqmine.kernels.patterns.suffixes import SearchLimits, count_of
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.kernels.stacks import RowStack, top_of

# What a walk finds beside the counts: nothing; how many frequent extensions the tree lacks; which
# sequences hold some of the nodes; each sequence's first match of some of the nodes.
COUNTS, BORDER, HOLDERS, FIRST_MATCHES = range(4)
ROOT = -1


class Links(NamedTuple):
    """By node, with one more place at the end, which `ROOT` indexes."""

    parents: Int64s
    ends: Int64s  # one past its last descendant


class TreeWalk(NamedTuple):
    """A tree to count, into its own `counts`, and what else to find."""

    tree: Tree
    links: Links
    mode: int
    limits: SearchLimits  # nodes below one that does not reach `min_count` are not counted
    places: Int64s  # by node: its row of holders, or its first row in `firsts`; −1 for none
    firsts: Matrix[UInt32s]


@inner
def _note_firsts(entries: UInt32s, place: int, firsts: UInt32s) -> None:
    """Copy each sequence's first entry to `firsts`, from row `place` on."""
    for entry in range(len(entries)):
        if entry == 0 or entries[entry - 1, SEQUENCE] != entries[entry, SEQUENCE]:
            for column in range(entries.shape[1]):
                firsts[place, column] = entries[entry, column]
            place += 1


@kernel
def build_trie(extensions: Int32s, offsets: Int64s, tree: Tree, leaves: Int64s) -> int:
    """Build the tree of patterns that are in ascending order. Returns its number of nodes."""
    size = 0
    for pattern in range(len(leaves)):
        current = extensions[offsets[pattern] : offsets[pattern + 1]]
        previous = extensions[offsets[max(pattern - 1, 0)] : offsets[pattern]]
        shared = 0
        while shared < min(len(current), len(previous)) and current[shared] == previous[shared]:
            shared += 1
        for position in range(shared, len(current)):
            tree.extensions[size] = current[position]
            tree.lengths[size] = position + 1
            size += 1
        leaves[pattern] = size - 1
    return size


@kernel
def link(lengths: Int32s, links: Links) -> None:
    """Fill in each node's parent, and where its subtree ends."""
    parent = ROOT
    for node in range(len(lengths) + 1):
        while parent != ROOT and (node == len(lengths) or lengths[parent] >= lengths[node]):
            links.ends[parent] = node
            parent = links.parents[parent]
        links.parents[node] = parent
        parent = node
    links.ends[ROOT] = len(lengths)


@kernel
def count_tree(
    sequences: Sequences,
    walk: TreeWalk,
    budget: int,
    stack: RowStack,
    nodes: int,
    counter: ExtensionCounts,
) -> tuple[int, int]:
    """Work off a stack whose keys are nodes of the tree.

    Returns the nodes that are left, and how many frequent extensions were seen that the tree lacks.
    """
    tree, links, limits, places = walk.tree, walk.links, walk.limits, walk.places
    top = top_of(stack, nodes)
    tally = counter.tally
    missed = 0
    while nodes and budget >= 0 and has_room(sequences, stack, top):
        nodes -= 1
        node, length = stack.nodes[nodes]["key"], stack.nodes[nodes]["length"]
        high = top  # the node's entries lie from `top` to `high`
        top -= stack.nodes[nodes]["size"]
        if length:
            stack.path[length - 1] = tree.extensions[node]
            if walk.mode == FIRST_MATCHES and places[node] >= 0:
                _note_firsts(stack.entries[top:high], places[node], walk.firsts)
                budget -= high - top
                if links.ends[node] == node + 1:
                    continue
        may_join = (
            sequences.itemsets and 0 < last_step_size(stack.path[:length]) < limits.max_step_size
        )
        child = node + 1
        while walk.mode == HOLDERS and child < links.ends[node]:
            counter.rows[tree.extensions[child]] = max(places[child], 0)
            child = links.ends[child]
        entries = stack.entries[top:high]
        frequent, work = count_extensions(  # with all the entries to spare, every count is exact
            sequences, entries, length == 0, may_join, limits.min_count, len(entries), counter
        )
        budget -= work

        first = nodes
        size = 0
        child = node + 1
        while child < links.ends[node]:
            extension = tree.extensions[child]
            count = tree.counts[child] = count_of(tally, extension)
            counter.rows[extension] = 0
            frequent -= count >= limits.min_count
            grows = links.ends[child] > child + 1
            grows |= walk.mode == BORDER and length + 1 < limits.max_length
            grows |= walk.mode == FIRST_MATCHES and places[child] >= 0
            if grows and count >= limits.min_count:
                waiting = stack.nodes[nodes]
                waiting["key"], waiting["length"] = child, length + 1
                waiting["size"] = reserve(sequences, counter, extension, size)
                nodes += 1
                size += waiting["size"]
            child = links.ends[child]
        missed += frequent
        if size:
            project_children(sequences, stack, top, high, size, length == 0, may_join, counter)
            for waiting in stack.nodes[first:nodes]:
                counter.places[tree.extensions[waiting["key"]]] = 0
            top += size
    return nodes, missed
