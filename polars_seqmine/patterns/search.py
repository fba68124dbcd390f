"""Spreads searches for frequent patterns over threads.

A task's kernel works for some milliseconds and writes nodes in preorder; what it leaves comes back
as smaller tasks, which any thread can take. Sorted by their first patterns, the tasks' outputs make
up the whole tree, whichever thread wrote them.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.patterns.constrained import Conditions
from polars_seqmine.kernels.patterns.suffixes import SearchLimits
from polars_seqmine.kernels.patterns.tree import Output, Path, Tree, joined, new_tree
from polars_seqmine.patterns.constrained import conditions_of, constrained_tasks
from polars_seqmine.patterns.excess import Evidence
from polars_seqmine.patterns.plain import plain_tasks
from polars_seqmine.patterns.query import UNLIMITED, Query
from polars_seqmine.patterns.trie import count_nodes
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import Scratch

OUTPUT_NODES = 2**17  # the most that one task writes
# A search tries to prove that it has too many patterns only after so many tasks, and one more for
# so many tokens. The try then costs a small part of its time.
PROOF_AFTER_TASKS, _TOKENS_PER_TASK = 400, 5_000
_WORTH_A_PROOF = 2**20  # patterns, for a search that would give up at so many


class Task(Protocol):
    """Patterns that are next to each other in the tree's order."""

    def first_pattern(self) -> Path: ...

    def advance(self, scratch: Scratch, output: Output) -> Sequence["Task"]:
        """Work for some milliseconds. Returns what is left, in pieces, the first ones first."""


@dataclass(frozen=True)
class SearchRequest:
    """A search for all that a query wants, whatever its `kind` and `top_k`."""

    query: Query
    give_up_at: int | None = None  # with this many patterns found, it ends with no result
    closed_only: bool = False  # whether it may leave out patterns that are not closed


@dataclass
class Search:
    """A request on some sequences, with what has been found so far."""

    encoded: Encoded
    conditions: Conditions
    request: SearchRequest
    found: int = field(default=0, init=False)
    outputs: list[tuple[Path, Tree]] | None = field(default_factory=list, init=False)

    def first_tasks(self, scratch: Scratch) -> Sequence[Task]:
        query, closed_only = self.request.query, self.request.closed_only
        limits = search_limits(query, len(self.encoded))
        if query.needs_every_end or closed_only:
            return constrained_tasks(self.encoded, limits, self.conditions, query, closed_only)
        return plain_tasks(self.encoded, limits, scratch)

    def is_proven_over(self, limit: int | None, context: Context) -> bool:
        """Whether it is shown to have more patterns than it may find."""
        query, encoded, give_up_at = self.request.query, self.encoded, self.request.give_up_at
        limit = give_up_at or limit
        if limit is None or self.request.closed_only or (give_up_at or UNLIMITED) < _WORTH_A_PROOF:
            return False
        count = partial(count_nodes, encoded, limits=query.limits, context=context)
        threshold = query.threshold(len(encoded))
        evidence = Evidence(encoded.labels, threshold, count, encoded.longest_ones)
        return is_proven_over(limit, evidence, query, context)

    def tree(self) -> Tree | None:
        """The result, or None if the search gave up."""
        if self.outputs is None:
            return None
        return joined([tree for _, tree in sorted(self.outputs, key=lambda pair: pair[0])])


def search_limits(query: Query, ids: int) -> SearchLimits:
    """A query's threshold among so many ids, and its lengths, as the kernels take them."""
    lengths = (query.min_length, query.max_length, query.max_step_size, query.tie_length)
    min_count = min(query.threshold(ids), ids + 1)
    shortest, longest, widest, tied = (min(own or UNLIMITED, UNLIMITED) for own in lengths)
    return SearchLimits(min_count, shortest, longest, widest, tied, query.items.repeats)


def run_searches(
    searches: Sequence[Search], limit: int | None, context: Context
) -> list[Tree | None]:
    """Each one's tree, or None if it gave up. Past `limit` patterns in all, it is an error."""
    lock, scratch, total = threading.Lock(), Scratch(), 0
    tokens = sum(len(own.encoded.tokens) for own in searches)
    due = PROOF_AFTER_TASKS + tokens // _TOKENS_PER_TASK

    def work(job: tuple[Search, Task | None]) -> list[tuple[Search, Task | None]]:
        search, task = job
        if task is None:
            return [(search, first) for first in search.first_tasks(scratch)]
        if search.outputs is None:
            return []
        room = min(search.request.give_up_at or OUTPUT_NODES, OUTPUT_NODES)
        tree = Tree._make(array[:room] for array in scratch.get(new_tree, OUTPUT_NODES))
        output = Output(tree, np.zeros(1, np.int64))
        left = task.advance(scratch, output)
        written = Tree._make(array[: output.used[0]].copy() for array in tree)
        first_pattern, found = task.first_pattern(), int(np.count_nonzero(written.counts))
        with lock:
            keep(search, first_pattern, written, found)
            is_due = len(search.outputs or ()) == due
        if is_due and search.is_proven_over(limit, context.quiet()):
            with lock:
                give_up(search)
        return [] if search.outputs is None else [(search, part) for part in left]

    def keep(search: Search, first_pattern: Path, written: Tree, found: int) -> None:
        nonlocal total
        if search.outputs is None:
            return
        search.outputs.append((first_pattern, written))
        search.found, total = search.found + found, total + found
        if total > (limit or UNLIMITED) or search.found >= (search.request.give_up_at or UNLIMITED):
            give_up(search)

    def give_up(search: Search) -> None:
        nonlocal total
        if search.request.give_up_at is None:
            raise too_many(limit or 0, search.request.query.threshold(len(search.encoded)))
        search.outputs, search.found, total = None, 0, total - search.found

    def note() -> str:
        return f"{total:,} patterns" + "; top_k or max_length would be quicker" * (total > 10**6)

    jobs: list[tuple[Search, Task | None]] = [(search, None) for search in searches]
    context.run(work, jobs, note)
    return [search.tree() for search in searches]


def search(encoded: Encoded, request: SearchRequest, context: Context) -> Tree | None:
    """The tree of one request, under its query's `max_patterns`."""
    one = Search(encoded, conditions_of(request.query, encoded.labels), request)
    return run_searches([one], request.query.max_patterns, context)[0]


def all_frequent(encoded: Encoded, query: Query, context: Context) -> Tree:
    """The tree of all patterns that reach a query's threshold."""
    tree = search(encoded, SearchRequest(query), context)
    assert tree is not None
    return tree


def is_proven_over(limit: int, evidence: Evidence, query: Query, context: Context) -> bool:
    """Whether the query can be shown, quickly, to have more patterns than that."""
    if query.limits.keep_steps_close or query.tie_length is not None or evidence.threshold == 1:
        return False
    if evidence.short_patterns(query, limit, context) > limit:
        return True
    witnesses = evidence.long_patterns()
    inside = replace(query.at_count(1), limits=TimeLimits(), max_patterns=None)
    return bool(np.exp2(witnesses.sizes() - 1).sum() > limit) and (
        search(witnesses, SearchRequest(inside, limit + 1), context) is None
    )


def too_many(limit: int, threshold: int) -> TooManyPatternsError:
    return TooManyPatternsError(
        f"More than {limit:,} patterns occur in at least {threshold:,} ids."
    )
