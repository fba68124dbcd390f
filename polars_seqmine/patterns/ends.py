"""Sets up the walks that keep every end of a match (kernels/patterns/ends.py)."""

import numpy as np

from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels import stacks
from polars_seqmine.kernels.patterns.ends import ExtensionCounts, Sequences
from polars_seqmine.kernels.patterns.suffixes import new_tally
from polars_seqmine.kernels.stacks import NO_WEIGHTS, NODE, RowStack
from polars_seqmine.runtime.scratch import Scratch

BUDGET = 2**21  # tokens per task


def start(
    encoded: Encoded, limits: TimeLimits, key: int, traced: bool = False
) -> tuple[Sequences, RowStack]:
    """The sequences as the kernels take them, and a stack with just the root, whose key is `key`.

    If `traced`, entries have the columns `START` and `BEFORE` too.
    """
    starts = encoded.starts
    windows = np.empty((0, 3), np.uint32) if encoded.windows is None else encoded.windows
    itemsets = encoded.has_itemsets()
    earliest = not (traced or itemsets or limits.keep_steps_close or limits.max_span is not None)
    ends = (starts + encoded.sizes() - 1).astype(np.uint32)
    numbers = np.arange(len(starts), dtype=np.uint32)
    entries = np.stack([starts, ends, numbers, *[starts, starts] * traced], axis=1)
    nodes = np.array([(key, 0, 0, 0, len(starts))], NODE)
    root = RowStack(nodes, entries, NO_WEIGHTS, np.empty(0, np.int32))
    return Sequences(encoded.tokens, starts, windows, itemsets, earliest), root


def load(task: RowStack, sequences: Sequences, more_nodes: int, scratch: Scratch) -> RowStack:
    """This thread's stack, holding the task, with room for the children of any one node."""
    tokens = len(sequences.tokens)
    return stacks.load(task, more_nodes, 2 * tokens + min(BUDGET, 4 * tokens), tokens + 1, scratch)


def unload(stack: RowStack, nodes: int) -> list[RowStack]:
    """Split the nodes left on a stack into two or more tasks, none far over the budget."""
    entries = int(stack.nodes["size"][:nodes].sum())
    return stacks.split(stack, nodes, 2 + 16 * entries // (BUDGET + 1))


def new_counter(items: int) -> ExtensionCounts:
    sizes, places, rows = np.zeros((3, 2 * items), np.int64)
    return ExtensionCounts(new_tally(items), sizes, places, rows, np.empty((0, 0), np.uint64))
