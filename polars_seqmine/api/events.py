"""Operations that reshape a table of events."""

import polars as pl

from polars_seqmine.api.operation import Plan, operation
from polars_seqmine.events.columns import Column, Columns, check_free
from polars_seqmine.events.layout import event_layout
from polars_seqmine.events.sequences import regroup, sequences_schema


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
