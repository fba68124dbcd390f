"""PrefixSpan's depth-first search, over both kinds of projection.

`scan` visits the children of a node that has many items (suffixes.py). Once a node has few
enough, `descend` searches all that lies below it (masks.py). Both stop when their budget of work,
their output or their stack is used up, and leave in plain sight what remains to be done.

An item can extend a child only if it extends the parent, so a node's candidates are its siblings.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import (
    Int32s,
    Int64s,
    Records,
    UInt32s,
    UInt64s,
    allocating_kernel,
    inner,
    kernel,
)
from polars_seqmine.kernels.patterns.masks import Masks, advance, build_masks, count_word, open_item
from polars_seqmine.kernels.patterns.suffixes import (
    Prefix,
    SearchLimits,
    Suffixes,
    Tally,
    extend,
    needed_count,
    project,
)
from polars_seqmine.kernels.patterns.tree import JOINS, Output, emit, is_full
from polars_seqmine.kernels.primitives import ONE, ZERO, lowest_bit

MAX_WORDS = 4
FINISHED = -1  # as a depth: nothing is left on the stack
HANDED_BACK = -2  # as a depth: the last child's projection is too large to search in passing

# A node on the stack. Its entries, tiles and children are runs of the stack's arrays.
FRAME = np.dtype(
    [
        ("entries", np.int64),
        ("size", np.int64),
        ("tiles", np.int64),
        ("first", np.int64),  # its first child
        ("joining", np.int64),  # its first child that joins the last step
        ("end", np.int64),  # one past its last child
        ("next", np.int64),  # the children from `next` to `stop` are still to visit
        ("stop", np.int64),
        ("step", np.int64),  # where its last step starts in the path
        ("step_size", np.int64),
        ("live", np.uint64),  # a bit for each word of the item sets that holds a child
    ]
)


class Stack(NamedTuple):
    frames: Annotated[Records, FRAME]
    entries: UInt32s
    tiles: UInt64s
    children: Int32s
    counts: Int64s
    path: Int32s  # the extensions that lead to the top frame
    totals: Int64s  # scratch: the count of every item, as a new step and then as joining one


class MaskNode(NamedTuple):
    """A node of `Masks`, and which of its children to search."""

    entries: UInt32s
    children: Int32s
    last_step: Int32s
    prefix: Prefix
    first: int
    stop: int


class SuffixNode(NamedTuple):
    """A node of `Suffixes`. Child i's suffixes begin at `starts[offsets[i]:offsets[i + 1]]`."""

    suffixes: Suffixes
    offsets: Int64s
    starts: UInt32s
    prefix: Prefix


class Budget(NamedTuple):
    """How much one call may take on."""

    work: int  # about one unit per entry and word, or token, that it reads
    mask_items: int  # the most items in `Masks`; with more, reading the suffixes is quicker
    mask_bytes: int  # the largest `Masks` of more than one word
    passing_steps: int  # the largest `Masks` that `scan` builds and searches by itself


@kernel
def suits_masks(suffixes: Suffixes, budget: Budget) -> bool:
    words = (len(suffixes.codes) + 63) // 64
    size = words * suffixes.steps * (24 if suffixes.itemsets else 16)
    return len(suffixes.codes) <= budget.mask_items and (words == 1 or size <= budget.mask_bytes)


@inner
def _plane_size(entries: int) -> int:
    return (entries + 63) // 64 * 64


@inner
def _tiles_size(masks: Masks, entries: int) -> int:
    return (len(masks.later) + len(masks.holds)) * _plane_size(entries)


@inner
def _count_items(
    masks: Masks, stack: Stack, frame: Any, top: int, live: np.uint64, joins: int
) -> int:
    """Fill a frame's tiles, and the totals, for one kind of extension. Returns the work done."""
    entries = stack.entries[frame["entries"] : frame["entries"] + frame["size"]]
    last_step = stack.path[frame["step"] : top]
    work = 0
    while live:
        word = lowest_bit(live)
        live &= live - ONE
        plane = word + joins * len(masks.later)
        tiles = stack.tiles[frame["tiles"] + plane * _plane_size(len(entries)) :]
        count_word(masks, entries, last_step, word, joins, tiles, stack.totals[64 * plane :])
        work += (len(entries) + 64) * (1 + 8 * joins)
    return work


