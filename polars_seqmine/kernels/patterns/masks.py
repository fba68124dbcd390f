"""The projection for few items: a step number per sequence, into tables of bits.

`Masks` holds, for every step of some suffixes, the set of items that come later in its sequence.
A node is a list of *entries*, the steps at which its earliest matches end. Their sets, transposed
64 entries at a time, give for every item the entries that it can extend: a count is then a
popcount, and a child's entries are found without reading any sequence. Items are coded from the
most frequent down, so that deep in the search only the first words of a set are still needed.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, JOINABLE, NEW_STEP
from polars_seqmine.kernels.jit import (
    Int32s,
    Int64s,
    Matrix,
    UInt32s,
    UInt64s,
    allocating_kernel,
    inner,
)
from polars_seqmine.kernels.patterns.suffixes import SearchLimits, Suffixes
from polars_seqmine.kernels.primitives import ONE, ZERO, lowest_bit, transpose_and_count


class Masks(NamedTuple):
    later: Matrix[UInt64s]  # [word, step]: the items in later steps of the sequence
    holds: Matrix[UInt64s]  # [word, step]: the items in the step; no words without itemsets
    occurs: Matrix[UInt64s]  # [item, word]: its steps; then `open_item`, then the first steps
    room: UInt32s  # [step]: at most how many items can follow a match here; only for `min_length`
    firsts: UInt32s  # each sequence's leading step: the entries of the root
    codes: Int32s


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
        step, seen, here = len(later), ZERO, ZERO
        for position in range(len(tokens) - 1, -2, -1):
            token = tokens[position]  # before the first suffix this wraps to the last `END`
            if token != END:
                item = token >> ITEM_SHIFT
                here |= np.uint64(item >> 6 == word) << np.uint64(item & 63)
            if token & NEW_STEP and position < len(tokens) - 1:  # `END` has every flag
                step -= 1
                later[np.uint64(step)] = seen
                if len(masks.holds):
                    masks.holds[word, step] = here
                seen, here = ZERO if token == END else seen | here, ZERO


@inner
def _mark(masks: Masks, tokens: Int32s) -> None:
    step = sequence = 0
    for token in tokens:
        step += token & NEW_STEP
        if token == END:
            _set_bit(masks.occurs[-1], step)
            sequence += 1
            if sequence < len(masks.firsts):
                masks.firsts[sequence] = step
        else:
            _set_bit(masks.occurs[token >> ITEM_SHIFT], step)
            if token & JOINABLE:
                _set_bit(masks.occurs[open_item(masks)], step)


@inner
def _measure_room(room: UInt32s, tokens: Int32s) -> None:
    step, items = len(room), 0
    for position in range(len(tokens) - 2, -2, -1):
        token = tokens[position]
        if token & NEW_STEP:
            step -= 1
            room[step] = items
        items = 0 if token == END else items + 1


@allocating_kernel
def build_masks(suffixes: Suffixes, limits: SearchLimits) -> Masks:
    items, steps = len(suffixes.codes), suffixes.steps
    words = (items + 63) // 64
    masks = Masks(
        np.empty((words, steps), np.uint64),
        np.empty((words if suffixes.itemsets else 0, steps), np.uint64),
        np.zeros((items + 2, steps // 64 + 2), np.uint64),
        np.empty(steps if limits.min_length > 1 else 0, np.uint32),
        np.empty(suffixes.sequences, np.uint32),
        suffixes.codes,
    )
    masks.firsts[0] = 0
    _fill(masks, suffixes.tokens)
    _mark(masks, suffixes.tokens)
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
    masks: Masks, entries: UInt32s, column: UInt64s, last_step: Int32s, joins: int, found: UInt32s
) -> None:
    """Move each entry that `column` selects (a word in every 64) to its match of `last_step`."""
    row = masks.occurs[last_step[-1] >> 1]
    size = ZERO
    for chunk in range(0, len(entries), 64):
        selected = column[np.uint64(chunk)]
        while selected:
            step = np.uint64(entries[np.uint64(chunk + lowest_bit(selected))] + 1 - joins)
            selected &= selected - ONE
            while True:  # ends, since the column promises a match in this sequence
                bits = _joint_window(masks, last_step, step) if joins else _window(row, step)
                if bits:
                    break
                step += np.uint64(64)
            found[size] = step + np.uint64(lowest_bit(bits))
            size += ONE


@inner
def _beside(masks: Masks, holds: UInt64s, last_step: Int32s, step: np.uint64) -> np.uint64:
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


@inner
def count_word(
    masks: Masks,
    entries: UInt32s,
    last_step: Int32s,
    word: int,
    joins: int,
    tiles: UInt64s,
    totals: Int64s,
) -> None:
    """For the 64 items of a word: which entries each extends (`tiles`), and how many."""
    for item in range(64):
        totals[item] = 0
    for chunk in range(0, len(entries), 64):
        some, tile = entries[chunk : chunk + 64], tiles[chunk:]
        for entry in range(64):
            tile[entry] = ZERO
        if joins:
            for entry in range(len(some)):
                tile[entry] = _beside(masks, masks.holds[word], last_step, np.uint64(some[entry]))
        else:
            later = masks.later[word]
            for entry in range(len(some)):
                tile[entry] = later[some[entry]]
        transpose_and_count(tile, totals)
