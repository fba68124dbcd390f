"""Operations that reshape a table of events."""

import polars as pl

from polars_seqmine.api.operation import Plan, operation
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import (
    Column,
    Columns,
    as_expr,
    check_free,
    check_order,
    check_time,
    find,
    find_keys,
    with_dtype,
)
from polars_seqmine.events.gaps import Gap, longest_gap
from polars_seqmine.events.layout import event_layout
from polars_seqmine.events.sequences import regroup, sequence_of, sequences_schema
from polars_seqmine.events.sessions import with_sessions


@operation
def sequences(
    frame: pl.LazyFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
) -> Plan:
    """Regroup events into one row per id.

    Events of one id with the same time form a step, in which items are sorted and do not repeat.
    Rows with a missing id, time or item are dropped, with one `DroppedRowsWarning`.

    Args:
        frame: A DataFrame, a LazyFrame or an Arrow stream, with its rows in any order.
        id: Who: a column name or expression, or a list of them.
        time: When: a numeric or temporal column. None takes the rows in order, a step each.
        item: What: a column of labels, or of lists of labels (a basket per row).
        order: A column that breaks ties in time. A step is then one time and order.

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
    layout = event_layout(frame, id, time, item, order)
    check_free(layout.ids, ["sequence", "times"])
    return Plan(
        layout.select(frame),
        lambda selected: regroup(layout.events(selected), layout),
        sequences_schema(layout),
    )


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
    return with_dtype(pl.struct(fields).alias("sequence").implode(), sequence_of)


@operation
def sessionize(
    frame: pl.LazyFrame, /, *, id: Columns = "id", time: Column = "time", max_gap: Gap
) -> pl.LazyFrame:
    """Add a column `session`: the time of the first event of each row's visit.

    An id's session ends when it is silent for longer than `max_gap`. To mine sessions, pass
    `id=["id", "session"]` on.

    Args:
        frame: A DataFrame, a LazyFrame or an Arrow stream, with its rows in any order.
        id: Who: a column name or expression, or a list of them.
        time: When: a numeric or temporal column.
        max_gap: The longest silence within a session: a number for numeric time, otherwise a
            duration such as "30m".

    Returns:
        All rows and columns, in their order, and `session`, which is null where the id or the
        time is missing. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 1, "time": [0, 30, 100]})
        >>> events.seq.sessionize(max_gap=30)["session"].to_list()
        [0, 0, 100]
    """
    ids, moment = find_keys(frame, "id", id), find(frame, "time", time)
    check_time("time", moment, moment.dtype)
    gap = longest_gap("max_gap", max_gap, moment.dtype)
    if "session" in frame.collect_schema():
        raise InputValueError("The frame has a column 'session' already. Rename or drop it first.")
    return with_sessions(frame, ids, moment, gap)
