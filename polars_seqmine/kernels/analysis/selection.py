"""Kernels for the quantiles of many lists of floats, none of which is NaN.

The lists lie end to end: list i is `values[offsets[i]:offsets[i + 1]]`.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Floats, Int64s, Matrix, inner, kernel
from polars_seqmine.kernels.sampling.random import mix


class Bracketed(NamedTuple):
    """What `sift_lists` writes."""

    below: Int64s  # by list: how many values are at or below its bracket
    offsets: Int64s  # into `inside`
    inside: Floats  # the values that lie strictly within their list's bracket


@kernel
def copy_lists(values: Floats, offsets: Int64s, places: Int64s, target: Floats) -> None:
    """Copy each list to its place in `target`."""
    for row in range(len(places)):
        shift = places[row] - offsets[row]
        for place in range(offsets[row], offsets[row + 1]):
            target[np.uint64(place + shift)] = values[np.uint64(place)]


@kernel
def sift_lists(values: Floats, offsets: Int64s, brackets: Matrix[Floats], out: Bracketed) -> None:
    """Compare each list with its row of `brackets`, a low and a high value."""
    size = 0
    for row in range(len(brackets)):
        low = brackets[row, 0]
        high = brackets[row, 1]
        below = 0
        for value in values[offsets[row] : offsets[row + 1]]:
            below += value <= low
            out.inside[np.uint64(size)] = value  # no branch: a value outside is written over
            size += (low < value) & (value < high)
        out.below[row] = below
        out.offsets[row + 1] = size


@inner
def _move_below(values: Floats, low: int, high: int, pivot: float, equal_too: bool) -> int:
    """Move the values below the pivot to the front, with no branch. Returns where they end."""
    for place in range(low, high):
        value = values[np.uint64(place)]
        values[np.uint64(place)], values[np.uint64(low)] = values[np.uint64(low)], value
        low += (value < pivot) | (value == pivot) & equal_too
    return low


@kernel
def select_ranks(
    values: Floats, offsets: Int64s, ranks: Matrix[Int64s], found: Matrix[Floats]
) -> None:
    """Quickselect, which reorders the lists.

    Each list has a row of rising `ranks`, counted from 0, and gets their values in `found`.
    """
    for row in range(len(ranks)):
        low = offsets[row]
        for column in range(ranks.shape[1]):
            wanted = offsets[row] + ranks[row, column]
            high = offsets[row + 1]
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
