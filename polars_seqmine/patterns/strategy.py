"""Which searches answer a query's `kind` and `top_k`, and what to advise if there are too many.

A strategy is a generator: it yields a request and is sent its tree, or None if the search gave up.
So the strategies of many groups can run side by side, a round of searches at a time.
"""

from collections.abc import Generator, Iterable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from polars_seqmine.errors import Argument, Message, TooManyPatternsError, message_of
from polars_seqmine.kernels.patterns.tree import Tree, new_tree
from polars_seqmine.patterns.closed import without_contained
from polars_seqmine.patterns.query import MAX_PATTERNS, UNLIMITED, Query
from polars_seqmine.patterns.search import SearchRequest
from polars_seqmine.runtime.context import Context

Strategy = Generator[SearchRequest, Tree | None, Tree]

# The plain search is so quick that listing this many patterns and sifting them beats pruning.
WORTH_SIFTING = 2**22
SPARE_PATTERNS = 1_000  # a search for the top k gives up at four times k, plus these if quick
_READABLE = 20_000  # patterns: the most that a suggested setting gives


class Miner(Protocol):
    """Runs searches on the groups of a table, which are known by their numbers."""

    context: Context
    group_sizes: list[int]
    longest: int  # no sequence has more items
    prunes_unclosed: bool  # whether it honours `closed_only`

    def run(self, requests: Mapping[int, SearchRequest], limit: int | None) -> list[Tree | None]:
        """Each request's tree. Past `limit` patterns in all, it is an error."""

    def first_guess(self, query: Query) -> int | None:
        """A count that is likely to be just below that of the query's top k, if one is known."""


def answer(miner: Miner, query: Query) -> list[Tree]:
    """Each group's tree. If they are too large, the error says what would work."""
    limit = query.max_patterns
    is_sifted = query.kind != "all" or _is_ranked(query)
    try:
        trees = find_trees(miner, query, max(limit, MAX_PATTERNS) if limit and is_sifted else limit)
        if limit is not None and sum(np.count_nonzero(tree.counts) for tree in trees) > limit:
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


def find_trees(miner: Miner, query: Query, limit: int | None) -> list[Tree]:
    """Each group's tree, from searches that find no more than `limit` patterns in a round."""
    strategies = [_strategy(miner, ids, query) for ids in miner.group_sizes]
    replies: dict[int, Tree | None] = dict.fromkeys(range(len(strategies)))
    done = {}
    while replies:
        requests = {}
        for number, reply in replies.items():
            try:
                requests[number] = strategies[number].send(reply)
            except StopIteration as finished:
                done[number] = finished.value
        replies = dict(zip(requests, miner.run(requests, limit) if requests else [], strict=True))
    return [done[number] for number in range(len(strategies))]


def _is_ranked(query: Query) -> bool:
    """Whether a threshold must be found. A `top_k` above the limit can cut nothing off."""
    return query.top_k is not None and query.top_k <= (query.max_patterns or UNLIMITED)


def _strategy(miner: Miner, ids: int, query: Query) -> Strategy:
    if query.top_k is None or not _is_ranked(query):
        return (yield from _all_of_kind(miner, query))
    if query.kind == "maximal":
        tree = yield from _all_of_kind(miner, query)
    else:
        tree = yield from _at_least(query.top_k, miner, ids, query)
    counts = np.zeros_like(tree.counts)
    best = np.lexsort((tree.lengths, -tree.counts))[: min(query.top_k, len(counts))]
    counts[best] = tree.counts[best]
    return tree._replace(counts=counts)


def _all_of_kind(miner: Miner, query: Query) -> Strategy:
    tree = yield from _try(miner, query, None)
    assert tree is not None
    return tree


