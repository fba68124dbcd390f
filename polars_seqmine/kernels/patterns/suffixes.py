"""The projection for many items: a shrunken copy of the suffixes that follow a prefix.

One pass over the suffixes counts the extensions. A second copies them with only the frequent
items, recoded from the most frequent down. All children share that copy, so the data shrinks at
every level. In a copy, the items before the first `NEW_STEP` of a suffix are the rest of the step
that the prefix ends in, and `JOINABLE` marks the items that can join the prefix's last step.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, JOINABLE, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, allocating_kernel, inner
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import prefetch, sort

NO_EXTENSION = -2  # what the root, the empty prefix, was extended by
AHEAD = 8  # suffixes lie far apart, so this many are fetched in advance


class SearchLimits(NamedTuple):
    """Which patterns the search wants."""

    min_count: int
    min_length: int
    max_length: int
    max_step_size: int
    tie_length: int  # a longer pattern must count more than `min_count`
    repeats: bool


class Prefix(NamedTuple):
    """The number of items in a prefix, and in its last step."""

    length: int
    step_size: int


class Suffixes(NamedTuple):
    """A prefix's projection and its frequent extensions, both in local item codes."""

    tokens: Int32s
    codes: Int32s  # local code -> the item's code in the encoded table
    children: Int32s  # extensions, in the tree's order
    counts: Int64s  # of each child
    sequences: int
    steps: int  # counting a leading step, which may be empty, in every suffix
    itemsets: bool  # False promises that every token opens a step, and that no child joins one


class Tally(NamedTuple):
    """Scratch for counting extensions, each once for each suffix that has it.

    Nothing has to be cleared. Every suffix gets a new, higher stamp, and a pass counts up from the
    last stamp before it, which no count of an earlier pass can exceed.
    """

    stamps: Int64s  # by extension: the last suffix that had it
    counts: Int64s  # by extension: read it with `count_of`
    frequent: Int64s  # the extensions that have reached the threshold
    recoded: Int32s  # by extension: its local code in the copy, plus one; zero if it is rare
    clock: Int64s  # one value: the last stamp given out
    since: Int64s  # one value: the last stamp before the latest pass


def new_tally(items: int) -> Tally:
    stamps, counts, frequent = np.zeros((3, 2 * items + 1), np.int64)
    clock, since = np.zeros((2, 1), np.int64)
    return Tally(stamps, counts, frequent, np.zeros(2 * items, np.int32), clock, since)


@inner
def count_of(tally: Tally, extension: int) -> int:
    """An extension's count in the latest pass."""
    return int(max(tally.counts[extension] - tally.since[0], 0))


@inner
def needed_count(limits: SearchLimits, length: int) -> int:
    """The count that a pattern of this length must reach."""
    return limits.min_count + (length > limits.tie_length)


@inner
def extend(prefix: Prefix, extension: int) -> Prefix:
    return Prefix(prefix.length + 1, prefix.step_size + 1 if extension & JOINS else 1)


@inner
def _matches(token: int, extension: int) -> bool:
    """Whether the token's step holds the whole last step of the prefix that `extension` made."""
    same_item = token >> ITEM_SHIFT == extension >> 1
    return same_item & ((token & JOINABLE != 0) | (extension & JOINS == 0))


@inner
def note(tally: Tally, slot: np.uint64, stamp: int, since: int, min_count: int, found: int) -> int:
    """Count an extension once per suffix, and list it when it becomes frequent.

    `found` extensions are listed so far, and the new number is returned. No branch is taken.
    """
    is_new = tally.stamps[slot] != stamp
    count = max(tally.counts[slot], since) + is_new
    tally.stamps[slot] = stamp
    tally.counts[slot] = count
    tally.frequent[np.uint64(found)] = slot
    return int(found + ((count == since + min_count) & is_new))


@inner
def _count(
    parent: Suffixes, starts: UInt32s, extension: int, may_join: bool, min_count: int, tally: Tally
) -> tuple[int, int]:
    """Tally the extensions. Returns how many are frequent, and how many tokens were read."""
    since = stamp = tally.since[0] = tally.clock[0]
    found = read = 0
    for entry in range(len(starts)):
        prefetch(parent.tokens, starts[min(entry + AHEAD, len(starts) - 1)])
        stamp += 1
        later = not parent.itemsets  # whether the token is past the step that the prefix ends in
        joinable = may_join
        for token in parent.tokens[starts[entry] :]:
            read += 1
            if token == END:
                break
            slot = np.uint64(token >> ITEM_SHIFT << 1)
            if parent.itemsets:
                later |= token & NEW_STEP != 0
                joinable &= token & NEW_STEP == 0
                if joinable:
                    found = note(tally, slot | np.uint64(JOINS), stamp, since, min_count, found)
                joinable |= may_join & _matches(token, extension)
            if later:
                found = note(tally, slot, stamp, since, min_count, found)
    tally.clock[0] = stamp
    return found, read


