"""Operations on a graph of events and its paths."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.argument_values import Storage, with_groups
from polars_seqmine.api.arguments import SPAN_HELP, Client, Option
from polars_seqmine.api.plan import ForeignFrame, Frame, FrameT, Plan, as_lazy
from polars_seqmine.api.registry import ResultColumns, operation
from polars_seqmine.errors import InputTypeError, InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, Field, check_label, find, schema_of
from polars_seqmine.events.layout import Layout, event_layout
from polars_seqmine.events.times import Gap, Span, Ticks
from polars_seqmine.patterns.query import BOUNDS, MAX_PATTERNS
from polars_seqmine.runtime.context import Context
from polars_seqmine.traces.query import (
    EDGES,
    PATH_COUNTS,
    Sampling,
    TraceQuery,
    path_schema,
    trace_schema,
)

if TYPE_CHECKING:
    from polars_seqmine.traces.graph import LabelledGraph

MAX_EDGES = 100_000_000
_GRAPH_BYTES = 60  # for each event: its vertex, and its room in the search
_MAX_GAP_HELP = f"How soon an event must follow the one before: {SPAN_HELP}."
_MAX_LENGTH_HELP = "The most events on a path, and so items in a trace."


@operation(ResultColumns(lambda *_: EDGES), max_gap=_MAX_GAP_HELP)
def dag(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Span,
    max_edges: int | None = MAX_EDGES,
    threads: int | None = None,
) -> FrameT:
    """Link each event to the events that follow it closely.

    There is an edge from one event to another of the same id if the other has a different item,
    lies in a later step, and starts at most `max_gap` after the first ends. If several rows hold
    the same event, the edges name the first of them.

    Returns:
        `source` and `target`, row numbers of the frame from 0, sorted. Lazy if the frame is.

    Raises:
        TooManyEdgesError: If there are more than `max_edges`.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [10, 20, 30, 60, 70], "item": [1, 2, 3, 6, 7]})
        >>> events.seq.dag(max_gap=20).rows()
        [(0, 1), (0, 2), (1, 2), (3, 4)]
    """
    events = as_lazy(frame)
    columns = _EventColumns(id, time, item, order, time_end)
    graph = _plan_graph(events, columns, max_gap, None, max_edges)
    if find(events, "item", item).dtype != graph.label_dtype:
        raise InputTypeError("Edges link rows, so a row cannot be a basket. Explode item first.")

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.traces.edges import edge_list

        return edge_list(graph.build(context, with_rows=True))

    return Plan("dag", EDGES, run, threads=threads).result_for(frame)


@operation(
    ResultColumns(
        lambda label, _: trace_schema(label) | BOUNDS,
        leading=("by",),
        optional=dict.fromkeys(BOUNDS, lambda method: method == "sample"),
    ),
    max_gap=_MAX_GAP_HELP,
    max_length=_MAX_LENGTH_HELP,
    min_length="The fewest items in a trace.",
    min_count=Option(
        "The fewest paths that a trace must have.",
        check=partial(checks.count, as_share="min_frequency"),
    ),
    top_k="Keep only this many rows. It needs no threshold.",
    confidence="When sampling, the chance that the guarantee holds.",
)
def traces(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Span | None = None,
    edges: Frame | None = None,
    max_length: int,
    min_length: int = 1,
    min_count: int | None = None,
    min_frequency: float | None = None,
    top_k: int | None = None,
    by: Columns | None = None,
    method: Literal["exact", "sample"] = "exact",
    oversampling: float | None = None,
    confidence: float = 0.99,
    seed: int = 0,
    max_edges: int | None = MAX_EDGES,
    max_patterns: int | None = MAX_PATTERNS,
    threads: int | None = None,
    progress: bool | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Find the most frequent traces: the items along paths of closely following events.

    The graph is that of `dag`. A trace's count is its number of paths, so one id can count many
    times, and a trace can outnumber its own prefix.

    Returns:
        `trace`, `length` and `count`, by count descending, then length, then trace. A sample adds
        `count_lower`, `count_upper` and `certain`. Lazy if the frame is.

    Raises:
        TooManyEdgesError: If there are more than `max_edges`.
        TooManyPatternsError: If there are more than `max_patterns`.
        CountOverflowError: If a count, or a total of paths that is needed, reaches 2^63.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [1, 2, 3, 4], "item": ["a", "a", "b", "c"]})
        >>> events.seq.traces(max_gap=2, min_length=2, max_length=3, top_k=3).rows()
        [(['a', 'b'], 2, 2), (['a', 'b', 'c'], 3, 2), (['a', 'c'], 2, 1)]
    """
    events = as_lazy(frame)
    columns = _EventColumns(id, time, item, order, time_end)
    graph = _plan_graph(events, columns, max_gap, edges, max_edges, by)
    sampling = Sampling(oversampling, confidence, seed) if method == "sample" else None
    query = TraceQuery(
        min_length, max_length, min_count, min_frequency, top_k, max_patterns, sampling
    )
    _check_query(query)
    if sampling is None and oversampling is not None:
        raise InputValueError(Message("{oversampling} goes with {method=}.", method="sample"))
    storage = Storage(memory_limit, client)
    if storage.is_chosen and (edges is not None or sampling is not None):
        raise InputValueError(
            Message("{memory_limit} and {client} go with {max_gap} and {method=}.", method="exact")
        )
    groups = graph.layout.by if isinstance(graph, _GraphOfEvents) else ()
    schema = schema_of(groups) | trace_schema(graph.label_dtype) | (BOUNDS if sampling else {})

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.tables.opening import open_table
        from polars_seqmine.traces.edges import delta_graphs, graph_input
        from polars_seqmine.traces.mine import traces_of_graph, traces_of_table

        if isinstance(graph, _GraphOfEdges) or sampling is not None:
            return traces_of_graph(query, graph.build(context), context)
        layout, encoding = graph_input(graph.layout)
        with open_table(
            events,
            layout,
            encoding,
            context,
            extra_bytes=_GRAPH_BYTES + 8 * min(max_length, 16),
            memory_limit=storage.memory_bytes,
            client=client,
            keeps_groups_together=True,
        ) as table:
            return traces_of_table(query, max_edges, delta_graphs(table, layout, graph.max_gap))

    plan = Plan("traces", schema, run, threads=threads, progress=progress, client=client)
    return plan.result_for(frame)


