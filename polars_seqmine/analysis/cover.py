"""A cover of some sequences by patterns, and its length in bits. docs/summaries.md has the code."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.analysis import cover as kernels
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP, sort_by_code
from polars_seqmine.kernels.jit import Booleans, Floats, Int64s, read_only
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.runtime.context import Context

Pattern: TypeAlias = tuple[int, ...]  # extensions, as in kernels/patterns/tree.py

LEAST_USES = 3
_PLACES_PER_TASK = 2**15
_TOKENS_PER_TASK = 2**21
_GRID = 2.0**24  # sums of multiples of its inverse are exact, and so the same in any order


def x_log_x(counts: ArrayLike) -> Floats:
    return np.asarray(np.multiply(counts, np.log2(np.maximum(counts, 1))))


def gap_bits(uses: ArrayLike, gaps: ArrayLike) -> Floats:
    """The length of so many gaps with that sum, in the best geometric code."""
    return x_log_x(np.add(uses, gaps)) - x_log_x(uses) - x_log_x(gaps)


@dataclass(frozen=True)
class Uses:
    """Some uses of a pattern, each a row of tokens and of their steps."""

    pattern: Pattern
    tokens: Int64s
    steps: Int64s

    def __len__(self) -> int:
        return len(self.tokens)

    @property
    def items(self) -> Counter[int]:
        return Counter(extension >> 1 for extension in self.pattern)

    @property
    def step_starts(self) -> list[int]:
        """Where each step opens in the pattern."""
        return [place for place, own in enumerate(self.pattern) if not own & JOINS]


class Cover:
    """Every event is explained by one use of a pattern, or else stands alone and is *free*."""

    def __init__(self, encoded: Encoded, allowed: Booleans, context: Context) -> None:
        """Events whose item is not `allowed` are left out, but their steps stay."""
        assert encoded.windows is not None
        tokens, taken, self.context = encoded.tokens, len(allowed), context
        codes = np.where(np.append(allowed, False), np.arange(taken + 1), taken).astype(np.int32)
        items, firsts = codes[tokens >> ITEM_SHIFT], np.flatnonzero(tokens & NEW_STEP)
        self._step_of = np.cumsum(tokens & NEW_STEP, dtype=np.int64) - 1
        windows = encoded.windows.take(firsts, axis=0).T
        opens, closes, spans = (self._step_of.take(own + firsts) for own in windows)
        sizes = np.bincount(self._step_of[items < taken], minlength=len(firsts))
        size_bits = np.round(np.log2(np.maximum(sizes, 1)) * _GRID) / _GRID
        firsts = np.append(firsts, len(tokens))
        closes = np.minimum(closes, spans)
        self.steps = kernels.Steps(items, taken, firsts, opens, closes, spans, size_bits)
        self.ends = self._step_of[tokens == END]  # by sequence

        self._offsets, self._tokens = (
            np.zeros(taken + 2, np.uint32),
            np.empty(len(items), np.uint32),
        )
        sort_by_code(read_only(items.view(np.uint32)), self._offsets, self._tokens)
        self._places: dict[int, Int64s] = {}
        self.events = np.diff(self._offsets[:-1]).astype(np.int64)  # by item
        self.free, self.total = (
            self.events.copy(),
            int(self.events.sum()),
        )  # `total` counts all uses
        self.item_bits = np.log2(max(self.total, 1) / np.maximum(self.events, 1)) + 2
        self.patterns: dict[Pattern, Uses] = {}

    def places(self, item: int) -> Int64s:
        """The steps in which an item is free."""
        if item not in self._places:
            tokens = self._tokens[self._offsets[item] : self._offsets[item + 1]]
            self._places[item] = self._step_of.take(tokens[self.steps.items.take(tokens) == item])
        return self._places[item]

    def find(self, pattern: Pattern) -> Uses:
        """Uses among the free events, sought outwards from each event of the rarest item."""
        rarest = min(range(len(pattern)), key=lambda place: self.free[pattern[place] >> 1])
        places, anchor = self.places(pattern[rarest] >> 1), rarest
        while pattern[anchor] & JOINS:
            anchor -= 1
        # Of two anchors that want the same event, the nearer one goes first.
        order, extensions = -1 if 2 * anchor < len(pattern) else 1, np.array(pattern, np.int32)

        def find(own: Int64s) -> Int64s:
            uses = np.empty((len(own), len(pattern)), np.int64)
            size = kernels.find_uses(self.steps, extensions, anchor, own[::order].copy(), uses)
            return uses[:size][::order]

        if len(places) > _PLACES_PER_TASK:
            sequences = self.ends.searchsorted(places[_PLACES_PER_TASK::_PLACES_PER_TASK])
            runs = np.split(places, places.searchsorted(self.ends[sequences]))
            tokens = np.concatenate(self.context.map(find, runs))
        else:
            tokens = find(places)
        return Uses(pattern, tokens, self._step_of.take(tokens))

    def neighbours(self, stretches: kernels.Stretches) -> Floats:
        """The rows of `find_neighbours`, on all threads."""
        firsts, offsets, items = self.steps.firsts, stretches.offsets, self.steps.taken + 1
        is_down = stretches.starts < stretches.origins
        tokens = abs(firsts[stretches.stops + is_down] - firsts[stretches.starts + is_down])
        work = offsets_of(tokens)[offsets]
        cuts = np.unique(work[:-1] // _TOKENS_PER_TASK, return_index=True)[1].tolist()

        def find(runs: tuple[int, int]) -> Floats:
            first, stop = runs
            most = min((work[stop] - work[first]) // LEAST_USES, (stop - first) * items)
            rows, sums = np.empty((most + 1, 6)), np.zeros((items, 6))
            own, seen = (
                stretches._replace(offsets=offsets[first : stop + 1]),
                np.empty(items + 1, "i4"),
            )
            rows = rows[: kernels.find_neighbours(self.steps, own, LEAST_USES, sums, seen, rows)]
            rows[:, kernels.RUN] += first
            return rows

        return np.concatenate(self.context.map(find, pairwise([*cuts, len(offsets) - 1])))

    def saving(self, uses: Uses, is_taken: bool = False) -> float:
        """How many bits shorter the cover is with these uses than with their events free."""
        size, starts = len(uses), uses.step_starts
        if size < LEAST_USES:
            return 0
        merged = size * (len(uses.pattern) - 1)
        counts = [(size, 0), (self.total + merged * is_taken, self.total - merged * (not is_taken))]
        for item, times in uses.items.items():
            left = int(self.free[item]) - size * times * (not is_taken)
            counts.append((left, left + size * times))
        saved = x_log_x(counts).sum(axis=0) @ (1, -1)
        gaps = np.diff(uses.steps[:, starts].sum(axis=0)) - size
        cost = gap_bits(size, gaps).sum() + self.steps.size_bits.take(uses.steps[:, 1:]).sum()
        cost += sum(self.item_bits[own >> 1] for own in uses.pattern) + len(starts) * math.log2(
            size
        )
        return float(saved - cost)

    def take(self, uses: Uses) -> None:
        self._move(uses, 1)
        self.steps.items[uses.tokens] = self.steps.taken
        if (known := self.patterns.get(uses.pattern)) is not None:
            tokens = np.concatenate([known.tokens, uses.tokens])
            uses = Uses(uses.pattern, tokens, self._step_of.take(tokens))
        self.patterns[uses.pattern] = uses

    def drop(self, pattern: Pattern) -> None:
        uses = self.patterns.pop(pattern)
        self._move(uses, -1)
        self.steps.items[uses.tokens] = np.array(pattern) >> 1

    def _move(self, uses: Uses, sign: int) -> None:
        self.total -= sign * len(uses) * (len(uses.pattern) - 1)
        for item, times in uses.items.items():
            self.free[item] -= sign * len(uses) * times
            self._places.pop(item, None)
