"""A cover of some sequences by patterns, and its length in bits.

Every event is explained by one *use* of a pattern, or else stands alone and is *free*. The
sequences are written as *symbols*: one for each use, and one for each free event. docs/summaries.md
gives the bits that each part of that description takes.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.analysis import cover as kernels
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP, sort_by_code
from polars_seqmine.kernels.jit import Booleans, Floats, Int64s, read_only
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.runtime.context import Context

Extensions: TypeAlias = tuple[int, ...]  # a pattern, as kernels/patterns/tree.py writes its items

LEAST_USES = 3
_ANCHORS_PER_TASK = 2**15
_TOKENS_PER_TASK = 2**21
_GRID = 2.0**24  # sums of multiples of its inverse are exact, and so the same in any order


def x_log_x(counts: ArrayLike) -> Floats:
    return np.asarray(np.multiply(counts, np.log2(np.maximum(counts, 1))))


def gap_bits(uses: ArrayLike, gaps: ArrayLike) -> Floats:
    """The bits for one gap in each use, given the sum of the gaps, in the best geometric code."""
    return x_log_x(np.add(uses, gaps)) - x_log_x(uses) - x_log_x(gaps)


@dataclass(frozen=True)
class Uses:
    """Some uses of a pattern. Each has a row of tokens, and a row of the steps of those tokens."""

    pattern: Extensions
    tokens: Int64s
    steps: Int64s

    def __len__(self) -> int:
        return len(self.tokens)

    @property
    def items(self) -> Counter[int]:
        return Counter(extension >> 1 for extension in self.pattern)

    @property
    def step_starts(self) -> list[int]:
        """The place in the pattern of each step's first item."""
        return [place for place, extension in enumerate(self.pattern) if not extension & JOINS]


class Neighbours(NamedTuple):
    """The free items that many stretches of a run hold. The last three are sums over sightings."""

    runs: Int64s
    items: Int64s
    sightings: Floats  # the stretches that hold the item
    gaps: Floats  # the steps passed over between the stretch's origin and the item
    widths: Floats  # the steps between the stretch's origin and its stop
    size_bits: Floats  # log₂ of the size of the item's step


