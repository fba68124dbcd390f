"""Turns time limits into positions, so that no search has to look at a time.

A token's *window* is three distances, counted in tokens: to the first token that may follow it in
a match, to the first that comes too late for that, and to the first that comes too late for a
match that starts at it. All stop at the end of its sequence.
"""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import fits_int64, rank_codes, sort_keys
from polars_seqmine.events.times import Ticks, TimeLimits
from polars_seqmine.kernels.events.tokens import END, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Floats, Int32s, Int64s, UInt32s, read_only
from polars_seqmine.kernels.patterns.ends import CLOSES, OPENS, SPANS, find_first_beyond

_LATEST = np.iinfo(np.int64).max


def windows_of(tokens: Int32s, limits: TimeLimits, times: pl.Series) -> UInt32s:
    """The window of each token, given the time of each."""
    steps = np.cumsum(tokens & NEW_STEP, dtype=np.int64)

    def beyond(keys: Int64s, reach: Int64s) -> UInt32s:
        """The distance from each token to the first whose key is above its reach."""
        distances = np.empty(len(tokens), np.uint32)
        find_first_beyond(tokens, read_only(keys), read_only(reach), distances)
        return distances

    ends = np.flatnonzero(tokens == END).astype(np.uint32)
    to_end = np.repeat(ends, np.diff(ends, prepend=-1)) - np.arange(len(tokens), dtype=np.uint32)
    too_soon = limits.min_gap.below(times.dtype) if limits.min_gap else None
    windows = np.empty((len(tokens), 3), np.uint32)
    windows[:, OPENS] = beyond(
        *(steps, steps) if too_soon is None else keys_and_reach(times, too_soon)
    )
    for column, gap in ((CLOSES, limits.max_gap), (SPANS, limits.max_span)):
        windows[:, column] = (
            to_end if gap is None else beyond(*keys_and_reach(times, gap.at_most(times.dtype)))
        )
    if limits.max_skip is not None:
        skipped = beyond(steps, steps + min(limits.max_skip, len(tokens)) + 1)
        np.minimum(windows[:, CLOSES], skipped, out=windows[:, CLOSES])
    return windows


def keys_and_reach(times: pl.Series, gap: Ticks) -> tuple[Int64s, Int64s]:
    """Int64 keys with `keys[v] <= reach[u]` exactly where `times[v] - times[u] <= gap`."""
    if fits_int64(times.dtype):
        keys = sort_keys(times)
        room = np.uint64(_LATEST) - keys.view(np.uint64)
        reach = keys + np.minimum(room, np.uint64(min(gap, 2**64 - 1))).view(np.int64)
        return keys, read_only(reach)
    codes, distinct = rank_codes(_exact(times).fill_null(0))
    return read_only(codes.astype(np.int64)), read_only(_last_within(distinct, gap)[codes])


def _last_within(distinct: pl.Series, gap: Ticks) -> Int64s:
    """For each of some rising times, the place of the last that is at most `gap` after it.

    This is a binary search from every time at once. Adding the gap would round differently.
    """
    limit = pl.Series([gap], dtype=distinct.dtype) if len(distinct) else distinct
    last = np.arange(len(distinct))
    for power in reversed(range(len(distinct).bit_length())):
        further = np.minimum(last + 2**power, len(distinct) - 1)
        difference = distinct.gather(further) - distinct
        last = np.where(((difference >= 0) & (difference <= limit)).to_numpy(), further, last)
    return last


def elapsed(times: pl.Series, earlier: UInt32s | Int64s, later: UInt32s | Int64s) -> Floats:
    """The time from some rows to others, as floats in the ticks of the column."""
    if fits_int64(times.dtype):
        ticks = sort_keys(times).view(np.uint64)  # without a sign, no difference overflows
        return (ticks.take(later) - ticks.take(earlier)).astype(np.float64)
    start = _exact(times.gather(earlier))
    end = _exact(times.gather(later))
    wide = pl.Float64 if times.dtype.is_float() else pl.Int128
    difference = (end.cast(wide) - start.cast(wide)).cast(pl.Float64)
    return difference.fill_nan(0).to_numpy(writable=True)  # from an infinite time to itself


def are_further_apart(earlier: pl.Series, later: pl.Series, gap: Ticks) -> Booleans:
    """Whether each later time is more than the gap after the earlier one beside it."""
    if fits_int64(later.dtype):
        ticks = sort_keys(later).view(np.uint64) - sort_keys(earlier).view(np.uint64)
        return ticks > np.uint64(min(gap, 2**64 - 1))
    differences = _exact(later) - _exact(earlier)
    is_over = differences > pl.Series([gap], dtype=differences.dtype)
    return (is_over & (later != earlier)).fill_null(False).to_numpy()  # infinity less itself is NaN


def _exact(times: pl.Series) -> pl.Series:
    """The times in a type that can hold their differences."""
    if times.dtype.is_float() or times.dtype == pl.UInt128:
        return times
    return times.to_physical().cast(pl.Int128)
