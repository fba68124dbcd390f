"""PrefixSpan's search over every end of a match (ends.py), for the questions that need them.

Those are time limits, conditions on the items, and the pruning of what cannot be closed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.backscan import Zones, grows_backward
from polars_seqmine.kernels.ends import (
    LIMIT,
    TOKEN,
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
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, inner, kernel
from polars_seqmine.kernels.sorting import sort
from polars_seqmine.kernels.suffixes import Rules
from polars_seqmine.kernels.tree import JOINS, Output, Tree, emit, is_full

FIRST, LAST, REQUIRED = 1, 2, 4  # an item's roles


class Conditions(NamedTuple):
    roles: NDArray[np.uint8]  # by item. Where the caller names no first or last item, all are
    required: int  # how many items have that role
    repeats: bool
    narrows: bool  # whether an item that cannot extend a pattern cannot come later either


class Standing(NamedTuple):
    """How far a pattern meets the conditions."""

    first: bool
    last: bool
    missing: int


@inner
def _judge(path: Int32s, conditions: Conditions, used: Int64s, stamp: int) -> Standing:
    """Also stamps the pattern's items in `used`."""
    first_step = last_step = steps = 0
    missing = conditions.required
    for extension in path:
        roles = conditions.roles[extension >> 1]
        steps += not extension & JOINS
        last_step = roles | (last_step if extension & JOINS else 0)
        first_step |= roles * (steps == 1)
        missing -= roles & REQUIRED != 0 and used[extension >> 1] != stamp
        used[extension >> 1] = stamp
    return Standing(first_step & FIRST != 0, last_step & LAST != 0, missing)


@kernel
def clear_unwanted(
    tree: Tree, min_length: int, conditions: Conditions, path: Int32s, used: Int64s
) -> None:
    """Zero the counts of the patterns that the search below would not report."""
    for node in range(len(tree.counts)):
        length, repeats = tree.lengths[node], False
        path[length - 1] = tree.extensions[node]
        for extension in path[:length]:
            repeats |= used[extension >> 1] == -node - 1
            used[extension >> 1] = -node - 1
        standing = _judge(path[:length], conditions, used, node + 1)
        wanted = standing.first and standing.last and not standing.missing
        if not wanted or length < min_length or (repeats and not conditions.repeats):
            tree.counts[node] = 0


@inner
def _can_get_long(entries: UInt32s, needed: int, min_count: int) -> bool:
    roomy = 0
    for entry in range(len(entries)):
        roomy += entries[entry, LIMIT] > entries[entry, TOKEN] + needed
    return roomy >= min_count


@inner
def _choose(
    frequent: Int64s,
    length: int,
    standing: Standing,
    itemsets: bool,
    conditions: Conditions,
    used: Int64s,
    stamp: int,
) -> int:
    """Keep the extensions that can lead to a wanted pattern, as keys in reverse tree order."""
    kept, missing, can_end = 0, standing.missing, False
    for extension in frequent:
        item, joins = extension >> 1, extension & JOINS
        roles, seen = conditions.roles[item], used[item] == stamp
        can_end |= roles & LAST != 0 or (joins and standing.last)
        if roles & REQUIRED and abs(used[item]) != stamp:
            missing, used[item] = missing - 1, -stamp
        can_start = standing.first or ((length == 0 or joins) and (itemsets or roles & FIRST))
        if can_start and (conditions.repeats or not seen):
            frequent[kept] = -(joins << 31 | item)
            kept += 1
    sort(frequent[:kept])
    return kept if not conditions.narrows or (missing == 0 and can_end) else 0


@kernel
def guided_search(
    sequences: Sequences,
    rules: Rules,
    conditions: Conditions,
    zones: Zones,
    budget: int,
    stack: Waiting,
    nodes: int,
    offers: Offers,
    used: Int64s,
    output: Output,
) -> int:
    """Work off a stack whose keys are extensions. Returns the nodes that are left.

    `zones` with no room turns off the pruning for closed patterns.
    """
    top, tally = top_of(stack, nodes), offers.tally
    while nodes and budget >= 0 and has_room(sequences, stack, top) and not is_full(output):
        if nodes + len(offers.places) > len(stack.nodes):
            break
        nodes -= 1
        node, length = stack.nodes[nodes], stack.nodes[nodes]["length"]
        top, high = top - node["size"], top
        entries, path = stack.entries[top:high], stack.path[:length]
        tally.clock[0] += 1
        stamp = tally.clock[0]
        budget -= 8 + length
        if length:
            path[-1] = node["key"]
            if len(zones.bounds) and grows_backward(sequences, entries, path, zones):
                continue
        standing = _judge(path, conditions, used, stamp)
        if length:
            wanted = standing.first and standing.last and not standing.missing
            count = node["count"] if wanted and length >= rules.min_length else 0
            emit(output, node["key"], length, count)
        needed = max(rules.min_length - length, standing.missing, 1)
        if length + needed > rules.max_length or (
            length and not _can_get_long(entries, needed, rules.min_count)
        ):
            continue

        may_join = sequences.itemsets and 0 < last_step_size(path) < rules.max_step_size
        frequent, work = tally_offers(
            sequences, entries, length == 0, may_join, rules.min_count, offers
        )
        budget -= work
        keys = tally.frequent[:frequent]
        first, size = nodes, 0
        for key in keys[
            : _choose(keys, length, standing, sequences.itemsets, conditions, used, stamp)
        ]:
            child, extension = stack.nodes[nodes], (-key & 2**31 - 1) << 1 | -key >> 31
            child["key"], child["length"], child["count"] = (
                extension,
                length + 1,
                tally.counts[extension],
            )
            child["size"] = (
                reserve(sequences, offers, extension, size) if length + 1 < rules.max_length else 0
            )
            nodes, size = nodes + 1, size + child["size"]
        if size:
            deliver_offers(sequences, stack, top, high, size, length == 0, may_join, offers)
            for child in stack.nodes[first:nodes]:
                offers.places[child["key"]] = 0
            top += size
    return nodes
