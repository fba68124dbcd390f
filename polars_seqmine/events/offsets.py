"""Where groups that lie end to end begin."""

import numpy as np
from numpy.typing import ArrayLike

from polars_seqmine.kernels.jit import Int64s


def offsets_of(sizes: ArrayLike) -> Int64s:
    """Group i lies from `offsets[i]` to `offsets[i + 1]`."""
    return np.concatenate([[0], np.cumsum(np.asarray(sizes), dtype=np.int64)])


def positions_of(firsts: ArrayLike, sizes: Int64s) -> Int64s:
    """The positions in each run of `sizes[i]` from `firsts[i]` on, end to end."""
    shifts: Int64s = np.repeat(np.asarray(firsts) - offsets_of(sizes)[:-1], sizes)
    return np.arange(len(shifts)) + shifts
