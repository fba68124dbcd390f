"""Frequent traces, from a graph to the result frame."""

from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from polars_seqmine.errors import too_many_in_groups
from polars_seqmine.graphs.exact import exact_traces
from polars_seqmine.graphs.labelled import LabelledGraph
from polars_seqmine.graphs.paths import Paths
from polars_seqmine.graphs.query import Sampling, TraceQuery
from polars_seqmine.graphs.result import with_labels
from polars_seqmine.graphs.sampled import sampled_traces, threshold_count
from polars_seqmine.progress import Progress


def mine(
    graph: LabelledGraph,
    query: TraceQuery,
    sampling: Sampling | None,
    threads: int,
    progress: Progress,
) -> pl.DataFrame:
    def in_codes(part: LabelledGraph) -> pl.DataFrame:
        if sampling is not None:
            return sampled_traces(Paths(part, query.max_length), query, sampling, threads, progress)
        total = 0 if query.min_frequency is None else Paths(part, query.max_length).total
        return exact_traces(part, query, threshold_count(query, total), threads, progress)

    if graph.groups is None:
        return with_labels(in_codes(graph), graph.labels)
    sizes = graph.groups.to_struct().rle().struct.field("len")
    starts, results, rows = list(accumulate(sizes, initial=0)), [], 0
    for bounds in pairwise(starts) if len(graph) else [(0, 0)]:
        results.append(in_codes(graph.between(*bounds)))
        rows += len(results[-1])
        if query.max_patterns is not None and rows > query.max_patterns:
            raise too_many_in_groups(query.max_patterns)
    groups = graph.groups[np.repeat(starts[: len(results)], [len(result) for result in results])]
    return groups.hstack(with_labels(pl.concat(results), graph.labels))
