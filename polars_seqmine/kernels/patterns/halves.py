"""Counts the patterns that can be put together from a first half and a second."""

import numpy as np

from polars_seqmine.kernels.jit import Matrix, UInt8s, kernel

MOST_SEQUENCES = 2**14


@kernel
def count_frequent(ends: Matrix[UInt8s], starts: Matrix[UInt8s], min_count: int) -> int:
    """Count the pairs of a first and a second half that at least `min_count` sequences hold.

    Each row is a half and each column a sequence, which holds a pair if the first half ends before
    the second starts.
    """
    frequent = 0
    for second in range(len(starts)):
        for first in range(len(ends)):
            count = np.uint16(0)
            for sequence in range(ends.shape[1]):
                count = np.uint16(count + (ends[first, sequence] < starts[second, sequence]))
            frequent += int(count >= min_count)
    return frequent
