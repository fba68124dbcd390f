"""The exact search for frequent traces (kernels/traces/traces.py), spread over threads.

A task is a stack of nodes. Its kernel works for some milliseconds; what is left is halved and
comes back as tasks. For the top k, the threshold rises between tasks as better traces turn up.
"""

import threading
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import CountOverflowError, Message, TooManyPatternsError
from polars_seqmine.events.decode import positions_of
from polars_seqmine.kernels import stacks
from polars_seqmine.kernels.events.tokens import sort_by_code
from polars_seqmine.kernels.jit import Floats, Int64s, UInt32s, UInt64s
from polars_seqmine.kernels.stacks import NODE, NodeStack
from polars_seqmine.kernels.traces import traces as kernels
from polars_seqmine.kernels.traces.graph import TOO_MANY, bound_level
from polars_seqmine.kernels.traces.traces import SLACK, FoundTraces, Prefixes, Sums, Threshold
from polars_seqmine.patterns.query import check_items
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import Scratch
from polars_seqmine.traces.coded import NO_TRACES, best_traces, coded_traces
from polars_seqmine.traces.graph import LabelledGraph
from polars_seqmine.traces.query import TraceQuery

BUDGET = 2**21  # edges per task
SPARE = 2**16  # room for what a task finds, and on a stack beyond what one node needs
VERTICES_PER_TASK = 2**16
LARGEST_COUNT = int(TOO_MANY) - 1

VertexBounds = NDArray[np.float32]


def exact_traces(
    labelled: LabelledGraph, query: TraceQuery, min_count: int, context: Context
) -> pl.DataFrame:
    """The traces with at least `min_count` paths, or the top k of them, in codes and in order."""
    bounds = vertex_bounds(labelled, query, context)
    if not len(bounds):
        return NO_TRACES
    best = _Best(query, Threshold(min(min_count, LARGEST_COUNT), len(bounds), query.min_length))
    scratch = Scratch()

    def work(task: NodeStack) -> list[NodeStack]:
        stack, sums = _load(labelled, bounds, task, scratch)
        buffers = scratch.get(_new_trace_buffers, SPARE + len(bounds))
        nodes, traces = kernels.explore(
            labelled.graph, bounds, best.threshold, BUDGET, stack, len(task.nodes), sums, buffers
        )
        if traces:
            best.add(buffers, traces)
        return stacks.split(stack, nodes, 2)

    first_tasks = _first_tasks(labelled, bounds, best.threshold.paths)
    context.run(work, first_tasks, lambda: f"{best.rows:,} traces")
    return best_traces(pl.concat(best.traces), query.top_k)


def extensions_of(
    labelled: LabelledGraph, bounds: VertexBounds, prefixes: Prefixes, context: Context
) -> pl.DataFrame:
    """The `key`, `count` and `bound` of each trace that extends one of the longest prefixes."""
    scratch = Scratch()
    extensions = [np.empty(0, NODE)]

    def work(task: NodeStack) -> list[NodeStack]:
        stack, sums = _load(labelled, bounds, task, scratch)
        buffer = np.empty(SPARE + 1, NODE)
        nodes, traces = kernels.survey(
            labelled.graph, bounds, prefixes, BUDGET, stack, len(task.nodes), sums, buffer
        )
        extensions.append(buffer[:traces].copy())
        return stacks.split(stack, nodes, 2)

    if prefixes.length <= len(bounds):
        context.run(work, _first_tasks(labelled, bounds, 1))
    records = np.concatenate(extensions)
    return pl.DataFrame({name: records[name] for name in ("key", "count", "bound")})


