"""Exact mining, from encoded sequences to a frame of patterns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.conditions import conditions_of, narrowed
from polars_seqmine.patterns.query import MAX_PATTERNS, Query
from polars_seqmine.patterns.result import grouped_frame, pattern_frame
from polars_seqmine.patterns.search import Ask, Search, run_searches
from polars_seqmine.patterns.strategy import Group
from polars_seqmine.progress import Progress

# Does the searches that some groups ask for, by their numbers, with a limit on all their patterns.
Run = Callable[[Mapping[int, Ask], int | None], list[Tree | None]]

_READABLE = 20_000  # patterns: the most that a suggested setting gives


def mine_encoded(encoded: Encoded, query: Query, threads: int, progress: Progress) -> pl.DataFrame:
    (tree,) = _mine(encoded, [len(encoded)], query, threads, progress)
    return pattern_frame(tree, encoded.labels, len(encoded), threads)


def mine_groups(
    encoded: Encoded,
    groups: pl.DataFrame,
    sizes: Sequence[int],
    query: Query,
    threads: int,
    progress: Progress,
) -> pl.DataFrame:
    """Mine each group, whose `sizes` sequences lie together, as a table of its own."""
    trees = _mine(encoded, sizes, query, threads, progress)
    return grouped_frame(trees, encoded.labels, groups, sizes, threads)


def _mine(
    encoded: Encoded, sizes: Sequence[int], query: Query, threads: int, progress: Progress
) -> list[Tree]:
    encoded, conditions = narrowed(encoded, query.items), conditions_of(query, encoded.labels)
    bounds = pairwise(accumulate(sizes, initial=0))
    parts = [encoded.between(*own) for own in bounds]

    def run(asks: Mapping[int, Ask], limit: int | None) -> list[Tree | None]:
        searches = [Search(parts[number], conditions, ask) for number, ask in asks.items()]
        return run_searches(searches, limit, threads, progress)

    groups = [Group(len(own), own.longest(), threads) for own in parts]
    return answers(groups, query, run)


def answers(groups: Sequence[Group], query: Query, run: Run) -> list[Tree]:
    """Each group's tree. If they are too large, the error says what would work."""
    limit = query.max_patterns
    sifted = limit is not None and (query.kind != "all" or query.top_k is not None)
    try:
        trees = _answers(groups, query, max(limit or 0, MAX_PATTERNS) if sifted else limit, run)
        if limit is not None and sum(np.count_nonzero(tree.counts) for tree in trees) > limit:
            raise TooManyPatternsError(f"The result has more than {limit:,} patterns.")
    except TooManyPatternsError as error:
        advice = _advice(groups, query, run)
        if query.kind != "all" and not query.can_prune_unclosed:
            advice += (
                f" With time limits, max_length or repeats=False, all patterns are listed to find "
                f"the {query.kind} ones; without, they need not be."
            )
        elif query.kind != "all" and not groups[0].prunes_unclosed:
            advice += f" In pieces, all patterns are listed to find the {query.kind} ones."
        raise TooManyPatternsError(
            f"{error} {advice} For all of them, raise max_patterns."
        ) from None
    return trees


def _answers(groups: Sequence[Group], query: Query, limit: int | None, run: Run) -> list[Tree]:
    strategies, done = [group.answer(query) for group in groups], dict[int, Tree]()
    replies: dict[int, Tree | None] = dict.fromkeys(range(len(groups)))
    while replies:
        searches = {}
        for number, reply in replies.items():
            try:
                searches[number] = strategies[number].send(reply)
            except StopIteration as finished:
                done[number] = finished.value
        trees = run(searches, limit) if searches else []
        replies = dict(zip(searches, trees, strict=True))
    return [done[number] for number in range(len(groups))]


def _advice(groups: Sequence[Group], query: Query, run: Run) -> str:
    """Settings that each give a result with no other change. Thresholds and lengths are tried."""
    limit = min(query.max_patterns or _READABLE, _READABLE * len(groups))

    def first_that_works(name: str, values: Sequence[float]) -> list[str]:
        for value in values:
            changed = replace(query, **{name: value})  # type: ignore[arg-type]
            try:
                trees = run(dict.fromkeys(range(len(groups)), Ask(changed)), limit)
            except TooManyPatternsError:
                continue
            found = sum(np.count_nonzero(tree.counts) for tree in trees if tree)
            return [f"{name}={value} (at most {found:,} patterns)"] if found else []
        return []

    most = max(group.ids for group in groups)
    shares = [
        share
        for share in (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1)
        if share > (query.min_support or 1)
    ]
    counts = [count for power in range(1, 32) if (count := (query.min_count or 1) << power) <= most]
    settings = (
        first_that_works("min_support", shares)
        if query.min_support
        else first_that_works("min_count", counts)
    )
    settings += first_that_works(
        "max_length", range(query.min_length + 2, query.min_length - 1, -1)
    )
    if query.top_k is None and query.kind == "all" and limit >= len(groups):
        settings.append(f"top_k={min(100, limit // len(groups))}")
    if not settings:
        return "Raise the threshold, or narrow the question with max_length or items."
    return f"Any of these would work: {'; '.join(settings)}."
