"""Branch and bound over traces, with no path ever listed.

A node is a trace and its *frontier*: the vertices at which its paths end, each weighted by how many
paths end there. The sum of the weights is the trace's count. `bound_level` gives each vertex a
*bound*, the most paths from it that any one trace can have. The sum of the weights times the bounds
is thus the most that the trace or any extension of it can count.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import (
    Int32s,
    Int64s,
    Matrix,
    Records,
    UInt32s,
    UInt64s,
    inner,
    kernel,
)
from polars_seqmine.kernels.primitives import sort
from polars_seqmine.kernels.stacks import NODE, NodeStack, top_of
from polars_seqmine.kernels.traces.graph import Graph, add, seek, target

SLACK = 1 + 2**-20  # more than the rounding error of a sum of bounds


class Threshold(NamedTuple):
    """A trace is wanted with over `paths` paths, or just as many and at most `length` labels."""

    paths: int
    length: int
    min_length: int


class Sums(NamedTuple):
    """Scratch, by vertex and then by label. All but `reached` and `labels` are left as zeros."""

    weights: UInt64s
    reached: UInt32s
    counts: UInt64s
    bounds: NDArray[np.float64]
    sizes: Int64s
    labels: Int64s


class FoundTraces(NamedTuple):
    labels: UInt32s  # of all traces, end to end
    lengths: Int64s
    counts: UInt64s


class Prefixes(NamedTuple):
    """A prefix tree of traces. Node n, from 1, has the nth key: its parent << 32 | its label."""

    keys: Int64s  # rising
    codes: Int32s  # of the graph's labels, in the keys
    length: int  # of the traces that extend its deepest ones


@inner
def _has_room(graph: Graph, stack: NodeStack, nodes: int, top: int, sums: Sums) -> bool:
    """Whether the stack has room for the children of any node."""
    fits_vertices = top + len(graph.labels) <= len(stack.entries)
    return fits_vertices and nodes + len(sums.sizes) <= len(stack.nodes)


@inner
def _may_reach(bound: float, length: int, threshold: Threshold) -> bool:
    return bound * SLACK >= threshold.paths + (length > threshold.length)


@inner
def _spread(graph: Graph, stack: NodeStack, low: int, high: int, sums: Sums) -> tuple[int, int]:
    """Pass a frontier's weights along its edges. Returns the vertices reached, and the edges."""
    reached = edges = 0
    for entry in range(low, high):
        source = stack.entries[entry]
        weight = stack.weights[entry]
        slot = seek(graph, source, graph.first[source])
        while slot < graph.stop[source]:
            vertex = target(graph, slot)
            sums.reached[np.uint64(reached)] = vertex
            reached += sums.weights[vertex] == 0  # no branch: a second visit is written over
            sums.weights[vertex] = add(sums.weights[vertex], weight)
            edges += 1
            slot = seek(graph, source, slot + 1)
    return reached, edges


@inner
def _sum_by_label(graph: Graph, bounds: NDArray[np.float32], reached: int, sums: Sums) -> int:
    """Total the reached vertices by label, and list the labels, the most promising last."""
    labels = 0
    for vertex in sums.reached[:reached]:
        label = graph.labels[vertex]
        weight = sums.weights[vertex]
        sums.labels[np.uint64(labels)] = label
        labels += sums.sizes[label] == 0
        sums.sizes[label] += 1
        sums.counts[label] = add(sums.counts[label], weight)
        sums.bounds[label] += np.float64(weight) * bounds[vertex]
    keys = sums.labels[:labels]
    for key in range(labels):  # the bits of a float that is not negative sort as it does
        keys[key] |= np.int64(np.float32(sums.bounds[keys[key]]).view(np.int32)) << 32
    sort(keys)
    return labels