@inner
def _keep_frequent(
    masks: Masks, stack: Stack, frame: Any, candidates: Int32s, joins: int, min_count: int
) -> None:
    totals = stack.totals[64 * joins * len(masks.later) :]
    end, live = np.uint64(frame["end"]), frame["live"]
    for candidate in candidates:
        item = np.uint64(np.uint32(candidate)) >> ONE
        frequent = np.uint64(totals[item] >= min_count)
        stack.children[end] = candidate & ~JOINS | joins
        stack.counts[end] = totals[item]
        live |= frequent << (item >> np.uint64(6))
        end += frequent  # no branch: a rare item is written over
    frame["end"], frame["live"] = end, live


@inner
def _has_room(masks: Masks, entries: UInt32s, needed: int, min_count: int) -> bool:
    """Whether enough entries are followed by `needed` more items."""
    long_enough = 0
    for entry in entries:
        long_enough += masks.room[entry] >= needed
    return long_enough >= min_count


@inner
def _push(masks: Masks, stack: Stack, frame: Any, child: Any, chosen: int, top: int) -> None:
    """Make `child` the frame of `frame`'s chosen child, as far as its entries."""
    extension = stack.path[top] = stack.children[chosen]
    item, joins = extension >> 1, extension & JOINS
    child["entries"] = frame["entries"] + frame["size"]
    child["size"] = stack.counts[chosen]
    child["tiles"] = frame["tiles"] + _tiles_size(masks, frame["size"])
    child["first"] = frame["end"]
    child["step"] = frame["step"] if joins else top
    child["step_size"] = frame["step_size"] + 1 if joins else 1
    plane = (item >> 6) + joins * len(masks.later)
    advance(
        masks,
        stack.entries[frame["entries"] : child["entries"]],
        stack.tiles[frame["tiles"] + plane * _plane_size(frame["size"]) + (item & 63) :],
        stack.path[child["step"] : top + 1],
        joins,
        stack.entries[child["entries"] :],
    )


@inner
def _fits(masks: Masks, stack: Stack, depth: int) -> bool:
    """Whether the stack can take any child of the frame at `depth`."""
    frame = stack.frames[depth]
    return bool(
        depth + 1 < len(stack.frames)
        and frame["tiles"] + 2 * _tiles_size(masks, frame["size"]) <= len(stack.tiles)
        and frame["end"] + 2 * len(masks.codes) <= len(stack.children)
    )


@inner
def _load(stack: Stack, node: MaskNode) -> int:
    """Put a node at the bottom of the stack. Returns how many of its children open a step."""
    for entry in range(len(node.entries)):
        stack.entries[entry] = node.entries[entry]
    for item in range(len(node.last_step)):
        stack.path[item] = node.last_step[item]
    frame = stack.frames[0]
    frame["entries"] = frame["tiles"] = frame["first"] = frame["step"] = 0
    frame["size"], frame["step_size"] = len(node.entries), node.prefix.step_size
    opening = 0
    for extension in node.children:
        opening += not extension & JOINS
    return opening


