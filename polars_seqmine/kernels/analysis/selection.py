"""Finds the values of given ranks in many lists, without sorting them."""

import numpy as np

from polars_seqmine.kernels.jit import Floats, Int64s, inner, kernel
from polars_seqmine.kernels.sampling.random import mix


@inner
def _move_below(values: Floats, low: int, high: int, pivot: float, equal_too: bool) -> int:
    """Move the values below the pivot to the front, with no branch. Returns where they end."""
    for place in range(low, high):
        value = values[np.uint64(place)]
        values[np.uint64(place)], values[np.uint64(low)] = values[np.uint64(low)], value
        low += (value < pivot) | (value == pivot) & equal_too
    return low


@kernel
def select_ranks(values: Floats, offsets: Int64s, ranks: Int64s, found: Floats) -> None:
    """Quickselect. Each list has a row of rising `ranks`, from 0, and gets a row in `found`.

    List i lies from `offsets[i]` to `offsets[i + 1]`, and is reordered. No value is NaN.
    """
    for row in range(len(ranks)):
        low = offsets[row]
        for column in range(ranks.shape[1]):
            wanted, high = offsets[row] + ranks[row, column], offsets[row + 1]
            if wanted == low:  # the least of the rest, as the upper of a median's two values is
                least = values[low]
                for place in range(low, high):
                    least = min(least, values[np.uint64(place)])
                low = _move_below(values, low, high, least, True)
            while low <= wanted:
                pivot = values[low + np.int64(mix(np.uint64(low + high)) % np.uint64(high - low))]
                below = _move_below(values, low, high, pivot, False)
                if wanted < below:
                    high = below
                else:
                    low = _move_below(values, below, high, pivot, True)
            found[row, column] = values[wanted]
