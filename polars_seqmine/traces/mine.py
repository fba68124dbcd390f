"""Frequent traces, from a table of graphs to the result frame."""

from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from polars_seqmine.events.codes import take
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable, too_many_in_groups
from polars_seqmine.traces.coded import with_labels
from polars_seqmine.traces.edges import check_edges
from polars_seqmine.traces.exact import exact_traces
from polars_seqmine.traces.graph import LabelledGraph
from polars_seqmine.traces.paths import NumberedPaths
from polars_seqmine.traces.pieces import traces_in_pieces
from polars_seqmine.traces.query import TraceQuery
from polars_seqmine.traces.sampled import sampled_traces


def traces_of_table(
    query: TraceQuery, max_edges: int | None, table: EventTable[LabelledGraph]
) -> pl.DataFrame:
    """The exact traces of each group of a table that was opened with its groups kept together."""
    return table.by_group(partial(_traces_of_pieces, query, max_edges), query.max_patterns)


def traces_of_graph(query: TraceQuery, graph: LabelledGraph, context: Context) -> pl.DataFrame:
    """The traces of each group of one graph: exact, or estimated from a sample of its paths."""
    groups = graph.contents.groups
    if not groups.width:
        return _traces_of_group(query, graph, context)
    by_group = []
    rows = 0
    for low, high in pairwise(offsets_of(graph.contents.group_sizes).tolist()):
        by_group.append(_traces_of_group(query, graph.between(low, high), context))
        rows += len(by_group[-1])
        if query.max_patterns is not None and rows > query.max_patterns:
            raise too_many_in_groups(query.max_patterns)
    keys = take(groups, np.repeat(np.arange(len(by_group)), [len(traces) for traces in by_group]))
    return keys.hstack(pl.concat(by_group or [_traces_of_group(query, graph, context)]))


def _traces_of_pieces(
    query: TraceQuery, max_edges: int | None, table: EventTable[LabelledGraph]
) -> pl.DataFrame:
    """The exact traces of one piece with any groups, or of one group in any pieces."""
    check_edges(table, max_edges)
    if len(table) == 1:
        return next(table.map(partial(traces_of_graph, query), note="mining"))
    traces = with_labels(traces_in_pieces(query, table), table.labels)
    return take(table.groups, np.zeros(len(traces), np.int64)).hstack(traces)


def _traces_of_group(query: TraceQuery, graph: LabelledGraph, context: Context) -> pl.DataFrame:
    """The traces of one group's graph, with their labels: exact, or from a sample."""
    if query.sampling is not None:
        paths = NumberedPaths(graph, query.max_length)
        return with_labels(sampled_traces(paths, query, query.sampling, context), graph.labels)
    total = 0 if query.min_frequency is None else NumberedPaths(graph, query.max_length).total
    return with_labels(exact_traces(graph, query, query.threshold(total), context), graph.labels)
