"""The exact search for frequent traces, spread over threads.

A task is a stack of nodes. Its kernel works for some milliseconds; what is left is halved and
comes back as tasks. For the top k, the bar rises between tasks as better traces turn up.
"""

import threading
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import CountOverflowError, TooManyPatternsError
from polars_seqmine.graphs import frontiers
from polars_seqmine.graphs.labelled import LabelledGraph
from polars_seqmine.graphs.query import TraceQuery
from polars_seqmine.graphs.result import NO_TRACES, coded_traces, first_rows
from polars_seqmine.kernels.graph import TOO_MANY, bound_level
from polars_seqmine.kernels.traces import Bar, Found, Pending, explore
from polars_seqmine.patterns.room import Room
from polars_seqmine.progress import Progress
from polars_seqmine.workers import map_tasks, run_tasks

_Job = tuple[Pending, float]  # with its share of the whole search


class _Search:
    def __init__(self, labelled: LabelledGraph, query: TraceQuery, min_count: int, threads: int):
        self.graph, self.query, self.bounds = (
            labelled.graph,
            query,
            bounds_of(labelled, query, threads),
        )
        self.stacks = frontiers.Frontiers(self.graph, len(labelled.labels), self.bounds)
        self.bar = Bar(min_count, len(self.bounds), query.min_length)
        self.traces, self.found, self.done = [NO_TRACES], 0, 0.0
        self._lock, self._room = threading.Lock(), Room()

    def work(self, job: _Job) -> list[_Job]:
        task, share = job
        stack, scratch = self.stacks.load(task)
        found = self._room.get(_new_found, frontiers.SPARE + len(self.bounds))
        nodes, traces = explore(
            self.graph,
            self.bounds,
            self.bar,
            frontiers.BUDGET,
            stack,
            len(task.nodes),
            scratch,
            found,
        )
        if traces:
            self._keep(found, traces)
        if not nodes:
            with self._lock:
                self.done += share
        return _shared(frontiers.unload(stack, nodes), share)

    def _keep(self, found: Found, traces: int) -> None:
        lengths, counts = found.lengths[:traces], found.counts[:traces]
        if counts.max() == TOO_MANY:
            raise trace_overflow(int(lengths[counts.argmax()]))
        frame = coded_traces(found.labels[: lengths.sum()].copy(), lengths, counts.astype(np.int64))
        top_k, limit = self.query.top_k, self.query.max_patterns
        with self._lock:
            self.traces.append(frame)
            self.found += traces
            if top_k is not None and self.found >= top_k + top_k // 4:
                self.traces, self.found = [first_rows(pl.concat(self.traces), top_k)], top_k
                _, length, count = self.traces[0].row(-1)
                self.bar = self.bar._replace(paths=count, length=length)
        if limit is not None and min(self.found, top_k or self.found) > limit:
            raise too_many_traces(limit, self.bar.paths)


def trace_overflow(length: int) -> CountOverflowError:
    return CountOverflowError(
        f"A trace of {length} items has 2^63 or more paths, too many for a count to hold. Lower "
        "max_length or max_gap."
    )


def too_many_traces(limit: int, min_count: int) -> TooManyPatternsError:
    return TooManyPatternsError(
        f"More than {limit:,} traces have at least {min_count:,} paths. Raise the threshold, set "
        "top_k, or lower max_length. If you do want them all, raise max_patterns."
    )


def exact_traces(
    labelled: LabelledGraph, query: TraceQuery, min_count: int, threads: int, progress: Progress
) -> pl.DataFrame:
    """The traces with at least `min_count` paths, or the top k of them, in codes and in order."""
    if labelled.levels(query.max_length) < query.min_length:
        return NO_TRACES
    state = _Search(labelled, query, min(min_count, int(TOO_MANY) - 1), threads)

    def show() -> None:
        progress.show(state.done, f"{state.found:,} traces")

    run_tasks(state.work, _shared(state.stacks.first(state.bar.paths), 1), threads, show)
    return first_rows(pl.concat(state.traces), query.top_k)


def bounds_of(labelled: LabelledGraph, query: TraceQuery, threads: int) -> NDArray[np.float32]:
    """Row r: the most paths from each vertex that a wanted trace with r more labels can have."""
    levels = labelled.levels(query.max_length)
    bounds = np.empty((levels, len(labelled)), np.float32)
    bounds[0] = 1
    cuts = np.linspace(
        0, len(labelled), min(4 * threads, len(labelled) // frontiers.VERTICES_PER_TASK) + 2
    )

    def fill(task: tuple[int, tuple[Any, Any]]) -> None:
        more, (low, high) = task
        own, sums = float(levels - more >= query.min_length), np.zeros(len(labelled.labels))
        bound_level(labelled.graph, int(low), int(high), own, bounds[more - 1], bounds[more], sums)

    for more in range(1, levels):
        map_tasks(fill, [(more, part) for part in pairwise(cuts)], threads)
    return bounds


def _shared(tasks: list[Pending], share: float) -> list[_Job]:
    return [(task, share / len(tasks)) for task in tasks]


def _new_found(size: int) -> Found:
    return Found(*(np.empty(size, kind) for kind in ("u4", "i8", "u8")))
