"""How far a gap reaches from each time, with no overflow and no trip through floats."""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import fits_int64, rank_codes, sort_keys
from polars_seqmine.kernels.jit import Int64s, read_only

_LATEST = np.iinfo(np.int64).max


def keys_and_reach(times: pl.Series, gap: int | float) -> tuple[Int64s, Int64s]:
    """Int64 keys with `keys[v] <= reach[u]` exactly where `times[v] - times[u] <= gap`."""
    if fits_int64(times):
        keys = sort_keys(times)
        room = np.uint64(_LATEST) - keys.view(np.uint64)
        return keys, read_only(
            keys + np.minimum(room, np.uint64(min(gap, 2**64 - 1))).view(np.int64)
        )
    exact = (times.cast(pl.Float64) + 0.0 if times.dtype.is_float() else times).fill_null(0)
    codes, distinct = rank_codes(exact.cast(pl.Int128) if exact.dtype == pl.UInt64 else exact)
    return read_only(codes.astype(np.int64)), read_only(_last_within(distinct, gap)[codes])


def _last_within(distinct: pl.Series, gap: int | float) -> Int64s:
    """A binary search from every value at once. Adding the gap would round differently."""
    limit = pl.Series([gap], dtype=distinct.dtype) if len(distinct) else distinct
    last = np.arange(len(distinct))
    for power in reversed(range(len(distinct).bit_length())):
        further = np.minimum(last + 2**power, len(distinct) - 1)
        difference = distinct.gather(further) - distinct
        last = np.where(((difference >= 0) & (difference <= limit)).to_numpy(), further, last)
    return last
