"""What the count in a sample of ids says of the count in all of them.

The chance that a sample of n shows the share h where the truth is s is at most exp(−n·KL(h, s)),
with or without replacement (Hoeffding, 1963). That is never looser than the paper's exp(−2nε²).
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_seqmine.kernels.jit import Booleans, Floats
from polars_seqmine.kernels.sampling.random import edge_of
from polars_seqmine.patterns.query import with_bounds


@dataclass(frozen=True)
class Evidence:
    """A sample of `size` among `total` ids. Each bound, lower or upper, may fail with `risk`."""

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
            return bool(seen >= share or self._plausible(seen, share))

        return 1 + bisect_left(range(1, self.size + 1), True, key=may_reach)

    def estimates(self, found: pl.DataFrame, threshold: int) -> pl.DataFrame:
        """The patterns of the sample, with counts and bounds for all the ids."""
        hits, rows = np.unique(found["count"].to_numpy(), return_inverse=True)
        seen, unseen = hits / max(self.size, 1), self.total - self.size
        lower, upper = (
            edge_of(lambda share: self._plausible(seen, share), seen, np.full_like(seen, end))
            for end in (0, 1)
        )
        count, count_lower, count_upper = (
            np.clip(counts.astype(np.int64), hits, hits + unseen)[rows]
            for counts in (
                np.rint(seen * self.total),
                np.floor(lower * self.total),
                np.ceil(upper * self.total),
            )
        )
        columns = {"count": count, "support": count / max(self.total, 1)}
        bounded = found.with_columns(**columns, count_lower=count_lower, count_upper=count_upper)
        return with_bounds(bounded, threshold)

    def _plausible(self, seen: Floats, share: Floats) -> Booleans:
        surprise = _times_log(seen, share) + _times_log(1 - seen, 1 - share)
        return np.asarray(self.size * surprise <= -math.log(self.risk))


def _times_log(seen: Floats, share: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(seen > 0, seen * np.log(seen / share), 0)
