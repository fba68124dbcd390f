"""Spreads searches for frequent patterns over threads.

A task's kernel works for some milliseconds and writes nodes in preorder; what it leaves comes back
as smaller tasks, which any thread can take. Sorted by their first patterns, the tasks' outputs make
up the whole tree, whichever thread wrote them.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.guided import Conditions
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.conditions import conditions_of
from polars_seqmine.patterns.guided import guided_tasks
from polars_seqmine.patterns.plain import plain_tasks
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.room import Room, new_tree
from polars_seqmine.patterns.tasks import Path, Task, rules_of
from polars_seqmine.progress import Progress
from polars_seqmine.workers import run_tasks


@dataclass(frozen=True)
class Ask:
    """All that a query wants, but for its `kind` and `top_k`."""

    query: Query
    give_up_at: int | None = None  # with this many patterns found, it ends with no result
    closed_only: bool = False  # whether it may leave out patterns that are not closed


@dataclass
class Search:
    encoded: Encoded
    conditions: Conditions
    ask: Ask
    found: int = field(default=0, init=False)
    runs: list[tuple[Path, Tree]] | None = field(default_factory=list, init=False)

    def first_tasks(self, room: Room) -> Sequence[Task]:
        query, closed_only = self.ask.query, self.ask.closed_only
        rules = rules_of(query, len(self.encoded))
        if query.limits or query.items.guide_the_search or closed_only:
            return guided_tasks(self.encoded, rules, self.conditions, query, closed_only)
        return plain_tasks(self.encoded, rules, room)

    def tree(self) -> Tree | None:
        if self.runs is None:
            return None
        return joined([run for _, run in sorted(self.runs, key=lambda pair: pair[0])])


_Job = tuple[Search, Task | None, float]  # with its share of the whole; no task: start the search


class _Scheduler:
    def __init__(self, limit: int | None) -> None:
        self.limit, self.found, self.done = limit, 0, 0.0
        self._lock, self._room = threading.Lock(), Room()

    def work(self, job: _Job) -> list[_Job]:
        """Do a task, and pass its share on to what is left."""
        search, task, share = job
        left: Sequence[Task] = []
        if task is None:
            left = search.first_tasks(self._room)
        elif search.runs is not None:
            output = self._room.output()
            left = task.advance(self._room, output)
            run = Tree._make(array[: output.used[0]].copy() for array in output.tree)
            self._keep(search, task.first_pattern(), run)
        if not left:
            with self._lock:
                self.done += share
        total = sum(part.weight() for part in left)
        return [(search, part, share * part.weight() / total) for part in left]

    def _keep(self, search: Search, first_pattern: Path, run: Tree) -> None:
        found = int(np.count_nonzero(run.counts))
        with self._lock:
            if search.runs is None:
                return
            search.runs.append((first_pattern, run))
            search.found, self.found = search.found + found, self.found + found
            full = self.limit is not None and self.found > self.limit
            give_up_at = search.ask.give_up_at
            if give_up_at is not None and (full or search.found >= give_up_at):
                search.runs, self.found = None, self.found - search.found
            elif full:
                raise too_many(self.limit or 0, search.ask.query.threshold(len(search.encoded)))


def too_many(limit: int, threshold: int) -> TooManyPatternsError:
    return TooManyPatternsError(
        f"More than {limit:,} patterns occur in at least {threshold:,} ids."
    )


def run_searches(
    searches: Sequence[Search], limit: int | None, threads: int, progress: Progress
) -> list[Tree | None]:
    """Each one's tree, or None if it gave up. Past `limit` patterns in all, it is an error."""
    scheduler = _Scheduler(limit)

    def show() -> None:
        hint = "; top_k or max_length would be quicker" if scheduler.found > 10**6 else ""
        progress.show(scheduler.done, f"{scheduler.found:,} patterns{hint}")

    jobs: list[_Job] = [(search, None, 1 / len(searches)) for search in searches]
    run_tasks(scheduler.work, jobs, threads, show)
    return [search.tree() for search in searches]


def search(encoded: Encoded, query: Query, threads: int, progress: Progress) -> Tree:
    """The tree of all frequent patterns."""
    one = Search(encoded, conditions_of(query, encoded.labels), Ask(query))
    (tree,) = run_searches([one], query.max_patterns, threads, progress)
    assert tree is not None
    return tree


def joined(trees: Sequence[Tree]) -> Tree:
    """The trees' nodes, one after the other."""
    if len(trees) == 1:
        return trees[0]
    return Tree._make(np.concatenate(arrays) for arrays in zip(new_tree(0), *trees, strict=True))
