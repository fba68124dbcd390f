"""Which searches answer a query's `kind` and `top_k`, and what to advise if there are too many.

The groups of a table are searched side by side: a *round* has one search for each group that is
not yet finished, and they share the threads and the limit on patterns.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from polars_seqmine.errors import Argument, Message, TooManyPatternsError, message_of
from polars_seqmine.kernels.patterns.tree import Tree, new_tree
from polars_seqmine.patterns.closed import without_contained
from polars_seqmine.patterns.query import MAX_PATTERNS, UNLIMITED, Query, SearchRequest
from polars_seqmine.patterns.search import MemoryMiner
from polars_seqmine.runtime.context import Context

# The plain search is so quick that listing this many patterns and sifting them beats pruning.
WORTH_SIFTING = 2**22
SPARE_PATTERNS = 1_000  # a search for the top k gives up at four times k, plus these if it is plain
_READABLE = 20_000  # patterns: the most that a suggested setting gives
_WORTH_A_SAMPLE = 2**16  # ids
_STRIDE = 16  # a sample has every 16th id


class Miner(Protocol):
    """Runs searches on the groups of a table, which are known by their numbers."""

    context: Context
    group_sizes: list[int]
    prunes_unclosed: bool  # whether it honours `closed_only`

    def longest(self, group: int) -> int:
        """No sequence of the group has more items than this."""

    def run(
        self, requests: Mapping[int, SearchRequest], limit: int | None
    ) -> dict[int, Tree | None]:
        """Each group's tree, or None if its search gave up. Over `limit` in all is an error."""


def find_trees(miner: Miner, query: Query, guess: int | None) -> list[Tree]:
    """Each group's tree of patterns. If they are too many, the error says what would work.

    `guess` is a count that is likely to be just below that of the kth pattern, if one is known.
    """
    limit = listing_limit = query.max_patterns
    if limit is not None and (query.kind != "all" or query.is_ranked):
        listing_limit = max(limit, MAX_PATTERNS)  # more patterns are listed than returned
    try:
        if query.needs_a_threshold_found:
            trees = top_k_trees(miner, query, guess, listing_limit)
        else:
            requests = dict.fromkeys(range(len(miner.group_sizes)), SearchRequest(query))
            by_group = _search_for_kind(miner, query, requests, listing_limit)
            trees = [_first_k(tree, query) for tree in by_group.values() if tree is not None]
        if limit is not None and sum(map(_patterns_in, trees)) > limit:
            raise TooManyPatternsError(f"The result has more than {limit:,} patterns.")
    except TooManyPatternsError as error:
        raise TooManyPatternsError(
            Message(
                "{} {}{} For all of them, raise {max_patterns}.",
                message_of(error),
                _advice(miner, query),
                _why_all_are_listed(miner, query),
            )
        ) from None
    return trees


def top_k_trees(miner: Miner, query: Query, guess: int | None, limit: int | None) -> list[Tree]:
    """Each group's top k, from rounds that list no more than `limit` patterns."""
    brackets = [_Bracket(query, miner, group, guess) for group in range(len(miner.group_sizes))]
    unfinished = [group for group, bracket in enumerate(brackets) if not bracket.is_finished]
    while unfinished:
        requests = {group: brackets[group].next_request() for group in unfinished}
        for group, tree in _search_for_kind(miner, query, requests, limit).items():
            brackets[group].narrow(requests[group].query, tree)
        unfinished = [group for group in unfinished if not brackets[group].is_finished]
    return [_first_k(bracket.tree, query) for bracket in brackets]


