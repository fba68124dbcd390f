"""Seeded hashes of ids, the same on every machine and under every library version."""

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.chance import mix
from polars_seqmine.kernels.jit import Int64s, UInt64s, kernel

_FNV_PRIME = np.uint64(0x100000001B3)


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
