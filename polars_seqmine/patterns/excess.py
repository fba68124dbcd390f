"""Two ways to prove that a query has too many patterns, without listing them.

Unless limits keep steps close, all that a frequent pattern contains is frequent too. What a few
long ones contain is quick to count, since that reads none of the ids.

Where ids are long and items follow in any order, the excess is of short patterns instead. Those are
counted as pairs of halves: an id holds a pair if the first half can end before the second starts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from random import Random

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.kernels.patterns import halves
from polars_seqmine.kernels.patterns.tree import JOINS, Tree
from polars_seqmine.patterns.query import UNLIMITED, Query
from polars_seqmine.patterns.trie import build_trie
from polars_seqmine.runtime.context import Context

_PATTERNS, _ITEMS, _TRIES, _LONGEST = 600, 16, 4, 40
_MOST_PAIRS, _PAIRS_PER_WANTED = 2**26, 4
_POLLED, _HALVES_PER_TASK = 300, 64


@dataclass(frozen=True)
class Evidence:
    """What the proofs need of a table, whole or in pieces."""

    labels: pl.Series
    threshold: int
    count: Callable[[Tree], Int64s]  # of each node
    longest: Callable[[int], Encoded]  # about so many of the longest sequences

    def long_patterns(self) -> Encoded:
        """Frequent patterns, as sequences. Each grows by the best of a few random items."""
        common, random = self._commonest[:_ITEMS], Random(0)

        def longer(pattern: list[int]) -> list[int]:
            item, start = common[int(len(common) * random.random() ** 3)], len(pattern) - 1
            while pattern[start] & JOINS:
                start -= 1
            step = sorted({item, *(own >> 1 for own in pattern[start:])})
            if len(step) == len(pattern) - start or random.random() < 0.6:
                return [*pattern, 2 * item]
            return [*pattern[:start], 2 * step[0], *(2 * own + JOINS for own in step[1:])]

        growing, grown = [[2 * item] for item in (common * _PATTERNS)[:_PATTERNS]], []
        while growing and len(growing[0]) < _LONGEST:
            tries = [longer(pattern) for pattern in growing for _ in range(_TRIES)]
            counts = self._counts(tries).reshape(-1, _TRIES)
            is_frequent = counts.max(axis=1) >= self.threshold
            grown += [growing[row] for row in np.flatnonzero(~is_frequent)]
            growing = [
                tries[row * _TRIES + counts[row].argmax()] for row in np.flatnonzero(is_frequent)
            ]
        tokens = [
            token
            for pattern in grown + growing
            for token in (
                *(own >> 1 << ITEM_SHIFT | NEW_STEP * (not own & JOINS) for own in pattern),
                END,
            )
        ]
        return Encoded.of_tokens(np.array(tokens, np.int32), self.labels, None)

    def short_patterns(self, query: Query, wanted: int, context: Context) -> int:
        """A number of patterns that the query has at least. Counting stops past `wanted`."""
        is_plain = not query.limits and not query.items and query.items.repeats
        lengths = range(query.min_length, (query.max_length or UNLIMITED) + 1)
        if not is_plain or not self._commonest or self.threshold > halves.MOST_SEQUENCES // 2:
            return 0
        pairs = min(_PAIRS_PER_WANTED * wanted, _MOST_PAIRS)
        items = {steps: self._commonest[: int(pairs ** (0.5 / steps))] for steps in range(2, 7)}
        guesses = {own: self._guess(items[own], 2 * own) for own in items if 2 * own in lengths}
        if max(guesses.values(), default=0) <= wanted:
            return 0
        steps, found = max(guesses, key=guesses.__getitem__), list[int]()
        sequences = self.longest(min(4 * self.threshold, halves.MOST_SEQUENCES))
        reach = partial(_reach, sequences, items[steps], steps)
        ends, starts = context.map(reach, (1, -1))

        def count(first: int) -> None:
            if sum(found) <= wanted:
                own = ends[first : first + _HALVES_PER_TASK]
                found.append(halves.count_frequent(own, starts, self.threshold))

        context.map(count, range(0, len(ends), _HALVES_PER_TASK))
        return sum(found)

    @cached_property
    def _commonest(self) -> list[int]:
        """The frequent items, from the most frequent down."""
        counts = self._counts([[2 * item] for item in range(len(self.labels))])
        return [item for item in np.argsort(-counts).tolist() if counts[item] >= self.threshold]

    def _guess(self, items: list[int], steps: int) -> float:
        """How many runs of so many of the items are frequent, by a poll."""
        drawn = np.random.default_rng(0).choice(items, (_POLLED, steps))
        counts = self._counts((2 * drawn).tolist())
        return float(np.mean(counts >= self.threshold) * len(items) ** steps)

    def _counts(self, patterns: list[list[int]]) -> Int64s:
        extensions = np.array([own for pattern in patterns for own in pattern])
        tree, nodes = build_trie(extensions, offsets_of(list(map(len, patterns))))
        return self.count(tree)[nodes]


def _reach(sequences: Encoded, items: list[int], steps: int, way: int) -> NDArray[np.uint8]:
    """For each run of so many of the items and each sequence: its earliest end, or latest start.

    `way` is 1 for ends and −1 for starts. Places are scaled to a byte, which can make an end equal
    to a start but never puts it before one.
    """
    step_of = np.cumsum(sequences.tokens & NEW_STEP)  # from 1; an `END` is a step
    closing = step_of[sequences.tokens == END]
    opening = np.append(0, closing[:-1])
    places = [
        np.append(way * step_of[sequences.tokens >> ITEM_SHIFT == item][::way], UNLIMITED)
        for item in items
    ]
    origin, edge = (way * own for own in (opening, closing)[::way])

    def after(reached: Int64s) -> Iterator[Int64s]:
        return (np.minimum(own[own.searchsorted(reached, "right")], edge) for own in places)

    reached = origin[None]
    for _ in range(steps - 1):
        reached = np.concatenate(list(after(reached)))
    scale = 255 / (closing - opening)
    return np.concatenate([((way * own - opening) * scale).astype("u1") for own in after(reached)])
