"""Covers events with the uses of patterns, for a summary.

A token is *free* until a use takes it. Steps are numbered through all sequences, and `END` is a
step too. It holds nothing and nothing may follow it, so no search leaves its sequence.
"""

import math
from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import Floats, Int32s, Int64s, Matrix, inner, kernel
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.kernels.primitives import prefetch

# The columns of a row of neighbours, which `Neighbours` in analysis/cover.py describes.
COLUMNS = 6
RUN, ITEM, SIGHTINGS, GAPS, WIDTHS, SIZE_BITS = range(COLUMNS)
_STAMP = RUN  # in the scratch row of an item: the last stretch that held it
_AHEAD = 8  # how many turns of a loop before its use a step is prefetched


class FreeSteps(NamedTuple):
    """The steps of some sequences, and which of their events are free."""

    items: Int32s  # by token: its item if it is free, and otherwise `taken`
    taken: int
    firsts: Int64s  # by step, and one more: its first token
    opens: Int64s  # by step: the first one that may follow it in a use,
    closes: Int64s  # the first that comes too late for that,
    spans: Int64s  # and the first that comes too late for a use that starts at it
    size_bits: Floats  # by step: log₂ of its size


class Stretches(NamedTuple):
    """Ranges of steps, each from a start up or down to a stop, that lie beside an origin step.

    `offsets` cuts them into *runs*, such as the stretches after all events of one item.
    """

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
def _holds(steps: FreeSteps, step: int, pattern: Int32s, low: int, high: int, use: Int64s) -> bool:
    """Whether a step has the pattern's items from `low` to `high` free. Notes them in `use`."""
    for token in range(steps.firsts[step], steps.firsts[step + 1]):
        if steps.items[np.uint64(token)] == pattern[low] >> 1:
            use[low] = token
            low += 1
            if low == high:
                return True
    return False


@inner
def _match(steps: FreeSteps, pattern: Int32s, anchor: int, step: int, use: Int64s) -> bool:
    """Match the pattern's step that opens at `anchor` here, then the nearest steps each way."""
    low, high = anchor, _step_end(pattern, anchor)
    last = step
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
        high = low
        later = step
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
def find_uses(
    steps: FreeSteps, pattern: Int32s, anchor: int, places: Int64s, uses: Matrix[Int64s]
) -> int:
    """Try to match the pattern with its item number `anchor` in each of some steps, in turn.

    Each use gets a row of tokens in `uses`, and their number is returned. No two uses share a
    token, and all tokens are free again afterwards.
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
    steps: FreeSteps,
    stretches: Stretches,
    least: int,
    sums: Matrix[Floats],
    seen: Int32s,
    rows: Matrix[Floats],
) -> int:
    """Write a row for each free item that `least` or more stretches of a run hold, and count them.

    A sighting is an item's first step in a stretch. `sums`, a row of zeros for each item and for
    `taken`, and `seen` are scratch.
    """
    size = 0
    last = len(stretches.starts) - 1
    for run in range(len(stretches.offsets) - 1):
        distinct = 0
        for stretch in range(stretches.offsets[run], stretches.offsets[run + 1]):
            prefetch(steps.items, steps.firsts[stretches.starts[min(stretch + _AHEAD, last)]])
            origin = stretches.origins[stretch]
            start = stretches.starts[stretch]
            stop = stretches.stops[stretch]
            width = stop - origin - 1
            for step in range(start, stop, 1 if start >= origin else -1):
                gap = abs(step - origin) - 1
                bits = steps.size_bits[step]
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
        for neighbour in seen[:distinct]:
            is_listed = sums[neighbour, SIGHTINGS] >= least and neighbour != steps.taken
            for column in range(COLUMNS):
                rows[size, column] = sums[neighbour, column]
                sums[neighbour, column] = 0
            rows[size, RUN] = run
            rows[size, ITEM] = neighbour
            size += is_listed
    return size


@kernel
def count_arrows(
    steps: FreeSteps, pair: Int32s, bounds: Matrix[Int64s], reach: int, use: Int64s
) -> tuple[int, float, int]:
    """How often a step like the pair's first is followed by one like its second.

    That is within `reach` steps, with neither kind between, in the sequences whose first and last
    steps are rows of `bounds`. Returns that number, its mean over all orders of each sequence's
    steps, and the most that it could be.
    """
    middle = _step_end(pair, 0)
    seen = most = 0
    mean = 0.0
    for sequence in range(len(bounds)):
        sources = targets = either = 0
        source = -reach - 1
        for step in range(bounds[sequence, 0], bounds[sequence, 1]):
            is_source = _holds(steps, step, pair, 0, middle, use)
            is_target = _holds(steps, step, pair, middle, len(pair), use)
            if is_source or is_target:
                seen += is_target and step - source <= reach
                source = step if is_source else -reach - 1
                sources += is_source
                targets += is_target
                either += 1
        if either > 1:
            size = bounds[sequence, 1] - bounds[sequence, 0]
            far = 0.0  # the chance that one such step and the next lie beyond each other's reach
            if size - reach >= either:
                far = math.exp(
                    math.lgamma(size - reach + 1)
                    - math.lgamma(size - reach - either + 1)
                    - math.lgamma(size + 1)
                    + math.lgamma(size - either + 1)
                )
            mean += (sources * targets - (sources + targets - either)) / either * (1 - far)
            most += min(sources, targets, either - 1)
    return seen, mean, most
