"""Operations on a graph of events and its paths."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, TypedDict, Unpack

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api import options as shared
from polars_seqmine.api.operation import Frame, Option, Plan, Result, Role, as_lazy, operation
from polars_seqmine.api.options import SPAN_HELP, events_of, source_of, with_groups
from polars_seqmine.errors import InputTypeError, InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, check_label, find, schema_of
from polars_seqmine.events.layout import Layout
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
_GRAPH_BYTES = 450  # for each event, while DuckDB builds the graph
_MAX_GAP = Option(f"How soon an event must follow the one before: {SPAN_HELP}.", role=Role.GAP)


class _Events(shared.EventColumns, total=False):
    time_end: Annotated[
        Column | None, Option("When each event ends, for events that last.", role=Role.TIME)
    ]


class _Graph(_Events, total=False):
    max_gap: Annotated[Span | None, _MAX_GAP]
    edges: Annotated[
        Frame | None,
        Option(
            "In place of max_gap, any graph without cycles: a table whose `source` and `target` "
            "are row numbers of the events, from 0. Only item is then read.",
            role=Role.TABLE,
            replaces=("id", "time"),
        ),
    ]


class _MaxLength(TypedDict):
    max_length: Annotated[int, Option("The most events on a path, and so items in a trace.")]


class _MaxEdges(TypedDict, total=False):
    max_edges: Annotated[
        int | None,
        Option(
            "Past this many edges within max_gap, fail before any is made.",
            MAX_EDGES,
            check=checks.from_zero,
        ),
    ]


class _GraphOptions(_Graph, _MaxEdges): ...


@dataclass(frozen=True)
class _GraphPlan:
    """A graph whose arguments have been checked, and that has not yet been built."""

    build: Callable[[Context], "LabelledGraph"]
    label_dtype: pl.DataType
    of_events: tuple[Layout, Ticks] | None = None  # with the gap, unless edges are given


def _plan_graph(
    frame: pl.LazyFrame, options: _GraphOptions, by: Columns | None = None
) -> _GraphPlan:
    if options["edges"] is None:
        return _plan_events(frame, options, options["max_gap"], options["max_edges"], by)
    if any(own is not None for own in (options["max_gap"], options["order"], options["time_end"])):
        raise InputValueError(
            Message("{edges} is the whole graph: leave out {max_gap}, {order} and {time_end}.")
        )
    if by is not None:
        raise InputValueError(
            Message("{by} cannot go with {edges}, which may run between the groups.")
        )
    edges, items = as_lazy(options["edges"]), find(frame, "item", options["item"])
    check_label("item", items, items.dtype)
    schema = edges.collect_schema()
    if not all(
        name in schema and (schema[name].is_integer() or schema[name] == pl.Null) for name in EDGES
    ):
        raise InputTypeError(
            Message(
                "{edges} needs the integer columns 'source' and 'target', but has {}.", dict(schema)
            )
        )

    def build(_: Context) -> "LabelledGraph":
        from polars_seqmine.traces.graph import graph_of_edges

        return graph_of_edges(
            frame.select(items.expr).collect().to_series(), edges.select(*EDGES).collect()
        )

    return _GraphPlan(build, items.dtype)


def _plan_events(
    frame: pl.LazyFrame,
    options: _Events,
    max_gap: Span | None,
    max_edges: int | None,
    by: Columns | None,
) -> _GraphPlan:
    if max_gap is None:
        raise InputValueError(Message("Say how soon an event must follow another, with {max_gap}."))
    layout = events_of(frame, options, options["time_end"])
    layout, _ = with_groups(frame, layout, by, trace_schema(layout.label_dtype) | BOUNDS)
    gap = Gap.parse("max_gap", max_gap).at_most(layout.time_dtype)

    def build(context: Context) -> "LabelledGraph":
        from polars_seqmine.traces.edges import delta_graph

        return delta_graph(
            layout, gap, max_edges, replace(layout, numbers_rows=True).read(frame), context
        )

    return _GraphPlan(build, layout.label_dtype, (layout, gap))


class _Gap(TypedDict):
    max_gap: Annotated[Span, _MAX_GAP]


class DagOptions(_Events, _Gap, _MaxEdges, shared.Threads): ...


@operation(Result(lambda *_: EDGES))
def dag(frame: pl.LazyFrame, /, **options: Unpack[DagOptions]) -> Plan:
    """Link each event to those that follow it closely.

    There is an edge from one event to another of the same id if the other has a different item,
    lies in a later step, and starts at most `max_gap` after the first ends. Of rows that repeat
    an event, the first stands for it.

    Returns:
        `source` and `target`, row numbers of the frame from 0, sorted. Lazy if the frame is.

    Raises:
        TooManyEdgesError: If there are more than `max_edges`.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [10, 20, 30, 60, 70], "item": [1, 2, 3, 6, 7]})
        >>> events.seq.dag(max_gap=20).rows()
        [(0, 1), (0, 2), (1, 2), (3, 4)]
    """
    graph = _plan_events(frame, options, options["max_gap"], options["max_edges"], None)
    if find(frame, "item", options["item"]).dtype != graph.label_dtype:
        raise InputTypeError("Edges link rows, so a row cannot be a basket. Explode item first.")

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.traces.edges import edge_list

        return edge_list(graph.build(context), context)

    return Plan(EDGES, run)


class _TraceThresholds(TypedDict, total=False):
    min_length: Annotated[int, Option("The fewest items in a trace.", 1)]
    min_count: Annotated[
        int | None,
        Option(
            "The fewest paths that a trace must have.",
            check=partial(checks.count, as_share="min_frequency"),
        ),
    ]
    min_frequency: Annotated[
        float | None,
        Option(
            "The same as a share of all paths of up to max_length events.",
            check=partial(checks.share, as_count="min_count"),
        ),
    ]
    top_k: Annotated[int | None, Option("Keep only this many rows. It needs no threshold.")]


class _Method(TypedDict, total=False):
    method: Annotated[
        Literal["exact", "sample"],
        Option(
            '"exact" searches without listing paths. "sample" estimates from a sample of them.',
            "exact",
        ),
    ]
    oversampling: Annotated[
        float | None,
        Option(
            "When sampling, how often a trace on the threshold is expected in the sample. By "
            "default so often that, at confidence, no frequent trace is missed.",
            check=checks.from_one,
        ),
    ]


class TracesOptions(
    _Graph,
    _MaxLength,
    _TraceThresholds,
    shared.Groups,
    _Method,
    shared.Confidence,
    shared.Seed,
    _MaxEdges,
    shared.MaxPatterns,
    shared.Running,
    shared.Pieces,
): ...


@operation(
    Result(
        lambda label, _: trace_schema(label) | BOUNDS,
        ("by",),
        optional=dict.fromkeys(BOUNDS, "method = 'sample'"),
    )
)
def traces(frame: pl.LazyFrame, /, **options: Unpack[TracesOptions]) -> Plan:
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
    graph, query, sampling = _plan_graph(frame, options, options["by"]), _trace_query(options), None
    if options["method"] == "sample":
        sampling = Sampling(options["oversampling"], options["confidence"], options["seed"])
    elif options["oversampling"] is not None:
        raise InputValueError(Message("{oversampling} goes with {method=}.", method="sample"))
    groups = schema_of(graph.of_events[0].by if graph.of_events else ())
    schema = groups | trace_schema(graph.label_dtype) | (BOUNDS if sampling else {})

    def in_memory(context: Context) -> pl.DataFrame:
        from polars_seqmine.traces.mine import traces_of_graph

        return traces_of_graph(query, sampling, graph.build(context), context)

    if graph.of_events is None or sampling is not None:
        if options["memory_limit"] is not None or options["client"] is not None:
            raise InputValueError(
                Message(
                    "{memory_limit} and {client} go with {max_gap} and {method=}.", method="exact"
                )
            )
        return Plan(schema, in_memory)
    (layout, gap), max_edges = graph.of_events, options["max_edges"]

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.tables.cutting import Needs
        from polars_seqmine.traces.edges import delta_graph
        from polars_seqmine.traces.mine import frequent_traces

        return source_of(frame, layout, options, context).run_encoded(
            partial(frequent_traces, query, max_edges),
            partial(delta_graph, layout, gap, max_edges),
            Needs(layout, _GRAPH_BYTES + 8 * min(query.max_length, 16), keeps_groups_together=True),
        )

    return Plan(schema, run)


def _trace_query(options: TracesOptions) -> TraceQuery:
    thresholds = options["min_count"], options["min_frequency"]
    if None not in thresholds:
        raise InputValueError(Message("Give {min_count} or {min_frequency}, but not both."))
    if thresholds == (None, None) and options["top_k"] is None:
        raise InputValueError(
            Message(
                "Say which traces you want, with {top_k}, {min_count} (a number of paths) or "
                "{min_frequency} (a share of all paths)."
            )
        )
    lengths = options["min_length"], options["max_length"]
    checks.lengths(*lengths)
    return TraceQuery(*lengths, *thresholds, options["top_k"], options["max_patterns"])


class CountPathsOptions(_Graph, _MaxLength, _MaxEdges, shared.Threads): ...


@operation(Result(lambda *_: PATH_COUNTS))
def count_paths(frame: pl.LazyFrame, /, **options: Unpack[CountPathsOptions]) -> Plan:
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
    graph = _plan_graph(frame, options)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.traces.paths import Paths

        return Paths(graph.build(context), options["max_length"]).by_length()

    return Plan(PATH_COUNTS, run)


class _Probability(TypedDict):
    probability: Annotated[float, Option("The chance of each path. At 1, all paths are listed.")]


class _MaxPaths(TypedDict, total=False):
    max_paths: Annotated[
        int | None,
        Option(
            "If more paths than this are to be expected, fail rather than fill the memory.",
            MAX_PATTERNS,
        ),
    ]


class SampleTracesOptions(
    _Graph, _MaxLength, _Probability, shared.Seed, _MaxEdges, _MaxPaths, shared.Threads
): ...


@operation(Result(lambda label, _: path_schema(label)))
def sample_traces(frame: pl.LazyFrame, /, **options: Unpack[SampleTracesOptions]) -> Plan:
    """Take each path of the graph of `dag` independently, in time that follows the sample.

    Returns:
        A row per path: `trace`, `length`, and `path`, the row numbers of its events. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [1, 2], "item": ["a", "b"]})
        >>> events.seq.sample_traces(max_gap=1, max_length=2, probability=1).rows()
        [(['a'], 1, [0]), (['a', 'b'], 2, [0, 1]), (['b'], 1, [1])]
    """
    graph = _plan_graph(frame, options)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.traces.paths import Paths, sample_paths

        paths = Paths(graph.build(context), options["max_length"])
        return sample_paths(paths, options["probability"], options["seed"], options["max_paths"])

    return Plan(path_schema(graph.label_dtype), run)
