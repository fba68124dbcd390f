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
from polars_seqmine.kernels.tokens import END, NEW_STEP


def windows_of(tokens: Int32s, limits: TimeLimits, times: pl.Series | None) -> UInt32s:
    """`times` has a time for each token. Without it, steps are 1 apart."""
    steps = np.cumsum(tokens & NEW_STEP, dtype=np.int64)
    times = pl.Series(steps) if times is None else times

    def beyond(keys: Int64s, reach: Int64s) -> UInt32s:
        distances = np.empty(len(tokens), np.uint32)
        find_first_beyond(tokens, read_only(keys), read_only(reach), distances)
        return distances

    def within(name: str) -> UInt32s:
        return beyond(*keys_and_reach(times, longest_gap(name, limits.gaps[name], times.dtype)))

    ends = np.flatnonzero(tokens == END).astype(np.uint32)
    to_end = np.repeat(ends, np.diff(ends, prepend=-1)) - np.arange(len(tokens), dtype=np.uint32)
    too_soon, windows = limits.too_soon(times.dtype), np.empty((len(tokens), 3), np.uint32)
    windows[:, OPENS] = beyond(
        *(steps, steps) if too_soon is None else keys_and_reach(times, too_soon)
    )
    windows[:, SPANS] = to_end if limits.max_span is None else within("max_span")
    closes = to_end if limits.max_gap is None else within("max_gap")
    if limits.max_skip is not None:
        closes = np.minimum(closes, beyond(steps, steps + min(limits.max_skip, len(tokens)) + 1))
    windows[:, CLOSES] = closes
    return windows