def _check_query(query: TraceQuery) -> None:
    """Refuse a query that has no threshold, or two, or lengths that no trace can have."""
    if query.min_count is not None and query.min_frequency is not None:
        raise InputValueError(Message("Give {min_count} or {min_frequency}, but not both."))
    if query.min_count is None and query.min_frequency is None and query.top_k is None:
        raise InputValueError(
            Message(
                "Say which traces you want, with {top_k}, {min_count} (a number of paths) or "
                "{min_frequency} (a share of all paths)."
            )
        )
    checks.lengths(query.min_length, query.max_length)


@operation(
    ResultColumns(lambda *_: PATH_COUNTS), max_gap=_MAX_GAP_HELP, max_length=_MAX_LENGTH_HELP
)
def count_paths(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Span | None = None,
    edges: Frame | None = None,
    max_length: int,
    max_edges: int | None = MAX_EDGES,
    threads: int | None = None,
) -> FrameT:
    """Count the paths of each length in the graph of `dag`, without listing them.

    Returns:
        `length` (in events) and `count`, for each length that occurs. Length 1 counts the
        vertices and length 2 the edges. Lazy if the frame is.

    Raises:
        CountOverflowError: If there are 2^63 paths or more.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [10, 20, 30, 60, 70], "item": [1, 2, 3, 6, 7]})
        >>> events.seq.count_paths(max_gap=20, max_length=5).rows()
        [(1, 5), (2, 4), (3, 1)]
    """
    columns = _EventColumns(id, time, item, order, time_end)
    graph = _plan_graph(as_lazy(frame), columns, max_gap, edges, max_edges)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.traces.paths import NumberedPaths

        return NumberedPaths(graph.build(context), max_length).by_length()

    return Plan("count_paths", PATH_COUNTS, run, threads=threads).result_for(frame)


