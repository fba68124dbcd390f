"""A stream miner's answer for every sequence that it has been given."""

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import GuaranteeWarning, TooManyPatternsError, warn
from polars_seqmine.estimates import with_bounds
from polars_seqmine.kernels.summary import Nodes
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.count import recount
from polars_seqmine.patterns.query import largest_count, smallest_count
from polars_seqmine.patterns.result import pattern_frame
from polars_seqmine.patterns.room import new_tree
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.state import MinerState, mine_batch
from polars_seqmine.streams.summary import Summary

_WORTH_TRYING = 100_000  # patterns


def report(state: MinerState, settings: Settings, published: bool, threads: int) -> pl.DataFrame:
    total = state.summary.sequences + len(state.buffer)
    threshold = smallest_count(settings.min_support, total)
    summary = _with_buffer(state, settings, threshold, threads)
    if summary.absent.upper >= threshold:
        warn(
            GuaranteeWarning(
                f"max_nodes={settings.max_nodes} was too small to promise that nothing is missing: "
                f"a pattern that is not listed may occur in {summary.absent.upper:,} sequences, "
                f"and the threshold is {threshold:,}. The listed bounds still hold."
            )
        )
    wanted = (
        _papers_rule(summary, settings, threshold)
        if published
        else summary.nodes.uppers >= threshold
    )
    nodes = Nodes._make(array[wanted] for array in summary.nodes)

    # Rows are built by the ranks of the counts, which stay small however long the stream is.
    counts = nodes.counts.clip(nodes.lowers, nodes.uppers)
    ranks = np.unique(counts, return_inverse=True)[1].astype(np.int64) + 1
    frame = pattern_frame(
        Tree(nodes.extensions, nodes.lengths, ranks), state.buffer.labels, 1, threads
    )
    order = np.lexsort((nodes.lengths, -counts))
    bounded = frame.with_columns(
        count=counts[order],
        support=counts[order] / max(total, 1),
        count_lower=nodes.lowers[order],
        count_upper=nodes.uppers[order],
    )
    return with_bounds(bounded, threshold)


def _with_buffer(state: MinerState, settings: Settings, threshold: int, threads: int) -> Summary:
    """Count the tree's patterns in the short last batch, and find the others that could matter.

    Mined at the batch support, a few sequences would yield all their subsequences.
    """
    waiting, summary = state.buffer, state.summary
    if not len(waiting):
        return summary
    min_count = threshold - summary.absent.upper
    found = None
    if summary.absent.upper <= largest_count(settings.error, summary.sequences):
        found = mine_batch(waiting, min_count, settings, threads)
    elif min_count > 0:  # SS-MB is short of room: keep the promise only if that comes cheap
        with suppress(TooManyPatternsError):
            found = mine_batch(waiting, min_count, settings, threads, _WORTH_TRYING)
    if found is None:
        min_count, found = len(waiting) + 1, new_tree(0)
    if len(summary):
        either = (summary + Summary.of_batch(found, min_count, len(waiting))).nodes
        found = Tree(either.extensions, either.lengths, either.counts)
        found = found._replace(counts=recount(waiting, found, settings.limits, threads))
    return summary + Summary.of_batch(found, min_count, len(waiting))


def _papers_rule(summary: Summary, settings: Settings, threshold: int) -> NDArray[np.bool_]:
    """At least (σ − ε)N for SS-BE, and more than that for SS-MB, with no loss to rounding."""
    total = summary.sequences
    support, error = (Fraction(str(share)) for share in (settings.min_support, settings.error))
    bar = min(support * total, Fraction(threshold)) - error * total
    if settings.max_nodes is not None:
        return summary.nodes.counts > math.floor(bar)
    least = min(math.ceil(bar), threshold - largest_count(settings.error, total))
    return summary.nodes.counts >= least
