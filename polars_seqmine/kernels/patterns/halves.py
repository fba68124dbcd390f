"""Counts the patterns that can be put together from a first half and a second."""

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import kernel

MOST_SEQUENCES = 2**14


@kernel
def count_frequent(ends: NDArray[np.uint8], starts: NDArray[np.uint8], min_count: int) -> int:
    """How many pairs of rows have the end before the start in at least so many columns."""
    frequent = 0
    for second in range(len(starts)):
        for first in range(len(ends)):
            count = np.uint16(0)
            for sequence in range(ends.shape[1]):
                count = np.uint16(count + (ends[first, sequence] < starts[second, sequence]))
            frequent += int(count >= min_count)
    return frequent
