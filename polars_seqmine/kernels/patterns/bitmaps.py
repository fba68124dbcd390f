"""Counts and matches a given prefix tree with a bit for each step, as SPAM does.

This needs no time limits. A block of sequences is a row of bits: one for each step, and one for
each `END`. A node's *ends* are the steps at which a match of it can end. Subtracting one at the
start of every sequence flips just the bits up to its first end, or to its `END` if it has none. So
a few operations on a word find what may follow in all its sequences at once.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, UInt32s, UInt64s, inner, kernel
from polars_seqmine.kernels.patterns.counting import FIRST_MATCHES, HOLDERS, Walk
from polars_seqmine.kernels.patterns.ends import BEFORE, SEQUENCE, START, TOKEN
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import ONE, ZERO, highest_bit, lowest_bit, set_bits

BLOCK_BITS = 4_096  # a block ends with the sequence that takes it past this
_SIX, _LAST = np.uint64(6), np.uint64(63)


class Part(NamedTuple):
    """Some whole sequences, from that one on, and some whole subtrees of the root."""

    sequence: int
    token: int
    stop_token: int
    node: int
    stop_node: int


class Block(NamedTuple):
    """Scratch. Each of the three tables of bits has rows of as many words as the block needs."""

    rows: Int32s  # by item: its row of `items`. Row 0 has the `END`s, and row 1 all other items
    items: UInt64s
    is_held: Int32s  # by row: whether the block has the item; zero between blocks
    ends: UInt64s  # by length, of the nodes on the path
    later: UInt64s  # the same for the bits after each sequence's first end
    tokens: UInt32s  # by bit: a token of its step
    sequences: UInt32s  # by bit
    path: Int32s
    borrows: UInt64s  # by word: one if the subtraction goes on into it
    is_long: Int32s  # one value: whether some word has no `END`


@inner
def _fill(tokens: Int32s, token: int, stop: int, sequence: int, words: int, block: Block) -> None:
    bit = np.uint64(0) - ONE
    for position in range(token, stop):
        bit += np.uint64(tokens[position] & NEW_STEP)
        row = np.uint64(block.rows[tokens[position] >> ITEM_SHIFT])  # `END` reads the last
        block.items[row * np.uint64(words) + (bit >> _SIX)] |= ONE << (bit & _LAST)
        block.is_held[row], block.tokens[bit], block.sequences[bit] = 1, position, sequence
        sequence += tokens[position] == END


@inner
def _extend(before: UInt64s, item: UInt64s, ends: UInt64s, later: UInt64s, block: Block) -> int:
    """Fill in a node's rows from the bits that its parent allows. Returns its count."""
    count, words, closing, borrows = 0, len(item), block.items, block.borrows
    for word in range(words):
        ends[word] = before[word] & item[word]
        borrows[word + 1] = closing[word] > ends[word]  # whether its last sequence has no end yet
    for word in range(words * block.is_long[0]):  # only this loop cannot be vectorised
        borrows[word + 1] |= borrows[word] & np.uint64(closing[word] | ends[word] == 0)
    for word in range(words):
        stops = ends[word] | closing[word]
        later[word] = ~((stops - (closing[word] << ONE | borrows[word])) ^ stops)
        count += set_bits(closing[word] & later[word])
    return count


@inner
def _latest_before(ends: UInt64s, bit: int) -> int:
    word = bit >> 6
    bits = ends[word] & (ONE << np.uint64(bit & 63)) - ONE
    while not bits:
        word -= 1
        bits = ends[word]
    return 64 * word + highest_bit(bits)


@inner
def _note_first(block: Block, words: int, length: int, bit: int, first: UInt32s) -> None:
    """Go back from the end of a match, taking the latest step each time."""
    first[SEQUENCE], first[TOKEN] = block.sequences[bit], block.tokens[bit]
    first[BEFORE], is_last = first[TOKEN], True
    for shorter in range(length - 1, 0, -1):
        if not block.path[shorter] & JOINS:
            bit = _latest_before(block.ends[shorter * words :], bit)
            if is_last:
                first[BEFORE], is_last = block.tokens[bit], False
    first[START] = block.tokens[bit]


@inner
def _visit(walk: Walk, node: int, words: int, block: Block, holders: UInt64s) -> int:
    length, extension = walk.tree.lengths[node], walk.tree.extensions[node]
    row, own = block.rows[extension >> 1] * words, length * words
    before = (block.ends if extension & JOINS else block.later)[own - words : own]
    ends, later = block.ends[own : own + words], block.later[own : own + words]
    count = _extend(before, block.items[row : row + words], ends, later, block)
    block.path[length - 1], place = extension, walk.places[node]
    if count and place >= 0:
        for word in range(words):
            firsts = ends[word] & ~later[word]
            while firsts:
                bit = 64 * word + lowest_bit(firsts)
                firsts &= firsts - ONE
                if walk.mode == HOLDERS:
                    sequence = np.uint64(block.sequences[bit])
                    holders[place, sequence >> _SIX] |= ONE << (sequence & _LAST)
                elif walk.mode == FIRST_MATCHES:
                    _note_first(block, words, length, bit, walk.firsts[walk.places[node]])
                    walk.places[node] += 1
    return count


@kernel
def count_by_bits(tokens: Int32s, part: Part, walk: Walk, block: Block, holders: UInt64s) -> None:
    """Add one part to the tree's counts. `block.items` is zeros before and after."""
    token, stop, sequence = part.token, part.token, part.sequence
    while token < part.stop_token:
        bits = sequences = 0
        while stop < part.stop_token and (bits < BLOCK_BITS or tokens[stop - 1] != END):
            bits, sequences = bits + (tokens[stop] & NEW_STEP), sequences + (tokens[stop] == END)
            stop += 1
        words = (bits + 63) // 64
        _fill(tokens, token, stop, sequence, words, block)
        block.borrows[0], block.is_long[0] = ONE, 0
        for word in range(words):
            block.later[word] = ~ZERO
            block.is_long[0] |= block.items[word] == 0
        node = part.node
        while node < part.stop_node:
            count = 0
            if block.is_held[block.rows[walk.tree.extensions[node] >> 1]]:
                count = _visit(walk, node, words, block, holders)
                walk.tree.counts[node] += count
            node = node + 1 if count else walk.links.ends[node]
        for row in range(len(block.is_held)):
            for word in range(words * block.is_held[row]):
                block.items[row * words + word] = ZERO
            block.is_held[row] = 0
        token, sequence = stop, sequence + sequences
