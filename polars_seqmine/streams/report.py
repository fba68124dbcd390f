"""A stream miner's answer for every sequence that it has been given."""

import math
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import GuaranteeWarning, Message, TooManyPatternsError, warn
from polars_seqmine.kernels.jit import Booleans
from polars_seqmine.kernels.patterns.bounds import Nodes
from polars_seqmine.kernels.patterns.tree import Tree, new_tree
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.patterns.query import largest_count, smallest_count, with_bounds
from polars_seqmine.patterns.result import pattern_frame
from polars_seqmine.patterns.trie import count_nodes
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams.batches import MinerState, mine_batch
from polars_seqmine.streams.periods import Periods
from polars_seqmine.streams.settings import Settings

_WORTH_TRYING = 100_000  # patterns


class Report(NamedTuple):
    published: bool  # whether the paper's rule says which patterns are listed
    by_period: bool


def report(periods: Periods, wanted: Report, context: Context) -> pl.DataFrame:
    def rows_of(state: MinerState) -> pl.DataFrame:
        return _rows(state, periods.settings, wanted.published, context)

    if not wanted.by_period:
        return rows_of(periods.whole())
    frames = list(map(rows_of, periods.each()))
    starts = periods.starts().gather(np.repeat(np.arange(len(frames)), list(map(len, frames))))
    return starts.to_frame("period").hstack(pl.concat(frames or [rows_of(periods.whole())]))


def _rows(state: MinerState, settings: Settings, published: bool, context: Context) -> pl.DataFrame:
    total = state.tree.sequences + len(state.buffer)
    threshold = smallest_count(settings.min_support, total)
    tree = _with_buffer(state, settings, threshold, context)
    if tree.absent.upper >= threshold:
        message = Message(
            "{max_nodes=} was too small to promise that nothing is missing: a pattern that is not "
            "listed may occur in {:,} sequences, and the threshold is {:,}. The listed bounds "
            "still hold.",
            tree.absent.upper,
            threshold,
            max_nodes=settings.max_nodes,
        )
        warn(message, GuaranteeWarning)
    wanted = (
        _papers_rule(tree, settings, threshold) if published else tree.nodes.uppers >= threshold
    )
    nodes = Nodes._make(array[wanted] for array in tree.nodes)

    # Rows are built by the ranks of the counts, which stay small however long the stream is.
    counts = nodes.counts.clip(nodes.lowers, nodes.uppers)
    ranks = np.unique(counts, return_inverse=True)[1].astype(np.int64) + 1
    frame = pattern_frame(
        Tree(nodes.extensions, nodes.lengths, ranks), state.buffer.labels, 1, context
    )
    order = np.lexsort((nodes.lengths, -counts))
    bounded = frame.with_columns(
        count=counts[order],
        support=counts[order] / max(total, 1),
        count_lower=nodes.lowers[order],
        count_upper=nodes.uppers[order],
    )
    return with_bounds(bounded, threshold)


def _with_buffer(
    state: MinerState, settings: Settings, threshold: int, context: Context
) -> BoundedTree:
    """Count the tree's patterns in the short last batch, and find the others that could matter.

    Mined at the batch support, a few sequences would yield all their subsequences.
    """
    waiting, tree = state.buffer, state.tree
    if not len(waiting):
        return tree
    min_count = threshold - tree.absent.upper
    found = None
    if tree.absent.upper <= largest_count(settings.error, tree.sequences):
        found = mine_batch(waiting, min_count, settings, context)
    elif min_count > 0:  # SS-MB is short of room: keep the promise only if that comes cheap
        with suppress(TooManyPatternsError):
            found = mine_batch(waiting, min_count, settings, context, _WORTH_TRYING)
    if found is None:
        min_count, found = len(waiting) + 1, new_tree(0)
    if len(tree):
        either = (tree + BoundedTree.of_batch(found, min_count, len(waiting))).nodes
        found = Tree(either.extensions, either.lengths, either.counts)
        found = found._replace(counts=count_nodes(waiting, found, settings.limits, context))
    return tree + BoundedTree.of_batch(found, min_count, len(waiting))


def _papers_rule(tree: BoundedTree, settings: Settings, threshold: int) -> Booleans:
    """At least (σ − ε)N for SS-BE, and more than that for SS-MB, with no loss to rounding."""
    total = tree.sequences
    support, error = (Fraction(str(share)) for share in (settings.min_support, settings.error))
    bar = min(support * total, Fraction(threshold)) - error * total
    if settings.max_nodes is not None:
        return tree.nodes.counts > math.floor(bar)
    least = min(math.ceil(bar), threshold - largest_count(settings.error, total))
    return tree.nodes.counts >= least
