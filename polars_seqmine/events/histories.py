"""Encoded sequences that still know their ids and their times."""

from functools import cached_property

import numpy as np
import polars as pl

from polars_seqmine.events.codes import fits_int64, key_columns, sort_keys
from polars_seqmine.events.encode import Encoded, encode_rows
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.events.windows import windows_of
from polars_seqmine.kernels.jit import UInt32s, UInt64s
from polars_seqmine.kernels.shuffling import shuffle_steps
from polars_seqmine.kernels.tokens import NEW_STEP


class Histories:
    """Of what `Layout.events` gave. Unless it is `timed`, an id's steps are at 0, 1, 2, …"""

    def __init__(self, events: pl.DataFrame, timed: bool, limits: TimeLimits, threads: int) -> None:
        self.limits, self.threads = limits, threads
        self.encoded, self._rows = encode_rows(events, timed, limits, threads)
        self._events, self._timed = events, timed

    @cached_property
    def keys(self) -> pl.DataFrame:
        """Each sequence's columns `by0`, … and `id0`, …"""
        columns = key_columns(self._events)
        return columns.select(pl.all().gather(self._rows[self.encoded.starts]))

    @cached_property
    def times(self) -> pl.Series:
        """Each token's."""
        if self._timed:
            return self._events["time"].gather(self._rows)
        steps = np.cumsum(self.encoded.tokens & NEW_STEP, dtype=np.int64)
        return pl.Series(steps - np.repeat(steps[self.encoded.starts], self.encoded.sizes()))

    @cached_property
    def _ticks(self) -> UInt64s | None:
        return sort_keys(self.times).view(np.uint64) if fits_int64(self.times) else None

    def elapsed(self, earlier: UInt32s, later: UInt32s) -> pl.Series:
        """The time between pairs of tokens, as floats in the ticks of the time column."""
        if self._ticks is not None:  # without a sign, no difference overflows
            return pl.Series((self._ticks[later] - self._ticks[earlier]).astype(np.float64))
        wide = pl.Float64 if self.times.dtype.is_float() else pl.Int128
        start, end = (self.times.to_physical().gather(own).cast(wide) for own in (earlier, later))
        return (end - start).cast(pl.Float64).fill_nan(0)  # from an infinite time to itself

    def shuffled(self, seed: int) -> Encoded:
        """With each id's steps dealt anew to its times, in an order that the id and seed decide."""
        encoded = self.encoded
        tokens, places = shuffle_steps(
            encoded.tokens, encoded.starts, hash_rows(self.keys, seed), encoded.longest()
        )
        windows = None
        if encoded.windows is not None:
            windows = windows_of(tokens, self.limits, self.times.gather(places))
        return Encoded(tokens, encoded.starts, encoded.labels, windows)
