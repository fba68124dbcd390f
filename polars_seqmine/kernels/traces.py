"""Branch and bound over traces, with no path ever listed.

A node is a trace and its *frontier*: the vertices at which its paths end, each weighted by how
many do. The sum of the weights is its count. Each weight times the most that one trace can have
from that vertex on (`bound_level`), summed, is the most that it or any extension can count.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.graph import Graph, add, seek, target
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, UInt64s, inner, kernel
from polars_seqmine.kernels.sorting import sort

# A node that waits on the stack. Its frontier lies above that of the node below it.
NODE = np.dtype(
    [
        ("label", np.int64),
        ("length", np.int64),
        ("count", np.uint64),
        ("bound", np.float64),
        ("size", np.int64),  # of its frontier
    ]
)
SLACK = 1 + 2**-20  # more than the rounding error of a sum of bounds


class Pending(NamedTuple):
    """A stack of nodes. Without its last label, each node's trace is a prefix of `path`."""

    nodes: NDArray[Any]
    vertices: UInt32s
    weights: UInt64s
    path: UInt32s


class Bar(NamedTuple):
    """A trace is wanted with over `paths` paths, or just as many and at most `length` labels."""

    paths: int
    length: int
    min_length: int


class Scratch(NamedTuple):
    """By vertex, then by label. All but `reached` and `labels` are zeros between uses."""

    weights: UInt64s
    reached: UInt32s
    counts: UInt64s
    bounds: NDArray[np.float64]
    sizes: Int64s
    labels: Int64s


class Found(NamedTuple):
    labels: UInt32s  # of all traces, end to end
    lengths: Int64s
    counts: UInt64s


class Guide(NamedTuple):
    """A prefix tree of traces. Node n, from 1, has the nth key: its parent << 32 | its label."""

    keys: Int64s  # rising
    codes: Int32s  # of the graph's labels, in the keys
    length: int  # of the traces that extend its deepest ones


@inner
def _has_room(graph: Graph, stack: Pending, nodes: int, top: int, scratch: Scratch) -> bool:
    """Whether any node's children fit."""
    return top + len(graph.labels) <= len(stack.vertices) and nodes + len(scratch.sizes) <= len(
        stack.nodes
    )


@inner
def _may_reach(bound: float, length: int, bar: Bar) -> bool:
    return bound * SLACK >= bar.paths + (length > bar.length)


@inner
def _spread(graph: Graph, stack: Pending, low: int, high: int, scratch: Scratch) -> tuple[int, int]:
    """Pass a frontier's weights along its edges. Returns the vertices reached, and the edges."""
    reached = edges = 0
    for entry in range(low, high):
        source, weight = stack.vertices[entry], stack.weights[entry]
        slot = seek(graph, source, graph.first[source])
        while slot < graph.stop[source]:
            vertex = target(graph, slot)
            scratch.reached[np.uint64(reached)] = vertex
            reached += scratch.weights[vertex] == 0  # no branch: a second visit is written over
            scratch.weights[vertex] = add(scratch.weights[vertex], weight)
            edges += 1
            slot = seek(graph, source, slot + 1)
    return reached, edges


@inner
def _sum_by_label(graph: Graph, bounds: NDArray[np.float32], reached: int, scratch: Scratch) -> int:
    """Total the reached vertices by label, and list the labels, the most promising last."""
    labels = 0
    for vertex in scratch.reached[:reached]:
        label, weight = graph.labels[vertex], scratch.weights[vertex]
        scratch.labels[np.uint64(labels)] = label
        labels += scratch.sizes[label] == 0
        scratch.sizes[label] += 1
        scratch.counts[label] = add(scratch.counts[label], weight)
        scratch.bounds[label] += np.float64(weight) * bounds[vertex]
    keys = scratch.labels[:labels]
    for key in range(labels):  # the bits of a float that is not negative sort as it does
        keys[key] |= np.int64(np.float32(scratch.bounds[keys[key]]).view(np.int32)) << 32
    sort(keys)
    return labels


