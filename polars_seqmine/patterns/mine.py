"""Exact mining, from encoded sequences to a frame of patterns."""

from collections.abc import Sequence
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
from polars_seqmine.patterns.search import Search, run_searches
from polars_seqmine.patterns.strategy import Group
from polars_seqmine.progress import Progress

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
    groups = [Group(encoded.between(*own), conditions, threads) for own in bounds]
    limit = query.max_patterns
    sifted = limit is not None and (query.kind != "all" or query.top_k is not None)
    try:
        trees = _answers(
            groups, query, max(limit or 0, MAX_PATTERNS) if sifted else limit, threads, progress
        )
        if limit is not None and sum(np.count_nonzero(tree.counts) for tree in trees) > limit:
            raise TooManyPatternsError(f"The result has more than {limit:,} patterns.")
    except TooManyPatternsError as error:
        advice = _advice(groups, query, threads, progress)
        if query.kind != "all" and not query.can_prune_unclosed:
            advice += (
                f" With time limits, max_length or repeats=False, all patterns are listed to find "
                f"the {query.kind} ones; without, they need not be."
            )
        raise TooManyPatternsError(
            f"{error} {advice} For all of them, raise max_patterns."
        ) from None
    return trees


def _answers(
    groups: Sequence[Group], query: Query, limit: int | None, threads: int, progress: Progress
) -> list[Tree]:
    strategies, answers = [group.answer(query) for group in groups], dict[int, Tree]()
    replies: dict[int, Tree | None] = dict.fromkeys(range(len(groups)))
    while replies:
        searches = {}
        for number, reply in replies.items():
            try:
                searches[number] = strategies[number].send(reply)
            except StopIteration as finished:
                answers[number] = finished.value
        trees = run_searches(list(searches.values()), limit, threads, progress) if searches else []
        replies = dict(zip(searches, trees, strict=True))
    return [answers[number] for number in range(len(groups))]


def _advice(groups: Sequence[Group], query: Query, threads: int, progress: Progress) -> str:
    """Settings that each give a result with no other change. Thresholds and lengths are tried."""
    limit = min(query.max_patterns or _READABLE, _READABLE * len(groups))

    def first_that_works(name: str, values: Sequence[float]) -> list[str]:
        for value in values:
            changed = replace(query, **{name: value})  # type: ignore[arg-type]
            searches = [Search(group.encoded, changed, group.conditions) for group in groups]
            try:
                run_searches(searches, limit, threads, progress)
            except TooManyPatternsError:
                continue
            found = sum(search.found for search in searches)
            return [f"{name}={value} (at most {found:,} patterns)"] if found else []
        return []

    most = max(len(group.encoded) for group in groups)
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
