"""The Δ-graph of Campagna and Pagh: each event is linked to those that follow it within a gap."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError, Message, TooManyEdgesError
from polars_seqmine.events.codes import rank_rows, sort_keys
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded, Encoding, Piece, encode
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import Ticks
from polars_seqmine.events.windows import keys_and_reach
from polars_seqmine.kernels.events.tokens import END, NEW_STEP
from polars_seqmine.kernels.jit import Int64s, UInt32s, read_only
from polars_seqmine.kernels.traces.graph import count_level, list_successors
from polars_seqmine.kernels.traces.runs import Timing, Vertices, find_runs
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable
from polars_seqmine.traces.graph import LabelledGraph, graph_of_events
from polars_seqmine.traces.query import EDGES

CHUNK_TOKENS = 2**17


def graph_input(layout: Layout, with_rows: bool = False) -> tuple[Layout, Encoding]:
    """How to read and encode events for a graph, whose vertices may need their row numbers.

    The encoded form has no place for `time_end`. It is carried beside the rows, with `order`.
    """
    if layout.time_end is not None:
        layout = replace(layout, carried=tuple(filter(None, (layout.time_end, layout.order))))
        return replace(layout, numbers_rows=True), Encoding(times=True, keys=True, rows=True)
    return replace(layout, numbers_rows=with_rows), Encoding(times=True, rows=with_rows)


def delta_graphs(table: EventTable[Piece], layout: Layout, gap: Ticks) -> EventTable[LabelledGraph]:
    """The graph of each piece of a table that was opened as `graph_input` says."""
    return table.transform(partial(_graph_of_piece, layout, gap))


def read_delta_graph(
    frame: pl.LazyFrame, layout: Layout, gap: Ticks, with_rows: bool, context: Context
) -> LabelledGraph:
    """The graph of a whole frame, in memory.

    Its vertices are sorted by group, id and time, so a sample of its paths does not depend on the
    order of the rows.
    """
    layout, encoding = graph_input(layout, with_rows)
    encoding = replace(encoding, keys=True, in_id_order=True)
    piece = encode(layout, encoding, layout.read(frame), context)
    if layout.by:  # in the order of ids, the encoder makes no groups
        codes, groups = rank_rows(piece.keys.select(layout.by_columns))
        contents = piece.contents._replace(groups=groups, group_sizes=np.bincount(codes))
        piece = replace(piece, contents=contents)
    return _graph_of_piece(layout, gap, piece, context)


def check_edges(table: EventTable[LabelledGraph], max_edges: int | None) -> None:
    """Refuse graphs of events that have more than `max_edges` in all."""
    if max_edges is None:
        return
    slots, longest_runs = zip(*table.map(_measure_runs), strict=True)
    if sum(slots) > max_edges and (edges := sum(table.map(_count_edges))) > max_edges:
        raise TooManyEdgesError(
            Message(
                "The graph has {:,} edges, and {max_edges} is {:,}. One event is followed by {:,} "
                "others within {max_gap}. Lower {max_gap}, leave out the busiest ids, or raise "
                "{max_edges}.",
                edges,
                max_edges,
                max(longest_runs),
            )
        )


def edge_list(labelled: LabelledGraph) -> pl.DataFrame:
    """Each edge as the row numbers of its `source` and `target`, sorted."""
    paths = np.empty(len(labelled), np.uint64)  # from each vertex: itself, and each of its edges
    count_level(labelled.graph, np.ones(len(labelled), np.uint64), paths)
    degrees = paths.view(np.int64) - 1
    successors = np.empty(degrees.sum(), np.uint32)
    list_successors(labelled.graph, successors)
    edges = np.repeat(labelled.rows.astype(np.uint64) << np.uint64(32), degrees)
    edges |= labelled.rows.take(successors)
    edges.sort()
    columns = [(edges >> np.uint64(32)).astype(np.uint32), edges.astype(np.uint32)]
    return pl.DataFrame(columns, EDGES, orient="col")


def _graph_of_piece(layout: Layout, gap: Ticks, piece: Piece, context: Context) -> LabelledGraph:
    """Build a piece's Δ-graph, which has a vertex for each event."""
    encoded = piece.encoded
    vertices = Vertices(*np.empty((4, len(encoded.tokens) - len(encoded)), np.uint32))
    lasting = _lasting_timing(layout, gap, piece) if layout.time_end else None

    def link(sequences: tuple[int, int]) -> None:
        chunk = encoded.between(*sequences)
        first_token = encoded.start_of(sequences[0])
        if lasting is None:
            timing = _instant_timing(chunk, gap)
        else:
            timing = Timing._make(keys[first_token:] for keys in lasting)
        find_runs(chunk.tokens, timing, first_token - sequences[0], vertices)

    context.map(link, encoded.chunks(CHUNK_TOKENS))
    first_sequences = offsets_of(piece.contents.group_sizes)
    first_tokens = np.append(encoded.starts, len(encoded.tokens))[first_sequences]
    contents = piece.contents._replace(group_sizes=np.diff(first_tokens - first_sequences))
    rows = _first_rows(piece) if layout.numbers_rows else np.empty(0, np.uint32)
    return LabelledGraph(graph_of_events(vertices), contents, rows)


