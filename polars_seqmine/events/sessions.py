"""Cuts each id's events into sessions, wherever the id is silent for longer than a gap."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from polars_seqmine.events.columns import Field, check_time, missing_values, with_fields
from polars_seqmine.events.times import Gap, Ticks
from polars_seqmine.runtime.context import Context, pool_size


def with_sessions(
    frame: pl.LazyFrame, ids: Sequence[Field], time: Field, gap: Ticks
) -> pl.LazyFrame:
    """Add the column `session`: the time of the first event of each row's session."""
    staged, fields = with_fields(frame, [*ids, time])
    sessions = pl.struct(*fields).map_batches(partial(_of_events, gap), time.dtype)
    return staged.with_columns(session=sessions).drop(*fields)


def session_of(time: pl.Expr, max_gap: Gap) -> pl.Expr:
    """For each row of a group, the time of the first event of its session."""
    lists = time.implode()
    sessions = lists.map_batches(partial(_of_lists, max_gap), pl.self_dtype(), is_elementwise=True)
    return sessions.explode(empty_as_null=False, keep_nulls=False)


def opens_session(
    time: pl.Expr, dtype: pl.DataType, gap: Ticks, id: pl.Expr | None = None
) -> pl.Expr:
    """For rows in the order of id and time, whether each is the first of a session."""
    exact_dtype = dtype if dtype.is_float() else pl.Int128()
    exact = time.to_physical().cast(exact_dtype)
    opens = (exact != exact.shift()) & (exact.diff() > pl.lit(gap, exact_dtype))
    return (opens if id is None else opens | (id != id.shift())).fill_null(True)


def _of_events(gap: Ticks, events: pl.Series) -> pl.Series:
    """The sessions for a column of structs, whose last field is the time and the others the id."""
    *ids, times = events.struct.unnest()
    for column in ids:
        if (missing := missing_values(column, is_id=True)) is not None:
            times = times.set(missing, None)
    return _session_starts(pl.DataFrame(ids), times, gap)


def _of_lists(max_gap: Gap, lists: pl.Series) -> pl.Series:
    """The sessions for a column with a list of times for each group."""
    from polars_seqmine.events.decode import nest, offsets_of, unnest

    times, groups = unnest(lists)
    check_time("time", Field(pl.col(lists.name), lists.name, times.dtype), times.dtype)
    starts = _session_starts(pl.DataFrame({"group": groups}), times, max_gap.at_most(times.dtype))
    return nest(starts, offsets_of(lists.list.len().fill_null(0)))


def _session_starts(ids: pl.DataFrame, times: pl.Series, gap: Ticks) -> pl.Series:
    """For each row, the time at which its session starts. A row with no time gets null."""
    import numpy as np

    from polars_seqmine.events.codes import code_rows, gathered
    from polars_seqmine.events.windows import are_further_apart
    from polars_seqmine.kernels.events.sessions import follow_links, link_rows
    from polars_seqmine.kernels.jit import UInt32s, read_only

    if times.dtype.is_float():
        times = times.fill_nan(None)
    if times.null_count() == len(times):
        return times
    codes, distinct = code_rows(ids, Context(pool_size()))

    def links(order: UInt32s) -> tuple[UInt32s, pl.Series]:
        """Each row's predecessor in its id, and the time of that."""
        previous = np.arange(len(times), dtype=np.uint32)
        link_rows(read_only(codes), order, np.zeros(len(distinct), np.uint32), previous)
        return previous, gathered(times, previous)

    # Logs mostly have each id's rows in order already, and then nothing is sorted.
    order = read_only(times.is_not_null().arg_true().to_numpy().astype(np.uint32, copy=False))
    previous, earlier = links(order)
    if (earlier > times).any():
        order = times.arg_sort()[times.null_count() :].to_numpy().astype(np.uint32, copy=False)
        order = read_only(order)
        previous, earlier = links(order)
    follow_links(order, read_only(are_further_apart(earlier, times, gap)), previous)
    return gathered(times, previous)
