"""Exact traces from pieces.

No path leaves its id, so a trace's count is a sum over the pieces, and so is the bound on what its
extensions can count (kernels/traces/traces.py). The search is then the one in memory, with a pass
over the pieces for each length. No threshold is ever applied to a piece.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.kernels.jit import Int32s, UInt32s
from polars_seqmine.kernels.traces.graph import TOO_MANY
from polars_seqmine.kernels.traces.traces import SLACK, Prefixes, Threshold
from polars_seqmine.patterns.query import MAX_PATTERNS
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable
from polars_seqmine.traces.edges import count_edges, too_many_edges
from polars_seqmine.traces.exact import (
    Bounds,
    bounds_of,
    check_size,
    exact_traces,
    extensions_of,
    raised,
    trace_overflow,
)
from polars_seqmine.traces.graph import (
    NO_TRACES,
    LabelledGraph,
    coded_traces,
    first_rows,
    with_labels,
)
from polars_seqmine.traces.paths import Paths, paths_overflow
from polars_seqmine.traces.query import TraceQuery


class _Totals(NamedTuple):
    edges: int
    paths: int  # if the threshold needs them
    best: pl.DataFrame  # for the top k: the piece's own, in the table's codes


def traces_in_pieces(
    query: TraceQuery, max_edges: int | None, table: EventTable[LabelledGraph]
) -> pl.DataFrame:
    """The traces of one group, in codes and in order."""
    totals = list(table.map(partial(_totals, query), table.item_codes))
    if max_edges is not None and (edges := sum(own.edges for own in totals)) > max_edges:
        raise too_many_edges(edges, max_edges)
    if (paths := sum(own.paths for own in totals)) >= int(TOO_MANY):
        raise paths_overflow(query.max_length)
    least = min(query.threshold(paths), 2**63 - 1)
    threshold = Threshold(least, min(query.max_length, 2**62), min(query.min_length, 2**62))
    lower_bounds = pl.concat(own.best for own in totals).group_by("trace", "length").sum()
    lower_bounds = lower_bounds.sort("count", "length", descending=[True, False])
    threshold = raised(threshold, lower_bounds, query.top_k)

    bounded = table.transform(partial(_with_bounds, query))
    found, growing = NO_TRACES, np.empty((1, 0), np.uint32)  # the traces that are worth extending
    keys, first = np.empty(0, np.int64), 0  # of all prefixes, and the number of the first growing
    for length in range(1, query.max_length + 1):
        prefixes = (Prefixes(keys, codes, length) for codes in table.item_codes)
        sums = bounded.fold(_extensions, _add, prefixes)
        sums = sums.filter(pl.col("bound") * SLACK >= threshold.paths).sort("key")
        level = sums["key"].to_numpy()
        growing = np.column_stack([growing[(level >> 32) - first], level.astype(np.uint32)])
        if length >= query.min_length:
            wanted = _wanted(growing, sums["count"], threshold)
            found = first_rows(pl.concat([found, wanted]), query.top_k)
            threshold = raised(threshold, found, query.top_k)
        grows = sums["bound"].to_numpy() * SLACK >= threshold.paths + (length >= threshold.length)
        growing, first, keys = growing[grows], len(keys) + 1, np.append(keys, level[grows])
        check_size(query, threshold, len(found), int(found["length"].cast(pl.Int64).sum()))
        _check_prefixes(query, len(keys))
        if not len(growing):
            break
    return found


def _totals(query: TraceQuery, codes: Int32s, graph: LabelledGraph, context: Context) -> _Totals:
    best = NO_TRACES
    if query.top_k is not None:
        generous = replace(query, top_k=2 * query.top_k)
        if query.max_patterns is None or 2 * query.top_k <= query.max_patterns:
            best = exact_traces(graph, generous, 1, context)
    paths = 0 if query.min_frequency is None else Paths(graph, query.max_length).total
    best = with_labels(best, pl.Series(codes)).cast({"count": pl.Int128})
    return _Totals(count_edges(graph.graph), paths, best)


def _with_bounds(
    query: TraceQuery, graph: LabelledGraph, context: Context
) -> tuple[LabelledGraph, Bounds]:
    return graph, bounds_of(graph, query, context)


def _extensions(
    prefixes: Prefixes, piece: tuple[LabelledGraph, Bounds], context: Context
) -> pl.DataFrame:
    return extensions_of(*piece, prefixes, context).cast({"count": pl.Int128})


def _add(sums: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([sums, more]).group_by("key").sum()


def _wanted(traces: UInt32s, counts: pl.Series, threshold: Threshold) -> pl.DataFrame:
    length = traces.shape[1]
    if (counts >= int(TOO_MANY)).any():
        raise trace_overflow(length)
    whole = counts.cast(pl.Int64).to_numpy()
    enough = whole - (length > threshold.length) >= threshold.paths
    return coded_traces(traces[enough].ravel(), np.full(enough.sum(), length), whole[enough])


def _check_prefixes(query: TraceQuery, prefixes: int) -> None:
    if query.max_patterns is not None and prefixes > max(query.max_patterns, MAX_PATTERNS):
        raise TooManyPatternsError(
            Message(
                "{:,} traces might lead to frequent ones, too many to follow in pieces. Raise the "
                "threshold, or lower {max_length}.",
                prefixes,
            )
        )
