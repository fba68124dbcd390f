"""A stream miner's result for every sequence that it has been given."""

import math
from contextlib import suppress
from fractions import Fraction
from functools import reduce

import numpy as np
import polars as pl

from polars_seqmine.errors import (
    GuaranteeWarning,
    InputValueError,
    Message,
    TooManyPatternsError,
    warn,
)
from polars_seqmine.kernels.jit import Booleans
from polars_seqmine.kernels.patterns.bounds import Nodes
from polars_seqmine.kernels.patterns.tree import Tree, new_tree
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.patterns.limits import with_limits
from polars_seqmine.patterns.query import largest_count, smallest_count, with_bounds
from polars_seqmine.patterns.result import pattern_frame
from polars_seqmine.patterns.trie import count_nodes
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams.batches import Batches, mine_batch
from polars_seqmine.streams.live import cut
from polars_seqmine.streams.miner import Doubt, MinerState
from polars_seqmine.streams.settings import Report, Settings

_WORTH_TRYING = 100_000  # patterns of the waiting sequences, when their threshold is very low


def result(miner: MinerState, report: Report, context: Context) -> pl.DataFrame:
    """The frequent patterns with their bounds. Open sessions count as they stand."""
    if miner.sessions is not None and len(miner.sessions.open):
        held = miner.sessions.open
        as_they_stand = cut(held, held.clear(), miner.sessions.gap)
        miner = miner.with_sessions(as_they_stand, context, mines=False)
    starts = miner.ordered_periods()
    nothing = Batches.empty(miner.label_dtype)

    def rows_of(batches: Batches, doubt: Doubt) -> pl.DataFrame:
        rows = _rows(batches, doubt, miner.settings, report.published, context)
        return with_limits(rows, miner.settings.limits)

    if not report.by_period:
        whole = Batches.joined([miner.periods[start] for start in starts] or [nothing])
        return rows_of(whole, reduce(Doubt.plus, miner.doubts.values(), Doubt()))

    frames = []
    unknown = sum(doubt.unknown for doubt in miner.doubts.values())
    for start in sorted({*starts, *miner.doubts}, key=lambda start: start or 0):
        doubt = miner.doubts.get(start, Doubt())
        if start in miner.periods:
            frames.append(rows_of(miner.periods[start], doubt._replace(unknown=unknown)))
        unknown -= doubt.unknown
    places = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    period = miner.starts_of(starts).gather(places).to_frame("period")
    return period.hstack(pl.concat(frames or [rows_of(nothing, Doubt())]))


def _rows(
    batches: Batches, doubt: Doubt, settings: Settings, published: bool, context: Context
) -> pl.DataFrame:
    """The result's rows for some batches, with bounds that allow for late events."""
    total = batches.sequences - doubt.surplus
    # A pattern is listed if it may be frequent among the fewest sessions that there can be.
    threshold = smallest_count(settings.min_support, max(total - doubt.unknown, 0))
    unseen = doubt.partial + doubt.unknown  # sessions that may hold any pattern at all
    tree = _with_waiting(batches, settings, threshold, unseen, context)
    if (unlisted := min(tree.absent.upper + unseen, total)) >= threshold:
        _refuse_or_warn(unlisted, threshold, unseen, settings, published)

    # More events cannot undo a match, unless they put more steps in between than max_skip allows.
    overcounted = doubt.surplus + doubt.unknown
    overcounted += 0 if settings.limits.max_skip is None else unseen
    lowers = (tree.nodes.lowers - overcounted).clip(0, total)
    uppers = (tree.nodes.uppers + unseen).clip(0, total)
    is_listed = uppers >= threshold
    if published:
        is_listed = _papers_rule(tree, settings, threshold) | (is_listed & any(doubt))
    nodes = tree.nodes._replace(
        lowers=lowers, uppers=uppers, counts=tree.nodes.counts.clip(lowers, uppers)
    )
    listed = Nodes._make(array[is_listed & (total > 0)] for array in nodes)
    rows = _as_frame(listed, batches.waiting.labels, total, context)
    return with_bounds(rows, smallest_count(settings.min_support, total))


