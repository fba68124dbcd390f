"""Finds sessions without sorting by id: rows are walked in order, with a memory for each id."""

from polars_seqmine.kernels.jit import Booleans, ReadOnly, UInt32s, kernel


@kernel
def link_rows(
    ids: ReadOnly[UInt32s], order: ReadOnly[UInt32s], latest: UInt32s, previous: UInt32s
) -> None:
    """Give each row the one before it in `order` that has its id, or itself if none has.

    `latest` starts as a zero for each id, and holds the id's latest row plus one.
    """
    for row in order:
        before = latest[ids[row]]
        previous[row] = before - 1 if before else row
        latest[ids[row]] = row + 1


@kernel
def follow_links(order: ReadOnly[UInt32s], opens: ReadOnly[Booleans], previous: UInt32s) -> None:
    """Replace each row's link by the row that opens its session."""
    for row in order:
        previous[row] = row if opens[row] else previous[previous[row]]
