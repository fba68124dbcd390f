"""Fisher's exact test, over any number of strata.

If a pattern has nothing to do with a group, its count in the group is a sum of hypergeometric
variables, one for each stratum. The tail of that sum may lie hundreds of deviations out. So each
distribution is *tilted* by e^(θk) until the sum's mean is near the count that was seen. A few
deviations around each mode then hold all that matters, and the tilt is undone at the end.
"""

import math
from typing import Annotated, NamedTuple

from polars_seqmine.kernels.jit import Floats, Int64s, Matrix, inner, kernel

_NEGLIGIBLE = 1e-15  # beside the weight of the mode


class Margins(NamedTuple):
    """A stratum of `ids`, of which `members` are in the group and `holders` have the pattern."""

    ids: int
    members: int
    holders: int


@inner
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@inner
def _ratio(table: Margins, k: int, odds: float) -> float:
    """The tilted weight of k + 1 holders among the members, over that of k."""
    neither = table.ids - table.members - table.holders + k
    return odds * (table.members - k) * (table.holders - k) / ((k + 1.0) * (neither + 1.0))


@inner
def _tilted(table: Margins, tilt: float, chances: Floats) -> tuple[int, int, float]:
    """Fill in the tilted chances of k holders among the members, for each k that matters.

    Returns the first such k, their number, and log E[e^(θk)].
    """
    odds = math.exp(tilt)
    least = max(0, table.members + table.holders - table.ids)
    most = min(table.members, table.holders)
    mode = least
    high = most
    while mode < high:
        middle = (mode + high) // 2
        mode, high = (middle + 1, high) if _ratio(table, middle, odds) > 1 else (mode, middle)
    first = mode
    weight = 1.0
    while first > least and weight > _NEGLIGIBLE:
        first -= 1
        weight /= _ratio(table, first, odds)
    size = 0
    total = 0.0
    while first + size <= most and (first + size <= mode or weight > _NEGLIGIBLE):
        chances[size] = weight
        total += weight
        weight *= _ratio(table, first + size, odds)
        size += 1
    for place in range(size):
        chances[place] /= total
    log_chance_of_mode = (
        _log_choose(table.members, mode)
        + _log_choose(table.ids - table.members, table.holders - mode)
        - _log_choose(table.ids, table.holders)
    )
    return first, size, log_chance_of_mode + tilt * mode + math.log(total)


@inner
def _find_tilt(strata: Int64s, seen: int, chances: Floats) -> float:
    """The tilt that brings the mean near `seen`, by Newton's method within a narrowing bracket."""
    tilt = 0.0
    low, high = 0.0, 60.0
    for _ in range(100):
        mean = variance = 0.0
        for stratum in range(len(strata)):
            table = Margins(strata[stratum, 0], strata[stratum, 1], strata[stratum, 2])
            first, size, _ = _tilted(table, tilt, chances)
            moment = square = 0.0
            for k in range(size):
                moment += k * chances[k]
                square += k * k * chances[k]
            mean += first + moment
            variance += max(square - moment**2, 0)
        if abs(mean - seen) <= 0.5 + math.sqrt(variance):
            break
        low, high = (tilt, high) if mean < seen else (low, tilt)
        tilt += (seen - mean) / variance
        if not low < tilt < high:
            tilt = (low + high) / 2
    return tilt


@kernel
def log_tails(
    margins: Annotated[Int64s, 3], seen: Int64s, scratch: Matrix[Floats], logs: Floats
) -> None:
    """For each test, the log of the chance of `seen` or more, which is above the mean.

    `margins` has a test's `Margins` for each stratum. `scratch` has three rows, each longer than
    there are members.
    """
    chances, convolved, sums = scratch[0], scratch[1], scratch[2]
    for row in range(len(seen)):
        strata = margins[row]
        tilt = _find_tilt(strata, seen[row], chances)
        # `sums[k]`, for k below `width`, is the tilted chance that the strata so far add up to
        # `lowest + k`.
        sums[0] = 1
        lowest = 0
        width = 1
        log_scale = 0.0
        for stratum in range(len(strata)):
            table = Margins(strata[stratum, 0], strata[stratum, 1], strata[stratum, 2])
            first, size, log_mean = _tilted(table, tilt, chances)
            for k in range(width + size - 1):
                convolved[k] = 0
            for shift in range(size):
                target = convolved[shift:]
                chance = chances[shift]
                for k in range(width):
                    target[k] += chance * sums[k]
            start, stop = 0, width + size - 1
            while convolved[start] < _NEGLIGIBLE**2:
                start += 1
            while convolved[stop - 1] < _NEGLIGIBLE**2:
                stop -= 1
            for k in range(start, stop):
                sums[k - start] = convolved[k]
            lowest += first + start
            width = stop - start
            log_scale += log_mean
        tail = 0.0
        for k in range(max(seen[row] - lowest, 0), width):
            tail += sums[k] * math.exp(-tilt * (lowest + k - seen[row]))
        logs[row] = math.log(tail) + log_scale - tilt * seen[row]
