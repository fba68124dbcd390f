"""What the count in a sample of ids says of the count in all of them.

The chance that a sample of n shows the share h where the truth is s is at most exp(−n·KL(h, s)),
with or without replacement (Hoeffding, 1963). That is never looser than the paper's exp(−2nε²).
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.kernels.jit import Booleans, Floats, Int64s
from polars_seqmine.kernels.sampling.random import edge_of
from polars_seqmine.patterns.query import with_bounds


@dataclass(frozen=True)
class SampleBounds:
    """Bounds from a sample of `size` among `total` ids. Each one may fail with `risk`."""

    size: int
    total: int
    risk: float

    def least_hits(self, threshold: int) -> int:
        """The smallest count in the sample at which the true count may reach `threshold`."""
        if self.size == self.total or threshold > self.total:
            return threshold
        share = np.array([threshold / self.total])

        def may_reach(hits: int) -> bool:
            seen = np.array([hits / self.size])
            return bool(seen >= share or self._is_plausible(seen, share))

        return 1 + bisect_left(range(1, self.size + 1), True, key=may_reach)

    def estimates(self, sample_patterns: pl.DataFrame, threshold: int) -> pl.DataFrame:
        """The patterns of the sample, with counts and bounds for all the ids."""
        hits, rows = np.unique(sample_patterns["count"].to_numpy(), return_inverse=True)
        seen = hits / max(self.size, 1)
        is_plausible = partial(self._is_plausible, seen)
        lower = edge_of(is_plausible, seen, np.zeros_like(seen))
        upper = edge_of(is_plausible, seen, np.ones_like(seen))

        def for_each_row(counts: Floats) -> Int64s:
            """The counts, kept within what the ids outside the sample can add."""
            return np.clip(counts.astype(np.int64), hits, hits + self.total - self.size)[rows]

        count = for_each_row(np.rint(seen * self.total))
        bounded = sample_patterns.with_columns(
            count=count,
            support=count / max(self.total, 1),
            count_lower=for_each_row(np.floor(lower * self.total)),
            count_upper=for_each_row(np.ceil(upper * self.total)),
        )
        return with_bounds(bounded, threshold)

    def _is_plausible(self, seen: Floats, share: Floats) -> Booleans:
        """Whether a true share can show as `seen` with a chance of at least the risk."""
        surprise = _times_log(seen, share) + _times_log(1 - seen, 1 - share)
        return np.asarray(self.size * surprise <= -math.log(self.risk))


def _times_log(seen: Floats, share: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(seen > 0, seen * np.log(seen / share), 0)