def guess_from_sample(miner: MemoryMiner, query: Query) -> int | None:
    """For one large group, a count a little below the kth count that a sample of its ids gives."""
    if len(miner.groups) != 1 or miner.group_sizes[0] < _WORTH_A_SAMPLE:
        return None
    (ids,) = miner.group_sizes
    k = query.top_k or 1
    sample = MemoryMiner([miner.groups[0].gathered(np.arange(0, ids, _STRIDE))], miner.context)
    least = max(query.threshold(ids) // _STRIDE, _STRIDE)
    try:
        (tree,) = top_k_trees(sample, query.at_count(least), None, 40 * k + 100_000)
    except TooManyPatternsError:
        return None
    counts = tree.counts[tree.counts > 0]
    kth_count = int(counts.min()) if len(counts) >= k else least
    return int(_STRIDE * (kth_count - math.sqrt(kth_count)))


class _Bracket:
    """Closes in on the count of one group's kth pattern.

    The threshold is lowered until there are enough patterns. Where there are far too many, the
    search gives up early and the threshold rises again. If even one step down gives far too many,
    they tie for the last places. Then only the short ones on that count are listed, since they come
    first, and the length rises until there are enough.
    """

    def __init__(self, query: Query, miner: Miner, group: int, guess: int | None) -> None:
        ids = miner.group_sizes[group]
        self.tree = new_tree(0)  # of the lowest threshold that did not give up
        self._query, self._miner, self._group = query, miner, group
        self._k = query.top_k or 1
        self._guess = guess
        self._floor = query.threshold(ids)
        self._too_high = ids + 1  # the lowest threshold known to give too few patterns
        self._too_low: int | None = None  # the highest known to give far too many
        self._tie_length = query.min_length

    @property
    def is_finished(self) -> bool:
        return _patterns_in(self.tree) >= self._k or self._too_high <= self._floor

    def next_request(self) -> SearchRequest:
        """The next search to run: at a threshold that narrows the bracket."""
        if self._too_low is not None:
            threshold = (self._too_high + self._too_low) // 2
        else:  # the closer to enough patterns, the smaller the step
            factor = max((_patterns_in(self.tree) / self._k / 2) ** 0.25, 0.5)
            threshold = max(self._guess or int(self._too_high * factor), self._floor)
        query = self._query.at_count(threshold)
        if threshold != self._too_low:
            spare = SPARE_PATTERNS // (50 if query.needs_every_end else 1)
            return SearchRequest(query, give_up_at=4 * self._k + spare)
        if query.kind == "all":  # a closed pattern is known only beside the longer ones
            query = replace(query, tie_length=self._tie_length)
        return SearchRequest(query)

    def narrow(self, asked: Query, tree: Tree | None) -> None:
        """Take in the answer to the last request."""
        threshold = asked.min_count or 1
        self._guess = None
        if tree is None:
            self._too_low = threshold
            return
        self.tree = tree
        if asked.tie_length is not None:
            self._tie_length += 1
            if asked.tie_length < (asked.max_length or self._miner.longest(self._group)):
                return
        self._too_high = threshold
        if threshold == self._too_low:
            self._too_low = None


def _search_for_kind(
    miner: Miner, query: Query, requests: Mapping[int, SearchRequest], limit: int | None
) -> dict[int, Tree | None]:
    """Each request's patterns of the query's kind, or None if its search gave up."""
    if query.kind == "all":
        return miner.run(requests, limit)
    can_prune = miner.prunes_unclosed and query.can_prune_unclosed
    listings = dict(requests)
    if can_prune:
        for group, request in requests.items():
            patience = min(request.give_up_at or UNLIMITED, WORTH_SIFTING)
            listings[group] = replace(request, give_up_at=patience)
    trees = miner.run(listings, limit)
    prunings = {
        group: replace(request, closed_only=True)
        for group, request in requests.items()
        if can_prune and trees.get(group) is None
    }
    if prunings:
        trees |= miner.run(prunings, limit)
    for group, tree in trees.items():
        if tree is not None:
            gapless = group not in prunings and not query.limits.keep_steps_close
            trees[group] = without_contained(tree, query.kind == "closed", gapless, miner.context)
    return trees


def _first_k(tree: Tree, query: Query) -> Tree:
    """The tree with a count of zero for each pattern that `top_k` cuts off."""
    if not query.is_ranked:
        return tree
    best = np.lexsort((tree.lengths, -tree.counts))[: query.top_k]
    counts = np.zeros_like(tree.counts)
    counts[best] = tree.counts[best]
    return tree._replace(counts=counts)


def _patterns_in(tree: Tree) -> int:
    return int(np.count_nonzero(tree.counts))


def _advice(miner: Miner, query: Query) -> str:
    """Name settings that each give a result with no other change."""
    groups = len(miner.group_sizes)
    limit = min(query.max_patterns or _READABLE, _READABLE * groups)
    if query.min_support:
        shares = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1)
        higher = [share for share in shares if share > query.min_support]
        settings = _first_that_works(miner, query, limit, "min_support", higher)
    else:
        counts = ((query.min_count or 1) << power for power in range(1, 32))
        higher = [count for count in counts if count <= max(miner.group_sizes)]
        settings = _first_that_works(miner, query, limit, "min_count", higher)
    lengths = range(query.min_length + 2, query.min_length - 1, -1)
    settings += _first_that_works(miner, query, limit, "max_length", lengths)
    if not query.is_ranked and query.kind == "all" and limit >= groups:
        settings.append(Message("{top_k=}", top_k=min(100, limit // groups)))
    if not settings:
        return Message("Raise the threshold, or narrow the question with {max_length} or {items}.")
    return Message("Any of these would work: {}.", Message.listing("; ", settings))


def _first_that_works(
    miner: Miner, query: Query, limit: int, argument: str, values: Iterable[float]
) -> list[str]:
    """Try values for an argument, and name the first that gives from 1 to `limit` patterns."""
    groups = range(len(miner.group_sizes))
    for value in values:
        changed = replace(query, **{argument: value})  # type: ignore[arg-type]
        try:
            trees = miner.run(dict.fromkeys(groups, SearchRequest(changed)), limit)
        except TooManyPatternsError:
            continue
        patterns = sum(_patterns_in(tree) for tree in trees.values() if tree is not None)
        setting = Message("{} (at most {:,} patterns)", Argument(argument, value), patterns)
        return [setting] if patterns else []
    return []


def _why_all_are_listed(miner: Miner, query: Query) -> str:
    """The sentence of an error that says why a closed or maximal search could not prune."""
    if query.kind != "all" and not query.can_prune_unclosed:
        return Message(
            " With time limits, {max_length} or {repeats=}, all patterns are listed to find the {} "
            "ones. Without those options, most are skipped.",
            query.kind,
            repeats=False,
        )
    if query.kind != "all" and not miner.prunes_unclosed:
        return f" In pieces, all patterns are listed to find the {query.kind} ones."
    return ""
