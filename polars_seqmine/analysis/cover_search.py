"""Chooses the patterns of a cover, greedily.

The pair of items that saves the most bits is the *seed*. It grows by one item at a time, at either
end, between two steps or within one, as long as that saves more. The pattern then takes its events,
and the next seed has only the events that are left.

Savings are first estimated, for all neighbouring items at once. Only the best candidates are then
matched and weighed exactly.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from polars_seqmine.analysis.cover import (
    LEAST_USES,
    Cover,
    Extensions,
    Neighbours,
    Uses,
    gap_bits,
    x_log_x,
)
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.kernels.analysis.cover import Stretches, count_arrows
from polars_seqmine.kernels.jit import Floats, Int64s, UInt64s

MAX_LENGTH = 100
_LEAST_LIFT = 1.2  # how much more often an arrow must occur than with its ids' steps shuffled
_SPARE_EVIDENCE = 6  # bits, beyond those that pay for having tried every pair of items
# Growing may pass through a dip, where journeys that share a part go their separate ways. These are
# the shares of its best saving that a pattern must keep on the way, and at the end.
_LEAST_ON_THE_WAY = 0.35
_LEAST_AT_THE_END = 0.7
_TRIES = 3  # ways to grow that may fail before a pattern is left as it is
_ROUNDS = 3  # of seeds: with some events taken, other pairs may pay
_NO_ARROW = -1


class _Seed(NamedTuple):
    """In a heap, the seed that saves the most comes first."""

    negative_bits: float
    rank: int
    pair: Extensions


class _Slot(NamedTuple):
    """Where a pattern can take an item.

    That is in its step from `low` to `high`, or if the two are equal, as a new step at `low`.
    """

    low: int
    high: int
    gaps: int = _NO_ARROW  # between two steps: the steps that all uses pass over there


class CoverSearch:
    """Adds patterns to a cover. The items' `ranks` break ties."""

    def __init__(self, cover: Cover, repeats: bool, max_skip: int | None, ranks: UInt64s) -> None:
        self._cover = cover
        self._repeats = repeats
        self._ranks = ranks
        steps = len(cover.steps.opens)
        self._reach = steps if max_skip is None else min(max_skip + 1, steps)
        self._least_evidence = 2 * math.log2(np.count_nonzero(cover.events) or 1) + _SPARE_EVIDENCE
        self._events = cover.symbols
        self._rejected: set[Extensions] = set()
        self._free_when_seeded = np.full(len(cover.free), 2**62)  # by item

    def run(self) -> None:
        """Grow every seed that pays, then drop the patterns that no longer do."""
        cover = self._cover
        for _ in range(_ROUNDS):
            symbols = cover.symbols
            self._grow_seeds()
            if cover.symbols == symbols:
                break
        while losing := [
            uses for uses in cover.patterns.values() if cover.saving(uses, is_taken=True) <= 0
        ]:
            cover.drop(losing[-1].pattern)

    def _grow_seeds(self) -> None:
        """Grow the pair that saves the most bits, and add it to the cover, while any pair saves."""
        cover = self._cover
        seeds = self._seeds()
        heapq.heapify(seeds)
        while seeds:
            seed = heapq.heappop(seeds)
            uses = cover.find(seed.pair)
            if (bits := cover.saving(uses)) <= 0:
                continue
            # Other patterns may have taken its events since it was last weighed.
            is_still_best = not seeds or bits >= -seeds[0].negative_bits
            if is_still_best:
                if not self._is_earned(uses, 1, int(cover.free[seed.pair[0] >> 1])):
                    self._rejected.add(seed.pair)
                    continue
                cover.take(self._grown(uses, bits))
                explained = 1 - cover.symbols / self._events
                cover.context.report(explained, f"{len(cover.patterns)} patterns")
            heapq.heappush(seeds, seed._replace(negative_bits=-bits))

    def _seeds(self) -> list[_Seed]:
        """The pairs that seem to pay. An item is retried once it loses a tenth of its events."""
        cover = self._cover
        is_new = cover.free < 0.9 * self._free_when_seeded
        items = np.flatnonzero((cover.free >= LEAST_USES) & is_new)
        if not len(items):
            return []
        self._free_when_seeded[items] = cover.free[items]
        origins = np.concatenate([cover.free_steps(item) for item in items.tolist()])
        offsets = offsets_of(cover.free[items])
        after = Stretches(offsets, origins, *self._following(origins, offsets))
        seeds = self._seeds_among(items, cover.neighbours(after), joins=False)
        if cover.steps.size_bits.any():  # some step has several items
            within = Stretches(offsets, origins, origins, origins + 1)
            seeds += self._seeds_among(items, cover.neighbours(within), joins=True)
        return [seed for seed in seeds if seed.pair not in self._rejected]

    def _seeds_among(self, items: Int64s, neighbours: Neighbours, joins: bool) -> list[_Seed]:
        """Pair items with their neighbours: in a later step, or if `joins`, in the same step."""
        cover = self._cover
        first = items[neighbours.runs]
        second = neighbours.items
        gaps = 0 if joins else gap_bits(neighbours.sightings, neighbours.gaps)
        bits = (
            self._saving_before_gaps(cover.free[first], neighbours) - gaps - cover.item_bits[first]
        )
        is_allowed = first < second if joins else (first != second) | self._repeats
        chosen = np.flatnonzero((bits > 0) & is_allowed)
        first, second = first[chosen], second[chosen]
        ranks = self._ranks[first] ^ self._ranks[second] >> np.uint64(1)
        pairs = zip((2 * first).tolist(), (2 * second + joins).tolist(), strict=True)
        return list(map(_Seed, (-bits[chosen]).tolist(), ranks.tolist(), pairs))

    def _following(self, origins: Int64s, offsets: Int64s) -> tuple[Int64s, Int64s]:
        """The range of steps that may follow each origin. Origins rise within each run.

        A range stops where that of the run's next origin starts, so that no step is seen twice.
        """
        starts = self._cover.steps.opens[origins]
        stops = self._cover.steps.closes[origins]
        next_starts = np.append(starts[1:], 0)
        next_starts[offsets[1:] - 1] = stops[offsets[1:] - 1]
        return starts, np.maximum(np.minimum(stops, next_starts), starts)

    def _preceding(self, origins: Int64s) -> tuple[Int64s, Int64s]:
        """As `_following` for one run, but the ranges go down, over the steps that may precede."""
        starts = self._cover.steps.opens.searchsorted(origins, "right") - 1
        stops = self._cover.steps.closes.searchsorted(origins, "right") - 1
        return starts, np.minimum(np.maximum(stops, np.append(-1, starts[:-1])), starts)

    def _saving_before_gaps(self, uses: Int64s | int, neighbours: Neighbours) -> Floats:
        """The bits saved by adding each neighbouring item to a symbol that is used `uses` times.

        The cost of the gaps is left out.
        """
        cover = self._cover
        free = cover.free[neighbours.items]
        new_uses = np.minimum(neighbours.sightings, free)

        def shrinking(count: Int64s | int) -> Floats:
            return x_log_x(count) - x_log_x(count - new_uses)

        saved = shrinking(cover.symbols) - shrinking(uses) - shrinking(free) + x_log_x(new_uses)
        cost = neighbours.size_bits + cover.item_bits[neighbours.items]
        return np.asarray(saved - (cost + np.log2(np.maximum(new_uses, 1))))

    def _grown(self, uses: Uses, bits: float) -> Uses:
        """The longest pattern grown from this one that keeps enough of the best saving seen."""
        kept = uses
        best_bits = bits
        while len(uses.pattern) < MAX_LENGTH:
            for pattern, place in islice(self._growths(uses), _TRIES):
                longer = self._cover.find(pattern)
                bits = self._cover.saving(longer)
                if bits >= _LEAST_ON_THE_WAY * best_bits and self._is_earned(
                    longer, place, len(uses)
                ):
                    break
            else:
                break
            uses = longer
            best_bits = max(best_bits, bits)
            if bits >= _LEAST_AT_THE_END * best_bits:
                kept = uses
        return kept

    def _growths(self, uses: Uses) -> Iterator[tuple[Extensions, int]]:
        """The patterns with one more item that seem to pay, best first, and that item's place."""
        slots, *columns = zip(*self._stretches(uses), strict=True)
        offsets = np.arange(len(slots) + 1) * len(uses)
        neighbours = self._cover.neighbours(Stretches(offsets, *map(np.concatenate, columns)))
        bits = self._growth_bits(uses, neighbours, np.array(slots)[neighbours.runs])
        pattern = uses.pattern
        for row in np.lexsort((self._ranks[neighbours.items], -bits))[: np.count_nonzero(bits > 0)]:
            slot = slots[neighbours.runs[row]]
            item = int(neighbours.items[row])
            step = [extension >> 1 for extension in pattern[slot.low : slot.high]]
            if item not in (step if self._repeats else uses.items):
                step = sorted([*step, item])
                extensions = (2 * member + (member > step[0]) for member in step)
                grown = (*pattern[: slot.low], *extensions, *pattern[slot.high :])
                yield grown, slot.low + step.index(item)

    def _growth_bits(self, uses: Uses, neighbours: Neighbours, slots: Int64s) -> Floats:
        """The bits that each neighbour would save in its `_Slot`, or 0 if too few uses have it."""
        lows, highs, old_gaps = slots.T
        sightings = neighbours.sightings
        new_arrow = gap_bits(sightings, neighbours.gaps) * (lows == highs)
        # An item between two steps shortens the gap there, in the uses that have the item.
        shortened = gap_bits(sightings, neighbours.widths - neighbours.gaps - sightings)
        unchanged = gap_bits(len(uses) - sightings, old_gaps - neighbours.widths)
        old_arrow = (shortened - gap_bits(len(uses), old_gaps) + unchanged) * (
            old_gaps != _NO_ARROW
        )
        bits = self._saving_before_gaps(len(uses), neighbours) - new_arrow - old_arrow
        length = len(uses.pattern)
        has_enough = sightings * length >= _LEAST_ON_THE_WAY / 2 * len(uses) * (length - 1)
        return np.asarray(bits * has_enough)

    def _stretches(self, uses: Uses) -> Iterator[tuple[_Slot, Int64s, Int64s, Int64s]]:
        """Each slot, with the origins, starts and stops of the steps that could fill it."""
        length = len(uses.pattern)
        firsts = np.sort(uses.steps[:, 0])
        yield _Slot(0, 0), firsts, *self._preceding(firsts)
        lasts = np.sort(uses.steps[:, -1])
        yield _Slot(length, length), lasts, *self._following(lasts, np.array([0, len(lasts)]))
        for low, high in pairwise([*uses.step_starts, length]):
            steps = uses.steps[:, low]
            yield _Slot(low, high), steps, steps, steps + 1
            if high < length:
                next_steps = uses.steps[:, high]
                slot = _Slot(high, high, int((next_steps - steps - 1).sum()))
                yield slot, steps, self._cover.steps.opens[steps], next_steps

    def _is_earned(self, uses: Uses, place: int, uses_without: int) -> bool:
        """Whether the pattern's item at that place is there more often than by chance.

        The pattern without that item has `uses_without`.
        """
        cover = self._cover
        pattern = uses.pattern
        bounds = [*uses.step_starts, len(pattern)]
        if place not in bounds or place + 1 not in bounds:  # the item shares its step
            share = cover.events[pattern[place] >> 1] / (len(cover.steps.opens) - len(cover.ends))
            return _surprise(len(uses), share * uses_without, uses_without) > self._least_evidence

        # Holding the pattern's items is no matter of order, so choosing those ids biases nothing.
        sequences = cover.sequences_with(uses.items)
        step = bounds.index(place)
        scratch = np.empty(len(pattern), np.int64)
        for source in range(max(step - 1, 0), min(step + 1, len(bounds) - 2)):  # arrows in and out
            pair = np.array(pattern[bounds[source] : bounds[source + 2]], np.int32)
            seen, mean, most = count_arrows(cover.steps, pair, sequences, self._reach, scratch)
            if seen < _LEAST_LIFT * mean or _surprise(seen, mean, most) <= self._least_evidence:
                return False
        return True


def _surprise(seen: int, mean: float, most: int) -> float:
    """How unlikely `seen` or more successes in `most` trials are, in bits (Chernoff's bound)."""
    seen = min(seen, most)
    if not seen > mean > 0:
        return 0
    outcomes = [(seen, mean), (most - seen, most - mean)]
    return round(sum(count * math.log2(count / usual) for count, usual in outcomes if count), 6)
