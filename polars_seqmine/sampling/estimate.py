"""Frequent patterns from samples of the ids, with bounds.

For all bounds to hold at once, the patterns must be chosen before the sample is seen. So a pilot
sample gives K candidates, and a fresh one counts them. If any frequent pattern is no candidate,
pick one: the fresh sample will show it, but for one more share of the risk. So that sample is
mined, which sees the whole border without listing it, and a strong outsider starts another round.
"""

import math
from collections import Counter
from contextlib import nullcontext
from itertools import count as count_from

import polars as pl

from polars_seqmine.errors import InputValueError, Message, TooManyPatternsError
from polars_seqmine.events.encode import Encoding, encode
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.patterns.mine import pattern_rows, searchable, warn_of_one_id
from polars_seqmine.patterns.query import Query
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.accuracy import Accuracy, hoeffding_size
from polars_seqmine.sampling.bounds import Evidence
from polars_seqmine.sampling.rows import RowSample, SmallestHashes
from polars_seqmine.tables.source import event_batches, one_run
from polars_seqmine.tables.table import EventTable

# The pilot's size and threshold affect only how often a second round is needed.
_PILOT_CANDIDATES = 1_000
_PILOT_DEVIATIONS = 7.5


class _Sampler:
    def __init__(self, selected: pl.LazyFrame, layout: Layout, query: Query, context: Context):
        self._selected, self._layout, self._query, self._context = selected, layout, query, context
        self.total: int = -1

    def draw(self, size: int, seed: int) -> int:
        """Read the table for a new sample, and return its size. The first draw counts the ids."""
        layout, dropped, rows = self._layout, Counter[str](), 0
        everyone, sample = SmallestHashes(), RowSample(size, layout.no_events(self._selected))
        for events in event_batches(self._selected, layout, dropped):
            hashes = hash_rows(events.select(layout.id_columns), seed % 2**64)
            sample.add(events, hashes)
            if self.total < 0:
                everyone.add(hashes)
            rows += len(events)
            self._context.report(0, f"{rows:,} events read")
        piece = encode(layout, Encoding(self._query.limits), sample.rows(), self._context)
        self._table = searchable(self._query, EventTable.of(piece, piece.contents, self._context))
        if self.total < 0:
            self.total = len(everyone.sorted())
            warn_of_dropped(dropped)
            warn_of_one_id(self.total)
        return len(piece.encoded)

    def mine(self, least_hits: int) -> pl.DataFrame:
        try:
            return pattern_rows(self._query.at_count(least_hits), self._table)
        except TooManyPatternsError:
            raise TooManyPatternsError(
                Message(
                    "Too many patterns occur in at least {:,} of a sample of {:,} ids, which is "
                    "mined below the threshold. Lower {error}, raise {min_support}, or set "
                    "{max_length}.",
                    least_hits,
                    self._table.piece_sizes[0],
                )
            ) from None


def estimate(
    selected: pl.LazyFrame, layout: Layout, query: Query, accuracy: Accuracy, context: Context
) -> pl.DataFrame:
    """What `sm.prefixspan` returns with `error`, for what `Layout.select` gave."""
    with one_run(selected) if accuracy.all_at_once else nullcontext(selected) as stable:
        return _estimate(_Sampler(stable, layout, query, context), query, accuracy)


def _estimate(sampler: _Sampler, query: Query, accuracy: Accuracy) -> pl.DataFrame:
    shares = _PILOT_CANDIDATES if accuracy.all_at_once else 1
    size = sampler.draw(hoeffding_size(accuracy.error, accuracy.risk / shares), accuracy.seed)
    total, threshold = sampler.total, query.threshold(sampler.total)
    check_error(query, accuracy.error, total)
    if size == total or threshold > total or not accuracy.all_at_once:
        evidence = Evidence(size, total, accuracy.risk / 2)
        return evidence.estimates(sampler.mine(evidence.least_hits(threshold)), threshold)

    candidates = sampler.mine(pilot_threshold(size, threshold / total, accuracy.error))
    candidates = candidates.select("pattern")
    for attempt in count_from(1):
        # Half of the round's risk is for the candidates' bounds, and half for missing an outsider.
        risk = accuracy.risk / 2**attempt
        each = risk / 2 / max(len(candidates), 1)
        wanted = hoeffding_size(accuracy.error, each) * 2 ** (attempt - 1)
        size = sampler.draw(wanted, accuracy.seed + attempt * 0x9E3779B97F4A7C15)
        evidence = Evidence(size, total, each / 2)
        found = sampler.mine(evidence.least_hits(threshold))
        if size == total:
            break
        outsiders = found.join(candidates, on="pattern", how="anti")
        if (outsiders["count"] < Evidence(size, total, risk / 2).least_hits(threshold)).all():
            found = found.join(candidates, on="pattern", how="semi", maintain_order="left")
            break
        candidates = pl.concat([candidates, outsiders.select("pattern")])
    return evidence.estimates(found, threshold)


def check_error(query: Query, error: float, total: int) -> None:
    """The check that has to wait for the number of ids."""
    if query.min_count is not None and total and error >= query.min_count / total:
        raise InputValueError(
            Message(
                "{min_count=} is a support of {:.3g} among {:,} ids. {error=} must be below that, "
                "or "
                "a pattern that the sample lacks could still be frequent.",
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
