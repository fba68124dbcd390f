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
    Lists,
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

    def build(bounds: tuple[int, int]) -> pl.DataFrame:
        own = slice(*bounds)
        rows, steps, items = (offsets_of(sizes[own]) for sizes in buckets[1:])
        lists = Lists(
            np.empty(rows[-1] + 1, np.int64),
            np.empty(0 if counting is not None else steps[-1] + 1, np.int64),
            np.empty(items[-1], np.uint32),
        )
        lists.row_offsets[-1], lists.step_offsets[-1:] = steps[-1], items[-1]
        cursors = Buckets(buckets.first, rows[:-1], steps[:-1], items[:-1])
        fill_rows(tree, own.start, cursors, lists, np.empty(depth, np.int32))
        step_offsets = lists.step_offsets if counting is None else counting[: items[-1] + 1]
        return pl.DataFrame(
            {
                "pattern": decode(labels, lists.codes, step_offsets, lists.row_offsets),
                "length": np.repeat(lengths[own].astype(np.uint32), buckets.rows[own]),
                "count": np.repeat(counts[own], buckets.rows[own]),
                "support": np.repeat(counts[own] / total, buckets.rows[own]),
            }
        )

    written = offsets_of(buckets.items)
    check_items(int(buckets.rows.sum()), int(written[-1]), max_patterns)
    parts = int(min(context.threads, written[-1] // _ITEMS_PER_THREAD + 1))
    cuts = np.searchsorted(written, written[-1] * np.arange(1, parts) // parts).tolist()
    cuts, counting = [0, *cuts, len(counts)], None
    if buckets.steps.sum() == written[-1]:  # then all parts share the offsets 0, 1, 2, … of steps
        counting = np.arange(np.diff(written[cuts]).max() + 1)
    return pl.concat(context.map(build, pairwise(cuts)), rechunk=False)


def grouped_frame(
    trees: Sequence[Tree], table: EventTable[Any], max_patterns: int | None
) -> pl.DataFrame:
    """The columns of each of the table's groups, beside the patterns of its tree."""
    totals, labels, context = table.group_sizes, table.labels, table.context
    if not table.groups.width:
        return pattern_frame(trees[0], labels, int(totals[0]), context, max_patterns)
    # Raised above those of all later groups, the counts sort the groups as well.
    raises, forest = totals.sum() - np.cumsum(totals), joined(trees)
    raised = forest.counts + np.repeat(raises, [len(tree.counts) for tree in trees])
    forest = forest._replace(counts=raised * (forest.counts > 0))
    frame = pattern_frame(forest, labels, 1, context, max_patterns)
    group = (-raises).searchsorted(-frame["count"].to_numpy(), side="right")
    counts = frame["count"].to_numpy() - raises[group]
    frame = frame.with_columns(count=counts, support=counts / totals[group])
    return take(table.groups, group).hstack(frame)


def _sort_into_buckets(tree: Tree, depth: int) -> tuple[Buckets, Int64s, Int64s]:
    """A bucket for each count and length, in the result's order; and those counts and lengths."""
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
