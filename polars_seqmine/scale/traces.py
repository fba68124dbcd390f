"""Exact traces from pieces.

No path leaves its id, so a trace's count is a sum over the pieces, and so is the bound on what its
extensions can count (kernels/traces.py). The search is then the one in memory, with a pass over the
pieces for each length. No threshold is ever applied to a piece.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.codes import shared_codes
from polars_seqmine.events.layout import Layout
from polars_seqmine.graphs.delta import count_edges, too_many_edges
from polars_seqmine.graphs.exact import bounds_of, exact_traces, too_many_traces, trace_overflow
from polars_seqmine.graphs.labelled import LabelledGraph
from polars_seqmine.graphs.mine import mine
from polars_seqmine.graphs.paths import Paths, paths_overflow
from polars_seqmine.graphs.query import TraceQuery
from polars_seqmine.graphs.result import NO_TRACES, coded_traces, first_rows, with_labels
from polars_seqmine.graphs.sampled import threshold_count
from polars_seqmine.graphs.survey import survey_graph
from polars_seqmine.kernels.graph import TOO_MANY, Graph
from polars_seqmine.kernels.jit import Int32s, read_only
from polars_seqmine.kernels.traces import SLACK, Bar, Guide
from polars_seqmine.patterns.query import MAX_PATTERNS
from polars_seqmine.progress import Progress
from polars_seqmine.scale.job import Job
from polars_seqmine.scale.runner import Piece, Runner

Build = Callable[[pl.DataFrame, int], LabelledGraph]  # from events, on so many threads

_GRAPH_BYTES = 450  # for each event, while DuckDB builds the graph
_COLUMNS = ("labels", "first", "stop", "unlike")


class _Facts(NamedTuple):
    labels: pl.Series
    edges: int
    paths: int  # if the threshold needs them
    best: pl.DataFrame  # for the top k: the piece's own


def trace_job(layout: Layout, build: Build, query: TraceQuery, max_edges: int | None) -> Job:
    in_pieces = partial(_trace_pieces, build, query, max_edges)
    working_bytes = _GRAPH_BYTES + 8 * min(query.max_length, 16)
    return Job(
        layout, partial(_trace_whole, build, query), in_pieces, working_bytes, query.max_patterns
    )


def _trace_whole(
    build: Build, query: TraceQuery, events: pl.DataFrame, threads: int, progress: Progress
) -> pl.DataFrame:
    return mine(build(events, threads), query, None, threads, progress)


def _trace_pieces(
    build: Build, query: TraceQuery, max_edges: int | None, runner: Runner, pieces: list[Piece]
) -> pl.DataFrame:
    kept = runner.keep([(partial(_prepare, build, query, runner.threads), own) for own in pieces])
    facts = [own for _, own in kept]
    if max_edges is not None and (edges := sum(own.edges for own in facts)) > max_edges:
        raise too_many_edges(edges, max_edges)
    if (paths := sum(own.paths for own in facts)) >= int(TOO_MANY):
        raise paths_overflow(query.max_length)
    codes, labels = shared_codes([own.labels for own in facts])
    bar = Bar(min(threshold_count(query, paths), 2**63 - 1), query.max_length, query.min_length)
    bar = _raised(bar, _partial_sums(facts, codes), query.top_k)

    found, trails = NO_TRACES, np.empty((1, 0), np.uint32)  # those that are worth extending
    keys, first = np.empty(0, np.int64), 0  # the guide's, and the number of the first trail in it
    for length in range(1, query.max_length + 1):
        tasks = [
            (partial(_survey, Guide(keys, own, length), runner.threads), piece)
            for (piece, _), own in zip(kept, codes, strict=True)
        ]
        sums = pl.DataFrame(schema={"key": pl.Int64, "count": pl.Int128, "bound": pl.Float64})
        for own in runner.map(tasks, f"traces of {length}"):
            sums = pl.concat([sums, own.cast(sums.schema)]).group_by("key").sum()
        sums = sums.filter(pl.col("bound") * SLACK >= bar.paths).sort("key")
        level = sums["key"].to_numpy()
        trails = np.column_stack([trails[(level >> 32) - first], level.astype(np.uint32)])
        if length >= query.min_length:
            found = first_rows(pl.concat([found, _wanted(trails, sums["count"], bar)]), query.top_k)
            bar = _raised(bar, found, query.top_k)
        growing = sums["bound"].to_numpy() * SLACK >= bar.paths + (length >= bar.length)
        trails, first, keys = trails[growing], len(keys) + 1, np.append(keys, level[growing])
        _check_size(query, bar, len(found), len(keys))
        if not len(trails):
            break
    return with_labels(found, labels)


def _prepare(
    build: Build, query: TraceQuery, threads: int, events: pl.DataFrame
) -> tuple[pl.DataFrame, _Facts]:
    """The graph's arrays and its bounds, as columns."""
    labelled, best = build(events, threads), NO_TRACES
    columns = {name: getattr(labelled.graph, name) for name in _COLUMNS}
    if labelled.levels(query.max_length) >= query.min_length:
        columns |= {
            f"bound{more}": own for more, own in enumerate(bounds_of(labelled, query, threads))
        }
    if query.top_k is not None:
        generous = replace(query, top_k=2 * query.top_k, max_patterns=None)
        best = exact_traces(labelled, generous, 1, threads, Progress("", False))
    paths = 0 if query.min_frequency is None else Paths(labelled, query.max_length).total
    return pl.DataFrame(columns), _Facts(labelled.labels, count_edges(labelled.graph), paths, best)


