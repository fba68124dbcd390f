"""Vectorised building blocks of the generators."""

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.api import checks
from polars_seqmine.errors import InputValueError

Integers = NDArray[np.int64]

MAX_EVENTS = 2**31


def check_events(events: float) -> None:
    """Refuse a table whose expected number of events is past the limit."""
    if events > MAX_EVENTS:
        raise InputValueError(f"That would draw over {MAX_EVENTS:,} events, which is the limit.")


def random_state(seed: int, stream: int = 0) -> np.random.RandomState:
    """A generator for a 64-bit seed. Each `stream` gives independent numbers."""
    high, low = divmod(checks.seed("seed", seed), 2**32)
    return np.random.RandomState([high, low, stream])


def spread(sizes: Integers) -> tuple[Integers, Integers]:
    """For groups of these sizes, each member's group and its position in it."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return groups, np.arange(len(groups)) - starts(sizes)[groups]


def starts(sizes: Integers) -> Integers:
    """Where groups of these sizes begin, when laid end to end."""
    return np.cumsum(sizes) - sizes


def pick(random: np.random.RandomState, cumulative: NDArray[np.float64], size: int) -> Integers:
    """Indices drawn by weight, from the weights' running total."""
    return np.asarray(cumulative.searchsorted(random.random_sample(size) * cumulative[-1]))


def sizes_around(random: np.random.RandomState, mean: float, size: int) -> Integers:
    """Sizes from 1 up, with a Poisson spread and that mean."""
    return 1 + random.poisson(mean - 1, size).astype(np.int64)
