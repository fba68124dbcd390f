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
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.graphs.labelled import LabelledGraph
from polars_seqmine.graphs.query import TraceQuery
from polars_seqmine.graphs.result import NO_TRACES, coded_traces, first_rows
from polars_seqmine.kernels.graph import TOO_MANY, bound_level
from polars_seqmine.kernels.stacks import copy_into, even_parts
from polars_seqmine.kernels.tokens import group_by_id
from polars_seqmine.kernels.traces import NODE, SLACK, Bar, Found, Pending, Scratch, explore
from polars_seqmine.progress import Progress
from polars_seqmine.workers import map_tasks, run_tasks

BUDGET = 2**21  # edges per task
SPARE = 2**17  # room for labels found, and on a stack beyond what one node needs
_VERTICES_PER_TASK = 2**16

_Job = tuple[Pending, float]  # with its share of the whole search


class _Search:
    def __init__(self, labelled: LabelledGraph, query: TraceQuery, min_count: int, threads: int):
        self.graph, self.query, self.label_count = labelled.graph, query, len(labelled.labels)
        self.bounds = _bounds(labelled, query, threads)
        self.bar = Bar(min_count, len(self.bounds), query.min_length)
        self.traces, self.found, self.done = [NO_TRACES], 0, 0.0
        self._lock = threading.Lock()
        self._local = threading.local()

    def first_jobs(self) -> list[_Job]:
        """The traces of one label, the most promising first."""
        labels = self.graph.labels
        offsets, vertices = np.zeros(self.label_count + 1, np.uint32), np.empty_like(labels)
        group_by_id(labels, offsets, vertices)
        nodes = np.empty(self.label_count, NODE)
        nodes["label"], nodes["length"] = np.arange(self.label_count), 1
        nodes["count"] = nodes["size"] = np.diff(offsets)
        nodes["bound"] = np.bincount(labels, self.bounds[-1], self.label_count)
        nodes = nodes[nodes["bound"] * SLACK >= self.bar.paths]
        nodes = nodes[np.argsort(nodes["bound"])]
        ends = np.cumsum(nodes["size"])
        shift = np.repeat(offsets[nodes["label"] + 1] - ends, nodes["size"])
        vertices = vertices[np.arange(len(shift)) + shift]
        weights = np.broadcast_to(np.uint64(1), len(vertices))
        stack = Pending(nodes, vertices, weights, np.zeros(len(self.bounds), np.uint32))
        return _split(stack, 1.0, len(vertices) // _VERTICES_PER_TASK + 2)

    def work(self, job: _Job) -> list[_Job]:
        task, share = job
        stack, scratch, found = self._room(task)
        copy_into(stack, task)
        nodes, traces = explore(
            self.graph, self.bounds, self.bar, BUDGET, stack, len(task.nodes), scratch, found
        )
        if traces:
            self._keep(found, traces)
        if not nodes:
            with self._lock:
                self.done += share
        top = stack.nodes["size"][:nodes].sum()
        left = (stack.nodes[:nodes], stack.vertices[:top], stack.weights[:top], stack.path)
        return _split(Pending._make(array.copy() for array in left), share, 2)

    def _keep(self, found: Found, traces: int) -> None:
        lengths, counts = found.lengths[:traces], found.counts[:traces]
        if counts.max() == TOO_MANY:
            raise CountOverflowError(
                f"A trace of {lengths[counts.argmax()]} items has 2^63 or more paths, too many for "
                "a count to hold. Lower max_length or max_gap."
            )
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
            raise TooManyPatternsError(
                f"More than {limit:,} traces have at least {self.bar.paths:,} paths. Raise the "
                "threshold, set top_k, or lower max_length. If you do want them all, raise "
                "max_patterns."
            )

    def _room(self, task: Pending) -> tuple[Pending, Scratch, Found]:
        """This thread's arrays. Only the pages that a search touches take memory."""
        vertices, labels, local = len(self.graph.labels), self.label_count, self._local
        if not hasattr(local, "scratch"):
            local.scratch = Scratch(
                np.zeros(vertices, np.uint64),
                np.empty(vertices + 1, np.uint32),
                np.zeros(labels, np.uint64),
                np.zeros(labels, np.float64),
                np.zeros(labels, np.int64),
                np.empty(labels + 1, np.int64),
            )
            size = SPARE + len(self.bounds)
            local.found = Found(*(np.empty(size, kind) for kind in ("u4", "i8", "u8")))
            local.stack = Pending(task.nodes[:0], task.vertices[:0], task.weights[:0], task.path)
        nodes, entries = len(task.nodes) + labels, len(task.vertices) + vertices
        if len(local.stack.nodes) < nodes or len(local.stack.vertices) < entries:
            local.stack = Pending(
                np.empty(2 * nodes + SPARE, NODE),
                np.empty(2 * entries + SPARE, np.uint32),
                np.empty(2 * entries + SPARE, np.uint64),
                task.path.copy(),
            )
        return local.stack, local.scratch, local.found


def exact_traces(
    labelled: LabelledGraph, query: TraceQuery, min_count: int, threads: int, progress: Progress
) -> pl.DataFrame:
    """The traces with at least `min_count` paths, or the top k of them, in codes and in order."""
    if labelled.levels(query.max_length) < query.min_length:
        return NO_TRACES
    state = _Search(labelled, query, min(min_count, int(TOO_MANY) - 1), threads)

    def show() -> None:
        progress.show(state.done, f"{state.found:,} traces")

    run_tasks(state.work, state.first_jobs(), threads, show)
    return first_rows(pl.concat(state.traces), query.top_k)


def _bounds(labelled: LabelledGraph, query: TraceQuery, threads: int) -> NDArray[np.float32]:
    """Row r: the most paths from each vertex that a wanted trace with r more labels can have."""
    levels = labelled.levels(query.max_length)
    bounds = np.empty((levels, len(labelled)), np.float32)
    bounds[0] = 1
    cuts = np.linspace(0, len(labelled), min(4 * threads, len(labelled) // _VERTICES_PER_TASK) + 2)

    def fill(task: tuple[int, tuple[Any, Any]]) -> None:
        more, (low, high) = task
        own, sums = float(levels - more >= query.min_length), np.zeros(len(labelled.labels))
        bound_level(labelled.graph, int(low), int(high), own, bounds[more - 1], bounds[more], sums)

    for more in range(1, levels):
        map_tasks(fill, [(more, part) for part in pairwise(cuts)], threads)
    return bounds


def _split(stack: Pending, share: float, parts: int) -> list[_Job]:
    """Cut a stack into parts with about as much frontier each, the top one first."""
    ends = offsets_of(stack.nodes["size"])
    pieces, jobs = even_parts(ends, parts), []
    for low, high in pieces:
        own = slice(ends[low], ends[high])
        piece = Pending(stack.nodes[low:high], stack.vertices[own], stack.weights[own], stack.path)
        jobs.append((piece, share / len(pieces)))
    return jobs
