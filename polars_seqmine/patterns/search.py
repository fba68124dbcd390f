"""Spreads searches for frequent patterns over threads.

A task's kernel works for some milliseconds and writes nodes in preorder. What it leaves comes back
as smaller tasks, which any thread can take. Sorted by their first patterns, the tasks' outputs make
up the whole tree, whichever thread wrote them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.patterns.suffixes import SearchLimits
from polars_seqmine.kernels.patterns.tree import Output, Path, Tree, joined, new_tree
from polars_seqmine.patterns import constrained, plain
from polars_seqmine.patterns.excess import Prover
from polars_seqmine.patterns.query import UNLIMITED, Query, SearchRequest
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import Scratch

OUTPUT_NODES = 2**17  # the most that one task writes
# A search tries to prove that it has too many patterns only after 400 tasks, and one more for every
# 5,000 tokens. The try then costs a small part of its time.
PROOF_AFTER_TASKS = 400
_TOKENS_PER_TASK = 5_000
_WORTH_A_PROOF = 2**20  # a search that would give up sooner than this needs no proof


class Task(Protocol):
    """The search for some patterns that are next to each other in the tree's order."""

    def first_pattern(self) -> Path: ...

    def advance(self, scratch: Scratch, output: Output) -> Sequence["Task"]:
        """Work for some milliseconds. Returns the tasks that are left, in the tree's order."""


class MemoryMiner:
    """Searches groups of sequences that are in memory, side by side. They share their labels."""

    prunes_unclosed = True

    def __init__(self, groups: Sequence[Encoded], context: Context) -> None:
        self.groups = groups
        self.group_sizes = [len(group) for group in groups]
        self.context = context

    def longest(self, group: int) -> int:
        return self.groups[group].longest()

    def run(
        self, requests: Mapping[int, SearchRequest], limit: int | None
    ) -> dict[int, Tree | None]:
        """Each group's tree, or None if its search gave up. Over `limit` in all is an error.

        The requests must agree in their time limits and their conditions on items.
        """
        if not requests:
            return {}
        query = next(iter(requests.values())).query
        conditions = constrained.conditions_of(query, self.groups[0].labels)
        searches: dict[int, _Search] = {}
        jobs: list[tuple[_Search, Task]] = []
        for group, request in requests.items():
            encoded = self.groups[group]
            search = searches[group] = _Search(encoded, request)
            limits = search_limits(request.query, len(encoded))
            if query.needs_every_end or request.closed_only:
                jobs.append(
                    (search, constrained.whole_search(encoded, limits, conditions, request))
                )
            else:
                jobs.append((search, plain.RootTask(limits, encoded)))
        tokens = sum(len(search.encoded.tokens) for search in searches.values())
        proof_after = PROOF_AFTER_TASKS + tokens // _TOKENS_PER_TASK
        searching = _Round(limit, proof_after, self.context.quiet())
        self.context.run(searching.work, jobs, searching.note)
        return {group: search.tree() for group, search in searches.items()}


@dataclass
class _Search:
    """A request on one group, with what has been found so far."""

    encoded: Encoded
    request: SearchRequest
    outputs: list[tuple[Path, Tree]] = field(default_factory=list)  # with their first patterns
    found: int = 0
    has_given_up: bool = False
    has_tried_a_proof: bool = False

    def tree(self) -> Tree | None:
        if self.has_given_up:
            return None
        return joined([tree for _, tree in sorted(self.outputs, key=lambda output: output[0])])


