"""The projection under time limits: every place at which a match of the prefix can end.

The earliest match is not enough, since only a later one may be close enough to the next item. An
*entry* is a token at which a match ends, the first token that is too late for the latest start of
such a match, and the sequence. Entries are in the order of their tokens. Windows and limits rise
with them, so each token is offered once, by the last entry whose window has opened.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import (
    Int32s,
    Int64s,
    Matrix,
    ReadOnly,
    UInt32s,
    UInt64s,
    inner,
    kernel,
)
from polars_seqmine.kernels.patterns.suffixes import AHEAD, Tally, count_of, note
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import ONE, prefetch
from polars_seqmine.kernels.stacks import RowStack

OPENS, CLOSES, SPANS = range(3)  # the columns of a window
TOKEN, LIMIT, SEQUENCE = range(3)  # the columns of an entry. The root's TOKEN is a first token
START, BEFORE = 3, 4  # where asked for: tokens in the match's first step, and in its last but one


class Sequences(NamedTuple):
    tokens: Int32s
    starts: UInt32s
    windows: Matrix[UInt32s]  # empty without time limits
    itemsets: bool
    earliest: bool  # whether the earliest match in a sequence is enough after all


class ExtensionCounts(NamedTuple):
    """Scratch, by extension."""

    tally: Tally
    sizes: Int64s  # its number of entries
    places: Int64s  # where its next entry goes, plus one; zero between uses
    rows: Int64s  # its row in `holders`; zero, a row that nobody reads, between uses
    holders: Matrix[UInt64s]  # unless it is empty: a bit for each sequence


@kernel
def find_first_beyond(
    tokens: Int32s, keys: ReadOnly[Int64s], reach: ReadOnly[Int64s], distances: UInt32s
) -> None:
    """From each token, the distance to the first whose key is beyond its reach, or to `END`."""
    ahead = 0
    for position in range(len(tokens)):
        ahead = max(ahead, position)
        while tokens[ahead] != END and keys[ahead] <= reach[position]:
            ahead += 1
        distances[position] = ahead - position


@inner
def step_end(sequences: Sequences, token: int) -> int:
    """The first token after the step that holds `token`."""
    token += 1
    while sequences.itemsets and not sequences.tokens[token] & NEW_STEP:
        token += 1
    return token


@inner
def _offer(sequences: Sequences, entries: UInt32s, entry: int, root: bool) -> tuple[int, int]:
    """The first token that an entry offers as a new step, and the one after the last."""
    row = np.uint64(entry)  # Numba would look for a negative index at every use
    token, limit = entries[row, TOKEN] + 0, entries[row, LIMIT] + 0
    if root:
        return token, limit
    # The next entry takes over where its window opens. That of another sequence lies beyond.
    following = entries[row + ONE, TOKEN] + 0 if entry + 1 < len(entries) else limit
    if not len(sequences.windows):
        stop = step_end(sequences, following) if following < limit else limit
        return step_end(sequences, token), stop
    stop = min(token + sequences.windows[token, CLOSES], limit)
    stop = min(stop, following + sequences.windows[following, OPENS])
    return token + sequences.windows[token, OPENS], stop


@inner
def _joint_offer(
    sequences: Sequences, entries: UInt32s, entry: int, root: bool
) -> tuple[int, int, int]:
    """As `_offer`, for all the entries from `entry` on whose offers adjoin and hand on the same.

    Also returns the entry after those. One long loop over tokens is quicker than many short ones.
    """
    start, stop = _offer(sequences, entries, entry, root)
    limit = entries[np.uint64(entry), LIMIT]
    entry += 1
    last = len(entries) if entries.shape[1] <= START else 0  # traced entries each hand on their own
    while entry < last and entries[np.uint64(entry), LIMIT] == limit:
        next_start, next_stop = _offer(sequences, entries, entry, root)
        if next_start != stop or start > stop:
            break
        stop = max(stop, next_stop)
        entry += 1
    return start, stop, entry


@inner
def _tally(
    counter: ExtensionCounts,
    slot: np.uint64,
    sequence: int,
    stamp: int,
    since: int,
    min_count: int,
    frequent: int,
) -> int:
    """Count one more entry for an extension. Returns the number of frequent extensions."""
    counter.sizes[slot] = counter.sizes[slot] * (counter.tally.stamps[slot] > since) + 1
    if len(counter.holders):
        word, bit = np.uint64(sequence >> 6), np.uint64(1) << np.uint64(sequence & 63)
        counter.holders[np.uint64(counter.rows[slot]), word] |= bit
    return note(counter.tally, slot, stamp, since, min_count, frequent)


@inner
def count_extensions(
    sequences: Sequences,
    entries: UInt32s,
    root: bool,
    may_join: bool,
    min_count: int,
    spare: int,
    counter: ExtensionCounts,
) -> tuple[int, int]:
    """Tally extensions by sequence and by entry. Returns how many are frequent, and the work.

    It stops, with none frequent, once each extension is missing from more than `spare` sequences.
    """
    tokens = sequences.tokens
    counts = counter.tally.counts
    since = stamp = best = counter.tally.since[0] = counter.tally.clock[0]
    frequent = entry = work = 0
    sequence = -1
    while entry < len(entries):
        row = np.uint64(entry)
        is_next_sequence = entries[row, SEQUENCE] != sequence
        if stamp - best > spare and is_next_sequence:  # both count up from `since`
            break
        stamp += is_next_sequence
        sequence = entries[row, SEQUENCE] + 0
        ahead = entries[np.uint64(min(entry + AHEAD, len(entries) - 1)), TOKEN]
        prefetch(tokens, ahead)
        prefetch(sequences.windows, 3 * ahead)
        start, stop, next_entry = _joint_offer(sequences, entries, entry, root)
        work += max(stop - start, 0) + next_entry - entry
        position = np.uint64(start)
        while position < np.uint64(stop):
            slot = np.uint64(np.uint32(tokens[position]) >> ITEM_SHIFT << 1)
            frequent = _tally(counter, slot, sequence, stamp, since, min_count, frequent)
            best = max(best, counts[slot])
            position += ONE
        while may_join and row < np.uint64(next_entry):
            position = np.uint64(entries[row, TOKEN]) + ONE
            while not tokens[position] & NEW_STEP:
                slot = np.uint64(np.uint32(tokens[position]) >> ITEM_SHIFT << 1 | JOINS)
                frequent = _tally(counter, slot, sequence, stamp, since, min_count, frequent)
                best = max(best, counts[slot])
                position += ONE
                work += 1
            row += ONE
        entry = next_entry
    counter.tally.clock[0] = stamp
    return frequent, work


@inner
def reserve(sequences: Sequences, counter: ExtensionCounts, extension: int, place: int) -> int:
    """Ask for a tallied extension's entries, from `place` on. Returns how many there will be."""
    counter.places[extension] = place + 1
    return count_of(counter.tally, extension) if sequences.earliest else counter.sizes[extension]


