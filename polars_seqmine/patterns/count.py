"""Exact counts of given patterns, by one walk of their prefix tree."""

import threading

import numpy as np
import polars as pl

from polars_seqmine.events.decode import nest
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.counting import (
    NODE,
    ROOT,
    Links,
    Scratch,
    Waiting,
    count_tree,
    link,
    plant,
)
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.kernels.stacks import even_parts
from polars_seqmine.kernels.suffixes import Rules, new_tally
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.search import UNLIMITED
from polars_seqmine.workers import run_tasks

BUDGET = 2**21  # tokens per task
_EVERYTHING = Rules(1, 1, UNLIMITED, UNLIMITED)


def count_patterns(encoded: Encoded, patterns: pl.Series, threads: int) -> pl.DataFrame:
    """What `sm.count` returns, for patterns whose steps are sorted and have no repeats."""
    tree, leaves = tree_of(patterns, encoded.labels)
    counted, _ = recount(encoded, tree, threads)
    counts = counted.counts[leaves]
    columns = {"length": tree.lengths[leaves].astype(np.uint32), "count": counts}
    return pl.DataFrame({"pattern": patterns, **columns, "support": counts / max(len(encoded), 1)})


def tree_of(patterns: pl.Series, labels: pl.Series) -> tuple[Tree, Int64s]:
    """The patterns' prefix tree, and each one's node. Unknown items get the code past the last."""
    steps = patterns.explode()
    codes = labels.alias("item").to_frame().with_row_index("code")
    items = steps.explode().alias("item").to_frame()
    found = items.join(codes, on="item", how="left", maintain_order="left")["code"]
    step_offsets = np.concatenate([[0], steps.list.len().cast(pl.Int64).cum_sum()]).astype(np.int64)
    offsets = step_offsets[np.concatenate([[0], patterns.list.len().cum_sum()]).astype(np.int64)]
    joins = np.ones(len(items), np.int64)
    joins[step_offsets[:-1]] = 0

    # The flag goes first to sort the patterns, as the tree's order has it, and last in the tree.
    keys = nest(pl.Series(joins << 32 | found.fill_null(len(labels)).to_numpy()), offsets)
    order = keys.arg_sort()
    keys = keys.gather(order)
    flat = keys.explode().to_numpy()
    extensions = ((flat & 2**32 - 1) << 1 | flat >> 32).astype(np.int32)
    offsets = np.concatenate([[0], keys.list.len().cum_sum()]).astype(np.int64)
    tree = Tree(np.empty_like(extensions), np.empty_like(extensions), np.zeros(len(flat), np.int64))
    leaves = np.empty(len(patterns), np.int64)
    size = plant(extensions, offsets, tree, leaves)
    return Tree._make(array[:size] for array in tree), leaves[np.argsort(order.to_numpy())]


def recount(
    encoded: Encoded, tree: Tree, threads: int, border: Rules | None = None
) -> tuple[Tree, int]:
    """The tree with its counts in `encoded`.

    With `border`, also the number of its nodes' extensions that those rules want and it lacks.
    Counts below an infrequent node are then left at zero.
    """
    size, items = len(tree.counts), len(encoded.labels) + 1
    counted = tree._replace(counts=np.zeros(size, np.int64))
    links = Links(np.empty(size + 1, np.int64), np.empty(size + 1, np.int64))
    link(tree.lengths, links)
    local, misses = threading.local(), []

    def work(task: Waiting) -> list[Waiting]:
        room = len(task.starts) + 2 * len(encoded.tokens)  # only the pages touched take memory
        if not hasattr(local, "stack") or len(local.stack.starts) < room:
            local.stack = Waiting(np.empty(size + 1, NODE), np.empty(room + BUDGET, np.uint32))
            last_step = np.empty(tree.lengths.max(initial=0), np.int32)
            local.scratch = Scratch(new_tally(items), np.zeros(2 * items, np.int64), last_step)
        stack = local.stack
        for own, given in zip(stack, task, strict=True):
            own[: len(given)] = given
        nodes, missed = count_tree(
            encoded.tokens,
            counted,
            links,
            border or _EVERYTHING,
            border is not None,
            BUDGET,
            stack,
            len(task.nodes),
            local.scratch,
        )
        misses.append(missed)
        return _split(Waiting(stack.nodes[:nodes], stack.starts))

    run_tasks(work, [Waiting(np.array([(ROOT, len(encoded))], NODE), encoded.starts)], threads)
    return counted, sum(misses)


def _split(stack: Waiting) -> list[Waiting]:
    """Copies of the stack's parts: at least two if it can be cut, and none much over the budget."""
    ends = np.concatenate([[0], np.cumsum(stack.nodes["size"])])
    return [
        Waiting(stack.nodes[low:high].copy(), stack.starts[ends[low] : ends[high]].copy())
        for low, high in even_parts(ends, 2 + 16 * int(ends[-1]) // (BUDGET + 1))
    ]
