"""Where groups that lie end to end begin."""

import numpy as np
from numpy.typing import ArrayLike

from polars_seqmine.kernels.jit import Int64s


def offsets_of(sizes: ArrayLike) -> Int64s:
    """Group i lies from `offsets[i]` to `offsets[i + 1]`."""
    return np.concatenate([[0], np.cumsum(np.asarray(sizes), dtype=np.int64)])