@inner
def _hand_on(
    sequences: Sequences,
    entry: UInt32s,
    position: np.uint64,
    joins: int,
    root: bool,
    counter: ExtensionCounts,
    found: UInt32s,
) -> None:
    """Extend an entry by the token at `position`, if that extension's entries were asked for."""
    slot = np.uint64(sequences.tokens[position] >> ITEM_SHIFT << 1 | joins)
    place = counter.places[slot]
    if place == 0:
        return
    if sequences.earliest:
        if counter.tally.stamps[slot] == counter.tally.clock[0]:
            return
        counter.tally.stamps[slot] = counter.tally.clock[0]
    counter.places[slot] = place + 1
    child = found[np.uint64(place - 1)]
    child[TOKEN] = position
    child[SEQUENCE] = entry[SEQUENCE]
    child[LIMIT] = entry[LIMIT]
    if root and len(sequences.windows):
        child[LIMIT] = position + sequences.windows[position, SPANS]
    if len(child) > START:
        child[START] = position if root else entry[START]
        child[BEFORE] = position if root else entry[BEFORE if joins else TOKEN]


@inner
def project_children(
    sequences: Sequences,
    stack: RowStack,
    low: int,
    high: int,
    size: int,
    root: bool,
    may_join: bool,
    counter: ExtensionCounts,
) -> None:
    """Replace a node's entries, from `low` to `high`, by the `size` reserved for its children."""
    entries, found = stack.entries[low:high], stack.entries[high:]
    entry = 0
    while entry < len(entries):
        counter.tally.clock[0] += 1
        start, stop, next_entry = _joint_offer(sequences, entries, entry, root)
        row = np.uint64(entry)
        position = np.uint64(start)
        while position < np.uint64(stop):
            _hand_on(sequences, entries[row], position, 0, root, counter, found)
            position += ONE
        while may_join and row < np.uint64(next_entry):
            position = np.uint64(entries[row, TOKEN]) + ONE
            while not sequences.tokens[position] & NEW_STEP:
                _hand_on(sequences, entries[row], position, JOINS, root, counter, found)
                position += ONE
            row += ONE
        entry = next_entry
    source, target = found.flat, stack.entries[low:].flat
    for value in range(size * entries.shape[1]):
        target[value] = source[value]


@inner
def has_room(sequences: Sequences, stack: RowStack, top: int) -> bool:
    """Whether any node's children fit: a token is offered once to follow, and once to join."""
    return top + 2 * len(sequences.tokens) <= len(stack.entries)


@inner
def last_step_size(path: Int32s) -> int:
    """The number of items in a pattern's last step."""
    size = min(len(path), 1)
    while size and path[len(path) - size] & JOINS:
        size += 1
    return size
