"""Rules: a frequent pattern, cut before its last step."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.analysis.schemas import as_span
from polars_seqmine.analysis.table import Table, count_patterns
from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.decode import nest
from polars_seqmine.events.histories import Histories
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.kernels.ends import BEFORE, TOKEN
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.patterns.count import recount, tree_of
from polars_seqmine.patterns.matching import first_matches
from polars_seqmine.patterns.query import Query

GAPS_AT_ONCE = 2**22  # a median needs all its gaps, so rules are taken some at a time


def find_rules(
    query: Query,
    min_confidence: float,
    shuffles: int,
    seed: int,
    time_dtype: pl.DataType,
    table: Table,
) -> pl.DataFrame:
    """What `sm.rules` returns."""
    rules = _confident(table, query, min_confidence)
    patterns, counts = rules["pattern"], rules["count"].to_numpy()
    seeds = [(seed + 0x9E3779B97F4A7C15 * number) % 2**64 for number in range(shuffles)]
    shuffled = sum(table.each(partial(_count_shuffled, patterns, seeds)), np.zeros_like(counts))
    return rules.select(
        "antecedent",
        "consequent",
        "count",
        "support",
        "confidence",
        lift=pl.col("confidence") / count_patterns(rules["consequent"], table)["support"],
        median_gap=as_span(pl.lit(_median_gaps(table, patterns, counts)), time_dtype),
        order_lift=pl.col("count") * shuffles / pl.Series(shuffled),
    )


def _confident(table: Table, query: Query, min_confidence: float) -> pl.DataFrame:
    """For the top k, more and more patterns are mined until k of them make such rules."""
    pattern, top_k = pl.col("pattern"), query.top_k
    while True:
        found = table.mine(query)
        rules = found.filter(pattern.list.len() > 1).with_columns(
            antecedent=pattern.list.head(pattern.list.len() - 1), consequent=pattern.list.tail(1)
        )
        rules = rules.with_columns(
            confidence=pl.col("count") / count_patterns(rules["antecedent"], table)["count"]
        ).filter(pl.col("confidence") >= min_confidence)
        if query.top_k is None or len(found) < query.top_k or len(rules[:top_k]) == top_k:
            return rules[:top_k]
        if query.top_k == query.max_patterns:
            raise TooManyPatternsError(
                f"The {len(found):,} most frequent patterns make only {len(rules):,} such rules. "
                "Lower top_k or min_confidence, or set min_support or max_length."
            )
        query = replace(query, top_k=min(8 * query.top_k, query.max_patterns or 2**62))


def _count_shuffled(patterns: pl.Series, seeds: list[int], histories: Histories) -> Int64s:
    tree, leaves = tree_of(patterns, histories.encoded.labels)
    counts = np.zeros(len(leaves), np.int64)
    for seed in seeds:
        shuffled = histories.shuffled(seed)
        counts += recount(shuffled, tree, histories.limits, histories.threads)[leaves]
    return counts


def _median_gaps(table: Table, patterns: pl.Series, counts: Int64s) -> pl.Series:
    medians = [pl.Series(dtype=pl.Float64)]
    for size in np.unique(offsets_of(counts)[:-1] // GAPS_AT_ONCE, return_counts=True)[1].tolist():
        parts = list(table.each(partial(_gaps, patterns[:size])))
        medians.append(pl.select(pl.concat_list(parts).list.median()).to_series())
        patterns = patterns[size:]
    return pl.concat(medians)


def _gaps(patterns: pl.Series, histories: Histories) -> pl.Series:
    firsts, counts = first_matches(histories.encoded, patterns, histories.limits, histories.threads)
    return nest(histories.elapsed(firsts[:, BEFORE], firsts[:, TOKEN]), offsets_of(counts))
