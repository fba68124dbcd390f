"""Seeded hashes that are the same on every machine, and a hash table that numbers keys."""

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import Booleans, Int64s, UInt32s, UInt64s, kernel
from polars_seqmine.kernels.primitives import prefetch
from polars_seqmine.kernels.sampling.random import mix

_FNV_PRIME = np.uint64(0x100000001B3)
_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # a key times this has its slot in the high bits
_AHEAD = 24  # rows whose slots are fetched in advance


@kernel
def hash_numbers(numbers: Int64s, hashes: UInt64s) -> None:
    """Fold a column into the rows' hashes so far. For one column, no two numbers collide."""
    for row in range(len(numbers)):
        hashes[row] = mix(mix(hashes[row]) ^ np.uint64(numbers[row]))


@kernel
def hash_bytes(data: NDArray[np.uint8], offsets: Int64s, hashes: UInt64s) -> None:
    """As `hash_numbers`, with FNV-1a over each row's bytes between the two mixes."""
    for row in range(len(hashes)):
        state = mix(hashes[row])
        for byte in data[offsets[row] : offsets[row + 1]]:
            state = (state ^ np.uint64(byte)) * _FNV_PRIME
        hashes[row] = mix(state)


@kernel
def number_keys(
    keys: Int64s, start: int, slots: Int64s, shift: int, firsts: Int64s, size: int, codes: UInt32s
) -> tuple[int, int]:
    """Number the keys from `start` on in the order of first appearance, until `firsts` is full.

    `slots` has 2^(64 - shift) rows of a key and its code plus one, and holds `size` keys so far.
    `firsts` gets each new code's row. Returns the next row and the new size.
    """
    last, bits = len(keys) - 1, np.uint64(shift)
    for row in range(start, len(keys)):
        key = keys[row]
        prefetch(slots, (np.uint64(keys[min(row + _AHEAD, last)]) * _SPREAD >> bits) * np.uint64(2))
        slot = np.uint64(key) * _SPREAD >> bits
        while (slots[slot, 0] != key) & (slots[slot, 1] != 0):
            slot = slot + np.uint64(1) & np.uint64(len(slots) - 1)
        if slots[slot, 1] == 0:
            if size == len(firsts):
                return row, size
            firsts[size] = row
            size += 1
            slots[slot, 0], slots[slot, 1] = key, size
        codes[row] = slots[slot, 1] - 1
    return len(keys), size


@kernel
def mark_keys(keys: Int64s, low: int, seen: Booleans) -> None:
    for key in keys:
        seen[np.uint64(key - low)] = True
