"""Operations that map journeys: what comes directly next, and whole runs of steps."""

from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from polars_seqmine.api.argument_values import Storage, layout_of, with_groups
from polars_seqmine.api.arguments import Client, Definitions, Moment, Option
from polars_seqmine.api.pattern_arguments import (
    OnePattern,
    read_pattern,
    read_pattern_pair,
    read_patterns,
    scope_of,
)
from polars_seqmine.api.plan import ForeignFrame, FrameT, Plan, as_lazy
from polars_seqmine.api.registry import ResultColumns, operation
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import Column, Columns
from polars_seqmine.events.times import TimeLimits, span_dtype
from polars_seqmine.matching.scope import Scope
from polars_seqmine.patterns.query import UNLIMITED
from polars_seqmine.runtime.context import Context

if TYPE_CHECKING:
    from polars_seqmine.matching.given import GivenPatterns

BY_WHOLE_IDS = "Answer for each group of ids. All rows of an id must be in one group."


def transitions_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {
        "source": label,
        "target": label,
        "occurrences": pl.Int64(),
        "count": pl.Int64(),
        "share": pl.Float64(),
        "median_gap": span_dtype(time),
        "p90_gap": span_dtype(time),
    }


@operation(
    ResultColumns(transitions_schema, leading=("by",)),
    min_count=Option("Keep only the transitions that at least this many ids make."),
    by=BY_WHOLE_IDS,
)
def transitions(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_count: int | None = None,
    by: Columns | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Count what comes directly after what, where ids enter and leave, and how long they wait.

    Returns:
        A row for each `source` and `target` in consecutive steps. A null source is the start, and
        a null target the end. Then their `occurrences`; the `count` of ids; `share`, the
        occurrences over the steps that hold the source (for the start, over the ids); and the
        `median_gap` and `p90_gap` of all occurrences. By occurrences descending, then source, then
        target, with nulls first. Lazy if the frame is.

    Raises:
        TooManyPatternsError: If steps with very many items make too many pairs.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": ["a", "b", "a"]})
        >>> events.seq.transitions().select("source", "target", "share", "median_gap").rows()
        [(None, 'a', 1.0, None), ('a', None, 0.5, None),
         ('a', 'b', 0.5, 3.0), ('b', None, 1.0, None)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    layout, schema = with_groups(events, layout, by, transitions_schema(*layout.dtypes))
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.splits import refuse_split_ids
        from polars_seqmine.analysis.transitions import find_transitions
        from polars_seqmine.events.encode import Encoding

        encoding = Encoding(times=True, keys=bool(layout.by))
        with storage.open(events, layout, encoding, context) as table:
            refuse_split_ids(table, layout)
            return find_transitions(min(min_count or 1, UNLIMITED), layout.time_dtype, table)

    return Plan("transitions", schema, run, threads=threads, client=client).result_for(frame)


def paths_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {
        "path": pl.List(pl.List(label)),
        "cut": pl.Boolean(),
        "count": pl.Int64(),
        "support": pl.Float64(),
        "median_time": span_dtype(time),
    }


@operation(
    ResultColumns(paths_schema, leading=("by",)),
    start="A pattern. The run begins at the last step of its first match. By default, at the id's "
    "first step.",
    same="Match start and stop among the rows that share one value in these columns. The path "
    "still shows all steps between them.",
    by=BY_WHOLE_IDS,
)
def paths(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    start: OnePattern | None = None,
    stop: OnePattern | None = None,
    max_steps: int | None = None,
    collapse: bool = False,
    define: Definitions = None,
    same: Columns | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    by: Columns | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Group the ids by their run of consecutive steps, so that the counts add up.

    With no argument, these are a process's variants. Ids that lack `start` or `stop` are left out.

    Returns:
        `path` (a list of steps), `cut` (whether `max_steps` left some out), `count`, `support`
        (among the ids that have a run) and `median_time` (from the path's first step to its last).
        By count descending, then path. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 1, 2, 2], "time": range(5), "item": list("xabab")})
        >>> events.seq.paths(start="a").rows()
        [([['a'], ['b']], False, 2, 1.0, 1.0)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    layout, schema = with_groups(events, layout, by, paths_schema(*layout.dtypes))
    scope = scope_of(events, layout, define, same, since, until)
    anchors = _read_anchors(start, stop, scope)
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.paths import PathQuery, find_paths
        from polars_seqmine.analysis.splits import refuse_split_ids

        query = PathQuery(anchors, start is not None, stop is not None, max_steps, collapse)
        encoding = replace(anchors.encoding(times=True, every_step=True), keys=bool(layout.by))
        with storage.open(events, anchors.scope.layout, encoding, context) as table:
            refuse_split_ids(table, layout)
            return find_paths(query, layout.time_dtype, table)

    return Plan("paths", schema, run, threads=threads, client=client).result_for(frame)


def _read_anchors(start: object, stop: object, scope: Scope) -> "GivenPatterns":
    """The patterns of `start` and `stop`, as far as they are given."""
    if start is not None and stop is not None:
        return read_pattern_pair(start, stop, scope, TimeLimits())
    if start is not None or stop is not None:
        return read_pattern(stop if start is None else start, scope, TimeLimits())
    if scope.same_columns or scope.names:
        raise InputValueError(
            Message(
                "{same} and {define} apply to the patterns in {start} and {stop}, and there is "
                "neither. For a path for each value of a column, add that column to {id}."
            )
        )
    return read_patterns([], scope, TimeLimits()).read()
