"""The statistics of a pattern in one group of ids against the rest, within strata."""

import math

import numpy as np

from polars_seqmine.kernels.fisher import log_tails
from polars_seqmine.kernels.intervals import Floats
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.workers import map_tasks

_TESTS_PER_TASK = 256


def log_p_values(
    ids: Int64s, members: Int64s, holders: Int64s, hits: Int64s, threads: int
) -> Floats:
    """Twice the exact tail on the side that the count lies, at most 1.

    By stratum, `ids` counts all and `members` those in the group. By pattern and stratum,
    `holders` counts those with the pattern, and `hits` the members among them.
    """
    seen = hits.sum(axis=1)
    fewer = seen < holders @ (members / ids)  # which is to say that more members lack it
    holders = np.where(fewer[:, None], ids - holders, holders)
    seen = np.where(fewer, members.sum() - seen, seen)
    logs = np.empty(len(seen))

    def test(first: int) -> None:
        own, scratch = slice(first, first + _TESTS_PER_TASK), np.empty((3, members.sum() + 1))
        log_tails(ids, members, np.ascontiguousarray(holders[own]), seen[own], scratch, logs[own])

    map_tasks(test, range(0, len(seen), _TESTS_PER_TASK), threads)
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
