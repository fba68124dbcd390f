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
    found = []
    rows = 0
    for low, high in pairwise(offsets_of(graph.contents.group_sizes).tolist()):
        found.append(_traces_of_group(query, graph.between(low, high), context))
        rows += len(found[-1])
        if query.max_patterns is not None and rows > query.max_patterns:
            raise too_many_in_groups(query.max_patterns)
    keys = take(groups, np.repeat(np.arange(len(found)), [len(traces) for traces in found]))
    return keys.hstack(pl.concat(found or [_traces_of_group(query, graph, context)]))


def _traces_of_pieces(
    query: TraceQuery, max_edges: int | None, table: EventTable[LabelledGraph]
) -> pl.DataFrame:
    """The table is one piece with any groups, or one group in any pieces."""
    check_edges(table, max_edges)
    if len(table) == 1:
        return next(table.map(partial(traces_of_graph, query), note="mining"))
    found = with_labels(traces_in_pieces(query, table), table.labels)
    return take(table.groups, np.zeros(len(found), np.int64)).hstack(found)


def _traces_of_group(query: TraceQuery, graph: LabelledGraph, context: Context) -> pl.DataFrame:
    if query.sampling is not None:
        paths = NumberedPaths(graph, query.max_length)
        return with_labels(sampled_traces(paths, query, query.sampling, context), graph.labels)
    total = 0 if query.min_frequency is None else NumberedPaths(graph, query.max_length).total
    return with_labels(exact_traces(graph, query, query.threshold(total), context), graph.labels)