def _instant_timing(encoded: Encoded, gap: Ticks) -> Timing:
    """The timing of events that end as they start."""
    starts, reach = keys_and_reach(encoded.token_times(), gap)
    step_numbers = np.cumsum(encoded.tokens & NEW_STEP, dtype=np.int64)
    return Timing(starts, read_only(step_numbers), starts, reach)


def _lasting_timing(layout: Layout, gap: Ticks, piece: Piece) -> Timing:
    """The timing of events with a `time_end`. An event in several rows has their latest end."""
    times = piece.encoded.token_times()
    tokens = piece.rows["token"].to_numpy()
    row_ends, *row_orders = piece.rows.select(layout.carried_columns)
    keys, reach = keys_and_reach(pl.concat([times, row_ends]), gap)
    starts, row_end_keys = np.split(keys, [len(times)])
    if len(backwards := np.flatnonzero(row_end_keys < starts[tokens])):
        row = int(backwards[0])
        sequence = int(piece.encoded.starts.searchsorted(tokens[row], side="right")) - 1
        id_text = ", ".join(map(repr, piece.keys.select(layout.id_columns).row(sequence)))
        raise InputValueError(
            f"An event of id {id_text} ends at {row_ends[row]}, before it starts at "
            f"{times[int(tokens[row])]}."
        )

    def largest_by_token(row_keys: Int64s) -> Int64s:
        largest = np.full(len(times), np.iinfo(np.int64).min)
        np.maximum.at(largest, tokens, row_keys)
        return read_only(largest)

    ties = largest_by_token(sort_keys(*row_orders) if row_orders else np.zeros_like(tokens))
    return Timing(
        starts, ties, largest_by_token(row_end_keys), largest_by_token(reach[len(times) :])
    )


def _first_rows(piece: Piece) -> UInt32s:
    """For each vertex, the first of the input's rows that hold its event."""
    tokens = piece.encoded.tokens
    rows = np.full(len(tokens), np.iinfo(np.int64).max)
    np.minimum.at(rows, piece.rows["token"].to_numpy(), piece.rows["row"].to_numpy())
    return np.asarray(rows[tokens != END], np.uint32)


def _measure_runs(labelled: LabelledGraph, _: Context) -> tuple[int, int]:
    """The total length of the runs of successors, which bounds the edges; and the longest run."""
    sizes = labelled.graph.stop - labelled.graph.first
    return int(sizes.sum(dtype=np.uint64)), int(sizes.max(initial=0))


def _count_edges(labelled: LabelledGraph, context: Context) -> int:
    """Count the edges: the slots of each run that do not hold their source's label."""
    graph = labelled.graph
    labels = graph.labels.astype(np.uint64) << np.uint64(32)
    by_label = np.sort(labels | np.arange(len(labels), dtype=np.uint64))
    alike = by_label.searchsorted(labels | graph.stop) - by_label.searchsorted(labels | graph.first)
    slots, _ = _measure_runs(labelled, context)
    return slots - int(alike.sum())
