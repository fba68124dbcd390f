"""The Δ-graph of a table of events, which DuckDB builds with the macros of sql/runs.sql."""

from functools import cache
from typing import Any

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError, Message, TooManyEdgesError
from polars_seqmine.events.codes import rank_codes, rank_rows, sort_keys, take
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import Ticks
from polars_seqmine.events.windows import keys_and_reach
from polars_seqmine.kernels.traces.graph import Graph
from polars_seqmine.runtime.context import Context, interruptible
from polars_seqmine.traces.graph import LabelledGraph, new_graph
from polars_seqmine.traces.query import EDGES
from polars_seqmine.traces.stock_sql import script


def delta_graph(
    layout: Layout, gap: Ticks, max_edges: int | None, events: pl.DataFrame, context: Context
) -> LabelledGraph:
    """The graph of a table of events. Its rows are the column `row`, if there is one."""
    events = layout.with_times(events).drop_nulls("item").with_row_index("row_number")
    items, labels = rank_codes(events["item"])
    ends = events["time_end" if layout.time_end else "time"]
    keys, reach = keys_and_reach(pl.concat([events["time"], ends]), gap)
    time, time_end = np.split(keys, 2)
    if len(backwards := events.filter(time_end < time)):
        *id, start, end = backwards.select(*layout.id_columns, "time", "time_end").row(0)
        raise InputValueError(
            f"An event of id {', '.join(map(repr, id))} ends at {end}, before it starts at {start}."
        )
    given = events.select(
        "row_number",
        id=rank_rows(events.select(*layout.by_columns, *layout.id_columns))[0],
        item=items,
        time=time,
        tie=sort_keys(events["order"]) if layout.order else pl.repeat(False, len(events)),
        time_end=time_end,
        reach=reach[len(events) :],
    )
    runs = _query("FROM _seq_runs('given')", given, context).cast(pl.UInt32)
    columns = np.empty((4, len(runs)), np.uint32)
    for column, name in zip(columns, ("item", "run_start", "run_stop", "row_number"), strict=True):
        column[runs["vertex"].to_numpy()] = runs[name].to_numpy()
    graph = new_graph(columns[0], columns[1], columns[2], targets=None)
    if max_edges is not None:
        _check_edges(graph, max_edges)
    rows = events["row"].to_numpy()[columns[3]].astype(np.uint32) if "row" in events else columns[3]
    return LabelledGraph.of(graph, labels, rows, take(events.select(layout.by_columns), columns[3]))


def edge_list(labelled: LabelledGraph, context: Context) -> pl.DataFrame:
    """What `sm.dag` returns."""
    graph = labelled.graph
    runs = (
        pl.DataFrame({"item": graph.labels, "run_start": graph.first, "run_stop": graph.stop})
        .with_row_index("vertex")
        .cast(pl.Int64)
        .with_columns(row_number=labelled.rows)
    )
    return _query("FROM _seq_edges('given') ORDER BY ALL", runs, context).cast(EDGES)


def _query(query: str, table: pl.DataFrame, context: Context) -> pl.DataFrame:
    """The result of a query in which `given` names the table."""
    with _database(context.threads).cursor() as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute(script("runs"))
        connection.register("given", table.to_arrow())
        result = interruptible(lambda: connection.sql(query).to_arrow_table(), connection.interrupt)
    return pl.DataFrame(result)


@cache
def _database(threads: int) -> Any:
    """A private DuckDB. Starting one takes longer than a small query."""
    import duckdb

    return duckdb.connect(config={"threads": threads})


def count_edges(graph: Graph) -> int:
    """The slots of all runs, less those that hold the source's own label."""
    label = graph.labels.astype(np.uint64) << np.uint64(32)
    by_label = np.sort(label | np.arange(len(label), dtype=np.uint64))
    alike = by_label.searchsorted(label | graph.stop) - by_label.searchsorted(label | graph.first)
    return _count_slots(graph) - int(alike.sum())


def _count_slots(graph: Graph) -> int:
    return int((graph.stop - graph.first).sum(dtype=np.uint64))


def _check_edges(graph: Graph, max_edges: int) -> None:
    if _count_slots(graph) > max_edges and (edges := count_edges(graph)) > max_edges:
        busiest = (graph.stop - graph.first).max()
        detail = Message(" One event is followed by {:,} others within {max_gap}.", busiest)
        raise too_many_edges(edges, max_edges, detail)


def too_many_edges(edges: int, max_edges: int, detail: str = "") -> TooManyEdgesError:
    return TooManyEdgesError(
        Message(
            "The graph has {:,} edges, and {max_edges} is {:,}.{} Lower {max_gap}, leave out the "
            "busiest ids, or raise {max_edges}.",
            edges,
            max_edges,
            detail,
        )
    )
