"""Stacks of traces with their frontiers (kernels/traces.py), as threads pass them on."""

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.events.offsets import offsets_of, positions_of
from polars_seqmine.kernels.graph import Graph
from polars_seqmine.kernels.stacks import copy_into, even_parts
from polars_seqmine.kernels.tokens import group_by_id
from polars_seqmine.kernels.traces import NODE, SLACK, Pending, Scratch
from polars_seqmine.patterns.room import Room

BUDGET = 2**21  # edges per task
SPARE = 2**17  # room for what a task finds, and on a stack beyond what one node needs
VERTICES_PER_TASK = 2**16


class Frontiers:
    """Each thread has arrays of its own. Only the pages that a search touches take memory."""

    def __init__(self, graph: Graph, label_count: int, bounds: NDArray[np.float32]) -> None:
        self._graph, self._label_count, self._bounds = graph, label_count, bounds
        self._room = Room()

    def first(self, min_count: int) -> list[Pending]:
        """The traces of one label, the most promising first."""
        labels = self._graph.labels
        offsets, vertices = np.zeros(self._label_count + 1, np.uint32), np.empty_like(labels)
        group_by_id(labels, offsets, vertices)
        nodes = np.empty(self._label_count, NODE)
        nodes["label"], nodes["length"] = np.arange(self._label_count), 1
        nodes["count"] = nodes["size"] = np.diff(offsets)
        nodes["bound"] = np.bincount(labels, self._bounds[-1], self._label_count)
        nodes = nodes[nodes["bound"] * SLACK >= min_count]
        nodes = nodes[np.argsort(nodes["bound"])]
        vertices = vertices[positions_of(offsets[nodes["label"]], nodes["size"])]
        weights = np.broadcast_to(np.uint64(1), len(vertices))
        stack = Pending(nodes, vertices, weights, np.zeros(len(self._bounds), np.uint32))
        return _split(stack, len(vertices) // VERTICES_PER_TASK + 2)

    def load(self, task: Pending) -> tuple[Pending, Scratch]:
        """This thread's stack, holding the task, with room for the children of any one node."""
        entries = len(task.vertices) + len(self._graph.labels) + SPARE
        stack = Pending(
            self._room.get(_new_nodes, len(task.nodes) + self._label_count + SPARE),
            *self._room.get(_new_entries, entries),
            task.path.copy(),
        )
        copy_into(stack, task)
        return stack, self._room.get(self._new_scratch, 0)

    def _new_scratch(self, _: int) -> Scratch:
        vertices, labels = len(self._graph.labels), self._label_count
        return Scratch(
            np.zeros(vertices, np.uint64),
            np.empty(vertices + 1, np.uint32),
            np.zeros(labels, np.uint64),
            np.zeros(labels, np.float64),
            np.zeros(labels, np.int64),
            np.empty(labels + 1, np.int64),
        )


def unload(stack: Pending, nodes: int) -> list[Pending]:
    """Copies of the stack's halves, the top one first."""
    top = stack.nodes["size"][:nodes].sum()
    left = (stack.nodes[:nodes], stack.vertices[:top], stack.weights[:top], stack.path)
    return _split(Pending._make(array.copy() for array in left), 2)


def _split(stack: Pending, parts: int) -> list[Pending]:
    ends = offsets_of(stack.nodes["size"])
    return [
        Pending(stack.nodes[low:high], stack.vertices[own], stack.weights[own], stack.path)
        for low, high in even_parts(ends, parts)
        for own in [slice(ends[low], ends[high])]
    ]


def _new_nodes(size: int) -> np.ndarray:
    return np.empty(2 * size, NODE)


def _new_entries(size: int) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
    return np.empty(2 * size, np.uint32), np.empty(2 * size, np.uint64)
