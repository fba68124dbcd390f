"""The stack of a depth-first search, and how its nodes move from one thread to another."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import Int32s, UInt32s, UInt64s, inner
from polars_seqmine.runtime.scratch import Scratch

# A node that waits on a stack. Its `size` entries lie above those of the node below it.
NODE = np.dtype(
    [
        ("key", np.int64),  # its last item, in the form that the search has for it
        ("length", np.int64),
        ("count", np.uint64),
        ("bound", np.float64),  # for traces: the most that it or an extension can count
        ("size", np.int64),
    ]
)
NO_WEIGHTS = np.empty(0, np.uint64)


class NodeStack(NamedTuple):
    """Nodes yet to be searched. Without its last item, each node is a prefix of `path`."""

    nodes: NDArray[Any]
    entries: UInt32s  # a row for each place at which a node's matches end
    weights: UInt64s  # for traces, the number of paths to each entry. Otherwise empty
    path: Int32s


@inner
def top_of(stack: NodeStack, nodes: int) -> int:
    """The number of entries that the lowest so many nodes have."""
    top = 0
    for node in range(nodes):
        top += stack.nodes[node]["size"]
    return top


def load(task: NodeStack, nodes: int, entries: int, depth: int, scratch: Scratch) -> NodeStack:
    """This thread's stack, holding the task, with room for so many more nodes and entries."""
    entries, row = entries + len(task.entries), task.entries.shape[1:]
    stack = NodeStack(
        scratch.get(_new_nodes, len(task.nodes) + nodes),
        scratch.get(_new_entries, entries * max(row, default=1)).reshape(-1, *row),
        scratch.get(_new_weights, 0 if row else entries),
        scratch.get(_new_path, depth),
    )
    for place in range(len(task)):
        stack[place][: len(task[place])] = task[place]
    return stack


def split(stack: NodeStack, nodes: int, parts: int) -> list[NodeStack]:
    """Copies of the lowest so many nodes, in parts with about equal entries, the top one first."""
    if not nodes:
        return []
    ends = np.append(0, np.cumsum(stack.nodes["size"][:nodes]))
    cuts = ends.searchsorted(ends[-1] * np.arange(1, parts) / parts).clip(1, max(nodes - 1, 1))
    path = stack.path[: stack.nodes["length"][:nodes].max()].copy()
    return [
        NodeStack(
            stack.nodes[low:high].copy(), stack.entries[own].copy(), stack.weights[own].copy(), path
        )
        for low, high in reversed(list(pairwise(sorted({0, *cuts.tolist(), nodes}))))
        for own in [slice(ends[low], ends[high])]
    ]


# Each takes twice the size asked for, so that slightly larger tasks need no new arrays.
def _new_nodes(size: int) -> NDArray[Any]:
    return np.empty(2 * size, NODE)


def _new_entries(size: int) -> UInt32s:
    return np.empty(2 * size, np.uint32)


def _new_weights(size: int) -> UInt64s:
    return np.empty(2 * size, np.uint64)


def _new_path(size: int) -> Int32s:
    return np.empty(size, np.int32)
