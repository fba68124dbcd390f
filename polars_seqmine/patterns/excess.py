"""Two ways to prove that a query has too many patterns, without listing them.

Unless limits keep steps close, all that a frequent pattern contains is frequent too. What a few
long patterns contain is quick to count, since that reads none of the ids.

Where ids are long and items follow in any order, the excess is of short patterns instead. Those are
counted as pairs of halves: an id holds a pair if the first half can end before the second starts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from random import Random

import numpy as np

from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt8s
from polars_seqmine.kernels.patterns import halves
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.patterns.query import UNLIMITED, Query
from polars_seqmine.patterns.trie import build_trie, count_in_table, count_nodes
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

_LONG_PATTERNS = 600
_ITEMS_TO_GROW_BY = 16  # the commonest
_TRIES = 4  # random extensions of a long pattern, of which the most frequent is kept
_LONG_ENOUGH = 40  # items

_MOST_PAIRS = 2**26
_PAIRS_PER_WANTED = 4
_POLLED = 300  # random patterns, to guess which length has the most
_HALVES_PER_TASK = 64


@dataclass(frozen=True)
class Prover:
    """Finds patterns that a query must have. Here a pattern is a list of extensions (tree.py)."""

    sequences: Encoded | EventTable[Piece]
    query: Query
    context: Context

    @cached_property
    def threshold(self) -> int:
        return self.query.threshold(self._ids)

    def long_patterns(self) -> Encoded:
        """Long frequent patterns, as sequences. Each grows by the best of a few random items."""
        items = self._commonest[:_ITEMS_TO_GROW_BY]
        random = Random(0)
        growing = [[2 * item] for item in (items * _LONG_PATTERNS)[:_LONG_PATTERNS]]
        grown: list[list[int]] = []
        while growing and len(growing[0]) < _LONG_ENOUGH:
            tries = [_longer(pattern, items, random) for pattern in growing for _ in range(_TRIES)]
            counts = self._counts(tries).reshape(-1, _TRIES)
            is_frequent = counts.max(axis=1) >= self.threshold
            grown += [growing[row] for row in np.flatnonzero(~is_frequent)]
            best = np.arange(len(counts)) * _TRIES + counts.argmax(axis=1)
            growing = [tries[row] for row in best[is_frequent]]
        tokens = []
        for pattern in grown + growing:
            for extension in pattern:
                tokens.append(extension >> 1 << ITEM_SHIFT | (0 if extension & JOINS else NEW_STEP))
            tokens.append(END)
        return Encoded.of_tokens(np.array(tokens, np.int32), self.sequences.labels, None)

    def count_short_patterns(self, limit: int) -> int:
        """A lower bound on the query's number of patterns. Counting stops past `limit`."""
        query = self.query
        is_plain = not query.limits and not query.items and query.items.repeats
        if not is_plain or not self._commonest or self.threshold > halves.MOST_SEQUENCES // 2:
            return 0
        pairs = min(_PAIRS_PER_WANTED * limit, _MOST_PAIRS)
        # By the steps in a half: as many items as make that many pairs, and the pairs expected.
        items = {
            steps: self._commonest[: int(pairs ** (0.5 / steps))]
            for steps in range(2, 7)
            if query.min_length <= 2 * steps <= (query.max_length or UNLIMITED)
        }
        guesses = {steps: self._guess(items[steps], 2 * steps) for steps in items}
        if max(guesses.values(), default=0) <= limit:
            return 0
        steps = max(guesses, key=guesses.__getitem__)
        longest = self._longest_sequences(min(4 * self.threshold, halves.MOST_SEQUENCES))
        ends, starts = self.context.map(
            lambda direction: _reach(longest, items[steps], steps, direction), (1, -1)
        )
        frequent_pairs: list[int] = []

        def count_pairs(first: int) -> None:
            if sum(frequent_pairs) <= limit:
                first_halves = ends[first : first + _HALVES_PER_TASK]
                frequent_pairs.append(halves.count_frequent(first_halves, starts, self.threshold))

        self.context.map(count_pairs, range(0, len(ends), _HALVES_PER_TASK))
        return sum(frequent_pairs)

    @property
    def _ids(self) -> int:
        sequences = self.sequences
        return len(sequences) if isinstance(sequences, Encoded) else sum(sequences.piece_sizes)

    @cached_property
    def _commonest(self) -> list[int]:
        """The frequent items, from the most frequent down."""
        counts = self._counts([[2 * item] for item in range(len(self.sequences.labels))])
        return [item for item in np.argsort(-counts).tolist() if counts[item] >= self.threshold]

    def _guess(self, items: list[int], steps: int) -> float:
        """Estimate how many patterns of `steps` single items, all from `items`, are frequent."""
        drawn = np.random.default_rng(0).choice(items, (_POLLED, steps))
        counts = self._counts((2 * drawn).tolist())
        return float(np.mean(counts >= self.threshold) * len(items) ** steps)

    def _counts(self, patterns: list[list[int]]) -> Int64s:
        """The number of ids that hold each pattern."""
        extensions = np.array(list(chain.from_iterable(patterns)))
        tree, nodes = build_trie(extensions, offsets_of(list(map(len, patterns))))
        if isinstance(self.sequences, Encoded):
            return count_nodes(self.sequences, tree, self.query.limits, self.context)[nodes]
        return count_in_table(self.sequences, tree, None, self.query.limits)[nodes]

    def _longest_sequences(self, count: int) -> Encoded:
        """About `count` of the longest sequences. In pieces, each piece gives its share."""
        table = self.sequences
        if isinstance(table, Encoded):
            return table.longest_ones(count)
        shares = [count * size // self._ids for size in table.piece_sizes]
        tokens = table.map(_longest_of_piece, shares, table.item_codes)
        return Encoded.of_tokens(np.concatenate(list(tokens)), table.labels, None)


def _longer(pattern: list[int], items: list[int], random: Random) -> list[int]:
    """The pattern with a random item, most often a common one, as a new step or in the last."""
    item = items[int(len(items) * random.random() ** 3)]
    start = len(pattern) - 1
    while pattern[start] & JOINS:
        start -= 1
    step = sorted({item, *(extension >> 1 for extension in pattern[start:])})
    if len(step) == len(pattern) - start or random.random() < 0.6:
        return [*pattern, 2 * item]
    return [*pattern[:start], 2 * step[0], *(2 * joining + JOINS for joining in step[1:])]


def _longest_of_piece(count: int, codes: Int32s, piece: Piece, _: Context) -> Int32s:
    """The tokens of a piece's `count` longest sequences, in the table's item codes."""
    tokens = piece.encoded.longest_ones(count).tokens
    items = tokens[tokens != END] >> ITEM_SHIFT
    tokens[tokens != END] += (codes[items] - items) << ITEM_SHIFT
    return tokens


def _reach(sequences: Encoded, items: list[int], steps: int, direction: int) -> UInt8s:
    """Where each half ends at the earliest (`direction` 1), or starts at the latest (−1).

    A row is a half: a pattern of `steps` single items. A column is a sequence. Places are scaled to
    a byte, which can make an end equal to a start but never puts it before one.
    """
    step_of = np.cumsum(sequences.tokens & NEW_STEP)  # from 1; an `END` is a step
    closing = step_of[sequences.tokens == END]
    opening = np.append(0, closing[:-1])
    origin, edge = (opening, closing) if direction == 1 else (-closing, -opening)
    item_of = sequences.tokens >> ITEM_SHIFT
    steps_by_item = [
        np.append(direction * step_of[item_of == item][::direction], UNLIMITED) for item in items
    ]

    def after(reached: Int64s) -> Iterator[Int64s]:
        """For each item, its next step after each of the steps reached."""
        for item_steps in steps_by_item:
            yield np.minimum(item_steps[item_steps.searchsorted(reached, "right")], edge)

    reached = origin[None]
    for _ in range(steps - 1):
        reached = np.concatenate(list(after(reached)))
    scale = 255 / (closing - opening)
    scaled = [((direction * last - opening) * scale).astype(np.uint8) for last in after(reached)]
    return np.concatenate(scaled)