@inner
def _expand(
    graph: Graph,
    bounds: Matrix[NDArray[np.float32]],
    threshold: Threshold,
    stack: NodeStack,
    nodes: int,
    top: int,
    sums: Sums,
) -> tuple[int, int, int]:
    """Put the children of node number `nodes`, whose frontier starts at `top`, in its place.

    Returns the stack's new numbers of nodes and entries, and the work done.
    """
    length = stack.nodes[nodes]["length"] + 1
    reached, edges = _spread(graph, stack, top, top + stack.nodes[nodes]["size"], sums)
    labels = _sum_by_label(graph, bounds[len(bounds) - length], reached, sums)
    for key in sums.labels[:labels]:
        label = np.uint32(key)
        size = sums.sizes[label] if length < len(bounds) else 0
        sums.sizes[label] = 0  # from here on: where the label's next vertex goes, plus one
        if _may_reach(sums.bounds[label], length, threshold):
            child = stack.nodes[nodes]
            child["key"] = label
            child["length"] = length
            child["size"] = size
            child["count"] = sums.counts[label]
            child["bound"] = sums.bounds[label]
            sums.sizes[label] = top + 1 if size else 0
            nodes += 1
            top += size
    for vertex in sums.reached[:reached]:
        place = sums.sizes[graph.labels[vertex]]
        if place:
            stack.entries[place - 1] = vertex
            stack.weights[place - 1] = sums.weights[vertex]
            sums.sizes[graph.labels[vertex]] = place + 1
        sums.weights[vertex] = 0
    for key in sums.labels[:labels]:
        label = np.uint32(key)
        sums.sizes[label] = sums.counts[label] = sums.bounds[label] = 0
    return nodes, top, edges + 16


@kernel
def explore(
    graph: Graph,
    bounds: Matrix[NDArray[np.float32]],
    threshold: Threshold,
    budget: int,
    stack: NodeStack,
    nodes: int,
    sums: Sums,
    found: FoundTraces,
) -> tuple[int, int]:
    """Work off a stack until the budget or the room ends. Returns nodes left and traces found.

    `bounds[r]` is for traces that may still grow by r labels.
    """
    top = top_of(stack, nodes)
    traces = written = 0
    while nodes and budget >= 0:
        node = stack.nodes[nodes - 1]
        length = node["length"]
        if written + length > len(found.labels) or not _has_room(graph, stack, nodes, top, sums):
            break
        nodes -= 1
        top -= node["size"]
        stack.path[length - 1] = node["key"]
        enough = node["count"] >= np.uint64(threshold.paths) + np.uint64(length > threshold.length)
        if enough and length >= threshold.min_length:
            for position in range(length):
                found.labels[written + position] = stack.path[position]
            found.lengths[traces] = length
            found.counts[traces] = node["count"]
            traces += 1
            written += length
        if length < len(bounds) and _may_reach(node["bound"], length + 1, threshold):
            nodes, top, work = _expand(graph, bounds, threshold, stack, nodes, top, sums)
            budget -= work
    return nodes, traces


@kernel
def survey(
    graph: Graph,
    bounds: Matrix[NDArray[np.float32]],
    prefixes: Prefixes,
    budget: int,
    stack: NodeStack,
    nodes: int,
    sums: Sums,
    found: Annotated[Records, NODE],
) -> tuple[int, int]:
    """Find every trace that extends one of the longest prefixes by a label, with count and bound.

    It works off a stack and returns as `explore` does. The stack's path holds the numbers of
    prefixes, and each trace found gets the key that it would have among them.
    """
    top = top_of(stack, nodes)
    traces = 0
    any_count = Threshold(1, len(bounds), 1)
    while (
        nodes and budget >= 0 and traces < len(found) and _has_room(graph, stack, nodes, top, sums)
    ):
        nodes -= 1
        node = stack.nodes[nodes]
        length = node["length"]
        top -= node["size"]
        key = np.int64(stack.path[length - 2]) * (length > 1) << 32 | prefixes.codes[node["key"]]
        if length == prefixes.length:
            found[traces]["key"] = key
            found[traces]["count"] = node["count"]
            found[traces]["bound"] = node["bound"]
            traces += 1
            continue
        place, high = 0, len(prefixes.keys)
        while place < high:
            middle = (place + high) // 2
            place, high = (middle + 1, high) if prefixes.keys[middle] <= key else (place, middle)
        if place and prefixes.keys[place - 1] == key:
            stack.path[length - 1] = place
            nodes, top, work = _expand(graph, bounds, any_count, stack, nodes, top, sums)
            budget -= work
    return nodes, traces