@dataclass
class _Round:
    """Does the tasks of some searches on any thread, and stops those that find too much.

    There is no lock, since Ctrl-C could leave one held. The tallies only serve to stop early.
    """

    limit: int | None  # of patterns, for all the searches together
    proof_after: int  # tasks of one search
    context: Context
    found: int = 0
    scratch: Scratch = field(default_factory=Scratch)

    def work(self, job: tuple[_Search, Task]) -> list[tuple[_Search, Task]]:
        """Advance one task and keep its patterns. Returns the tasks that are left of it."""
        search, task = job
        if search.has_given_up:
            return []
        give_up_at = search.request.give_up_at or UNLIMITED
        buffers = self.scratch.get(new_tree, OUTPUT_NODES)
        room = Tree._make(array[: min(give_up_at, OUTPUT_NODES)] for array in buffers)
        output = Output(room, np.zeros(1, np.int64))
        left = task.advance(self.scratch, output)
        if output.used[0] and not search.has_given_up:
            written = Tree._make(array[: output.used[0]].copy() for array in room)
            search.outputs.append((task.first_pattern(), written))
            new_patterns = int(np.count_nonzero(written.counts))
            search.found += new_patterns
            self.found += new_patterns
            is_over = search.found >= give_up_at or self.found > (self.limit or UNLIMITED)
            if is_over or self._proves_too_many(search):
                self._give_up_or_raise(search)
        return [] if search.has_given_up else [(search, part) for part in left]

    def note(self) -> str:
        """The text beside the progress bar."""
        advice = "; top_k or max_length would be quicker" if self.found > 10**6 else ""
        return f"{self.found:,} patterns{advice}"

    def _proves_too_many(self, search: _Search) -> bool:
        """Try once, when a search has run for long, to prove that it would find too much."""
        if search.has_tried_a_proof or len(search.outputs) < self.proof_after:
            return False
        search.has_tried_a_proof = True
        request = search.request
        limit = request.give_up_at or self.limit
        gives_up_soon = (request.give_up_at or UNLIMITED) < _WORTH_A_PROOF
        if limit is None or request.closed_only or gives_up_soon:
            return False
        return is_proven_over(limit, Prover(search.encoded, request.query, self.context))

    def _give_up_or_raise(self, search: _Search) -> None:
        """Discard a search that has too many patterns. Without `give_up_at`, that is an error."""
        if search.request.give_up_at is None:
            raise too_many(self.limit or 0, search.request.query.threshold(len(search.encoded)))
        search.has_given_up = True
        search.outputs.clear()
        self.found -= search.found
        search.found = 0


def search_limits(query: Query, ids: int) -> SearchLimits:
    """A query's threshold in a table of `ids` ids, and its lengths, as the kernels take them."""
    return SearchLimits(
        min_count=min(query.threshold(ids), ids + 1),
        min_length=min(query.min_length, UNLIMITED),
        max_length=min(query.max_length or UNLIMITED, UNLIMITED),
        max_step_size=min(query.max_step_size or UNLIMITED, UNLIMITED),
        tie_length=min(query.tie_length or UNLIMITED, UNLIMITED),
        repeats=query.items.repeats,
    )


def search(encoded: Encoded, request: SearchRequest, context: Context) -> Tree | None:
    """The tree of one request, or None if it gave up. Over `max_patterns` is an error."""
    return MemoryMiner([encoded], context).run({0: request}, request.query.max_patterns)[0]


def all_frequent(encoded: Encoded, query: Query, context: Context) -> Tree:
    """The tree of all patterns that reach a query's threshold."""
    tree = search(encoded, SearchRequest(query), context)
    assert tree is not None
    return tree


def is_proven_over(limit: int, prover: Prover) -> bool:
    """Whether the prover's query can be shown, quickly, to have more than `limit` patterns."""
    query = prover.query
    if query.limits.keep_steps_close or query.tie_length is not None or prover.threshold == 1:
        return False
    if prover.count_short_patterns(limit) > limit:
        return True
    long_patterns = prover.long_patterns()
    if np.exp2(long_patterns.sizes() - 1).sum() <= limit:
        return False
    contained = replace(query.at_count(1), limits=TimeLimits(), max_patterns=None)
    return search(long_patterns, SearchRequest(contained, limit + 1), prover.context) is None


def too_many(limit: int, threshold: int) -> TooManyPatternsError:
    return TooManyPatternsError(
        f"More than {limit:,} patterns occur in at least {threshold:,} ids."
    )