@inner
def _expand(
    graph: Graph,
    bounds: NDArray[np.float32],
    bar: Bar,
    stack: Pending,
    nodes: int,
    top: int,
    scratch: Scratch,
) -> tuple[int, int, int]:
    """Put the children of node `nodes`, whose frontier starts at `top`, in its place."""
    length = stack.nodes[nodes]["length"] + 1
    reached, edges = _spread(graph, stack, top, top + stack.nodes[nodes]["size"], scratch)
    labels = _sum_by_label(graph, bounds[len(bounds) - length], reached, scratch)
    for key in scratch.labels[:labels]:
        label = np.uint32(key)
        size = scratch.sizes[label] if length < len(bounds) else 0
        scratch.sizes[label] = 0  # from here on: where the label's next vertex goes, plus one
        if _may_reach(scratch.bounds[label], length, bar):
            child = stack.nodes[nodes]
            child["label"], child["length"], child["size"] = label, length, size
            child["count"], child["bound"] = scratch.counts[label], scratch.bounds[label]
            scratch.sizes[label] = top + 1 if size else 0
            nodes, top = nodes + 1, top + size
    for vertex in scratch.reached[:reached]:
        place = scratch.sizes[graph.labels[vertex]]
        if place:
            stack.vertices[place - 1], stack.weights[place - 1] = vertex, scratch.weights[vertex]
            scratch.sizes[graph.labels[vertex]] = place + 1
        scratch.weights[vertex] = 0
    for key in scratch.labels[:labels]:
        label = np.uint32(key)
        scratch.sizes[label] = scratch.counts[label] = scratch.bounds[label] = 0
    return nodes, top, edges + 16


@kernel
def explore(
    graph: Graph,
    bounds: NDArray[np.float32],
    bar: Bar,
    budget: int,
    stack: Pending,
    nodes: int,
    scratch: Scratch,
    found: Found,
) -> tuple[int, int]:
    """Work off a stack until the budget or the room ends. Returns nodes left and traces found.

    `bounds[r]` is for traces that may still grow by r labels.
    """
    top = traces = written = 0
    for node in stack.nodes[:nodes]:
        top += node["size"]
    while nodes and budget >= 0:
        node = stack.nodes[nodes - 1]
        length = node["length"]
        if written + length > len(found.labels) or not _has_room(graph, stack, nodes, top, scratch):
            break
        nodes, top = nodes - 1, top - node["size"]
        stack.path[length - 1] = node["label"]
        enough = node["count"] >= np.uint64(bar.paths) + np.uint64(length > bar.length)
        if enough and length >= bar.min_length:
            for position in range(length):
                found.labels[written + position] = stack.path[position]
            found.lengths[traces], found.counts[traces] = length, node["count"]
            traces, written = traces + 1, written + length
        if length < len(bounds) and _may_reach(node["bound"], length + 1, bar):
            nodes, top, work = _expand(graph, bounds, bar, stack, nodes, top, scratch)
            budget -= work
    return nodes, traces


@kernel
def survey(
    graph: Graph,
    bounds: NDArray[np.float32],
    guide: Guide,
    budget: int,
    stack: Pending,
    nodes: int,
    scratch: Scratch,
    found: NDArray[Any],
) -> tuple[int, int]:
    """As `explore`, but led by a guide, whose nodes make up the path.

    It finds the nodes of the guide's `length`, with their keys as labels.
    """
    top = traces = 0
    for node in stack.nodes[:nodes]:
        top += node["size"]
    while (
        nodes
        and budget >= 0
        and traces < len(found)
        and _has_room(graph, stack, nodes, top, scratch)
    ):
        nodes -= 1
        node, length = stack.nodes[nodes], stack.nodes[nodes]["length"]
        top -= node["size"]
        key = np.int64(stack.path[length - 2]) * (length > 1) << 32 | guide.codes[node["label"]]
        if length == guide.length:
            found[traces]["label"], found[traces]["count"] = key, node["count"]
            found[traces]["bound"] = node["bound"]
            traces += 1
            continue
        place, high = 0, len(guide.keys)
        while place < high:
            middle = (place + high) // 2
            place, high = (middle + 1, high) if guide.keys[middle] <= key else (place, middle)
        if place and guide.keys[place - 1] == key:
            stack.path[length - 1] = place
            nodes, top, work = _expand(
                graph, bounds, Bar(1, len(bounds), 1), stack, nodes, top, scratch
            )
            budget -= work
    return nodes, traces
