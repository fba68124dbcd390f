"""Frequent traces, from a graph to the result frame."""

import polars as pl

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
    if sampling is not None:
        found = sampled_traces(Paths(graph, query.max_length), query, sampling, threads, progress)
    else:
        total = 0 if query.min_frequency is None else Paths(graph, query.max_length).total
        found = exact_traces(graph, query, threshold_count(query, total), threads, progress)
    return with_labels(found, graph.labels)