def _try(
    miner: Miner, query: Query, give_up_at: int | None
) -> Generator[SearchRequest, Tree | None, Tree | None]:
    """All patterns of the query's kind, or None if the search gave up."""
    if query.kind == "all":
        return (yield SearchRequest(query, give_up_at))
    can_prune = miner.prunes_unclosed and query.can_prune_unclosed
    patience = min(give_up_at or WORTH_SIFTING, WORTH_SIFTING) if can_prune else give_up_at
    tree = yield SearchRequest(query, patience)
    gapless = tree is not None and not query.limits.keep_steps_close
    if tree is None and can_prune:
        tree = yield SearchRequest(query, give_up_at, closed_only=True)
    if tree is None:
        return None
    return without_contained(tree, query.kind == "closed", gapless, miner.context)


def _at_least(k: int, miner: Miner, ids: int, query: Query) -> Strategy:
    """A tree that holds the top k, found by closing in on their threshold.

    It is lowered until there are enough patterns. Where there are far too many, the search gives up
    early and the threshold rises again.
    """
    floor, too_high, too_low = query.threshold(ids), ids + 1, None
    spare = SPARE_PATTERNS // (50 if query.needs_every_end else 1)
    tree, guess = new_tree(0), miner.first_guess(query)
    while np.count_nonzero(tree.counts) < k and too_high > floor:
        if too_low is None:  # the closer to enough, the smaller the step
            guess = guess or int(
                too_high * max((np.count_nonzero(tree.counts) / k / 2) ** 0.25, 0.5)
            )
        threshold, guess = max(floor, guess or (too_high + (too_low or 0)) // 2), None
        found: Tree | None
        if threshold == too_low:
            found, too_low = (yield from _with_ties(k, miner, query.at_count(threshold))), None
        else:
            found = yield from _try(miner, query.at_count(threshold), 4 * k + spare)
        if found is None:
            too_low = threshold
        else:
            tree, too_high = found, threshold
    return tree


def _with_ties(k: int, miner: Miner, query: Query) -> Strategy:
    """The patterns above the threshold, and enough of the very many on it: the short ones."""
    if query.kind != "all":
        return (yield from _all_of_kind(miner, query))
    length = query.min_length
    while True:
        tree = yield from _all_of_kind(miner, replace(query, tie_length=length))
        if np.count_nonzero(tree.counts) >= k or length >= (query.max_length or miner.longest):
            return tree
        length += 1


def _advice(miner: Miner, query: Query) -> str:
    """Settings that each give a result with no other change. Thresholds and lengths are tried."""
    groups = range(len(miner.group_sizes))
    limit = min(query.max_patterns or _READABLE, _READABLE * len(groups))

    def first_that_works(name: str, values: Iterable[float]) -> list[str]:
        for value in values:
            changed = replace(query, **{name: value})  # type: ignore[arg-type]
            try:
                trees = miner.run(dict.fromkeys(groups, SearchRequest(changed)), limit)
            except TooManyPatternsError:
                continue
            found = sum(np.count_nonzero(tree.counts) for tree in trees if tree)
            setting = Message("{} (at most {:,} patterns)", Argument(name, value), found)
            return [setting] if found else []
        return []

    if query.min_support:
        shares = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1)
        settings = first_that_works("min_support", (s for s in shares if s > query.min_support))
    else:
        counts = ((query.min_count or 1) << power for power in range(1, 32))
        settings = first_that_works("min_count", (c for c in counts if c <= max(miner.group_sizes)))
    settings += first_that_works(
        "max_length", range(query.min_length + 2, query.min_length - 1, -1)
    )
    if not _is_ranked(query) and query.kind == "all" and limit >= len(groups):
        settings.append(Message("{top_k=}", top_k=min(100, limit // len(groups))))
    if not settings:
        return Message("Raise the threshold, or narrow the question with {max_length} or {items}.")
    return Message("Any of these would work: {}.", Message.listing("; ", settings))


def _why_all_are_listed(miner: Miner, query: Query) -> str:
    if query.kind != "all" and not query.can_prune_unclosed:
        return Message(
            " With time limits, {max_length} or {repeats=}, all patterns are listed to find the {} "
            "ones; without, they need not be.",
            query.kind,
            repeats=False,
        )
    if query.kind != "all" and not miner.prunes_unclosed:
        return f" In pieces, all patterns are listed to find the {query.kind} ones."
    return ""
