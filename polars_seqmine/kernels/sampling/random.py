"""Random numbers from integer arithmetic alone, so that they are the same on every machine."""

from collections.abc import Callable

import numpy as np

from polars_seqmine.kernels.jit import Booleans, Floats, Int64s, UInt64s, inner, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inner
def mix(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64, a bijection in which every bit moves every other."""
    word = np.uint64(word + _GOLDEN)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.uint64(word ^ word >> np.uint64(31))


@inner
def uniform(state: UInt64s) -> float:
    """The next number in [0, 1) of the stream whose state is (seed, numbers drawn so far)."""
    state[1] += np.uint64(1)
    return float(mix(mix(state[0]) + state[1] * _GOLDEN) >> np.uint64(11)) * 2.0**-53


def skip_bits(probability: float) -> Floats:
    """The chance of each bit of the number of failures before a success, lowest bit first.

    The bits of a geometric variable are independent. Drawing them one by one needs no logarithm,
    whose last digit differs between machines, and is exact for skips beyond 2^53. The last of 64
    chances, if there are that many, is that of any bit from the 64th up.
    """
    chances: list[float] = []
    success = probability  # of at least one success in 2^bit trials
    while success < 1 - 2**-52 and len(chances) < 64:
        chances.append((1 - success) / (2 - success) if len(chances) < 63 else 1 - success)
        success *= 2 - success
    return np.array(chances, np.float64)


@kernel
def draw_ranks(chances: Floats, state: UInt64s, start: int, total: int, ranks: Int64s) -> int:
    """Take each number from `start` up to `total` independently, until `ranks` is full."""
    for taken in range(len(ranks)):
        skip = np.uint64(0)
        for bit in range(len(chances)):
            skip |= np.uint64(uniform(state) < chances[bit]) << np.uint64(bit)
        if skip >= np.uint64(total - start):
            return taken
        ranks[taken] = start + np.int64(skip)
        start = ranks[taken] + 1
    return len(ranks)


def edge_of(holds: Callable[[Floats], Booleans], inside: Floats, outside: Floats) -> Floats:
    """The ends of confidence intervals: by bisection, points just past where `holds` is true."""
    for _ in range(40):
        middle = (inside + outside) / 2
        good = holds(middle)
        inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
    return outside
