"""Operations on the paths of a graph of events."""

from functools import partial
from typing import TYPE_CHECKING, Literal

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.graphs import MAX_EDGES, plan_graph
from polars_seqmine.api.operation import BatchedPlan, Frame, Plan, operation
from polars_seqmine.api.scaling import Client, checked_scale, plan_job
from polars_seqmine.errors import InputValueError
from polars_seqmine.estimates import BOUNDS
from polars_seqmine.events.columns import Column, Columns
from polars_seqmine.events.gaps import Gap
from polars_seqmine.graphs.query import (
    PATH_COUNTS,
    Sampling,
    TraceQuery,
    path_schema,
    trace_schema,
)
from polars_seqmine.patterns.query import MAX_PATTERNS
from polars_seqmine.progress import Progress

if TYPE_CHECKING:
    from polars_seqmine.scale.job import Job


@operation
def traces(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Gap | None = None,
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
) -> Plan | BatchedPlan:
    """Find the most frequent traces: the items along paths of closely following events.

    The graph is that of `dag`. A trace's count is its number of paths, so one id can count many
    times, and a trace can outnumber its own prefix.

    Args:
        frame: A DataFrame, a LazyFrame or an Arrow stream, with its rows in any order.
        id: Who: a column name or expression, or a list of them.
        time: When: a numeric or temporal column. None takes the rows in order, a step each.
        item: What: a column of labels, or of lists of labels (a basket per row).
        order: A column that breaks ties in time. A step is then one time and order.
        time_end: When each event ends, for events that last.
        max_gap: How soon an event must follow the one before: a number for numeric time,
            otherwise a duration such as "20m". Inclusive.
        edges: In place of `max_gap`, any graph without cycles: a table whose `source` and
            `target` are row numbers of the events, from 0. Only `item` is then read.
        max_length: The most items in a trace.
        min_length: The fewest items in a trace.
        min_count: The fewest paths that a trace must have.
        min_frequency: The same as a share of all paths of up to `max_length` events.
        top_k: Keep only this many rows. It needs no threshold.
        by: Columns whose groups are each mined as a table of their own. They lead the result.
        method: "exact" searches without listing paths. "sample" estimates from a sample of them.
        oversampling: When sampling, how often a trace on the threshold is expected in the
            sample. By default so often that, at `confidence`, no frequent trace is missed.
        confidence: When sampling, the chance that all bounds hold at once.
        seed: When sampling, the same seed gives the same result.
        max_edges: Past this many edges within `max_gap`, fail rather than run on.
        max_patterns: Past this many traces, fail rather than fill the memory.
        threads: How many threads work. By default, as many as Polars uses.
        progress: Whether a run of over two seconds shows a bar. By default, only on a terminal
            or in a notebook.
        memory_limit: Cut a table that needs more than this, such as "2GB", into pieces on disk.
        client: A `dask.distributed.Client`, whose workers then read the files and do the work.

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
    scale, bar = checked_scale(memory_limit, client, threads), checks.progress(progress)
    workers = scale.threads
    graph = plan_graph(
        frame, id, time, item, order, time_end, max_gap, edges, max_edges, workers, by
    )
    if min_count is not None and min_frequency is not None:
        raise InputValueError("Give min_count or min_frequency, but not both.")
    if min_count is None and min_frequency is None and top_k is None:
        raise InputValueError(
            "Say which traces you want, with top_k, min_count (a number of paths) or "
            "min_frequency (a share of all paths)."
        )
    query = TraceQuery(
        checks.lengths(min_length, max_length)[0],
        checks.whole("max_length", max_length),
        None if min_count is None else checks.count("min_count", min_count, "min_frequency"),
        None
        if min_frequency is None
        else checks.share("min_frequency", min_frequency, "min_count"),
        checks.whole_or_none("top_k", top_k),
        checks.whole_or_none("max_patterns", max_patterns),
    )
    exact = checks.choice("method", method, "exact", "sample") == "exact"
    if exact and oversampling is not None:
        raise InputValueError("oversampling goes with method='sample'.")
    sampling = Sampling(
        None if oversampling is None else checks.at_least("oversampling", oversampling, 1),
        checks.confidence(confidence),
        checks.seed(seed),
    )

    def run(selected: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.graphs.mine import mine

        with Progress("traces", bar) as shown:
            return mine(graph.build(selected), query, None if exact else sampling, workers, shown)

    schema = pl.Schema(graph.groups | trace_schema(graph.label_dtype) | ({} if exact else BOUNDS))
    if graph.of_events is None or not exact:
        if scale.is_asked_for:
            raise InputValueError("memory_limit and client go with max_gap and method='exact'.")
        return Plan(graph.source, run, schema)
    layout, gap = graph.of_events

    def job() -> "Job":
        from polars_seqmine.graphs.delta import delta_graph
        from polars_seqmine.scale.traces import trace_job

        return trace_job(layout, partial(delta_graph, layout, gap, max_edges), query, max_edges)

    return plan_job("traces", frame, layout, job, schema, scale, bar)


@operation
def count_paths(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Gap | None = None,
    edges: Frame | None = None,
    max_length: int,
    max_edges: int | None = MAX_EDGES,
    threads: int | None = None,
) -> Plan:
    """Count the paths of each length, without listing them.

    The arguments are those of `traces`.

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
    workers, longest = checks.threads(threads), checks.whole("max_length", max_length)
    graph = plan_graph(frame, id, time, item, order, time_end, max_gap, edges, max_edges, workers)

    def run(selected: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.graphs.paths import Paths

        return Paths(graph.build(selected), longest).by_length()

    return Plan(graph.source, run, PATH_COUNTS)


@operation
def sample_traces(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    time_end: Column | None = None,
    max_gap: Gap | None = None,
    edges: Frame | None = None,
    max_length: int,
    probability: float,
    seed: int = 0,
    max_edges: int | None = MAX_EDGES,
    max_paths: int | None = MAX_PATTERNS,
    threads: int | None = None,
) -> Plan:
    """Take each path independently, in time that follows the sample and not the paths.

    The other arguments are those of `traces`.

    Args:
        probability: The chance of each path. At 1, all paths are listed.
        seed: The same seed gives the same paths.
        max_paths: If more paths than this are to be expected, fail rather than fill the memory.

    Returns:
        A row per path: `trace`, `length`, and `path`, the row numbers of its events. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [1, 2], "item": ["a", "b"]})
        >>> events.seq.sample_traces(max_gap=1, max_length=2, probability=1).rows()
        [(['a'], 1, [0]), (['a', 'b'], 2, [0, 1]), (['b'], 1, [1])]
    """
    workers, longest = checks.threads(threads), checks.whole("max_length", max_length)
    graph = plan_graph(frame, id, time, item, order, time_end, max_gap, edges, max_edges, workers)
    chance, stream = checks.share("probability", probability), checks.seed(seed)
    limit = checks.whole_or_none("max_paths", max_paths)

    def run(selected: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.graphs.paths import Paths, sample_paths

        return sample_paths(Paths(graph.build(selected), longest), chance, stream, limit)

    return Plan(graph.source, run, path_schema(graph.label_dtype))
