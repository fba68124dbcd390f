"""PrefixSpan's depth-first search, over both kinds of projection.

`scan` visits the children of a node that has many items (suffixes.py). Once a node has few
enough, `descend` searches all that lies below it (masks.py). Both stop when their budget of work,
their output or their stack is used up, and leave in plain sight what remains to be done.

An item can extend a child only if it extends the parent, so a node's candidates are its siblings.
Most nodes have no child. So entries are found and counted a block at a time, and a candidate is
dropped once the remaining entries cannot make it frequent.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import (
    Int32s,
    Int64s,
    Records,
    UInt8s,
    UInt32s,
    UInt64s,
    allocating_kernel,
    inner,
    kernel,
)
from polars_seqmine.kernels.patterns.masks import (
    Cursor,
    Masks,
    advance,
    beside,
    build_masks,
    open_item,
)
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
from polars_seqmine.kernels.primitives import (
    ONE,
    ZERO,
    bit_of_each,
    gather_bytes,
    lowest_bit,
    set_bits,
)

MAX_WORDS = 4  # in a set of items
BLOCK = 512  # the most entries that are counted at a time
ROW_SIZE = BLOCK + 64  # bytes; with a power of two, the rows would compete for lines of the cache
FINISHED = -1  # as a depth: nothing is left on the stack
HANDED_BACK = -2  # as a depth: the last child's projection is too large to search in passing

# A node on the stack. Its entries, columns and children are runs of the stack's arrays.
FRAME = np.dtype(
    [
        ("entries", np.int64),
        ("size", np.int64),
        ("columns", np.int64),  # there is room for one for each extension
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
    columns: UInt64s
    children: Int32s
    counts: Int64s
    path: Int32s  # the extensions that lead to the top frame
    # Scratch for a block: a row for each byte of an item set; and the sets of 32 entries' joins.
    rows: UInt8s
    joinable: UInt64s
    identity: UInt32s  # 0 to 31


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


class Candidates(NamedTuple):
    """Two runs of the stack's children: those that may open a new step, and those that may join."""

    first_opening: int
    stop_opening: int
    first_joining: int
    stop_joining: int
    live: np.uint64  # a bit for each word of the item sets that holds one of them


class Block(NamedTuple):
    """The entries of a node from `first` to `stop`, and which candidates stay after them."""

    first: int
    stop: int
    live: np.uint64  # a bit for each word of the item sets that holds a candidate
    min_count: int  # over the entries up to `stop`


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
def _column_size(entries: int) -> int:
    return (entries + 63) >> 6


@inner
def _columns_size(masks: Masks, entries: int) -> int:
    """The words that all the columns of a node take."""
    return 2 * len(masks.codes) * _column_size(entries)


@inner
def _gather_later(masks: Masks, stack: Stack, frame: Any, block: Block) -> int:
    """Fill the rows with the items that follow each of a block's entries. Returns the work done."""
    live = block.live
    while live:
        word = lowest_bit(live)
        live &= live - ONE
        later = masks.later[np.uint64(word)]
        entry = block.first
        while entry < block.stop:
            place = 8 * ROW_SIZE * word + entry - block.first
            first = frame["entries"] + entry
            gather_bytes(later, stack.entries, first, stack.rows, place, ROW_SIZE)
            entry += 32
    return set_bits(block.live) * (block.stop - block.first + 32)


@inner
def _gather_joining(masks: Masks, stack: Stack, frame: Any, block: Block, top: int) -> int:
    """As `_gather_later`, for the items that can join the last step, which ends at `top`."""
    last_step = stack.path[frame["step"] : top]
    entries = stack.entries[frame["entries"] + block.first : frame["entries"] + block.stop]
    live = block.live
    while live:
        word = lowest_bit(live)
        live &= live - ONE
        for entry in range(len(entries)):
            step = np.uint64(entries[entry])
            stack.joinable[entry & 31] = beside(masks, masks.holds[word], last_step, step)
            if entry & 31 == 31 or entry == len(entries) - 1:
                place = 8 * ROW_SIZE * word + (entry & -32)
                gather_bytes(stack.joinable, stack.identity, 0, stack.rows, place, ROW_SIZE)
    return 8 * set_bits(block.live) * len(entries)


@inner
def _bar(stack: Stack, item: int) -> None:
    """Take an item out of the rows, so that it extends no entry."""
    row = stack.rows[(item >> 3) * ROW_SIZE :]
    for entry in range(BLOCK):
        row[entry] &= 255 ^ 1 << (item & 7)


@inner
def _column_word(stack: Stack, extension: np.uint64, word: np.uint64) -> np.uint64:
    """Which entries an extension extends, of the 64 in one word of the block."""
    item = extension >> ONE
    place = (item >> np.uint64(3)) * np.uint64(ROW_SIZE) + (word << np.uint64(6))
    return bit_of_each(stack.rows, place, item & np.uint64(7))


