"""Which searches answer a query's `kind` and `top_k`.

A strategy is a generator: it yields a search and is sent its tree, or None if the search gave up.
So the strategies of many groups can run side by side, a round of searches at a time.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.kinds import of_kind
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.search import Ask, joined

Strategy = Generator[Ask, Tree | None, Tree]

# The plain search is so quick that listing this many patterns and sifting them beats pruning.
WORTH_SIFTING = 2**22
SPARE_PATTERNS = 1_000  # a search for the top k gives up at four times k, plus these


@dataclass(frozen=True)
class Group:
    ids: int
    longest: int  # no sequence has more items
    threads: int
    prunes_unclosed: bool = True  # whether its searches can
    near_the_top: bool = False  # whether a query's own threshold is the first to try for its top k

    def answer(self, query: Query) -> Strategy:
        if query.top_k is None or query.kind == "maximal":
            tree = yield from self._all_of_kind(query)
        else:
            tree = yield from self._at_least(query.top_k, query)
        if query.top_k is None:
            return tree
        counts = np.zeros_like(tree.counts)
        best = np.lexsort((tree.lengths, -tree.counts))[: min(query.top_k, len(counts))]
        counts[best] = tree.counts[best]
        return tree._replace(counts=counts)

    def _all_of_kind(self, query: Query) -> Strategy:
        tree = yield from self._try(query, None)
        assert tree is not None
        return tree

    def _try(
        self, query: Query, give_up_at: int | None
    ) -> Generator[Ask, Tree | None, Tree | None]:
        if query.kind == "all":
            return (yield Ask(query, give_up_at))
        can_prune = self.prunes_unclosed and query.can_prune_unclosed
        patience = min(give_up_at or WORTH_SIFTING, WORTH_SIFTING) if can_prune else give_up_at
        tree = yield Ask(query, patience)
        gapless = tree is not None and not query.limits.keep_steps_close
        if tree is None and can_prune:
            tree = yield Ask(query, give_up_at, closed_only=True)
        return (
            None if tree is None else of_kind(tree, query.kind == "closed", gapless, self.threads)
        )

    def _at_least(self, k: int, query: Query) -> Strategy:
        """A tree that holds the top k, found by closing in on their threshold.

        It is halved until there are enough patterns. Where there are far too many, the search
        gives up early and the threshold rises again.
        """
        floor, too_high, too_low = query.threshold(self.ids), self.ids + 1, None
        tree = joined([])
        while np.count_nonzero(tree.counts) < k and too_high > floor:
            threshold = max(floor, (too_high + (too_low or 0)) // 2)
            if self.near_the_top and too_high > self.ids and too_low is None:
                threshold = floor
            attempt = query.at_count(threshold)
            if threshold == too_low:
                found: Tree | None = yield from self._with_ties(k, attempt, tree)
                too_low = None
            else:
                found = yield from self._try(attempt, 4 * k + SPARE_PATTERNS)
            if found is None:
                too_low = threshold
            else:
                tree, too_high = found, threshold
        return tree

    def _with_ties(self, k: int, query: Query, above: Tree) -> Strategy:
        """`above`, and enough of the very many patterns just on the threshold: the short ones."""
        if query.kind != "all":
            return (yield from self._all_of_kind(query))
        tree, longest = above, self.longest
        for length in range(query.min_length, min(query.max_length or longest, longest) + 1):
            ties = yield from self._all_of_kind(replace(query, max_length=length))
            tree = joined(
                [above, ties._replace(counts=ties.counts * (ties.counts == query.min_count))]
            )
            if np.count_nonzero(tree.counts) >= k:
                break
        return tree
