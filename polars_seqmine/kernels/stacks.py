"""The stack of a depth-first search, and how its nodes move from one thread to another."""

from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, NamedTuple, TypeVar

import numpy as np

from polars_seqmine.kernels.jit import Int32s, Matrix, Records, UInt32s, UInt64s, inner

if TYPE_CHECKING:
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

    nodes: Annotated[Records, NODE]
    entries: UInt32s  # the places at which each node's matches end
    weights: UInt64s  # for traces, the number of paths to each entry. Otherwise empty
    path: Int32s


class RowStack(NodeStack):
    """A stack whose entries are rows of several columns."""

    entries: Matrix[UInt32s]


AnyStack = TypeVar("AnyStack", bound=NodeStack)


@inner
def top_of(stack: NodeStack, nodes: int) -> int:
    """The number of entries that belong to the stack's lowest `nodes` nodes."""
    top = 0
    for node in range(nodes):
        top += stack.nodes[node]["size"]
    return top


def load(task: AnyStack, nodes: int, entries: int, depth: int, scratch: "Scratch") -> AnyStack:
    """This thread's stack, holding the task, with room for that many more nodes and entries."""
    entries += len(task.entries)
    row = task.entries.shape[1:]
    stack = type(task)(
        scratch.get(_new_nodes, len(task.nodes) + nodes),
        scratch.get(_new_entries, entries * max(row, default=1)).reshape(-1, *row),
        scratch.get(_new_weights, 0 if row else entries),
        scratch.get(_new_path, depth),
    )
    for place in range(len(task)):
        stack[place][: len(task[place])] = task[place]
    return stack


def split(stack: AnyStack, nodes: int, parts: int) -> list[AnyStack]:
    """Copy the lowest `nodes` nodes into parts with about equal entries, the top part first."""
    if not nodes:
        return []
    ends = np.append(0, np.cumsum(stack.nodes["size"][:nodes]))
    cuts = ends.searchsorted(ends[-1] * np.arange(1, parts) / parts).clip(1, max(nodes - 1, 1))
    path = stack.path[: stack.nodes["length"][:nodes].max()].copy()
    copies = []
    for low, high in pairwise(sorted({0, *cuts.tolist(), nodes})):
        rows = slice(ends[low], ends[high])
        entries, weights = stack.entries[rows].copy(), stack.weights[rows].copy()
        copies.append(type(stack)(stack.nodes[low:high].copy(), entries, weights, path))
    return copies[::-1]


# Each takes twice the size asked for, so that slightly larger tasks need no new arrays.
def _new_nodes(size: int) -> Records:
    return np.empty(2 * size, NODE)


def _new_entries(size: int) -> UInt32s:
    return np.empty(2 * size, np.uint32)


def _new_weights(size: int) -> UInt64s:
    return np.empty(2 * size, np.uint64)


def _new_path(size: int) -> Int32s:
    return np.empty(size, np.int32)