@inner
def _count_candidates(
    stack: Stack, frame: Any, first: int, stop: int, block: Block, joins: int
) -> None:
    """Add a block to the columns and counts of the candidates from `first` to `stop`.

    Those that can still be frequent are appended to the frame's children. No branch decides that:
    a rare item is written over.
    """
    end, live = np.uint64(frame["end"]), frame["live"]
    columns = np.uint64(frame["columns"] + (block.first >> 6))
    in_block = ~ZERO >> np.uint64(-block.stop & 63)
    candidate = np.uint64(first)
    if frame["size"] <= 64:  # as most nodes are, and they are quicker without the inner loop
        while candidate < np.uint64(stop):
            extension = np.uint64(np.uint32(stack.children[candidate])) | np.uint64(joins)
            bits = _column_word(stack, extension, ZERO) & in_block
            stack.columns[columns + extension] = bits
            stack.children[end] = extension
            stack.counts[end] = set_bits(bits)
            is_kept = np.uint64(set_bits(bits) >= block.min_count)
            live |= is_kept << (extension >> np.uint64(7))
            end += is_kept
            candidate += ONE
    column_size = np.uint64(_column_size(frame["size"]))
    last = np.uint64(block.stop - block.first - 1) >> np.uint64(6)
    while candidate < np.uint64(stop):
        extension = np.uint64(np.uint32(stack.children[candidate])) | np.uint64(joins)
        column = columns + extension * column_size
        bits = stack.columns[column + last] = _column_word(stack, extension, last) & in_block
        count = set_bits(bits) + (stack.counts[candidate] if block.first else 0)
        for word in range(last):
            bits = _column_word(stack, extension, np.uint64(word))
            stack.columns[column + word] = bits
            count += set_bits(bits)
        stack.children[end] = extension
        stack.counts[end] = count
        is_kept = np.uint64(count >= block.min_count)
        live |= is_kept << (extension >> np.uint64(7))
        end += is_kept
        candidate += ONE
    frame["end"], frame["live"] = end, live


@inner
def _all_miss_too_many(masks: Masks, entries: UInt32s, live: np.uint64, spare: int) -> bool:
    """Whether each item is missing after more than `spare` of the entries, which is at most 3.

    That takes a few operations for 64 items. Where counts are low, it saves a quarter of the time.
    """
    while live:
        later = masks.later[np.uint64(lowest_bit(live))]
        live &= live - ONE
        # The sets of items with at least 1, 2, 3 and 4 misses. All start with 3 − `spare` misses.
        one = ~ZERO if spare < 3 else ZERO
        two = ~ZERO if spare < 2 else ZERO
        three = ~ZERO if spare < 1 else ZERO
        four = ZERO
        for entry in entries:
            missing = ~later[entry]
            four |= three & missing
            three |= two & missing
            two |= one & missing
            one |= missing
            if four == ~ZERO:
                break
        if four != ~ZERO:
            return False
    return True


@inner
def _has_room(masks: Masks, entries: UInt32s, needed: int, limits: SearchLimits) -> bool:
    """Whether enough entries are followed by `needed` more items."""
    long_enough = 0
    for entry in entries:
        long_enough += masks.room[entry] >= needed
    return long_enough >= limits.min_count


@inner
def _push(masks: Masks, stack: Stack, frame: Any, child: Any, chosen: int, top: int) -> None:
    """Make `child` the frame of `frame`'s chosen child. Its entries are still to be found."""
    extension = stack.path[np.uint64(top)] = stack.children[np.uint64(chosen)]
    child["entries"] = frame["entries"] + frame["size"]
    child["size"] = stack.counts[np.uint64(chosen)]
    child["columns"] = frame["columns"] + _columns_size(masks, frame["size"])
    child["first"] = frame["end"]
    child["step"] = frame["step"] if extension & JOINS else top
    child["step_size"] = frame["step_size"] + 1 if extension & JOINS else 1


@inner
def _fits(masks: Masks, stack: Stack, frame: Any, depth: int) -> bool:
    """Whether the stack can take any child of a frame, which is at `depth`."""
    return bool(
        depth + 1 < len(stack.frames)
        and frame["entries"] + 2 * frame["size"] + 32 <= len(stack.entries)
        and frame["columns"] + 2 * _columns_size(masks, frame["size"]) <= len(stack.columns)
        and frame["end"] + 2 * len(masks.codes) <= len(stack.children)
    )


@inner
def _load(masks: Masks, stack: Stack, node: MaskNode) -> Candidates:
    """Put a node at the bottom of the stack. Its children are counted again, for their columns."""
    for entry in range(len(node.entries)):
        stack.entries[entry] = node.entries[entry]
    for item in range(len(node.last_step)):
        stack.path[item] = node.last_step[item]
    frame = stack.frames[0]
    frame["entries"] = frame["columns"] = frame["first"] = frame["step"] = 0
    frame["size"] = len(node.entries)
    frame["step_size"] = node.prefix.step_size
    opening = 0
    for child in range(len(node.children)):
        stack.children[child] = node.children[child]
        opening += not node.children[child] & JOINS
    every_word = ~ZERO >> np.uint64(64 - len(masks.later))
    return Candidates(frame["first"], opening, opening, len(node.children), every_word)


