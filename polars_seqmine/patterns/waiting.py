"""Stacks of nodes with all the ends of their matches (kernels/ends.py), as threads pass them on."""

import numpy as np

from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.kernels.ends import NODE, Offers, Sequences, Waiting
from polars_seqmine.kernels.jit import Int32s, UInt32s
from polars_seqmine.kernels.stacks import copy_into, even_parts
from polars_seqmine.kernels.suffixes import new_tally
from polars_seqmine.kernels.tokens import END, NEW_STEP
from polars_seqmine.patterns.room import Room

BUDGET = 2**21  # tokens per task


def start(
    encoded: Encoded, limits: TimeLimits, key: int, traced: bool = False
) -> tuple[Sequences, Waiting]:
    """The sequences as the kernels take them, and a stack with just the root, under that key.

    If `traced`, entries have the columns `START` and `BEFORE` too.
    """
    tokens, starts = encoded.tokens, encoded.starts
    windows = np.empty((0, 3), np.uint32) if encoded.windows is None else encoded.windows
    itemsets = not np.all(tokens & NEW_STEP)
    earliest = not (traced or itemsets or limits.keep_steps_close or limits.max_span is not None)
    ends = np.flatnonzero(tokens == END).astype(np.uint32)
    numbers = np.arange(len(starts), dtype=np.uint32)
    entries = np.stack(
        [starts, ends[ends.searchsorted(starts)], numbers, *[starts, starts] * traced], axis=1
    )
    root = Waiting(np.array([(key, 0, 0, len(starts))], NODE), entries, np.empty(0, np.int32))
    return Sequences(tokens, starts, windows, itemsets, earliest), root


def part_of(root: Waiting, first: int, stop: int) -> Waiting:
    """The root of just the sequences from `first` to `stop`."""
    nodes = root.nodes.copy()
    nodes["size"] = stop - first
    return Waiting(nodes, root.entries[first:stop], root.path)


def load(task: Waiting, sequences: Sequences, more_nodes: int, room: Room) -> Waiting:
    """This thread's stack, holding the task, with room for the children of any one node."""
    entries, columns = len(task.entries) + 2 * len(sequences.tokens) + BUDGET, task.entries.shape[1]
    stack = Waiting(
        room.get(_new_nodes, len(task.nodes) + more_nodes),
        room.get(_new_entries, entries * columns).reshape(-1, columns),
        room.get(_new_path, len(sequences.tokens) + 1),
    )
    copy_into(stack, task)
    return stack


def unload(stack: Waiting, nodes: int) -> list[Waiting]:
    """Copies of the stack's parts, the top one first: two or more, and none far over the budget."""
    ends = offsets_of(stack.nodes["size"][:nodes])
    path = stack.path[: stack.nodes["length"][:nodes].max(initial=0)].copy()
    return [
        Waiting(stack.nodes[low:high].copy(), stack.entries[ends[low] : ends[high]].copy(), path)
        for low, high in even_parts(ends, 2 + 16 * int(ends[-1]) // (BUDGET + 1))
    ]


def new_offers(items: int) -> Offers:
    sizes, places, rows = np.zeros((3, 2 * items), np.int64)
    return Offers(new_tally(items), sizes, places, rows, np.empty((0, 0), np.uint64))


def _new_nodes(size: int) -> np.ndarray:
    return np.empty(size, NODE)


def _new_entries(size: int) -> UInt32s:
    return np.empty(size, np.uint32)


def _new_path(size: int) -> Int32s:
    return np.empty(size, np.int32)
