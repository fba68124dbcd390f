"""Turns a tree of patterns into the result frame, in its promised order."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from polars_seqmine.events.codes import take
from polars_seqmine.events.decode import decode, offsets_of
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.kernels.patterns.tree import (
    Buckets,
    PatternBuffers,
    Tree,
    fill_rows,
    find_longest,
    joined,
    measure_buckets,
)
from polars_seqmine.patterns.query import MAX_PATTERNS, check_items, pattern_schema
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

_ITEMS_PER_THREAD = 2**17


def pattern_frame(
    tree: Tree,
    labels: pl.Series,
    total: int,
    context: Context,
    max_patterns: int | None = MAX_PATTERNS,
) -> pl.DataFrame:
    """The tree's patterns by count descending, length ascending, pattern ascending."""
    depth = int(tree.lengths.max(initial=0))
    if not tree.counts.any():
        return pattern_schema(labels.dtype).to_frame()
    buckets, counts, lengths = _sort_into_buckets(tree, depth)

    items_before = offsets_of(buckets.items)
    total_items = int(items_before[-1])
    check_items(int(buckets.rows.sum()), total_items, max_patterns)

    # Each thread builds the rows of a run of buckets.
    parts = min(context.threads, total_items // _ITEMS_PER_THREAD + 1)
    middles = np.searchsorted(items_before, total_items * np.arange(1, parts) // parts)
    cuts = [0, *middles.tolist(), len(counts)]
    single_steps = None  # where every step has one item, all parts share the offsets 0, 1, 2, …
    if buckets.steps.sum() == total_items:
        single_steps = np.arange(np.diff(items_before[cuts]).max() + 1)

    def build(bounds: tuple[int, int]) -> pl.DataFrame:
        run = slice(*bounds)
        rows, steps, items = (offsets_of(sizes[run]) for sizes in buckets[1:])
        lists = PatternBuffers(
            np.empty(rows[-1] + 1, np.int64),
            np.empty(steps[-1] + 1 if single_steps is None else 0, np.int64),
            np.empty(items[-1], np.uint32),
        )
        lists.row_offsets[-1] = steps[-1]
        lists.step_offsets[-1:] = items[-1]
        cursors = Buckets(buckets.first, rows[:-1], steps[:-1], items[:-1])
        fill_rows(tree, run.start, cursors, lists, np.empty(depth, np.int32))
        step_offsets = lists.step_offsets if single_steps is None else single_steps[: items[-1] + 1]
        return pl.DataFrame(
            {
                "pattern": decode(labels, lists.codes, step_offsets, lists.row_offsets),
                "length": np.repeat(lengths[run].astype(np.uint32), buckets.rows[run]),
                "count": np.repeat(counts[run], buckets.rows[run]),
                "support": np.repeat(counts[run] / total, buckets.rows[run]),
            }
        )

    return pl.concat(context.map(build, pairwise(cuts)), rechunk=False)


def grouped_frame(
    trees: Sequence[Tree], table: EventTable[Any], max_patterns: int | None
) -> pl.DataFrame:
    """The patterns of each group's tree, after the columns that name the group."""
    totals = table.group_sizes
    if not table.groups.width:
        return pattern_frame(trees[0], table.labels, int(totals[0]), table.context, max_patterns)
    # Raised above those of all later groups, the counts sort the groups as well.
    raises = totals.sum() - np.cumsum(totals)
    forest = joined(trees)
    raised = forest.counts + np.repeat(raises, [len(tree.counts) for tree in trees])
    forest = forest._replace(counts=raised * (forest.counts > 0))
    frame = pattern_frame(forest, table.labels, 1, table.context, max_patterns)
    group = (-raises).searchsorted(-frame["count"].to_numpy(), side="right")
    counts = frame["count"].to_numpy() - raises[group]
    frame = frame.with_columns(count=counts, support=counts / totals[group])
    return take(table.groups, group).hstack(frame)


def _sort_into_buckets(tree: Tree, depth: int) -> tuple[Buckets, Int64s, Int64s]:
    """Make a bucket for each count and length, in the result's order, and return all three."""
    longest = np.zeros(tree.counts.max() + 1, np.int64)
    find_longest(tree, longest)
    longest[0] = 0
    distinct = np.flatnonzero(longest)[::-1]
    counts = np.repeat(distinct, longest[distinct])
    first = np.zeros_like(longest)
    first[distinct] = offsets_of(longest[distinct])[:-1] - 1
    lengths = np.arange(len(counts)) - first[counts]
    rows, steps, items = np.zeros((3, len(counts)), np.int64)
    buckets = Buckets(first, rows, steps, items)
    measure_buckets(tree, buckets, np.zeros(depth + 1, np.int64))
    np.multiply(rows, lengths, out=items)
    return buckets, counts, lengths