def vertex_bounds(labelled: LabelledGraph, query: TraceQuery, context: Context) -> VertexBounds:
    """Row r: the most paths from each vertex that a wanted trace with r more labels can have.

    There are no rows if no path is as long as `min_length`.
    """
    levels = labelled.levels(query.max_length)
    bounds = np.ones((levels if levels >= query.min_length else 0, len(labelled)), np.float32)
    parts = min(4 * context.threads, len(labelled) // VERTICES_PER_TASK) + 1
    cuts = [len(labelled) * part // parts for part in range(parts + 1)]

    def fill(more: int, vertices: tuple[int, int]) -> None:
        may_end = float(levels - more >= query.min_length)
        sums = np.zeros(len(labelled.labels))
        bound_level(labelled.graph, *vertices, may_end, bounds[more - 1], bounds[more], sums)

    for more in range(1, len(bounds)):
        context.map(partial(fill, more), pairwise(cuts))
    return bounds


def raised(threshold: Threshold, traces: pl.DataFrame, top_k: int | None) -> Threshold:
    """The threshold, raised to the count of the kth of some sorted traces if that is stricter."""
    if top_k is None or len(traces) < top_k:
        return threshold
    _, length, count = traces.row(top_k - 1)
    of_kth = Threshold(min(count, LARGEST_COUNT), length, threshold.min_length)
    return max(threshold, of_kth, key=lambda limit: (limit.paths, -limit.length))


def check_size(query: TraceQuery, threshold: Threshold, rows: int, items: int) -> None:
    """Refuse a result that has grown too large."""
    if query.max_patterns is not None and rows > query.max_patterns:
        raise TooManyPatternsError(
            Message(
                "More than {:,} traces have at least {:,} paths. Raise the threshold, set {top_k}, "
                "or lower {max_length}. If you do want them all, raise {max_patterns}.",
                query.max_patterns,
                threshold.paths,
            )
        )
    check_items(rows, items, query.max_patterns)


def trace_overflow(length: int) -> CountOverflowError:
    return CountOverflowError(
        Message(
            "A trace of {} items has 2^63 or more paths, too many for a count to hold. Lower "
            "{max_length} or {max_gap}.",
            length,
        )
    )


class _Best:
    """The wanted traces that the threads have found so far."""

    def __init__(self, query: TraceQuery, threshold: Threshold) -> None:
        self.threshold = threshold
        self.traces = [NO_TRACES]
        self.rows = 0
        self._items = 0
        self._query = query
        self._lock = threading.Lock()

    def add(self, buffers: FoundTraces, traces: int) -> None:
        """Take in the first `traces` traces in a task's buffers. For the top k, raise the bar."""
        lengths = buffers.lengths[:traces]
        counts = buffers.counts[:traces]
        if counts.max() == TOO_MANY:
            raise trace_overflow(int(lengths[counts.argmax()]))
        frame = coded_traces(
            buffers.labels[: lengths.sum()].copy(), lengths, counts.astype(np.int64)
        )
        top_k = self._query.top_k
        with self._lock:
            self.traces.append(frame)
            self.rows += traces
            self._items += int(lengths.sum())
            if top_k is not None and self.rows >= top_k + top_k // 4:
                best = best_traces(pl.concat(self.traces), top_k)
                self.traces = [best]
                self.rows = top_k
                self._items = int(best["length"].cast(pl.Int64).sum())
                self.threshold = raised(self.threshold, best, top_k)
            check_size(self._query, self.threshold, min(self.rows, top_k or self.rows), self._items)


def _first_tasks(labelled: LabelledGraph, bounds: VertexBounds, min_count: int) -> list[NodeStack]:
    """The traces of one label, the most promising first."""
    codes = labelled.graph.labels
    labels = len(labelled.labels)
    offsets = np.zeros(labels + 1, np.uint32)
    vertices = np.empty_like(codes)
    sort_by_code(codes, offsets, vertices)
    nodes = np.empty(labels, NODE)
    nodes["key"] = np.arange(labels)
    nodes["length"] = 1
    nodes["count"] = nodes["size"] = np.diff(offsets)
    nodes["bound"] = np.bincount(codes, bounds[-1], labels)
    nodes = nodes[nodes["bound"] * SLACK >= min_count]
    nodes = nodes[np.argsort(nodes["bound"])]
    vertices = vertices[positions_of(offsets[nodes["key"]], nodes["size"])]
    weights = np.broadcast_to(np.uint64(1), len(vertices))
    stack = NodeStack(nodes, vertices, weights, np.zeros(1, np.int32))
    return stacks.split(stack, len(nodes), len(vertices) // VERTICES_PER_TASK + 1)


def _load(
    labelled: LabelledGraph, bounds: VertexBounds, task: NodeStack, scratch: Scratch
) -> tuple[NodeStack, Sums]:
    """This thread's stack, holding the task, with room for the children of any one node."""
    vertices = len(labelled)
    labels = len(labelled.labels)
    stack = stacks.load(task, labels + SPARE, vertices + SPARE, len(bounds), scratch)
    sums = scratch.get(_vertex_sums, vertices) + scratch.get(_label_sums, labels)
    return stack, Sums._make(sums)


def _vertex_sums(size: int) -> tuple[UInt64s, UInt32s]:
    return np.zeros(size, np.uint64), np.empty(size + 1, np.uint32)


def _label_sums(size: int) -> tuple[UInt64s, Floats, Int64s, Int64s]:
    counts = np.zeros(size, np.uint64)
    return counts, np.zeros(size), np.zeros(size, np.int64), np.empty(size + 1, np.int64)


def _new_trace_buffers(size: int) -> FoundTraces:
    return FoundTraces(
        np.empty(size, np.uint32), np.empty(size, np.int64), np.empty(size, np.uint64)
    )
