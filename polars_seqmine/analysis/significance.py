"""The statistics of a pattern in one group of ids against the rest, within strata.

The counts are by pattern and stratum. `ids` counts all ids, `members` those in the group, `holders`
those with the pattern, and `hits` the members with the pattern. `ids` and `members` may be a single
row that serves all patterns.
"""

import math

import numpy as np

from polars_seqmine.kernels.analysis.fisher import log_tails
from polars_seqmine.kernels.jit import Floats, Int64s
from polars_seqmine.runtime.context import Context

_STRATA_PER_TASK = 2**12  # summed over the task's tests


def log_p_values(
    ids: Int64s, members: Int64s, holders: Int64s, hits: Int64s, context: Context
) -> Floats:
    """The logarithm of each p-value: twice the exact tail on the side of the count, at most 1."""
    ids = np.broadcast_to(ids, holders.shape)
    members = np.broadcast_to(members, holders.shape)
    seen = hits.sum(axis=1)
    group_size = members.sum(axis=1)
    expected = (holders * (members / np.maximum(ids, 1))).sum(axis=1)

    # The kernel knows only upper tails. Too few holders are too many ids without the pattern.
    is_low = seen < expected
    holders = np.where(is_low[:, None], ids - holders, holders)
    seen = np.where(is_low, group_size - seen, seen)
    logs = np.empty(len(seen))
    tests_per_task = max(_STRATA_PER_TASK // (holders.shape[1] + 16), 1)

    def test(first: int) -> None:
        rows = slice(first, first + tests_per_task)
        margins = np.ascontiguousarray(np.stack([ids[rows], members[rows], holders[rows]], axis=2))
        log_tails(margins, seen[rows], np.empty((3, group_size.max() + 1)), logs[rows])

    context.map(test, range(0, len(seen), tests_per_task))
    return np.minimum(logs + math.log(2), 0)


def odds_ratios(ids: Int64s, members: Int64s, holders: Int64s, hits: Int64s) -> Floats:
    """Mantel and Haenszel's odds ratios. NaN where no stratum has anything to compare."""
    agree = hits * (ids - members - holders + hits) @ (1 / ids)
    differ = (members - hits) * (holders - hits) @ (1 / ids)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(agree / differ)


def holm(logs: Floats) -> Floats:
    """P-values from their logarithms, with Holm's correction for the number of tests."""
    order = np.argsort(logs)
    scaled = np.exp(logs[order]) * np.arange(len(logs), 0, -1)
    corrected = np.empty(len(logs))
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return corrected
