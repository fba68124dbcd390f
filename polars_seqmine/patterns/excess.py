"""Long frequent patterns, which can prove that a query has too many without listing those.

Unless limits keep steps close, all that a frequent pattern contains is frequent too. What a few
long ones contain is quick to count, since that reads none of the ids.
"""

from collections.abc import Callable
from random import Random

import numpy as np
import polars as pl

from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.kernels.patterns.tree import JOINS, Tree
from polars_seqmine.patterns.trie import build_trie

_PATTERNS, _ITEMS, _TRIES, _LONGEST = 600, 16, 4, 40


def long_patterns(count: Callable[[Tree], Int64s], labels: pl.Series, threshold: int) -> Encoded:
    """Frequent patterns, as sequences. Each grows by the best of a few random items while it can.

    `count` gives the counts of a tree's nodes.
    """

    def counts_of(patterns: list[list[int]]) -> Int64s:
        offsets = offsets_of(list(map(len, patterns)))
        tree, nodes = build_trie(
            np.array([own for pattern in patterns for own in pattern]), offsets
        )
        return count(tree)[nodes]

    def longer(pattern: list[int]) -> list[int]:
        item, start = common[int(len(common) * random.random() ** 3)], len(pattern) - 1
        while pattern[start] & JOINS:
            start -= 1
        step = sorted({item, *(own >> 1 for own in pattern[start:])})
        if len(step) == len(pattern) - start or random.random() < 0.6:
            return [*pattern, 2 * item]
        return [*pattern[:start], 2 * step[0], *(2 * own + JOINS for own in step[1:])]

    counts, random = counts_of([[2 * item] for item in range(len(labels))]), Random(0)
    common = [item for item in np.argsort(-counts)[:_ITEMS].tolist() if counts[item] >= threshold]
    growing, grown = [[2 * item] for item in (common * _PATTERNS)[:_PATTERNS]], []
    while growing and len(growing[0]) < _LONGEST:
        tries = [longer(pattern) for pattern in growing for _ in range(_TRIES)]
        counts = counts_of(tries).reshape(-1, _TRIES)
        is_frequent = counts.max(axis=1) >= threshold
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
    return Encoded.of_tokens(np.array(tokens, np.int32), labels, None)