def _with_waiting(
    batches: Batches, settings: Settings, threshold: int, unseen: int, context: Context
) -> BoundedTree:
    """Count the tree's patterns in the waiting sequences, and find the others that could matter.

    Mined at the batch support, a few sequences would yield all their subsequences.
    """
    tree = batches.tree
    waiting = batches.waiting
    if not len(waiting):
        return tree
    slack = tree.absent.upper + unseen  # the most that a pattern can count without being seen
    min_count = threshold - slack
    mined = None
    if min_count > 0 and slack <= largest_count(settings.error, batches.sequences):
        mined = mine_batch(waiting, min_count, settings, context)
    elif min_count > 0:
        with suppress(TooManyPatternsError):
            mined = mine_batch(waiting, min_count, settings, context, _WORTH_TRYING)
    if mined is None:
        # A pattern can be missed in any case, so the waiting sequences get a usual threshold.
        min_count = max(threshold - largest_count(settings.error, batches.sequences), 1)
        try:
            mined = mine_batch(waiting, min_count, settings, context, _WORTH_TRYING)
        except TooManyPatternsError:
            min_count = len(waiting) + 1
            mined = new_tree(0)
    if len(tree):
        either = (tree + BoundedTree.of_batch(mined, min_count, len(waiting))).nodes
        mined = Tree(either.extensions, either.lengths, either.counts)
        mined = mined._replace(counts=count_nodes(waiting, mined, settings.limits, context))
    return tree + BoundedTree.of_batch(mined, min_count, len(waiting))


def _refuse_or_warn(
    unlisted: int, threshold: int, unseen: int, settings: Settings, published: bool
) -> None:
    """Say that a frequent pattern may be missing: by a warning if `published`, else an error."""
    if unseen:
        cause = Message("Late events belong to up to {:,} sessions that were mined", unseen)
        cure = Message(
            "Wait for more sessions{}", " or for their period to expire" * bool(settings.window)
        )
    else:
        cause = Message("{max_nodes=} was too small", max_nodes=settings.max_nodes)
        cure = Message("Mine again with a larger {max_nodes}")
    problem = Message(
        "{}, so a frequent pattern may be missing: one that is not listed can occur in {:,} "
        "sequences, and the threshold is {:,}.",
        cause,
        unlisted,
        threshold,
    )
    if not published:
        raise InputValueError(
            Message(
                "{} {}, or ask for the patterns that are known with {report=}.",
                problem,
                cure,
                report="published",
            )
        )
    warn(Message("{} The listed bounds hold.", problem), GuaranteeWarning)


def _papers_rule(tree: BoundedTree, settings: Settings, threshold: int) -> Booleans:
    """Which nodes the paper lists, with no loss to rounding.

    Their count is at least (σ − ε)N for SS-BE, and more than that for SS-MB.
    """
    total = tree.sequences
    support = Fraction(str(settings.min_support))
    error = Fraction(str(settings.error))
    bar = min(support * total, Fraction(threshold)) - error * total
    if settings.max_nodes is not None:
        return tree.nodes.counts > math.floor(bar)
    least = min(math.ceil(bar), threshold - largest_count(settings.error, total))
    return tree.nodes.counts >= least


def _as_frame(nodes: Nodes, labels: pl.Series, total: int, context: Context) -> pl.DataFrame:
    """The nodes as rows of patterns with their counts and bounds, in the result's order."""
    # Rows are built by the ranks of the counts, which stay small however long the stream is.
    ranks = np.unique(nodes.counts, return_inverse=True)[1].astype(np.int64) + 1
    patterns = pattern_frame(Tree(nodes.extensions, nodes.lengths, ranks), labels, 1, context)
    order = np.lexsort((nodes.lengths, -nodes.counts))
    return patterns.with_columns(
        count=nodes.counts[order],
        support=nodes.counts[order] / max(total, 1),
        count_lower=nodes.lowers[order],
        count_upper=nodes.uppers[order],
    )
