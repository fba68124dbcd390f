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
from polars_seqmine.kernels.patterns.suffixes import AHEAD, Tally, note
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import prefetch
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
def _stretches(
    sequences: Sequences, entries: UInt32s, entry: int, root: bool, may_join: bool
) -> tuple[int, int, int]:
    """Where an entry's tokens that can join end, and those that can follow begin and end."""
    token, limit = entries[entry, TOKEN] + 0, entries[entry, LIMIT] + 0
    if root:
        return 0, token, limit
    following = entries[entry + 1, TOKEN] + 0 if entry + 1 < len(entries) else limit
    if not len(sequences.windows):
        joining = step_end(sequences, token)
        return joining, joining, step_end(sequences, following) if following < limit else limit
    stop = min(token + sequences.windows[token, CLOSES], limit)
    if following < limit:  # another sequence's lies beyond
        stop = min(stop, following + sequences.windows[following, OPENS])
    joining = step_end(sequences, token) if may_join else 0
    return joining, token + sequences.windows[token, OPENS], stop


@inner
def count_extensions(
    sequences: Sequences,
    entries: UInt32s,
    root: bool,
    may_join: bool,
    min_count: int,
    counter: ExtensionCounts,
) -> tuple[int, int]:
    """Tally extensions by sequence and by entry. Returns how many are frequent, and the work."""
    tally = counter.tally
    tokens = sequences.tokens
    since = stamp = tally.clock[0]
    frequent = 0
    work = len(entries)
    sequence = -1
    for entry in range(len(entries)):
        ahead = entries[min(entry + AHEAD, len(entries) - 1), TOKEN]
        prefetch(tokens, ahead)
        prefetch(sequences.windows, 3 * ahead)
        stamp += entries[entry, SEQUENCE] != sequence
        sequence = entries[entry, SEQUENCE]
        joining, start, stop = _stretches(sequences, entries, entry, root, may_join)
        for joins in range(1 + may_join):
            offered = tokens[entries[entry, TOKEN] + 1 : joining] if joins else tokens[start:stop]
            work += len(offered)
            for token in offered:
                slot = np.uint64(token >> ITEM_SHIFT << 1 | joins)
                counter.sizes[slot] = counter.sizes[slot] * (tally.stamps[slot] > since) + 1
                frequent = note(tally, slot, stamp, since, min_count, frequent)
                if len(counter.holders):
                    word, bit = np.uint64(sequence >> 6), np.uint64(1) << np.uint64(sequence & 63)
                    counter.holders[np.uint64(counter.rows[slot]), word] |= bit
    tally.clock[0] = stamp
    return frequent, work


@inner
def reserve(sequences: Sequences, counter: ExtensionCounts, extension: int, place: int) -> int:
    """Ask for a tallied extension's entries, from `place` on. Returns how many there will be."""
    counter.places[extension] = place + 1
    return int(counter.tally.counts[extension] if sequences.earliest else counter.sizes[extension])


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
    tokens = sequences.tokens
    for entry in range(len(entries)):
        sequence = entries[entry, SEQUENCE]
        counter.tally.clock[0] += 1
        joining, start, stop = _stretches(sequences, entries, entry, root, may_join)
        for joins in range(1 + may_join):
            for position in range(
                entries[entry, TOKEN] + 1 if joins else start, joining if joins else stop
            ):
                slot = np.uint64(tokens[position] >> ITEM_SHIFT << 1 | joins * JOINS)
                place = counter.places[slot]
                if place == 0 or (
                    sequences.earliest and counter.tally.stamps[slot] == counter.tally.clock[0]
                ):
                    continue
                counter.tally.stamps[slot] = counter.tally.clock[0]
                counter.places[slot] = place + 1
                found[place - 1, TOKEN], found[place - 1, SEQUENCE] = position, sequence
                found[place - 1, LIMIT] = entries[entry, LIMIT]
                if root and len(sequences.windows):
                    found[place - 1, LIMIT] = position + sequences.windows[position, SPANS]
                if entries.shape[1] > START:
                    before = entries[entry, BEFORE if joins else TOKEN] + 0
                    found[place - 1, START] = position if root else entries[entry, START] + 0
                    found[place - 1, BEFORE] = position if root else before
    for entry in range(size):
        for column in range(entries.shape[1]):
            stack.entries[low + entry, column] = found[entry, column]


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
