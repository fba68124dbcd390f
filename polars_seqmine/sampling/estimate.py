"""Frequent patterns from samples of the ids, with bounds.

For all bounds to hold at once, the patterns must be chosen before the sample is seen. So a pilot
sample gives the candidates, and a fresh sample counts them.

The pilot may miss frequent patterns. Any one of those would show in the fresh sample, but for a
small risk. So the fresh sample is mined as well. If it has an *outsider*, a pattern that is no
candidate and may be frequent, the outsiders become candidates and another round begins.
"""

import math
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import count as count_from

import polars as pl

from polars_seqmine.errors import InputValueError, Message, TooManyPatternsError
from polars_seqmine.events.encode import Encoding, Piece, encode
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.patterns.labels import check_item_conditions
from polars_seqmine.patterns.mine import pattern_rows, searchable, warn_of_one_id
from polars_seqmine.patterns.query import Query
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.accuracy import Accuracy, hoeffding_size
from polars_seqmine.sampling.by_hash import RowSample, SmallestHashes
from polars_seqmine.sampling.intervals import SampleBounds
from polars_seqmine.tables.source import event_batches, one_run
from polars_seqmine.tables.table import EventTable

# The pilot's size and threshold affect only how often a second round is needed.
_PILOT_CANDIDATES = 1_000
_PILOT_DEVIATIONS = 7.5
_SEED_STRIDE = 0x9E3779B97F4A7C15  # so that no round has the seed of a nearby call


@dataclass(frozen=True)
class _Sample:
    table: EventTable[Piece]
    size: int  # its number of ids
    total: int  # the number of ids that it was drawn from


def estimate(
    selected: pl.LazyFrame, layout: Layout, query: Query, accuracy: Accuracy, context: Context
) -> pl.DataFrame:
    """Estimate the frequent patterns of what `Layout.select` gave, with bounds on their counts."""
    with one_run(selected) if accuracy.all_at_once else nullcontext(selected) as rows:
        expected_candidates = _PILOT_CANDIDATES if accuracy.all_at_once else 1
        size = hoeffding_size(accuracy.error, accuracy.risk / expected_candidates)
        sample = _draw(rows, layout, query, size, accuracy.seed, None, context)
        total = sample.total
        threshold = query.threshold(total)
        check_error(query, accuracy.error, total)
        if sample.size == total or threshold > total or not accuracy.all_at_once:
            bounds = SampleBounds(sample.size, total, accuracy.risk / 2)
            return bounds.estimates(_mine(sample, query, bounds.least_hits(threshold)), threshold)

        least_hits = pilot_threshold(sample.size, threshold / total, accuracy.error)
        candidates = _mine(sample, query, least_hits).select("pattern")
        for round_number in count_from(1):
            # Half of a round's risk is for the candidates' bounds, half for missing an outsider.
            risk = accuracy.risk / 2**round_number
            risk_of_each = risk / 2 / max(len(candidates), 1)
            size = hoeffding_size(accuracy.error, risk_of_each) * 2 ** (round_number - 1)
            seed = accuracy.seed + round_number * _SEED_STRIDE
            sample = _draw(rows, layout, query, size, seed, total, context)
            bounds = SampleBounds(sample.size, total, risk_of_each / 2)
            mined = _mine(sample, query, bounds.least_hits(threshold))
            if sample.size == total:
                break
            outsiders = mined.join(candidates, on="pattern", how="anti")
            strong_count = SampleBounds(sample.size, total, risk / 2).least_hits(threshold)
            if (outsiders["count"] < strong_count).all():
                mined = mined.join(candidates, on="pattern", how="semi", maintain_order="left")
                break
            candidates = pl.concat([candidates, outsiders.select("pattern")])
        return bounds.estimates(mined, threshold)


def _draw(
    rows: pl.LazyFrame,
    layout: Layout,
    query: Query,
    size: int,
    seed: int,
    total: int | None,
    context: Context,
) -> _Sample:
    """Read the table for a sample. While `total` is unknown, also count its ids and check it."""
    sample = RowSample(size, layout.no_events(rows))
    all_ids = SmallestHashes()
    labels = pl.Series(dtype=layout.label_dtype)
    dropped: Counter[str] = Counter()
    events_read = 0
    for events in event_batches(rows, layout, dropped):
        hashes = hash_rows(events.select(layout.id_columns), seed % 2**64)
        sample.add(events, hashes)
        if total is None:
            all_ids.add(hashes)
        if total is None and query.items:
            labels = labels.append(events["item"].unique()).unique()
        events_read += len(events)
        context.report(0, f"{events_read:,} events read")
    if total is None:
        total = len(all_ids.sorted())
        warn_of_dropped(dropped)
        check_item_conditions(query.items, labels.drop_nulls())
        warn_of_one_id(total)
    piece = encode(layout, Encoding(query.limits), sample.rows(), context)
    table = searchable(query, EventTable.of(piece, piece.contents, context))
    return _Sample(table, len(piece.encoded), total)


def _mine(sample: _Sample, query: Query, least_hits: int) -> pl.DataFrame:
    """The patterns that at least `least_hits` ids of the sample hold."""
    try:
        return pattern_rows(query.at_count(least_hits), sample.table)
    except TooManyPatternsError:
        raise TooManyPatternsError(
            Message(
                "Too many patterns occur in at least {:,} of a sample of {:,} ids, which is mined "
                "below the threshold. Lower {error}, raise {min_support}, or set {max_length}.",
                least_hits,
                sample.size,
            )
        ) from None


def check_error(query: Query, error: float, total: int) -> None:
    """Refuse an error that is not below the support which `min_count` is among `total` ids."""
    if query.min_count is not None and total and error >= query.min_count / total:
        raise InputValueError(
            Message(
                "{min_count=} is a support of {:.3g} among {:,} ids. {error=} must be below that, "
                "or a pattern that the sample lacks could still be frequent.",
                query.min_count / total,
                total,
                min_count=query.min_count,
                error=error,
            )
        )


def pilot_threshold(size: int, support: float, error: float) -> int:
    """A count in a sample so low that frequent patterns, and nearly frequent ones, reach it."""
    lowered = support - _PILOT_DEVIATIONS * math.sqrt(max(support * (1 - support), 0) / size)
    return max(1, math.floor(size * max(lowered, support / 2, support - 2 * error)))
