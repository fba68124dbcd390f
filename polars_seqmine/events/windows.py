"""Turns time limits into positions, so that no search has to look at a time.

A token's *window* is three distances, counted in tokens: to the first token that may follow it in
a match, to the first that comes too late for that, and to the first that comes too late for a
match that starts at it. All stop at the end of its sequence.
"""

import numpy as np
import polars as pl

from polars_seqmine.events.gaps import longest_gap
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.events.reach import keys_and_reach
from polars_seqmine.kernels.ends import CLOSES, OPENS, SPANS, find_first_beyond
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, read_only
from polars_seqmine.kernels.tokens import NEW_STEP


def windows_of(tokens: Int32s, limits: TimeLimits, times: pl.Series | None) -> UInt32s:
    """`times` has a time for each token. Without it, steps are 1 apart."""
    steps = np.cumsum(tokens & NEW_STEP, dtype=np.int64)
    times = pl.Series(steps) if times is None else times

    def beyond(keys: Int64s, reach: Int64s) -> UInt32s:
        distances = np.empty(len(tokens), np.uint32)
        find_first_beyond(tokens, read_only(keys), read_only(reach), distances)
        return distances

    windows = np.empty((len(tokens), 3), np.uint32)
    windows[:, OPENS] = beyond(steps, steps)
    windows[:, CLOSES] = windows[:, SPANS] = beyond(steps, steps + len(tokens))
    if limits.max_skip is not None:
        windows[:, CLOSES] = beyond(steps, steps + min(limits.max_skip, len(tokens)) + 1)
    if (too_soon := limits.too_soon(times.dtype)) is not None:
        windows[:, OPENS] = beyond(*keys_and_reach(times, too_soon))
    for name, column in (("max_gap", CLOSES), ("max_span", SPANS)):
        if name in limits.gaps:
            gap = longest_gap(name, limits.gaps[name], times.dtype)
            windows[:, column] = np.minimum(windows[:, column], beyond(*keys_and_reach(times, gap)))
    return windows
