"""The statistics of a pattern in one group of ids against the rest, within strata."""

import math

import numpy as np

from polars_seqmine.kernels.analysis.fisher import log_tails
from polars_seqmine.kernels.jit import Floats, Int64s
from polars_seqmine.runtime.context import Context

_STRATA_PER_TASK = 2**12  # times the tests


def log_p_values(
    ids: Int64s, members: Int64s, holders: Int64s, hits: Int64s, context: Context
) -> Floats:
    """Twice the exact tail on the side that the count lies, at most 1.

    By pattern and stratum, `ids` counts all, `members` those in the group, `holders` those with the
    pattern, and `hits` the members among them. The first two may be one row for all patterns.
    """
    ids, members = (np.broadcast_to(own, holders.shape) for own in (ids, members))
    seen, size = hits.sum(axis=1), members.sum(axis=1)
    fewer = seen < (holders * (members / np.maximum(ids, 1))).sum(axis=1)  # more members lack it
    holders, seen = (
        np.where(fewer[:, None], ids - holders, holders),
        np.where(fewer, size - seen, seen),
    )
    logs, step = np.empty(len(seen)), max(_STRATA_PER_TASK // (holders.shape[1] + 16), 1)

    def test(first: int) -> None:
        own = slice(first, first + step)
        margins = np.stack([ids[own], members[own], holders[own]], axis=2)
        log_tails(
            np.ascontiguousarray(margins), seen[own], np.empty((3, size.max() + 1)), logs[own]
        )

    context.map(test, range(0, len(seen), step))
    return np.minimum(logs + math.log(2), 0)


def odds_ratios(ids: Int64s, members: Int64s, holders: Int64s, hits: Int64s) -> Floats:
    """Mantel and Haenszel's. NaN where no stratum has anything to compare."""
    agree = hits * (ids - members - holders + hits) @ (1 / ids)
    differ = (members - hits) * (holders - hits) @ (1 / ids)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(agree / differ)


def holm(logs: Floats) -> Floats:
    """P-values, from their logs, so corrected that they bound the chance of any false finding."""
    order, corrected = np.argsort(logs), np.empty(len(logs))
    scaled = np.exp(logs[order]) * np.arange(len(logs), 0, -1)
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return corrected
