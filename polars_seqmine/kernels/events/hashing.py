"""Seeded hashes that are the same on every machine, and hash tables that number keys.

The tables use open addressing with linear probing. A slot holds a number plus one, so that an
array of zeros is an empty table.
"""

import numpy as np

from polars_seqmine.kernels.jit import (
    Booleans,
    Int64s,
    Matrix,
    ReadOnly,
    UInt8s,
    UInt32s,
    UInt64s,
    kernel,
)
from polars_seqmine.kernels.primitives import ONE, ZERO, prefetch
from polars_seqmine.kernels.sampling.random import mix

_FNV_PRIME = np.uint64(0x100000001B3)
_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # a key times this has its slot in the high bits
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_AHEAD = 24  # rows whose slots are fetched in advance


@kernel
def hash_numbers(numbers: ReadOnly[Int64s], hashes: UInt64s) -> None:
    """Fold a column into the rows' hashes so far. For one column, no two numbers collide."""
    for row in range(len(numbers)):
        hashes[row] = mix(mix(hashes[row]) ^ np.uint64(numbers[row]))


@kernel
def hash_bytes(data: ReadOnly[UInt8s], offsets: ReadOnly[Int64s], hashes: UInt64s) -> None:
    """As `hash_numbers`, with FNV-1a over each row's bytes between the two mixes."""
    for row in range(len(hashes)):
        state = mix(hashes[row])
        for byte in data[offsets[row] : offsets[row + 1]]:
            state = (state ^ np.uint64(byte)) * _FNV_PRIME
        hashes[row] = mix(state)


@kernel
def read_heads(
    data: ReadOnly[UInt8s], offsets: ReadOnly[Int64s], skip: int, heads: UInt64s
) -> None:
    """Each row's eight bytes after `skip`, padded with zeros, as a number that sorts alike."""
    for row in range(len(heads)):
        head = ZERO
        for place in range(offsets[row] + skip, offsets[row] + skip + 8):
            byte = data[np.uint64(place)] if place < offsets[row + 1] else np.uint8(0)
            head = head << np.uint64(8) | np.uint64(byte)
        heads[row] = head


@kernel
def number_keys(
    keys: ReadOnly[Int64s],
    start: int,
    slots: Matrix[Int64s],
    shift: int,
    firsts: Int64s,
    size: int,
    codes: UInt32s,
) -> tuple[int, int]:
    """Number the keys from `start` on in the order of first appearance, until `firsts` is full.

    `slots` has 2^(64 - shift) rows of a key and its code plus one, and holds `size` keys so far.
    `firsts` gets each new code's row. Returns the next row and the new size.
    """
    last = len(keys) - 1
    bits = np.uint64(shift)
    for row in range(start, len(keys)):
        key = keys[row]
        prefetch(slots, (np.uint64(keys[min(row + _AHEAD, last)]) * _SPREAD >> bits) * np.uint64(2))
        slot = np.uint64(key) * _SPREAD >> bits
        while (slots[slot, 0] != key) & (slots[slot, 1] != 0):
            slot = slot + ONE & np.uint64(len(slots) - 1)
        if slots[slot, 1] == 0:
            if size == len(firsts):
                return row, size
            firsts[size] = row
            size += 1
            slots[slot, 0] = key
            slots[slot, 1] = size
        codes[row] = slots[slot, 1] - 1
    return len(keys), size


@kernel
def number_pairs(
    words: ReadOnly[UInt64s], slots: UInt32s, shift: int, firsts: UInt32s, codes: UInt32s
) -> int:
    """Number rows of two words each in the order of first appearance, and count the distinct ones.

    `slots` is 2^(64 - shift) zeros, more than `firsts` has places. `firsts` gets each code's first
    row. If it is too short for that, the count is 0.
    """
    size = np.uint64(0)
    for row in range(len(codes)):
        left = words[np.uint64(2 * row)]
        right = words[np.uint64(2 * row + 1)]
        mixed = left * _SPREAD + right
        slot = (mixed ^ mixed >> _HALF) * _SPREAD >> np.uint64(shift)
        while True:
            if slots[slot] == 0:
                if size == np.uint64(len(firsts)):
                    return 0
                slots[slot] = row + 1
                firsts[size] = row
                codes[row] = size
                size += ONE
                break
            first = slots[slot] - ONE
            if (words[first + first] == left) & (words[first + first + ONE] == right):
                codes[row] = codes[first]
                break
            slot = slot + ONE & np.uint64(len(slots) - 1)
    return int(np.int64(size))


@kernel
def find_firsts(
    hashes: ReadOnly[UInt64s],
    part: int,
    parts: int,
    slots: UInt64s,
    waiting: UInt32s,
    firsts: UInt32s,
) -> None:
    """For each row whose hash falls in this part, set `firsts` to the first row with that hash.

    The parts can be done side by side. `slots` is zeros, more than the part has distinct hashes.
    A slot holds half of a hash above its first row plus one. `waiting` is scratch for the rows
    whose slots are being fetched, since a large table is far from the cache.
    """
    size = np.uint64(len(slots))
    for start in range(0, len(hashes), len(waiting)):
        listed = np.uint64(0)
        for row in range(start, min(start + len(waiting), len(hashes))):
            waiting[listed] = row
            share = (hashes[np.uint64(row)] & _LOW_HALF) * np.uint64(parts) >> _HALF
            listed += np.uint64(share == np.uint64(part))
        for row in waiting[:listed]:
            prefetch(slots, (hashes[row] >> _HALF) * size >> _HALF)
        for row in waiting[:listed]:
            value = hashes[row]
            slot = (value >> _HALF) * size >> _HALF
            while slots[slot] and (
                slots[slot] >> _HALF != value & _LOW_HALF
                or hashes[(slots[slot] & _LOW_HALF) - ONE] != value
            ):
                slot = slot + ONE if slot + ONE < size else ZERO
            if not slots[slot]:
                slots[slot] = value << _HALF | np.uint64(row) + ONE
            firsts[row] = (slots[slot] & _LOW_HALF) - ONE


@kernel
def count_parts(hashes: ReadOnly[UInt64s], sizes: Int64s) -> None:
    """Add to `sizes` how many hashes fall in each part of `find_firsts`."""
    for value in hashes:
        sizes[(value & _LOW_HALF) * np.uint64(len(sizes)) >> _HALF] += 1


@kernel
def look_up(table: ReadOnly[UInt32s], codes: ReadOnly[UInt32s], values: UInt32s) -> None:
    """Set `values` to `table[codes]`, in a quarter of the time that NumPy takes."""
    for row in range(len(codes)):
        values[row] = table[codes[row]]


@kernel
def number_firsts(firsts: UInt32s, codes: UInt32s, rows: UInt32s) -> int:
    """Turn what `find_firsts` gave into codes, and count them.

    `rows` gets each code's first row, and from its end backwards all the other rows.
    """
    size = ZERO
    for row in range(len(firsts)):
        is_first = firsts[row] == row
        codes[row] = size
        codes[row] = codes[firsts[row]]
        rows[size if is_first else np.uint64(len(rows) - 1 - row) + size] = row
        size += np.uint64(is_first)
    return int(np.int64(size))


@kernel
def mark_keys(keys: ReadOnly[Int64s], low: int, seen: Booleans, places: UInt32s) -> None:
    """Set `places` to `keys - low`, and mark those places in `seen`."""
    for row in range(len(keys)):
        place = np.uint64(keys[row] - low)
        places[row] = place
        seen[place] = True