@operation(
    ResultColumns(lambda label, _: path_schema(label)),
    max_gap=_MAX_GAP_HELP,
    max_length=_MAX_LENGTH_HELP,
)
def sample_traces(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Span | None = None,
    edges: Frame | None = None,
    max_length: int,
    probability: float,
    seed: int = 0,
    max_edges: int | None = MAX_EDGES,
    max_paths: int | None = MAX_PATTERNS,
    threads: int | None = None,
) -> FrameT:
    """Take each path of the graph of `dag` independently, in time that follows the sample.

    Returns:
        A row per path: `trace`, `length`, and `path`, the row numbers of its events. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [1, 2], "item": ["a", "b"]})
        >>> events.seq.sample_traces(max_gap=1, max_length=2, probability=1).rows()
        [(['a'], 1, [0]), (['a', 'b'], 2, [0, 1]), (['b'], 1, [1])]
    """
    columns = _EventColumns(id, time, item, order, time_end)
    graph = _plan_graph(as_lazy(frame), columns, max_gap, edges, max_edges)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.traces.paths import NumberedPaths, sample_paths

        paths = NumberedPaths(graph.build(context, with_rows=True), max_length)
        return sample_paths(paths, probability, seed, max_paths)

    schema = path_schema(graph.label_dtype)
    return Plan("sample_traces", schema, run, threads=threads).result_for(frame)


@dataclass(frozen=True)
class _EventColumns:
    """The column arguments of a call, as they were given."""

    id: Columns
    time: Column | None
    item: Column
    order: Column | None
    time_end: Column | None


@dataclass(frozen=True)
class _GraphOfEvents:
    """A graph, not yet built, that links the events which follow each other within `max_gap`."""

    events: pl.LazyFrame
    layout: Layout
    max_gap: Ticks
    max_edges: int | None

    @property
    def label_dtype(self) -> pl.DataType:
        return self.layout.label_dtype

    def build(self, context: Context, with_rows: bool = False) -> "LabelledGraph":
        """The graph, in memory. `with_rows` gives each vertex its row number in the frame."""
        from polars_seqmine.tables.table import EventTable
        from polars_seqmine.traces.edges import check_edges, read_delta_graph

        graph = read_delta_graph(self.events, self.layout, self.max_gap, with_rows, context)
        check_edges(EventTable.of(graph, graph.contents, context), self.max_edges)
        return graph


@dataclass(frozen=True)
class _GraphOfEdges:
    """A graph, not yet built, whose edges the caller gave."""

    events: pl.LazyFrame
    item: Field
    edges: pl.LazyFrame

    @property
    def label_dtype(self) -> pl.DataType:
        return self.item.dtype

    def build(self, context: Context, with_rows: bool = False) -> "LabelledGraph":
        """The graph, in memory. It always has its row numbers, which name a cycle in an error."""
        from polars_seqmine.traces.graph import graph_of_edges

        labels = self.events.select(self.item.expr).collect().to_series()
        return graph_of_edges(labels, self.edges.select(*EDGES).collect())


def _plan_graph(
    events: pl.LazyFrame,
    columns: _EventColumns,
    max_gap: Span | None,
    edges: Frame | None,
    max_edges: int | None,
    by: Columns | None = None,
) -> _GraphOfEvents | _GraphOfEdges:
    """Check the arguments that describe a graph."""
    if edges is not None:
        if max_gap is not None or columns.order is not None or columns.time_end is not None:
            raise InputValueError(
                Message("{edges} is the whole graph: leave out {max_gap}, {order} and {time_end}.")
            )
        if by is not None:
            raise InputValueError(
                Message("{by} cannot go with {edges}, which may run between the groups.")
            )
        item = find(events, "item", columns.item)
        check_label("item", item, item.dtype)
        return _GraphOfEdges(events, item, _checked_edges(as_lazy(edges)))
    if max_gap is None:
        raise InputValueError(Message("Say how soon an event must follow another, with {max_gap}."))
    layout = event_layout(
        events, columns.id, columns.time, columns.item, columns.order, columns.time_end
    )
    layout, _ = with_groups(events, layout, by, trace_schema(layout.label_dtype) | BOUNDS)
    gap = Gap.parse("max_gap", max_gap).at_most(layout.time_dtype)
    return _GraphOfEvents(events, layout, gap, max_edges)


def _checked_edges(edges: pl.LazyFrame) -> pl.LazyFrame:
    """The edges, or an error unless they have the integer columns `source` and `target`."""
    schema = edges.collect_schema()
    for name in EDGES:
        if name not in schema or not (schema[name].is_integer() or schema[name] == pl.Null):
            raise InputTypeError(
                Message(
                    "{edges} needs the integer columns 'source' and 'target', but has {}.",
                    dict(schema),
                )
            )
    return edges
