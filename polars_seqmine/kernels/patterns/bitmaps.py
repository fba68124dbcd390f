"""Counts and matches a given prefix tree with a bit for each step, as SPAM does.

This needs no time limits. A block of sequences is a row of bits: one for each step, and one for
each `END`. A node's *ends* are the steps at which a match of it can end. Subtracting one at the
start of every sequence flips just the bits up to its first end, or to its `END` if it has none. So
a few operations on a word find what may follow in all its sequences at once.

That is 1.6 to 5 times as fast as counting.py, most where steps hold many items
(benchmarks/alternatives.py).
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, Matrix, UInt32s, UInt64s, inner, kernel
from polars_seqmine.kernels.patterns.counting import FIRST_MATCHES, HOLDERS, TreeWalk
from polars_seqmine.kernels.patterns.ends import BEFORE, SEQUENCE, START, TOKEN
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import ONE, ZERO, highest_bit, lowest_bit, set_bits

BLOCK_BITS = 4_096  # a block ends with the sequence that takes it past this
_SIX, _LAST = np.uint64(6), np.uint64(63)


class Part(NamedTuple):
    """A run of whole sequences, and a run of whole subtrees of the root."""

    sequence: int  # the number of the first sequence
    token: int
    stop_token: int
    node: int
    stop_node: int


class BitScratch(NamedTuple):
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
def _fill(
    tokens: Int32s, token: int, stop: int, sequence: int, words: int, block: BitScratch
) -> None:
    """Set the block's bits for the tokens from `token` to `stop`."""
    bit = np.uint64(0) - ONE
    for position in range(token, stop):
        bit += np.uint64(tokens[position] & NEW_STEP)
        row = np.uint64(block.rows[tokens[position] >> ITEM_SHIFT])  # `END` reads the last
        block.items[row * np.uint64(words) + (bit >> _SIX)] |= ONE << (bit & _LAST)
        block.is_held[row] = 1
        block.tokens[bit] = position
        block.sequences[bit] = sequence
        sequence += tokens[position] == END


@inner
def _extend(
    before: UInt64s, item: UInt64s, ends: UInt64s, later: UInt64s, block: BitScratch
) -> int:
    """Fill in a node's rows from the bits that its parent allows. Returns its count."""
    closing = block.items  # its first row has the `END`s
    borrows = block.borrows
    words = len(item)
    count = 0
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
    """The highest set bit below `bit`. There must be one."""
    word = bit >> 6
    bits = ends[word] & (ONE << np.uint64(bit & 63)) - ONE
    while not bits:
        word -= 1
        bits = ends[word]
    return 64 * word + highest_bit(bits)


@inner
def _note_first(block: BitScratch, words: int, length: int, bit: int, first: UInt32s) -> None:
    """Go back from the end of a match, taking the latest step each time."""
    first[SEQUENCE], first[TOKEN] = block.sequences[bit], block.tokens[bit]
    first[BEFORE] = first[TOKEN]
    is_last = True
    for shorter in range(length - 1, 0, -1):
        if not block.path[shorter] & JOINS:
            bit = _latest_before(block.ends[shorter * words :], bit)
            if is_last:
                first[BEFORE] = block.tokens[bit]
                is_last = False
    first[START] = block.tokens[bit]


@inner
def _visit(walk: TreeWalk, node: int, words: int, block: BitScratch, holders: UInt64s) -> int:
    """Count a node in the block, and note its holders or first matches if they are wanted."""
    length, extension = walk.tree.lengths[node], walk.tree.extensions[node]
    row = block.rows[extension >> 1] * words
    start = length * words
    before = (block.ends if extension & JOINS else block.later)[start - words : start]
    ends, later = block.ends[start : start + words], block.later[start : start + words]
    count = _extend(before, block.items[row : row + words], ends, later, block)
    block.path[length - 1] = extension
    place = walk.places[node]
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
def count_by_bits(
    tokens: Int32s, part: Part, walk: TreeWalk, block: BitScratch, holders: Matrix[UInt64s]
) -> None:
    """Add one part to the tree's counts. `block.items` is zeros before and after."""
    token = stop = part.token
    sequence = part.sequence
    while token < part.stop_token:
        bits = sequences = 0
        while stop < part.stop_token and (bits < BLOCK_BITS or tokens[stop - 1] != END):
            bits += tokens[stop] & NEW_STEP
            sequences += tokens[stop] == END
            stop += 1
        words = (bits + 63) // 64
        _fill(tokens, token, stop, sequence, words, block)
        block.borrows[0] = ONE
        block.is_long[0] = 0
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
        token = stop
        sequence += sequences