@kernel
def descend(
    masks: Masks, node: MaskNode, limits: SearchLimits, work_left: int, stack: Stack, output: Output
) -> tuple[int, int]:
    """Search below a node. Returns the depth of the top frame that is left, and the work done."""
    opening = _load(stack, node)
    as_steps, as_joins = node.children[:opening], node.children[opening:]
    live = ~ZERO >> np.uint64(64 - len(masks.later))
    depth: Any = np.int64(0)  # with a literal, Numba would compile the callees twice
    work = 0
    while True:
        # A new frame is on top, with its entries: find its children among the candidates.
        frame, top = stack.frames[depth], len(node.last_step) + depth
        frame["end"], frame["live"] = frame["first"], ZERO
        min_count = needed_count(limits, node.prefix.length + depth + 1)
        for joins in range(2):
            frame["joining"] = frame["end"]
            candidates = as_joins if joins else as_steps
            if len(candidates):
                work += _count_items(masks, stack, frame, top, live, joins)
                if depth and not limits.repeats:  # it is then no sibling of any child either
                    stack.totals[64 * joins * len(masks.later) + (stack.path[top - 1] >> 1)] = 0
                _keep_frequent(masks, stack, frame, candidates, joins, min_count)
        frame["next"], frame["stop"] = frame["first"], frame["end"]
        if depth == 0:
            frame["next"], frame["stop"] = node.first, node.stop
            work_left += 8 * work  # or a large node would spend its time starting over

        # Report children, here or further down the stack, until one can be extended.
        while True:
            frame = stack.frames[depth]
            chosen, length = frame["next"], node.prefix.length + depth + 1
            if chosen == frame["stop"]:
                depth -= 1
                if depth == FINISHED:
                    return depth, work
                continue
            if work > work_left or is_full(output) or not _fits(masks, stack, depth):
                return depth, work
            frame["next"] += 1
            extension = stack.children[chosen]
            encoded = masks.codes[extension >> 1] << 1 | extension & JOINS
            emit(output, encoded, length, stack.counts[chosen] * (length >= limits.min_length))
            if length == limits.max_length:
                continue
            child = stack.frames[depth + 1]
            _push(masks, stack, frame, child, chosen, len(node.last_step) + depth)
            work += child["size"]
            entries = stack.entries[child["entries"] : child["entries"] + child["size"]]
            needed = limits.min_length - length
            if needed <= 0 or _has_room(masks, entries, needed, limits.min_count):
                break

        # Any sibling that opens a step may follow it; later siblings of its kind may join it.
        may_join = len(masks.holds) > 0 and child["step_size"] < limits.max_step_size
        kind_end = frame["end"] if extension & JOINS else frame["joining"]
        as_steps = stack.children[frame["first"] : frame["joining"]]
        as_joins = stack.children[chosen + 1 : kind_end if may_join else 0]
        live = frame["live"]
        depth += 1


@allocating_kernel
def root_node(masks: Masks, suffixes: Suffixes, prefix: Prefix) -> MaskNode:
    last_step = np.empty(1, np.int32)
    last_step[0] = open_item(masks) << 1
    return MaskNode(masks.firsts, suffixes.children, last_step, prefix, 0, len(suffixes.children))


@allocating_kernel
def scan(
    node: SuffixNode,
    first: int,
    stop: int,
    limits: SearchLimits,
    budget: Budget,
    stack: Stack,
    tally: Tally,
    output: Output,
) -> tuple[int, Suffixes, int]:
    """Search below a node's children from `first` to `stop`.

    Returns the first child not reached, the projection of the one before it, and how that one
    was left: `FINISHED`, `HANDED_BACK`, or the depth at which `descend` stopped in it.
    """
    parent = suffixes = node.suffixes
    work_left = budget.work
    for child in range(first, stop):
        if work_left < 0 or is_full(output):
            return child, suffixes, FINISHED
        extension: Any = np.int64(parent.children[child])
        prefix = extend(node.prefix, extension)
        encoded = parent.codes[extension >> 1] << 1 | extension & JOINS
        emit(
            output,
            encoded,
            prefix.length,
            parent.counts[child] * (prefix.length >= limits.min_length),
        )
        if prefix.length == limits.max_length:
            continue
        starts = node.starts[node.offsets[child] : node.offsets[child + 1]]
        suffixes, read = project(parent, starts, extension, prefix, limits, tally)
        work_left -= 4 * read
        if len(suffixes.children) == 0:
            continue
        if suffixes.steps > budget.passing_steps or not suits_masks(suffixes, budget):
            return child + 1, suffixes, HANDED_BACK
        masks = build_masks(suffixes, limits)
        root = root_node(masks, suffixes, prefix)
        depth, work = descend(masks, root, limits, budget.work, stack, output)
        work_left -= work
        if depth != FINISHED:
            return child + 1, suffixes, depth
    return stop, suffixes, FINISHED
