"""Operations that prepare events as a graph, and the graph arguments of the trace miners."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import Frame, Plan, as_lazy, operation
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.estimates import BOUNDS
from polars_seqmine.events.columns import Column, Columns, check_free, check_label, find
from polars_seqmine.events.gaps import Gap, longest_gap
from polars_seqmine.events.layout import Layout, event_layout
from polars_seqmine.graphs.query import EDGES, trace_schema

if TYPE_CHECKING:
    from polars_seqmine.graphs.labelled import LabelledGraph

MAX_EDGES = 100_000_000


@dataclass(frozen=True)
class GraphPlan:
    """A graph whose arguments have been checked, and that has not yet been built."""

    source: pl.LazyFrame
    build: Callable[[pl.DataFrame], "LabelledGraph"]
    label_dtype: pl.DataType
    groups: pl.Schema
    of_events: tuple[Layout, int | float] | None = None  # with the gap, unless edges are given


def plan_graph(
    frame: pl.LazyFrame,
    id: Columns,
    time: Column | None,
    item: Column,
    order: Column | None,
    time_end: Column | None,
    max_gap: Gap | None,
    edges: Frame | None,
    max_edges: int | None,
    threads: int,
    by: Columns | None = None,
) -> GraphPlan:
    limit = checks.whole_or_none("max_edges", max_edges, 0)
    if edges is not None:
        if max_gap is not None or order is not None or time_end is not None:
            raise InputValueError(
                "edges is the whole graph: leave out max_gap, order and time_end."
            )
        if by is not None:
            raise InputValueError("by cannot go with edges, which may run between the groups.")
        return _plan_edges(frame, item, as_lazy(edges))
    if max_gap is None:
        raise InputValueError("Say how soon an event must follow another, with max_gap.")
    layout = event_layout(frame, id, time, item, order, time_end)
    layout = layout.grouped(frame, by, [*trace_schema(layout.label_dtype), *BOUNDS])
    gap = longest_gap("max_gap", max_gap, layout.time_dtype)

    def build(selected: pl.DataFrame) -> "LabelledGraph":
        from polars_seqmine.graphs.delta import delta_graph

        return delta_graph(
            layout, gap, limit, layout.events(selected.with_row_index("row")), threads
        )

    return GraphPlan(
        layout.select(frame),
        build,
        layout.label_dtype,
        layout.with_groups(pl.Schema()),
        (layout, gap),
    )


def _plan_edges(frame: pl.LazyFrame, item: Column, edges: pl.LazyFrame) -> GraphPlan:
    items, schema = find(frame, "item", item), edges.collect_schema()
    check_label("item", items, items.dtype)
    if not all(
        name in schema and (schema[name].is_integer() or schema[name] == pl.Null) for name in EDGES
    ):
        raise InputTypeError(
            f"edges needs the integer columns 'source' and 'target', but has {dict(schema)}."
        )

    def build(selected: pl.DataFrame) -> "LabelledGraph":
        from polars_seqmine.graphs.labelled import graph_of_edges

        return graph_of_edges(selected.to_series(), edges.select(*EDGES).collect())

    return GraphPlan(frame.select(items.expr), build, items.dtype, pl.Schema())


@operation
def dag(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Gap,
    max_edges: int | None = MAX_EDGES,
    threads: int | None = None,
) -> Plan:
    """Link each event to those that follow it closely.

    There is an edge from one event to another of the same id if the other has a different item,
    lies in a later step, and starts at most `max_gap` after the first ends. Of rows that repeat
    an event, the first stands for it.

    Args:
        frame: A DataFrame, a LazyFrame or an Arrow stream, with its rows in any order.
        id: Who: a column name or expression, or a list of them.
        time: When: a numeric or temporal column. None takes the rows in order, a step each.
        item: What: a column of labels.
        order: A column that breaks ties in time. A step is then one time and order.
        time_end: When each event ends, for events that last.
        max_gap: A number for numeric time, otherwise a duration such as "20m". Inclusive.
        max_edges: Past this many edges, fail before any is made.
        threads: How many threads work. By default, as many as Polars uses.

    Returns:
        `source` and `target`, row numbers of the frame from 0, sorted. Lazy if the frame is.

    Raises:
        TooManyEdgesError: If there are more than `max_edges`.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [10, 20, 30, 60, 70], "item": [1, 2, 3, 6, 7]})
        >>> events.seq.dag(max_gap=20).rows()
        [(0, 1), (0, 2), (1, 2), (3, 4)]
    """
    workers = checks.threads(threads)
    graph = plan_graph(frame, id, time, item, order, time_end, max_gap, None, max_edges, workers)
    if find(frame, "item", item).dtype != graph.label_dtype:
        raise InputTypeError("Edges link rows, so a row cannot be a basket. Explode item first.")

    def run(selected: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.graphs.delta import edge_list

        return edge_list(graph.build(selected), workers)

    return Plan(graph.source, run, EDGES)


@operation
def clean_readings(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    max_gap: Gap,
) -> Plan:
    """Turn raw sensor readings into stays at a reader, or in the overlap of two.

    Repeated readings by one reader become one event. So does flicker: x y x y, with any number of
    further pairs and of repeats. A pause of more than `max_gap` ends either.

    Args:
        frame: A DataFrame, a LazyFrame or an Arrow stream, with its rows in any order.
        id: The tag: a column name or expression, or a list of them.
        time: When: a numeric or temporal column. None takes the rows in order, a step each.
        item: The reader: a column of labels.
        order: A column that breaks ties in time. Without it, the reader does.
        max_gap: A number for numeric time, otherwise a duration such as "20m". Inclusive.

    Returns:
        The id columns, `time`, `time_end`, a running `order` if one was given, and `item`: a
        Struct of the readers `low` and `high`, equal outside an overlap. Pass it on with
        `time_end="time_end"`. Lazy if the frame is.

    Examples:
        >>> readings = pl.DataFrame({"id": 1, "time": range(7), "item": list("aabcbcd")})
        >>> readings.seq.clean_readings(max_gap=5).unnest("item").rows()
        [(1, 0, 1, 'a', 'a'), (1, 2, 5, 'b', 'c'), (1, 6, 6, 'd', 'd')]
    """
    layout = event_layout(frame, id, time, item, order)
    gap = longest_gap("max_gap", max_gap, layout.time_dtype)
    columns = {"time": layout.time_dtype, "time_end": layout.time_dtype}
    columns |= {"order": pl.UInt32()} if layout.order else {}
    columns["item"] = pl.Struct({"low": layout.label_dtype, "high": layout.label_dtype})
    check_free(layout.ids, list(columns))

    def run(selected: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.graphs.readings import clean

        return clean(layout.with_times(layout.events(selected)), layout, gap)

    schema = pl.Schema({field.name: field.dtype for field in layout.ids} | columns)
    return Plan(layout.select(frame), run, schema)