@inner
def _recode(parent: Suffixes, tally: Tally, codes: Int32s, children: Int32s, counts: Int64s) -> int:
    """Give the frequent items new codes and list the children. Returns the number of items."""
    keys = tally.frequent[: len(children)]  # sort keys, each with its extension in the low 31 bits
    low_bits = 2**31 - 1
    for child in range(len(keys)):
        keys[child] |= -count_of(tally, keys[child]) << 31
    sort(keys)
    items = 0
    for child in range(len(keys)):
        slot = keys[child] & low_bits
        code = parent.codes[slot >> 1]
        tally.recoded[slot] = tally.recoded[slot ^ JOINS]
        if not tally.recoded[slot]:
            codes[items] = code
            items += 1
            tally.recoded[slot] = items
        keys[child] = ((slot & JOINS) << 30 | code) << 31 | slot
    sort(keys)
    for child in range(len(keys)):
        slot = keys[child] = keys[child] & low_bits
        children[child] = (tally.recoded[slot] - 1) << 1 | slot & JOINS
        counts[child] = count_of(tally, slot)
    return items


@inner
def _shrink(
    parent: Suffixes, starts: UInt32s, extension: int, recoded: Int32s, needed: int, copy: Int32s
) -> tuple[int, int, int, int]:
    """Copy the frequent items.

    Returns the copy's number of tokens, of suffixes, of steps, and of suffixes with `needed` items.
    """
    size = sequences = steps = long_enough = 0
    for entry in range(len(starts)):
        prefetch(parent.tokens, starts[min(entry + AHEAD, len(starts) - 1)])
        first = size
        later = False
        joinable = True
        new_step = 0
        for token in parent.tokens[starts[entry] :]:
            if token == END:
                break
            slot = np.uint64(token >> ITEM_SHIFT << 1)
            if parent.itemsets:
                later |= token & NEW_STEP != 0
                joinable &= token & NEW_STEP == 0
                new_step |= token & NEW_STEP
                joining = recoded[slot | np.uint64(JOINS)] * joinable
                code = joining | recoded[slot] * later
                copy[np.uint64(size)] = (
                    (code - 1) << ITEM_SHIFT | JOINABLE * (joining > 0) | new_step
                )
                steps += new_step * (code > 0)
                new_step *= code == 0
                joinable |= _matches(token, extension)
            else:
                code = recoded[slot]
                copy[np.uint64(size)] = (code - 1) << ITEM_SHIFT | NEW_STEP
                steps += code > 0
            size += code > 0  # no branch: a dropped item is written over
        long_enough += size - first >= needed
        if size > first:
            copy[size] = END
            size += 1
            sequences += 1
    return size, sequences, steps + sequences, long_enough


@allocating_kernel
def project(
    parent: Suffixes,
    starts: UInt32s,
    extension: int,
    prefix: Prefix,
    limits: SearchLimits,
    tally: Tally,
) -> tuple[Suffixes, int]:
    """The projection of `prefix`, the parent's child by `extension`, and the tokens read for it."""
    may_join = prefix.step_size < limits.max_step_size
    min_count = needed_count(limits, prefix.length + 1)
    found, read = _count(parent, starts, extension, may_join, min_count, tally)
    if not limits.repeats:  # with the item gone from the copy, it is gone from all below
        listed = found
        found = 0
        for slot in tally.frequent[:listed]:
            tally.frequent[found] = slot
            found += slot >> 1 != extension >> 1
    tokens = np.empty(read if found else 0, np.int32)
    codes, children = np.empty(found, np.int32), np.empty(found, np.int32)
    counts = np.empty(found, np.int64)
    items = size = sequences = steps = kept = 0
    if found:
        items = _recode(parent, tally, codes, children, counts)
        needed = limits.min_length - prefix.length
        size, sequences, steps, long_enough = _shrink(
            parent, starts, extension, tally.recoded, needed, tokens
        )
        for slot in tally.frequent[:found]:
            tally.recoded[slot] = 0
        kept = found if long_enough >= limits.min_count else 0
    # A suffix's `END` and its leading step cancel out. Without repeats, the item that others join
    # is gone from the copy, so a child may join a step although no step there has two items.
    itemsets = steps < size or (found > 0 and children[-1] & JOINS != 0)
    return Suffixes(
        tokens[:size], codes[:items], children[:kept], counts[:kept], sequences, steps, itemsets
    ), read


@allocating_kernel
def deliver(suffixes: Suffixes, cursors: Int64s, starts: UInt32s) -> None:
    """Note where each child's suffixes start: just after the child's first match in each."""
    child_of = np.zeros(2 * len(suffixes.codes), np.int64)  # plus one; zero if there is none
    for child in range(len(suffixes.children)):
        child_of[suffixes.children[child]] = child + 1
    stamps = np.zeros(len(child_of), np.int64)
    stamp = 1
    later = False
    for position in range(len(suffixes.tokens)):
        token = suffixes.tokens[position]
        if token == END:
            stamp += 1
            later = False
            continue
        later |= token & NEW_STEP != 0
        for joins in range(1 - later, 1 + (token & JOINABLE != 0)):
            slot = token >> ITEM_SHIFT << 1 | joins
            if child_of[slot] and stamps[slot] != stamp:
                stamps[slot] = stamp
                starts[cursors[child_of[slot] - 1]] = position + 1
                cursors[child_of[slot] - 1] += 1
