"""Frequent traces, from a table of graphs to the result frame."""

from functools import partial
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from polars_seqmine.events.codes import take
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable, too_many_in_groups
from polars_seqmine.traces.exact import exact_traces
from polars_seqmine.traces.graph import LabelledGraph, with_labels
from polars_seqmine.traces.paths import Paths
from polars_seqmine.traces.query import Sampling, TraceQuery
from polars_seqmine.traces.sampled import sampled_traces


def frequent_traces(
    query: TraceQuery, max_edges: int | None, table: EventTable[LabelledGraph]
) -> pl.DataFrame:
    """What exact `sm.traces` returns."""
    return table.by_group(partial(_exact, query, max_edges), query.max_patterns)


def _exact(
    query: TraceQuery, max_edges: int | None, table: EventTable[LabelledGraph]
) -> pl.DataFrame:
    if len(table) == 1:
        return next(table.map(partial(traces_of_graph, query, None), note="mining"))
    from polars_seqmine.traces.pieces import traces_in_pieces

    found = with_labels(traces_in_pieces(query, max_edges, table), table.labels)
    return take(table.groups, np.zeros(len(found), np.int64)).hstack(found)


def traces_of_graph(
    query: TraceQuery, sampling: Sampling | None, graph: LabelledGraph, context: Context
) -> pl.DataFrame:
    """The result for each group of one graph: exact, or else from a sample of its paths."""

    def in_codes(part: LabelledGraph) -> pl.DataFrame:
        if sampling is not None:
            return sampled_traces(Paths(part, query.max_length), query, sampling, context)
        total = 0 if query.min_frequency is None else Paths(part, query.max_length).total
        return exact_traces(part, query, query.threshold(total), context)

    groups, sizes = graph.contents.groups, graph.contents.group_sizes
    if not groups.width:
        return with_labels(in_codes(graph), graph.labels)
    results, rows = [in_codes(graph.between(0, 0))], 0
    for bounds in pairwise(accumulate(sizes.tolist(), initial=0)):
        results.append(in_codes(graph.between(*bounds)))
        rows += len(results[-1])
        if query.max_patterns is not None and rows > query.max_patterns:
            raise too_many_in_groups(query.max_patterns)
    keys = take(groups, np.repeat(np.arange(len(sizes)), [len(own) for own in results[1:]]))
    return keys.hstack(with_labels(pl.concat(results), graph.labels))
