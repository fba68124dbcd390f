"""The projection for few items: a step number per sequence, into tables of bits.

`Masks` holds, for every step of some suffixes, the set of items that come later in its sequence.
A node is a list of *entries*, the steps at which its earliest matches end. Their sets are gathered
as rows of bytes, from which a few vector instructions take any item's *column*: a bit for each
entry that the item can extend. A count is then a popcount, and a child's entries are found without
reading any sequence. Items are coded from the most frequent down, so that deep in the search only
the first words of a set are still needed.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, JOINABLE, NEW_STEP
from polars_seqmine.kernels.jit import (
    Int32s,
    Matrix,
    UInt32s,
    UInt64s,
    allocating_kernel,
    inner,
)
from polars_seqmine.kernels.patterns.suffixes import SearchLimits, Suffixes
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import ONE, ZERO, bits_from, lowest_bit


class Masks(NamedTuple):
    later: Matrix[UInt64s]  # [word, step]: the items in later steps of the sequence
    holds: Matrix[UInt64s]  # [word, step]: the items in the step; no words without itemsets
    occurs: Matrix[UInt64s]  # [item, word]: its steps; then `open_item`, then the first steps
    room: UInt32s  # [step]: at most how many items can follow a match here; only for `min_length`
    firsts: UInt32s  # each sequence's leading step, which is its entry in the root; and a spare
    codes: Int32s


class Cursor(NamedTuple):
    """How far `advance` has come. Parent and child have their entries in one array."""

    source: int  # the parent's first entry
    word: int  # of the column
    target: int  # where the child's next entry goes
    stop: int  # it goes on until the child's entries reach at least this far


@inner
def open_item(masks: Masks) -> int:
    """A stand-in item, held by the steps in which the root's last step can grow."""
    return len(masks.codes)


@inner
def _set_bit(row: UInt64s, position: int) -> None:
    row[np.uint64(position) >> np.uint64(6)] |= ONE << np.uint64(position & 63)


@inner
def _fill(masks: Masks, tokens: Int32s) -> None:
    """Walk the suffixes backwards, once for each word of the item sets."""
    for word in range(len(masks.later)):
        later = masks.later[word]
        holds = masks.holds[word] if len(masks.holds) else later  # then it is written over
        step = np.uint64(len(later) - 1)
        seen = here = ZERO
        for position in range(len(tokens) - 2, -1, -1):  # no branch: a step's last write stays
            token = tokens[np.uint64(position)]
            item = token >> ITEM_SHIFT  # `END` has the item −1, and every flag
            here |= np.uint64(item >> 6 == word) << np.uint64(item & 63)
            holds[step] = here
            later[step] = seen
            opens = np.uint64(token & NEW_STEP)
            seen = (seen | here & ZERO - opens) & np.uint64(token == END) - ONE
            here &= opens - ONE
            step -= opens
        holds[0] = here
        later[0] = seen


@inner
def _index_steps(masks: Masks, tokens: Int32s) -> None:
    """Record the steps that hold each item (`occurs`), and each sequence's first (`firsts`)."""
    step = 0
    sequence = ONE
    for token in tokens[:-1]:
        step += token & NEW_STEP
        _set_bit(masks.occurs[token >> ITEM_SHIFT], step)  # `END` marks the last row
        if len(masks.holds) and token & JOINABLE and token != END:
            _set_bit(masks.occurs[open_item(masks)], step)
        masks.firsts[sequence] = step
        sequence += np.uint64(token == END)
    _set_bit(masks.occurs[-1], step + 1)


@inner
def _measure_room(room: UInt32s, tokens: Int32s) -> None:
    step = len(room)
    items = 0
    for position in range(len(tokens) - 2, -2, -1):
        token = tokens[position]
        if token & NEW_STEP:
            step -= 1
            room[step] = items
        items = 0 if token == END else items + 1


@allocating_kernel
def build_masks(suffixes: Suffixes, limits: SearchLimits) -> Masks:
    items = len(suffixes.codes)
    steps = suffixes.steps
    words = (items + 63) // 64
    masks = Masks(
        np.empty((words, steps), np.uint64),
        np.empty((words if suffixes.itemsets else 0, steps), np.uint64),
        np.zeros((items + 2, steps // 64 + 2), np.uint64),
        np.empty(steps if limits.min_length > 1 else 0, np.uint32),
        np.empty(suffixes.sequences + 1, np.uint32),
        suffixes.codes,
    )
    masks.firsts[0] = 0
    _fill(masks, suffixes.tokens)
    _index_steps(masks, suffixes.tokens)
    if len(masks.room):
        _measure_room(masks.room, suffixes.tokens)
    return masks


@inner
def _window(row: UInt64s, step: np.uint64) -> np.uint64:
    """The 64 bits of a row from `step` on."""
    word, shift = step >> np.uint64(6), step & np.uint64(63)
    return np.uint64(row[word] >> shift | row[word + ONE] << ONE << (np.uint64(63) - shift))


@inner
def _joint_window(masks: Masks, last_step: Int32s, step: np.uint64) -> np.uint64:
    """Which of the 64 steps from `step` on hold every item of a pattern's last step."""
    bits = ~ZERO
    for extension in last_step:
        bits &= _window(masks.occurs[np.uint32(extension) >> ONE], step)
    return bits


@inner
def advance(
    masks: Masks, entries: UInt32s, column: UInt64s, last_step: Int32s, cursor: Cursor
) -> tuple[int, int]:
    """Move each entry that `column` selects to its next match of `last_step`, as a child's entry.

    Returns the next word of the column, and where the child's next entry goes.
    """
    joins = last_step[-1] & JOINS
    row = masks.occurs[last_step[-1] >> 1]
    word, target = np.uint64(cursor.word), np.uint64(cursor.target)
    while target < np.uint64(cursor.stop):
        selected = column[word]
        first = np.uint64(cursor.source) + (word << np.uint64(6))
        word += ONE
        while selected:
            step = np.uint64(entries[first + np.uint64(lowest_bit(selected))])
            selected &= selected - ONE
            # Both loops end, since the column promises a match in this sequence.
            if joins:
                bits = _joint_window(masks, last_step, step)
                while not bits:
                    step += np.uint64(64)
                    bits = _joint_window(masks, last_step, step)
            else:
                step += ONE
                bits = bits_from(row, step)
                while not bits:
                    step += np.uint64(56)
                    bits = bits_from(row, step)
            entries[target] = step + np.uint64(lowest_bit(bits))
            target += ONE
    return np.int64(word), np.int64(target)  # type: ignore[return-value]


@inner
def beside(masks: Masks, holds: UInt64s, last_step: Int32s, step: np.uint64) -> np.uint64:
    """The items that share a step with `last_step`, from `step` to the end of its sequence."""
    items = ZERO
    while True:
        ends = _window(masks.occurs[-1], step + ONE)
        bits = _joint_window(masks, last_step, step) & (ends ^ (ends - ONE))
        while bits:
            items |= holds[step + np.uint64(lowest_bit(bits))]
            bits &= bits - ONE
        if ends:
            return items
        step += np.uint64(64)
