"""Exact traces from pieces.

No path leaves its id, so a trace's count is a sum over the pieces, and so is the bound on what its
extensions can count (kernels/traces/traces.py). The search prunes by those sums, with a pass over
the pieces for each length. No threshold is ever applied to a single piece.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.kernels.jit import Int32s, UInt32s
from polars_seqmine.kernels.traces.traces import SLACK, Prefixes, Threshold
from polars_seqmine.patterns.query import MAX_PATTERNS, UNLIMITED
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable
from polars_seqmine.traces.coded import NO_TRACES, best_traces, coded_traces, with_labels
from polars_seqmine.traces.exact import (
    LARGEST_COUNT,
    VertexBounds,
    check_size,
    exact_traces,
    extensions_of,
    raised,
    trace_overflow,
    vertex_bounds,
)
from polars_seqmine.traces.graph import LabelledGraph
from polars_seqmine.traces.paths import NumberedPaths, paths_overflow
from polars_seqmine.traces.query import TraceQuery


def traces_in_pieces(query: TraceQuery, table: EventTable[LabelledGraph]) -> pl.DataFrame:
    """The traces of one group, in codes and in order."""
    threshold = _first_threshold(query, table)
    bounded = table.transform(partial(_with_bounds, query))
    best = NO_TRACES
    growing = np.empty((1, 0), np.uint32)  # a row of codes for each trace that is worth extending
    prefix_keys = np.empty(0, np.int64)  # of all traces that ever were, as `Prefixes` has them
    first_growing = 0  # the number of the first of `growing` among the prefixes
    for length in range(1, query.max_length + 1):
        prefixes = (Prefixes(prefix_keys, codes, length) for codes in table.item_codes)
        sums = bounded.fold(_extensions, _add, prefixes)
        sums = sums.filter(pl.col("bound") * SLACK >= threshold.paths).sort("key")
        keys = sums["key"].to_numpy()
        traces = np.column_stack([growing[(keys >> 32) - first_growing], keys.astype(np.uint32)])
        if length >= query.min_length:
            frequent = _frequent_traces(traces, sums["count"], threshold)
            best = best_traces(pl.concat([best, frequent]), query.top_k)
            threshold = raised(threshold, best, query.top_k)
        grows = sums["bound"].to_numpy() * SLACK >= threshold.paths + (length >= threshold.length)
        growing = traces[grows]
        first_growing = len(prefix_keys) + 1
        prefix_keys = np.append(prefix_keys, keys[grows])
        check_size(query, threshold, len(best), int(best["length"].cast(pl.Int64).sum()))
        _check_prefixes(query, len(prefix_keys))
        if not len(growing):
            break
    return best


def _first_threshold(query: TraceQuery, table: EventTable[LabelledGraph]) -> Threshold:
    """The query's threshold. For the top k, the pieces' own best traces can raise it at once."""
    paths = 0 if query.min_frequency is None else sum(table.map(partial(_count_paths, query)))
    if paths > LARGEST_COUNT:
        raise paths_overflow(query.max_length)
    threshold = Threshold(
        min(query.threshold(paths), LARGEST_COUNT),
        min(query.max_length, UNLIMITED),
        min(query.min_length, UNLIMITED),
    )
    if query.top_k is None or 2 * query.top_k > (query.max_patterns or UNLIMITED):
        return threshold
    generous = replace(query, top_k=2 * query.top_k)
    best = pl.concat(table.map(partial(_best_of_piece, generous), table.item_codes))
    at_least = best.group_by("trace", "length").sum()
    return raised(
        threshold, at_least.sort("count", "length", descending=[True, False]), query.top_k
    )


def _count_paths(query: TraceQuery, graph: LabelledGraph, _: Context) -> int:
    return NumberedPaths(graph, query.max_length).total


def _best_of_piece(
    query: TraceQuery, item_codes: Int32s, graph: LabelledGraph, context: Context
) -> pl.DataFrame:
    """A piece's top traces, with the table's item codes as their labels."""
    best = exact_traces(graph, query, 1, context)
    return with_labels(best, pl.Series(item_codes)).cast({"count": pl.Int128})


def _with_bounds(
    query: TraceQuery, graph: LabelledGraph, context: Context
) -> tuple[LabelledGraph, VertexBounds]:
    return graph, vertex_bounds(graph, query, context)


def _extensions(
    prefixes: Prefixes, piece: tuple[LabelledGraph, VertexBounds], context: Context
) -> pl.DataFrame:
    """A piece's count and bound for each trace that extends one of the longest prefixes."""
    return extensions_of(*piece, prefixes, context).cast({"count": pl.Int128})


def _add(sums: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([sums, more]).group_by("key").sum()


def _frequent_traces(traces: UInt32s, sums: pl.Series, threshold: Threshold) -> pl.DataFrame:
    """The traces whose sums reach the threshold. Each is a row of codes, all of one length."""
    length = traces.shape[1]
    if (sums > LARGEST_COUNT).any():
        raise trace_overflow(length)
    counts = sums.cast(pl.Int64).to_numpy()
    is_wanted = counts - (length > threshold.length) >= threshold.paths
    lengths = np.full(is_wanted.sum(), length)
    return coded_traces(traces[is_wanted].ravel(), lengths, counts[is_wanted])


def _check_prefixes(query: TraceQuery, prefixes: int) -> None:
    """Refuse a search in pieces that has too many traces to extend."""
    if query.max_patterns is not None and prefixes > max(query.max_patterns, MAX_PATTERNS):
        raise TooManyPatternsError(
            Message(
                "{:,} traces might lead to frequent ones, too many to follow in pieces. Raise the "
                "threshold, or lower {max_length}.",
                prefixes,
            )
        )
