"""Exact patterns from a sample's candidates, after Toivonen."""

from dataclasses import replace
from itertools import count as count_from

import numpy as np
import polars as pl

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.count import walk
from polars_seqmine.patterns.mine import mine_encoded
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.result import pattern_frame
from polars_seqmine.patterns.search import search
from polars_seqmine.patterns.tasks import rules_of
from polars_seqmine.progress import Progress
from polars_seqmine.sampling.estimate import check_error, pilot_threshold
from polars_seqmine.sampling.sizes import Accuracy, hoeffding_size


def verified(
    encoded: Encoded, query: Query, accuracy: Accuracy, threads: int, progress: Progress
) -> pl.DataFrame:
    """Count the candidates and their border in all ids. After a miss, take a larger sample.

    The answer is exact either way, so any question that is more than a threshold, lengths and time
    limits goes straight to the search that prunes for it.
    """
    if query.kind != "all" or query.top_k or query.items:
        return mine_encoded(encoded, query, threads, progress)
    total, rules = len(encoded), rules_of(query, len(encoded))
    check_error(query, accuracy.error, total)
    hashes = hash_rows(pl.select(pl.int_range(total)), accuracy.seed)
    for attempt in count_from():
        size = hoeffding_size(accuracy.error, accuracy.risk) * 4**attempt
        if size >= total:
            break
        sample = replace(encoded, starts=encoded.starts[np.sort(hashes.argpartition(size)[:size])])
        least_hits = pilot_threshold(size, rules.min_count / total, accuracy.error)
        lowered = replace(query.at_count(least_hits), min_length=1)
        try:
            candidates = search(sample, lowered, threads, progress)
        except TooManyPatternsError:
            break  # too many candidates says nothing of the answer
        (counts,), missed = walk(encoded, candidates, query.limits, threads, border=rules)
        if not missed:
            counted = candidates._replace(counts=counts)
            frequent = Tree._make(array[counted.counts >= rules.min_count] for array in counted)
            wanted = frequent.counts * (frequent.lengths >= query.min_length)
            return pattern_frame(frequent._replace(counts=wanted), encoded.labels, total, threads)
    return mine_encoded(encoded, query, threads, progress)
