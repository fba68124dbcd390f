"""Remembers the ids that a miner has seen, so that it can refuse an id that comes back."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from polars_seqmine.kernels.jit import Booleans, UInt64s
from polars_seqmine.sampling.by_hash import sorted_distinct

WATCHED_IDS = 1_000_000
WATCHED_LIVE_IDS = 1_024  # under close_after ids may come back, and only a merge looks at them


@dataclass(frozen=True)
class WatchedIds:
    """The hashes of all ids up to `capacity`. Past that, the smallest hashes: a uniform sample.

    They lie in a few sorted runs, each over twice as long as the next. So adding ids costs about as
    much as sorting the new ones, however many are held.
    """

    capacity: int
    runs: tuple[UInt64s, ...] = ()

    def holds(self, hashes: UInt64s) -> Booleans:
        """For each hash, whether it was seen. Sorted hashes are looked up quickest."""
        is_held = np.zeros(len(hashes), np.bool_)
        for run in self.runs:
            is_held |= run.take(run.searchsorted(hashes), mode="clip") == hashes
        return is_held

    def including(self, hashes: UInt64s) -> Self:
        """The watched ids with these hashes added."""
        if not len(hashes):
            return self
        runs = list(self.runs)
        while runs and len(runs[-1]) <= 2 * len(hashes):
            hashes = np.concatenate([runs.pop(), hashes])
        return type(self)(self.capacity, (*runs, sorted_distinct(hashes)[: self.capacity].copy()))

    def sorted(self) -> UInt64s:
        hashes = np.concatenate([np.empty(0, np.uint64), *self.runs])
        return sorted_distinct(hashes)[: self.capacity]
