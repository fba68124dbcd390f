"""PrefixSpan's search over every end of a match (ends.py), for the questions that need them.

Those are time limits, conditions on the items, and the pruning of what cannot be closed.
"""

from typing import Any, NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Int32s, Int64s, UInt8s, UInt32s, inner, kernel
from polars_seqmine.kernels.patterns.backscan import Zones, grows_backward
from polars_seqmine.kernels.patterns.ends import (
    LIMIT,
    TOKEN,
    ExtensionCounts,
    Sequences,
    count_extensions,
    has_room,
    last_step_size,
    project_children,
    reserve,
)
from polars_seqmine.kernels.patterns.suffixes import SearchLimits, count_of, needed_count
from polars_seqmine.kernels.patterns.tree import JOINS, Output, Tree, emit, is_full
from polars_seqmine.kernels.primitives import sort
from polars_seqmine.kernels.stacks import RowStack, top_of

FIRST, LAST, REQUIRED = 1, 2, 4  # an item's roles


class Conditions(NamedTuple):
    roles: UInt8s  # by item. Where the caller names no first or last item, all are
    required: int  # how many items have that role
    repeats: bool
    narrows: bool  # whether an item that cannot extend a pattern cannot come later either


class ConditionState(NamedTuple):
    """Which conditions a pattern meets, and how many required items it lacks."""

    first: bool
    last: bool
    missing: int


@inner
def _check_conditions(
    path: Int32s, conditions: Conditions, used: Int64s, stamp: int
) -> ConditionState:
    """Check a pattern against the conditions, and stamp its items in `used`."""
    first_step = last_step = steps = 0
    missing = conditions.required
    for extension in path:
        roles = conditions.roles[extension >> 1]
        steps += not extension & JOINS
        last_step = roles | (last_step if extension & JOINS else 0)
        first_step |= roles * (steps == 1)
        missing -= roles & REQUIRED != 0 and used[extension >> 1] != stamp
        used[extension >> 1] = stamp
    return ConditionState(first_step & FIRST != 0, last_step & LAST != 0, missing)


@kernel
def clear_unwanted(
    tree: Tree, min_length: int, conditions: Conditions, path: Int32s, used: Int64s
) -> None:
    """Zero the counts of the patterns that the search below would not report."""
    for node in range(len(tree.counts)):
        length = tree.lengths[node]
        repeats = False
        path[length - 1] = tree.extensions[node]
        for extension in path[:length]:
            repeats |= used[extension >> 1] == -node - 1
            used[extension >> 1] = -node - 1
        state = _check_conditions(path[:length], conditions, used, node + 1)
        wanted = state.first and state.last and not state.missing
        if not wanted or length < min_length or (repeats and not conditions.repeats):
            tree.counts[node] = 0


@inner
def _can_get_long(entries: UInt32s, needed: int, min_count: int) -> bool:
    """Whether at least `min_count` entries have room for `needed` more items."""
    roomy = 0
    for entry in range(len(entries)):
        roomy += entries[entry, LIMIT] > entries[entry, TOKEN] + needed
    return roomy >= min_count


@inner
def _choose(
    frequent: Int64s,
    length: int,
    state: ConditionState,
    itemsets: bool,
    conditions: Conditions,
    used: Int64s,
    stamp: int,
) -> int:
    """Keep the extensions that can lead to a wanted pattern, as keys in reverse tree order."""
    kept = 0
    missing = state.missing
    can_end = False
    for extension in frequent:
        item, joins = extension >> 1, extension & JOINS
        roles = conditions.roles[item]
        seen = used[item] == stamp
        can_end |= roles & LAST != 0 or (joins and state.last)
        if roles & REQUIRED and abs(used[item]) != stamp:
            missing -= 1
            used[item] = -stamp
        can_start = state.first or ((length == 0 or joins) and (itemsets or roles & FIRST))
        if can_start and (conditions.repeats or not seen):
            frequent[kept] = -(joins << 31 | item)
            kept += 1
    sort(frequent[:kept])
    return kept if not conditions.narrows or (missing == 0 and can_end) else 0


@kernel
def constrained_search(
    sequences: Sequences,
    limits: SearchLimits,
    conditions: Conditions,
    zones: Zones,
    budget: int,
    stack: RowStack,
    nodes: int,
    counter: ExtensionCounts,
    used: Int64s,
    output: Output,
) -> int:
    """Work off a stack whose keys are extensions. Returns the nodes that are left.

    `zones` with no room turns off the pruning for closed patterns.
    """
    top = top_of(stack, nodes)
    tally = counter.tally
    while nodes and budget >= 0 and has_room(sequences, stack, top) and not is_full(output):
        if nodes + len(counter.places) > len(stack.nodes):
            break
        nodes -= 1
        node = stack.nodes[nodes]
        length = node["length"]
        high = top  # the node's entries lie from `top` to `high`
        top -= node["size"]
        entries = stack.entries[top:high]
        path = stack.path[:length]
        tally.clock[0] += 1
        stamp = tally.clock[0]
        budget -= 8 + length
        if length:
            path[-1] = node["key"]
            if len(zones.bounds) and grows_backward(sequences, entries, path, zones):
                continue
        state = _check_conditions(path, conditions, used, stamp)
        if length:
            wanted = state.first and state.last and not state.missing
            count: Any = np.int64(node["count"]) if wanted and length >= limits.min_length else 0
            emit(output, node["key"], length, count)
        needed = max(limits.min_length - length, state.missing, 1)
        if length + needed > limits.max_length or (
            length and not _can_get_long(entries, needed, limits.min_count)
        ):
            continue

        may_join = sequences.itemsets and 0 < last_step_size(path) < limits.max_step_size
        min_count = needed_count(limits, length + 1)
        spare: Any = (np.int64(node["count"]) if length else len(entries)) - min_count
        frequent, work = count_extensions(
            sequences, entries, length == 0, may_join, min_count, spare, counter
        )
        budget -= work
        keys = tally.frequent[:frequent]
        first = nodes
        size = 0
        chosen = _choose(keys, length, state, sequences.itemsets, conditions, used, stamp)
        for key in keys[:chosen]:
            child = stack.nodes[nodes]
            extension = (-key & 2**31 - 1) << 1 | -key >> 31
            child["key"], child["length"] = extension, length + 1
            child["count"], child["size"] = count_of(tally, extension), 0
            if length + 1 < limits.max_length:
                child["size"] = reserve(sequences, counter, extension, size)
            nodes += 1
            size += child["size"]
        if size:
            project_children(sequences, stack, top, high, size, length == 0, may_join, counter)
            for child in stack.nodes[first:nodes]:
                counter.places[child["key"]] = 0
            top += size
    return nodes
