"""Frequent patterns from samples of the ids, with bounds.

For all bounds to hold at once, the patterns must be chosen before the sample is seen. So a pilot
sample gives K candidates, and a fresh one counts them. If any frequent pattern is no candidate,
pick one: the fresh sample will show it, but for one more share of the risk. So that sample is
mined, which sees the whole border without listing it, and a strong outsider starts another round.
"""

import math
from collections import Counter
from itertools import count as count_from

import polars as pl

from polars_seqmine.errors import InputValueError, TooManyPatternsError
from polars_seqmine.events.batches import event_batches
from polars_seqmine.events.encode import encode
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.missing import warn_of_dropped
from polars_seqmine.patterns.mine import mine_encoded
from polars_seqmine.patterns.query import Query
from polars_seqmine.progress import Progress
from polars_seqmine.sampling.bounds import Evidence
from polars_seqmine.sampling.sizes import Accuracy, hoeffding_size
from polars_seqmine.sampling.smallest import IdCounter, Smallest

# The pilot's size and threshold affect only how often a second round is needed.
_PILOT_CANDIDATES = 1_000
_PILOT_DEVIATIONS = 7.5


class _Sampler:
    def __init__(
        self, source: pl.LazyFrame, layout: Layout, query: Query, threads: int, progress: Progress
    ):
        self._source, self._layout, self._query = source, layout, query
        self._threads, self._progress = threads, progress
        self.total: int = -1

    def draw(self, size: int, seed: int) -> int:
        """Read the table for a new sample, and return its size. The first draw counts the ids."""
        layout, dropped, rows = self._layout, Counter[str](), 0
        counter = IdCounter() if self.total < 0 else None
        sample = Smallest(size, layout.no_events(self._source))
        for events in event_batches(self._source, layout, dropped):
            hashes = hash_rows(events.select(layout.id_columns), seed % 2**64)
            sample.add(events, hashes)
            if counter is not None:
                counter.add(hashes)
            rows += len(events)
            self._progress.show(0, f"{rows:,} events read")
        if counter is not None:
            self.total = counter.total()
            warn_of_dropped(dropped)
        self._encoded = encode(sample.rows(), layout.timed, self._query.limits, self._threads)
        return len(self._encoded)

    def mine(self, least_hits: int) -> pl.DataFrame:
        lowered = self._query.at_count(least_hits)
        try:
            return mine_encoded(self._encoded, lowered, self._threads, self._progress)
        except TooManyPatternsError:
            raise TooManyPatternsError(
                f"More than {lowered.max_patterns:,} patterns occur in at least {least_hits:,} of "
                f"a sample of {len(self._encoded):,} ids, which is mined below the threshold. "
                "Lower error, raise min_support, or set max_length."
            ) from None


def estimate(
    source: pl.LazyFrame,
    layout: Layout,
    query: Query,
    accuracy: Accuracy,
    threads: int,
    progress: Progress,
) -> pl.DataFrame:
    sampler = _Sampler(source, layout, query, threads, progress)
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
            f"min_count={query.min_count} is a support of {query.min_count / total:.3g} among "
            f"{total:,} ids. error={error:g} must be below that, or a pattern that the sample "
            "lacks could still be frequent."
        )


def pilot_threshold(size: int, support: float, error: float) -> int:
    """A count in a sample so low that frequent patterns, and nearly frequent ones, reach it."""
    lowered = support - _PILOT_DEVIATIONS * math.sqrt(max(support * (1 - support), 0) / size)
    return max(1, math.floor(size * max(lowered, support / 2, support - 2 * error)))
