"""Covers events with the uses of patterns, for a summary.

A token is *free* until a use takes it. Steps are numbered through all sequences, and `END` is a
step too. It holds nothing and nothing may follow it, so no search leaves its sequence.
"""

import math
from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Floats, Int32s, Int64s, inner, kernel
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import prefetch

# The columns of a row of neighbours. The last three are sums over its sightings.
RUN, ITEM, SIGHTINGS, GAPS, WIDTHS, SIZE_BITS = range(6)
_STAMP = RUN  # in the scratch row of an item: the last stretch that held it
_AHEAD = 8


class Steps(NamedTuple):
    items: Int32s  # by token: its item if it is free, and otherwise `taken`
    taken: int
    firsts: Int64s  # by step, and one more: its first token
    opens: Int64s  # by step: the first one that may follow it in a use,
    closes: Int64s  # the first that comes too late for that,
    spans: Int64s  # and the first that comes too late for a use that starts at it
    size_bits: Floats  # by step: log₂ of its size


class Stretches(NamedTuple):
    """Steps from `starts` up or down to `stops`, beside `origins`. Offsets cut them into runs."""

    offsets: Int64s
    origins: Int64s
    starts: Int64s
    stops: Int64s


@inner
def _step_end(pattern: Int32s, position: int) -> int:
    position += 1
    while position < len(pattern) and pattern[position] & JOINS:
        position += 1
    return position


@inner
def _holds(steps: Steps, step: int, pattern: Int32s, low: int, high: int, use: Int64s) -> bool:
    """Whether a step has the pattern's items from `low` to `high` free. Notes them in `use`."""
    for token in range(steps.firsts[step], steps.firsts[step + 1]):
        if steps.items[np.uint64(token)] == pattern[low] >> 1:
            use[low] = token
            low += 1
            if low == high:
                return True
    return False


@inner
def _match(steps: Steps, pattern: Int32s, anchor: int, step: int, use: Int64s) -> bool:
    """Match the pattern's step that opens at `anchor` here, then the nearest steps each way."""
    low, high, last = anchor, _step_end(pattern, anchor), step
    if not _holds(steps, step, pattern, low, high, use):
        return False
    while high < len(pattern):
        low, high = high, _step_end(pattern, high)
        last, stop = steps.opens[last], steps.closes[last]
        while last < stop and not _holds(steps, last, pattern, low, high, use):
            last += 1
        if last >= stop:
            return False
    low = anchor
    while low:
        high, later = low, step
        low -= 1
        while pattern[low] & JOINS:
            low -= 1
        while True:
            step -= 1
            if step < 0 or steps.closes[step] <= later:
                return False
            if steps.opens[step] <= later and _holds(steps, step, pattern, low, high, use):
                break
    return bool(last < steps.spans[step])


@kernel
def find_uses(steps: Steps, pattern: Int32s, anchor: int, places: Int64s, uses: Int64s) -> int:
    """Try for a use with its anchor at each of some steps in turn. Returns how many there are.

    They get rows of tokens in `uses`. No two share a token, and all tokens are free again after.
    """
    size = 0
    for place in range(len(places)):
        prefetch(steps.firsts, places[min(place + 2 * _AHEAD, len(places) - 1)])
        prefetch(steps.items, steps.firsts[places[min(place + _AHEAD, len(places) - 1)]])
        if _match(steps, pattern, anchor, places[place], uses[size]):
            for token in uses[size]:
                steps.items[token] = steps.taken
            size += 1
    for use in range(size):
        for position in range(len(pattern)):
            steps.items[uses[use, position]] = pattern[position] >> 1
    return size


@kernel
def find_neighbours(
    steps: Steps, stretches: Stretches, least: int, sums: Floats, seen: Int32s, rows: Floats
) -> int:
    """List the free items that at least so many stretches of a run hold. Returns their number.

    A sighting is an item's first step in a stretch. `sums`, a row of zeros for each item and for
    `taken`, and `seen` are scratch.
    """
    size, last = 0, len(stretches.starts) - 1
    for run in range(len(stretches.offsets) - 1):
        distinct = 0
        for stretch in range(stretches.offsets[run], stretches.offsets[run + 1]):
            prefetch(steps.items, steps.firsts[stretches.starts[min(stretch + _AHEAD, last)]])
            origin, start = stretches.origins[stretch], stretches.starts[stretch]
            stop = stretches.stops[stretch]
            width = stop - origin - 1
            for step in range(start, stop, 1 if start >= origin else -1):
                gap, bits = abs(step - origin) - 1, steps.size_bits[step]
                for token in range(steps.firsts[step], steps.firsts[step + 1]):
                    item = np.uint32(steps.items[np.uint64(token)])
                    is_new = np.float64(sums[item, _STAMP] != stretch + 1)
                    seen[distinct] = item
                    distinct += sums[item, _STAMP] == 0
                    sums[item, _STAMP] = stretch + 1
                    sums[item, SIGHTINGS] += is_new
                    sums[item, GAPS] += is_new * gap
                    sums[item, WIDTHS] += is_new * width
                    sums[item, SIZE_BITS] += is_new * bits
        for own in seen[:distinct]:
            is_listed = sums[own, SIGHTINGS] >= least and own != steps.taken
            for column in range(rows.shape[1]):
                rows[size, column], sums[own, column] = sums[own, column], 0
            rows[size, RUN], rows[size, ITEM] = run, own
            size += is_listed
    return size


@kernel
def count_arrows(
    steps: Steps, pair: Int32s, bounds: Int64s, reach: int, use: Int64s
) -> tuple[int, float, int]:
    """How often a step like the pair's first is followed by one like its second.

    That is within `reach` steps, with neither kind between, in the sequences whose first and last
    steps are rows of `bounds`. Returns that number, its mean over all orders of each sequence's
    steps, and the most that it could be.
    """
    middle, seen, mean, most = _step_end(pair, 0), 0, 0.0, 0
    for sequence in range(len(bounds)):
        sources = targets = either = 0
        source = -reach - 1
        for step in range(bounds[sequence, 0], bounds[sequence, 1]):
            is_source = _holds(steps, step, pair, 0, middle, use)
            is_target = _holds(steps, step, pair, middle, len(pair), use)
            if is_source or is_target:
                seen += is_target and step - source <= reach
                source = step if is_source else -reach - 1
                sources, targets, either = sources + is_source, targets + is_target, either + 1
        if either > 1:
            size, far = bounds[sequence, 1] - bounds[sequence, 0], 0.0
            if (
                size - reach >= either
            ):  # the chance that two neighbours among them lie further apart
                far = math.exp(
                    math.lgamma(size - reach + 1)
                    - math.lgamma(size - reach - either + 1)
                    - math.lgamma(size + 1)
                    + math.lgamma(size - either + 1)
                )
            mean += (sources * targets - (sources + targets - either)) / either * (1 - far)
            most += min(sources, targets, either - 1)
    return seen, mean, most
