"""Operations that reshape a table of events."""

from dataclasses import replace
from typing import Annotated, TypedDict, Unpack

import polars as pl

from polars_seqmine.api import options as shared
from polars_seqmine.api import schemas
from polars_seqmine.api.operation import Option, Plan, Result, Role, operation
from polars_seqmine.api.options import SPAN_HELP, events_of
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import (
    Column,
    as_expr,
    check_free,
    check_order,
    find_keys,
    schema_of,
    with_dtype,
)
from polars_seqmine.events.layout import find_time
from polars_seqmine.events.sequences import regroup, sequence_of, sequences_schema, with_sessions
from polars_seqmine.events.times import Gap, Span
from polars_seqmine.runtime.context import Context


@operation(None)
def sequences(frame: pl.LazyFrame, /, **options: Unpack[shared.EventColumns]) -> Plan:
    """Regroup events into one row per id.

    Events of one id with the same time form a step, in which items are sorted and do not repeat.
    Rows with a missing id, time or item are dropped, with one `DroppedRowsWarning`.

    Returns:
        The id columns, `sequence` (a list of steps) and `times` (one for each step), in id
        order. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame(
        ...     {"id": [1, 1, 1, 2], "time": [7, 5, 7, 3], "item": ["c", "a", "b", "a"]}
        ... )
        >>> events.seq.sequences().rows()
        [(1, [['a'], ['b', 'c']], [5, 7]), (2, [['a']], [3])]
    """
    layout = events_of(frame, options)
    check_free(layout.ids, ["sequence", "times"])
    return Plan(sequences_schema(layout), lambda _: regroup(layout.read(frame), layout))


def sequence(
    *, time: Column | None = "time", item: Column = "item", order: Column | None = None
) -> pl.Expr:
    """An aggregation that gives a group's events as one sequence, named `sequence`.

    Events with a missing value are left out, without a warning.

    Args:
        time: When: a column name or expression. None takes the rows in order, a step each.
        item: What: a column of labels, or of lists of labels.
        order: A column that breaks ties in time.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [7, 5, 7], "item": ["c", "a", "b"]})
        >>> events.group_by("id").agg(sm.sequence()).rows()
        [(1, [['a'], ['b', 'c']])]
    """
    check_order(time, order)
    given = {"time": time, "order": order, "item": item}
    fields = [
        as_expr(name, column).alias(name) for name, column in given.items() if column is not None
    ]
    steps = pl.dtype_of(pl.concat_list(as_expr("item", item))).wrap_in_list()
    return with_dtype(pl.struct(fields).alias("sequence").implode(), sequence_of, steps)


class _Silence(TypedDict):
    max_gap: Annotated[
        Span, Option(f"The longest silence within a session: {SPAN_HELP}.", role=Role.GAP)
    ]


class _Time(TypedDict, total=False):
    time: Annotated[Column, replace(shared.TIME, help="When: a numeric or temporal column.")]


class SessionizeOptions(shared.Ids, _Time, _Silence): ...


@operation(None)
def sessionize(frame: pl.LazyFrame, /, **options: Unpack[SessionizeOptions]) -> pl.LazyFrame:
    """Add a column `session`: the time of the first event of each row's visit.

    An id's session ends when it is silent for longer than `max_gap`. To mine sessions, pass
    `id=["id", "session"]` on.

    Returns:
        All rows and columns, in their order, and `session`, which is null where the id or the
        time is missing. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [0, 30, 100]})
        >>> events.seq.sessionize(max_gap=30)["session"].to_list()
        [0, 0, 100]
    """
    ids = find_keys(frame, "id", options["id"])
    time = find_time(frame, options["time"], [options["id"]])
    gap = Gap.parse("max_gap", options["max_gap"]).at_most(time.dtype)
    if "session" in frame.collect_schema():
        raise InputValueError("The frame has a column 'session' already. Rename or drop it first.")
    return with_sessions(frame, ids, time, gap)


class _Pause(TypedDict):
    max_gap: Annotated[
        Span, Option(f"The longest pause within a stay: {SPAN_HELP}.", role=Role.GAP)
    ]


class CleanReadingsOptions(shared.EventColumns, _Pause): ...


@operation(Result(schemas.stays, ("id",)))
def clean_readings(frame: pl.LazyFrame, /, **options: Unpack[CleanReadingsOptions]) -> Plan:
    """Turn raw sensor readings into stays at a reader, or in the overlap of two.

    The id is the tag, and the item the reader. Repeated readings by one reader become one event. So
    does flicker: x y x y, with any number of further pairs and of repeats. A pause of more than
    `max_gap` ends either. Without `order`, the reader breaks ties in time.

    Returns:
        The id columns, `time`, `time_end`, a running `order` if one was given, and `item`: a
        Struct of the readers `low` and `high`, equal outside an overlap. Pass it on with
        `time_end="time_end"`. Lazy if the frame is.

    Examples:
        >>> readings = pl.DataFrame({"id": 1, "time": range(7), "item": list("aabcbcd")})
        >>> readings.seq.clean_readings(max_gap=5).unnest("item").rows()
        [(1, 0, 1, 'a', 'a'), (1, 2, 5, 'b', 'c'), (1, 6, 6, 'd', 'd')]
    """
    layout = events_of(frame, options)
    gap = Gap.parse("max_gap", options["max_gap"]).at_most(layout.time_dtype)
    schema = schemas.stays(*layout.dtypes)
    if layout.order is None:
        del schema["order"]
    check_free(layout.ids, schema)

    def run(_: Context) -> pl.DataFrame:
        from polars_seqmine.traces.readings import clean

        return clean(layout.with_times(layout.read(frame)), layout, gap)

    return Plan(schema_of(layout.ids) | schema, run)
