"""A labelled directed graph, and what can be learnt about its paths without listing them.

A vertex's successors sit in the slots from `first` to `stop`. In a graph of events a slot is
itself a vertex, and those with the source's own label are passed over, so no edge is stored. In a
graph given by its edges, `targets` holds the vertex in each slot.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import Int64s, Matrix, ReadOnly, UInt32s, UInt64s, inner, kernel

TOO_MANY = np.uint64(2**63)  # where counts stop, in place of wrapping around


class Graph(NamedTuple):
    labels: ReadOnly[UInt32s]
    first: ReadOnly[UInt32s]
    stop: ReadOnly[UInt32s]
    targets: ReadOnly[UInt32s]  # empty for events
    unlike: ReadOnly[UInt32s]  # for events, the end of the stretch of this label; otherwise empty


@inner
def seek(graph: Graph, source: int | np.uint32, slot: int | np.uint32) -> np.uint32:
    """The first slot from this one on that holds a successor, or one past them all."""
    here = np.uint32(slot)
    if (
        len(graph.unlike)
        and here < graph.stop[source]
        and graph.labels[here] == graph.labels[source]
    ):
        return np.uint32(graph.unlike[here])
    return here


@inner
def target(graph: Graph, slot: np.uint32) -> np.uint32:
    return np.uint32(graph.targets[slot] if len(graph.targets) else slot)


@inner
def add(count: np.uint64, more: np.uint64) -> np.uint64:
    """The sum of two counts, or `TOO_MANY` if it is more."""
    return np.uint64(min(count, TOO_MANY - more) + more)


@kernel
def measure_depths(graph: Graph, waiting: UInt32s, depths: UInt32s, ready: UInt32s) -> None:
    """Find the longest path into each vertex, by Kahn's method. All three arrays start as zeros.

    Vertices on or behind a cycle are left `waiting` for a predecessor.
    """
    for source in range(len(graph.labels)):
        slot = seek(graph, source, graph.first[source])
        while slot < graph.stop[source]:
            waiting[target(graph, slot)] += 1
            slot = seek(graph, source, slot + 1)
    size = 0
    for vertex in range(len(graph.labels)):
        ready[size] = vertex
        size += waiting[vertex] == 0
    while size:
        size -= 1
        done = ready[size]
        slot = seek(graph, done, graph.first[done])
        while slot < graph.stop[done]:
            after = target(graph, slot)
            depths[after] = max(depths[after], depths[done] + 1)
            waiting[after] -= 1
            if waiting[after] == 0:
                ready[size] = after
                size += 1
            slot = seek(graph, done, slot + 1)


@kernel
def count_level(graph: Graph, shorter: UInt64s, paths: UInt64s) -> np.uint64:
    """Count the paths from each vertex, allowing one vertex more than `shorter` did.

    This is a round of Campagna and Pagh's COUNTTRACES. Returns the total over all vertices.
    """
    total = np.uint64(0)
    for source in range(len(graph.labels)):
        count = np.uint64(1)
        slot = seek(graph, source, graph.first[source])
        while slot < graph.stop[source]:
            count = add(count, shorter[target(graph, slot)])
            slot = seek(graph, source, slot + 1)
        paths[source] = count
        total = add(total, count)
    return total


@kernel
def list_successors(graph: Graph, successors: UInt32s) -> None:
    """Write the successors of all vertices, end to end."""
    size = 0
    for source in range(len(graph.labels)):
        slot = seek(graph, source, graph.first[source])
        while slot < graph.stop[source]:
            successors[size] = target(graph, slot)
            size += 1
            slot = seek(graph, source, slot + 1)


@kernel
def unrank(
    graph: Graph,
    paths: Matrix[UInt64s],
    ends: Int64s,
    ranks: Int64s,
    found: Matrix[UInt32s],
    lengths: Int64s,
) -> None:
    """Write the path of each of some rising ranks into a row of `found`.

    Paths are ranked by their first vertex, then a path before its extensions, then by slot.
    `paths[r]` counts those from each vertex with at most r more vertices, and `ends` is the running
    total of its last row. A rank costs a walk along the successors of each vertex of its path.
    """
    source = np.int64(found[0, 0])
    for row in range(len(ranks)):
        while ends[source] <= ranks[row]:
            source += 1
        vertex = np.uint32(source)
        length = 1
        rest = ranks[row] - ends[source] + np.int64(paths[-1, source])
        found[row, 0] = vertex
        while rest:
            rest -= 1
            below = paths[len(paths) - 1 - length]
            slot = seek(graph, vertex, graph.first[vertex])
            while rest >= np.int64(below[target(graph, slot)]):
                rest -= np.int64(below[target(graph, slot)])
                slot = seek(graph, vertex, slot + 1)
            vertex = found[row, length] = target(graph, slot)
            length += 1
        lengths[row] = length


@kernel
def bound_level(
    graph: Graph,
    low: int,
    high: int,
    ending_here: float,
    shorter: NDArray[np.float32],
    bounds: NDArray[np.float32],
    sums: NDArray[np.float64],
) -> None:
    """For each vertex from `low` to `high`, the most paths from it that one trace can have.

    The trace either ends at the vertex, with `ending_here` paths (0 if it would be too short),
    or goes on by the label that promises most. `shorter` has the bounds for one label fewer, and
    `sums` a zero for each label. Bounds are rounded up, and past the range of floats are infinite.
    """
    for source in range(low, high):
        best = ending_here
        slot = seek(graph, source, graph.first[source])
        while slot < graph.stop[source]:
            vertex = target(graph, slot)
            sums[graph.labels[vertex]] += shorter[vertex]
            best = max(best, sums[graph.labels[vertex]])
            slot = seek(graph, source, slot + 1)
        slot = seek(graph, source, graph.first[source])
        while slot < graph.stop[source]:
            sums[graph.labels[target(graph, slot)]] = 0
            slot = seek(graph, source, slot + 1)
        bounds[source] = best if best <= 2**24 else best * (1 + 2**-20)
