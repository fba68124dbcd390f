"""Exact patterns from a sample's candidates, after Toivonen."""

from dataclasses import replace
from functools import partial
from itertools import count as count_from

import numpy as np
import polars as pl

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.patterns.mine import frequent_patterns
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.result import grouped_frame
from polars_seqmine.patterns.search import all_frequent, search_limits
from polars_seqmine.patterns.trie import count_with_border
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.accuracy import Accuracy, hoeffding_size
from polars_seqmine.sampling.estimate import check_error, pilot_threshold
from polars_seqmine.tables.table import EventTable


def verified(query: Query, accuracy: Accuracy, table: EventTable[Piece]) -> pl.DataFrame:
    """Find the frequent patterns exactly, by way of a sample where that is possible.

    The answer is exact either way. So any question that is more than a threshold, lengths and time
    limits, and any table of several pieces or groups, goes straight to the exact search.
    """
    is_plain = query.kind == "all" and query.top_k is None and not query.items
    if is_plain and len(table) == 1 and not table.groups.width:
        (tree,) = table.map(partial(_from_samples, query, accuracy), note="mining")
        if tree is not None:
            return grouped_frame([tree], table, query.max_patterns)
    return frequent_patterns(query, table)


def _from_samples(query: Query, accuracy: Accuracy, piece: Piece, context: Context) -> Tree | None:
    """Count the candidates and their border in all ids. After a miss, take a larger sample."""
    encoded = piece.encoded
    total = len(encoded)
    limits = search_limits(query, total)
    check_error(query, accuracy.error, total)
    hashes = hash_rows(pl.select(pl.int_range(total)), accuracy.seed)
    for misses in count_from():
        size = hoeffding_size(accuracy.error, accuracy.risk) * 4**misses
        if size >= total:
            break
        sample = encoded.gathered(np.sort(hashes.argpartition(size)[:size]))
        least_hits = pilot_threshold(size, limits.min_count / total, accuracy.error)
        try:
            candidates = all_frequent(
                sample, replace(query.at_count(least_hits), min_length=1), context
            )
        except TooManyPatternsError:
            break  # too many candidates says nothing of the answer
        counts, missed = count_with_border(encoded, candidates, query.limits, limits, context)
        if not missed:
            counted = candidates._replace(counts=counts)
            frequent = Tree._make(array[counts >= limits.min_count] for array in counted)
            return frequent._replace(
                counts=frequent.counts * (frequent.lengths >= limits.min_length)
            )
    return None