class Cover:
    """The patterns taken so far with their uses, and the events that are still free."""

    def __init__(self, encoded: Encoded, is_allowed: Booleans, context: Context) -> None:
        """Events whose item is not allowed are left out, but their steps stay."""
        self.context = context
        self._step_of_token = np.cumsum(encoded.tokens & NEW_STEP, dtype=np.int64) - 1
        self.steps = _free_steps(encoded, is_allowed, self._step_of_token)
        self.ends = self._step_of_token[encoded.tokens == END]  # by sequence

        # The tokens sorted by item.
        self._offsets = np.zeros(len(is_allowed) + 2, np.uint32)
        self._tokens = np.empty(len(encoded.tokens), np.uint32)
        sort_by_code(read_only(self.steps.items.view(np.uint32)), self._offsets, self._tokens)
        self._known_free_steps: dict[int, Int64s] = {}

        self.events = np.diff(self._offsets[:-1]).astype(np.int64)  # by item
        self.free = self.events.copy()
        self.symbols = int(self.events.sum())
        self.item_bits = np.log2(max(self.symbols, 1) / np.maximum(self.events, 1)) + 2
        self.patterns: dict[Extensions, Uses] = {}

    def free_steps(self, item: int) -> Int64s:
        """The steps in which an item is free."""
        if item not in self._known_free_steps:
            tokens = self._tokens[self._offsets[item] : self._offsets[item + 1]]
            free = tokens[self.steps.items.take(tokens) == item]
            self._known_free_steps[item] = self._step_of_token.take(free)
        return self._known_free_steps[item]

    def sequences_with(self, items: Iterable[int]) -> Int64s:
        """The first step and the `END` of each sequence in which all the items are free."""
        rarest, *others = sorted(map(self.free_steps, items), key=len)
        sequences = self.ends.searchsorted(rarest)
        sequences = sequences[np.diff(sequences, prepend=-1) > 0]
        bounds = np.stack([self.ends[sequences - 1] + 1, self.ends[sequences]], axis=1)
        bounds[sequences == 0, 0] = 0
        for steps in others:
            bounds = bounds[steps.searchsorted(bounds[:, 0]) < steps.searchsorted(bounds[:, 1])]
        return bounds

    def find(self, pattern: Extensions) -> Uses:
        """Uses among the free events, sought outwards from *anchors*: the rarest item's steps."""
        place = min(range(len(pattern)), key=lambda place: self.free[pattern[place] >> 1])
        anchors = self.free_steps(pattern[place] >> 1)
        while pattern[place] & JOINS:
            place -= 1
        # Of two anchors that want the same event, the nearer one goes first.
        direction = -1 if 2 * place < len(pattern) else 1
        extensions = np.array(pattern, np.int32)

        def find_from(steps: Int64s) -> Int64s:
            uses = np.empty((len(steps), len(pattern)), np.int64)
            size = kernels.find_uses(self.steps, extensions, place, steps[::direction].copy(), uses)
            return uses[:size][::direction]

        if len(anchors) > _ANCHORS_PER_TASK:  # tasks share no sequence, and so no event
            sequences = self.ends.searchsorted(anchors[_ANCHORS_PER_TASK::_ANCHORS_PER_TASK])
            tasks = np.split(anchors, anchors.searchsorted(self.ends[sequences]))
            tokens = np.concatenate(self.context.map(find_from, tasks))
        else:
            tokens = find_from(anchors)
        return Uses(pattern, tokens, self._step_of_token.take(tokens))

    def neighbours(self, stretches: kernels.Stretches) -> Neighbours:
        """The free items that at least `LEAST_USES` stretches of a run hold."""
        firsts = self.steps.firsts
        goes_down = stretches.starts < stretches.origins
        sizes = abs(firsts[stretches.stops + goes_down] - firsts[stretches.starts + goes_down])
        tokens_before = offsets_of(sizes)[stretches.offsets]  # by run
        _, cuts = np.unique(tokens_before[:-1] // _TOKENS_PER_TASK, return_index=True)
        codes = self.steps.taken + 1

        def find_in(runs: tuple[int, int]) -> Floats:
            first, stop = runs
            tokens = tokens_before[stop] - tokens_before[first]
            rows = np.empty(
                (min(tokens // LEAST_USES, (stop - first) * codes) + 1, kernels.COLUMNS)
            )
            sums = np.zeros((codes, kernels.COLUMNS))
            seen = np.empty(codes + 1, np.int32)
            task = stretches._replace(offsets=stretches.offsets[first : stop + 1])
            rows = rows[: kernels.find_neighbours(self.steps, task, LEAST_USES, sums, seen, rows)]
            rows[:, kernels.RUN] += first
            return rows

        tasks = pairwise([*cuts.tolist(), len(stretches.offsets) - 1])
        runs, items, *sums = np.concatenate(self.context.map(find_in, tasks)).T
        return Neighbours(runs.astype(np.int64), items.astype(np.int64), *sums)

    def saving(self, uses: Uses, is_taken: bool = False) -> float:
        """How many bits shorter the cover is with these uses than with their events free.

        `is_taken` says that the cover has the uses already.
        """
        size = len(uses)
        if size < LEAST_USES:
            return 0
        # The symbols take x_log_x(their number) less the x_log_x of each one's count. In each pair
        # here, the first adds to the saving and the second takes from it.
        fewer = size * (len(uses.pattern) - 1)
        symbols_with = self.symbols if is_taken else self.symbols - fewer
        counts = [(size, 0), (symbols_with + fewer, symbols_with)]
        for item, times in uses.items.items():
            free_with = int(self.free[item]) - (0 if is_taken else size * times)
            counts.append((free_with, free_with + size * times))
        saved = x_log_x(counts).sum(axis=0) @ (1, -1)

        starts = uses.step_starts
        gaps = np.diff(uses.steps[:, starts].sum(axis=0)) - size
        for_uses = gap_bits(size, gaps).sum() + self.steps.size_bits.take(uses.steps[:, 1:]).sum()
        for_items = sum(self.item_bits[extension >> 1] for extension in uses.pattern)
        return float(saved - (for_uses + (for_items + len(starts) * math.log2(size))))

    def take(self, uses: Uses) -> None:
        """Explain some free events by these uses."""
        self._recount(uses, sign=1)
        self.steps.items[uses.tokens] = self.steps.taken
        if (earlier := self.patterns.get(uses.pattern)) is not None:
            tokens = np.concatenate([earlier.tokens, uses.tokens])
            uses = Uses(uses.pattern, tokens, self._step_of_token.take(tokens))
        self.patterns[uses.pattern] = uses

    def drop(self, pattern: Extensions) -> None:
        """Remove a pattern, and set its events free."""
        uses = self.patterns.pop(pattern)
        self._recount(uses, sign=-1)
        self.steps.items[uses.tokens] = np.array(pattern) >> 1

    def _recount(self, uses: Uses, sign: int) -> None:
        """Update the counts of symbols and free events for uses taken (1) or dropped (−1)."""
        self.symbols -= sign * len(uses) * (len(uses.pattern) - 1)
        for item, times in uses.items.items():
            self.free[item] -= sign * len(uses) * times
            self._known_free_steps.pop(item, None)


def _free_steps(encoded: Encoded, is_allowed: Booleans, step_of_token: Int64s) -> kernels.FreeSteps:
    """The steps with every allowed event free, and with windows counted in steps."""
    assert encoded.windows is not None
    taken = len(is_allowed)
    codes = np.where(np.append(is_allowed, False), np.arange(taken + 1), taken).astype(np.int32)
    items = codes[encoded.tokens >> ITEM_SHIFT]
    firsts = np.flatnonzero(encoded.tokens & NEW_STEP)
    windows = encoded.windows.take(firsts, axis=0).T
    opens, closes, spans = (step_of_token.take(distances + firsts) for distances in windows)
    sizes = np.bincount(step_of_token[items < taken], minlength=len(firsts))
    size_bits = np.round(np.log2(np.maximum(sizes, 1)) * _GRID) / _GRID
    firsts = np.append(firsts, len(encoded.tokens))
    return kernels.FreeSteps(
        items, taken, firsts, opens, np.minimum(closes, spans), spans, size_bits
    )