@inner
def _find_children(
    masks: Masks,
    stack: Stack,
    depth: int,
    top: int,
    length: int,
    candidates: Candidates,
    limits: SearchLimits,
) -> int:
    """Find the top frame's entries and its children, and return the work done.

    Its pattern has `length` items, and ends at `top` in the path. If it turns out to have no child,
    the rest of its entries are never found.
    """
    frame = stack.frames[np.uint64(depth)]
    size = int(frame["size"])
    entries = frame["entries"]  # where they begin on the stack
    min_count = needed_count(limits, length + 1)
    extension = stack.path[np.uint64(top - 1)]
    lacking = limits.min_length - length if depth else 0
    word = counted = work = 0
    filled = entries if depth else size  # where the entries found so far end
    # No candidate can be dropped before it has missed more entries than the node can spare.
    block_size = min(_column_size(max((size - min_count) >> 1, size >> 4)) << 6 | 64, BLOCK)
    while True:
        stop = min(counted + block_size, size)
        wanted = entries + (size if lacking > 0 else stop)
        if filled < wanted:
            parent = stack.frames[np.uint64(depth - 1)]
            column = stack.columns[parent["columns"] + extension * _column_size(parent["size"]) :]
            cursor = Cursor(parent["entries"], word, filled, wanted)
            last_step = stack.path[frame["step"] : top]
            word, filled = advance(masks, stack.entries, column, last_step, cursor)
            if lacking > 0 and not _has_room(masks, stack.entries[entries:filled], lacking, limits):
                frame["end"] = frame["first"]
                return size
        may_join = candidates.first_joining < candidates.stop_joining
        if size - min_count <= 3 and not may_join and not counted:
            found = stack.entries[np.uint64(entries) : np.uint64(filled)]
            if _all_miss_too_many(masks, found, candidates.live, size - min_count):
                frame["end"] = frame["first"]
                return size
        for beyond in range(np.uint64(32)):  # `gather_bytes` reads on, so these must be steps too
            stack.entries[np.uint64(filled) + beyond] = 0

        block = Block(counted, stop, candidates.live, min_count - (size - stop))
        frame["end"] = frame["first"]
        frame["live"] = ZERO
        for joins in range(1 + may_join):
            first = candidates.first_joining if joins else candidates.first_opening
            last = candidates.stop_joining if joins else candidates.stop_opening
            if first < last:
                if joins:
                    work += _gather_joining(masks, stack, frame, block, top)
                else:
                    work += _gather_later(masks, stack, frame, block)
                if depth and not limits.repeats:  # it is then no sibling of any child either
                    _bar(stack, extension >> 1)
                _count_candidates(stack, frame, first, last, block, joins)
            if not joins:
                frame["joining"] = frame["end"]
        if stop == size or frame["end"] == frame["first"]:
            return work + stop
        counted = stop
        joining = frame["joining"]
        candidates = Candidates(frame["first"], joining, joining, frame["end"], frame["live"])


@kernel
def descend(
    masks: Masks, node: MaskNode, limits: SearchLimits, work_left: int, stack: Stack, output: Output
) -> tuple[int, int]:
    """Search below a node. Returns the depth of the top frame that is left, and the work done."""
    candidates = _load(masks, stack, node)
    depth = work = 0
    while True:
        top, length = len(node.last_step) + depth, node.prefix.length + depth
        work += _find_children(masks, stack, depth, top, length, candidates, limits)
        frame = stack.frames[np.uint64(depth)]
        frame["next"], frame["stop"] = frame["first"], frame["end"]
        if depth == 0:
            frame["next"], frame["stop"] = node.first, node.stop
            work_left += 8 * work  # or a large node would spend its time starting over

        # Report children, here or further down the stack, until one can be extended.
        while True:
            frame = stack.frames[np.uint64(depth)]
            chosen = frame["next"]
            if chosen == frame["stop"]:
                depth -= 1
                if depth == FINISHED:
                    return depth, work
                continue
            if work > work_left or is_full(output) or not _fits(masks, stack, frame, depth):
                return depth, work
            frame["next"] += 1
            length = node.prefix.length + depth + 1
            extension = stack.children[np.uint64(chosen)]
            encoded = masks.codes[np.uint64(extension >> 1)] << 1 | extension & JOINS
            count = stack.counts[np.uint64(chosen)]
            emit(output, encoded, length, count * (length >= limits.min_length))
            if length < limits.max_length:
                break
        child = stack.frames[np.uint64(depth + 1)]
        _push(masks, stack, frame, child, chosen, len(node.last_step) + depth)

        # Any sibling that opens a step may follow it; later siblings of its kind may join it.
        may_join = len(masks.holds) > 0 and child["step_size"] < limits.max_step_size
        kind_end = frame["end"] if extension & JOINS else frame["joining"]
        candidates = Candidates(
            frame["first"], frame["joining"], chosen + 1, kind_end * may_join, frame["live"]
        )
        depth += 1


@allocating_kernel
def root_node(masks: Masks, suffixes: Suffixes, prefix: Prefix) -> MaskNode:
    last_step = np.empty(1, np.int32)
    last_step[0] = open_item(masks) << 1
    return MaskNode(
        masks.firsts[:-1], suffixes.children, last_step, prefix, 0, len(suffixes.children)
    )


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
