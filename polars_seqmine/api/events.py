"""Operations that reshape a table of events."""

import polars as pl

from polars_seqmine.api.arguments import SPAN_HELP
from polars_seqmine.api.plan import ForeignFrame, FrameT, Plan, as_lazy, query_result_for
from polars_seqmine.api.registry import ResultColumns, operation
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import (
    Column,
    Columns,
    as_expr,
    check_free,
    check_order,
    find_keys,
    schema_of,
    with_dtype,
)
from polars_seqmine.events.layout import event_layout, find_time
from polars_seqmine.events.sequences import regroup, sequence_of, sequences_schema
from polars_seqmine.events.sessions import with_sessions
from polars_seqmine.events.times import Gap, Span
from polars_seqmine.runtime.context import Context


@operation(None)
def sequences(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
) -> FrameT:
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
    events = as_lazy(frame)
    layout = event_layout(events, id, time, item, order)
    check_free(layout.ids, ["sequence", "times"])

    def run(_: Context) -> pl.DataFrame:
        return regroup(layout.read(events), layout)

    return Plan("sequences", sequences_schema(layout), run).result_for(frame)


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
    columns = {"time": time, "order": order, "item": item}
    fields = [
        as_expr(name, column).alias(name) for name, column in columns.items() if column is not None
    ]
    steps = pl.dtype_of(pl.concat_list(as_expr("item", item))).wrap_in_list()
    return with_dtype(pl.struct(fields).alias("sequence").implode(), sequence_of, steps)


@operation(
    None,
    time="When: a numeric or temporal column.",
    max_gap=f"The longest silence within a session: {SPAN_HELP}.",
)
def sessionize(
    frame: FrameT | ForeignFrame, /, *, id: Columns = "id", time: Column = "time", max_gap: Span
) -> FrameT:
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
    events = as_lazy(frame)
    ids = find_keys(events, "id", id)
    time_field = find_time(events, time, ids)
    gap = Gap.parse("max_gap", max_gap).at_most(time_field.dtype)
    if "session" in events.collect_schema():
        raise InputValueError("The frame has a column 'session' already. Rename or drop it first.")
    return query_result_for(frame, with_sessions(events, ids, time_field, gap))


def stays_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    zone = pl.Struct({"low": label, "high": label})
    return {"time": time, "time_end": time, "order": pl.UInt32(), "item": zone}


@operation(
    ResultColumns(stays_schema, leading=("id",)),
    max_gap=f"The longest pause within a stay: {SPAN_HELP}.",
)
def clean_readings(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    max_gap: Span,
) -> FrameT:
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
    readings = as_lazy(frame)
    layout = event_layout(readings, id, time, item, order)
    gap = Gap.parse("max_gap", max_gap).at_most(layout.time_dtype)
    columns = stays_schema(*layout.dtypes)
    if layout.order is None:
        del columns["order"]
    check_free(layout.ids, columns)

    def run(_: Context) -> pl.DataFrame:
        from polars_seqmine.traces.readings import clean

        return clean(layout.with_times(layout.read(readings)), layout, gap)

    return Plan("clean_readings", schema_of(layout.ids) | columns, run).result_for(frame)