def _survey(guide: Guide, threads: int, table: pl.DataFrame) -> pl.DataFrame:
    labels, first, stop, unlike = (read_only(table[name].to_numpy()) for name in _COLUMNS)
    bounds = np.array([own.to_numpy() for own in table.drop(_COLUMNS)], np.float32, ndmin=2)
    return survey_graph(Graph(labels, first, stop, labels[:0], unlike), bounds, guide, threads)


def _partial_sums(facts: list[_Facts], codes: list[Int32s]) -> pl.DataFrame:
    """Traces with a lower bound for their counts."""
    recoded = (
        with_labels(own.best, pl.Series(its_codes)).cast({"count": pl.Int128})
        for own, its_codes in zip(facts, codes, strict=True)
    )
    sums = pl.concat(recoded).group_by("trace", "length").sum()
    return sums.sort("count", "length", descending=[True, False])


def _raised(bar: Bar, traces: pl.DataFrame, top_k: int | None) -> Bar:
    """To the kth of some traces that are in order, if that is higher."""
    if top_k is None or len(traces) < top_k:
        return bar
    _, length, count = traces.row(top_k - 1)
    higher = Bar(min(count, 2**63 - 1), length, bar.min_length)
    return max(bar, higher, key=lambda own: (own.paths, -own.length))


def _wanted(trails: np.typing.NDArray[np.uint32], counts: pl.Series, bar: Bar) -> pl.DataFrame:
    length = trails.shape[1]
    if (counts >= int(TOO_MANY)).any():
        raise trace_overflow(length)
    whole = counts.cast(pl.Int64).to_numpy()
    enough = whole - (length > bar.length) >= bar.paths
    return coded_traces(trails[enough].ravel(), np.full(enough.sum(), length), whole[enough])


def _check_size(query: TraceQuery, bar: Bar, found: int, prefixes: int) -> None:
    limit = query.max_patterns
    if limit is not None and found > limit:
        raise too_many_traces(limit, bar.paths)
    if limit is not None and prefixes > max(limit, MAX_PATTERNS):
        raise TooManyPatternsError(
            f"{prefixes:,} traces might lead to frequent ones, too many to follow in pieces. Raise "
            "the threshold, or lower max_length."
        )
