"""Operations that map journeys: what comes directly next, and whole runs of steps."""

from functools import partial
from typing import Annotated, TypedDict, Unpack

import polars as pl

from polars_seqmine.api import options as shared
from polars_seqmine.api import schemas
from polars_seqmine.api.given import (
    Definitions,
    Pattern,
    check_names_can_be_used,
    one_pattern,
    with_conditions,
)
from polars_seqmine.api.operation import Option, Plan, Result, Role, operation
from polars_seqmine.api.options import layout_of, source_of, with_groups
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.runtime.context import Context


class _MinCount(TypedDict, total=False):
    min_count: Annotated[
        int | None, Option("Keep only the transitions that at least this many ids make.")
    ]


class TransitionsOptions(
    shared.AnyColumns, _MinCount, shared.Groups, shared.Threads, shared.Pieces
): ...


@operation(Result(schemas.transitions, ("by",)))
def transitions(frame: pl.LazyFrame, /, **options: Unpack[TransitionsOptions]) -> Plan:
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
    layout = layout_of(frame, options)
    layout, schema = with_groups(frame, layout, options["by"], schemas.transitions(*layout.dtypes))

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.transitions import find_transitions
        from polars_seqmine.events.encode import Encoding

        find = partial(find_transitions, min(options["min_count"] or 1, 2**62), layout.time_dtype)
        return source_of(frame, layout, options, context).run(find, Encoding(times=True))

    return Plan(schema, run)


class _Run(TypedDict, total=False):
    start: Annotated[
        Pattern | None,
        Option(
            "A pattern. The run begins at the last step of its first match. By default, at the "
            "id's first step.",
            role=Role.ANCHOR,
        ),
    ]
    stop: Annotated[
        Pattern | None,
        Option(
            "A pattern. The run ends at the last step of its first match that begins after the "
            "start. By default, at the id's last step.",
            role=Role.ANCHOR,
        ),
    ]
    max_steps: Annotated[
        int | None,
        Option("Keep only the first so many steps of a run, or the last if only stop is given."),
    ]
    collapse: Annotated[bool, Option("Merge equal neighbouring steps first.", False)]


class PathsOptions(
    shared.AnyColumns, _Run, shared.Groups, shared.Threads, shared.Pieces, Definitions
): ...


@operation(Result(schemas.paths, ("by",)))
def paths(frame: pl.LazyFrame, /, **options: Unpack[PathsOptions]) -> Plan:
    """Group the ids by their run of consecutive steps, so that the counts add up.

    With no argument, these are a process's variants. Ids that lack `start` or `stop` are left out.

    Returns:
        `path` (a list of steps), `cut` (whether `max_steps` left some out), `count`, `support`
        (among the ids that have a run) and `median_time` (of the whole run). By count descending,
        then path. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 1, 2, 2], "time": range(5), "item": list("xabab")})
        >>> events.seq.paths(start="a").rows()
        [([['a'], ['b']], False, 2, 1.0, 1.0)]
    """
    layout = with_conditions(frame, layout_of(frame, options), options)
    layout, schema = with_groups(frame, layout, options["by"], schemas.paths(*layout.dtypes))
    start, stop = (
        None if pattern is None else one_pattern(pattern, layout, TimeLimits())
        for pattern in (options["start"], options["stop"])
    )
    check_names_can_be_used(layout, start, stop)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.paths import PathQuery, find_paths
        from polars_seqmine.events.encode import Encoding

        query = PathQuery(
            start and start.load(), stop and stop.load(), options["max_steps"], options["collapse"]
        )
        find = partial(find_paths, query, layout.time_dtype)
        return source_of(frame, layout, options, context).run(find, Encoding(times=True))

    return Plan(schema, run)
