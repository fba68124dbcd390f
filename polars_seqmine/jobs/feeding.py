"""Gives a job's new rows to its miner: in the miner's types, and only as far as `until`."""

from dataclasses import dataclass, replace

import polars as pl

from polars_seqmine.events.layout import Layout
from polars_seqmine.jobs.widening import with_same_types
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams.miner import MinerState
from polars_seqmine.streams.settings import ColumnNames
from polars_seqmine.streams.update import updated

_IS_NEW = "whether a row has just arrived"


@dataclass(frozen=True)
class Feeding:
    """How one run takes its rows."""

    columns: ColumnNames
    ids_may_return: bool
    until: object


def fed(
    miner: MinerState,
    new: list[pl.LazyFrame],
    waiting: pl.DataFrame | None,
    feeding: Feeding,
    context: Context,
) -> tuple[MinerState, pl.DataFrame | None]:
    """Feed rows to the miner. Return the new miner, and the rows that must wait.

    A file is read once, so its rows beyond `until` wait in the state until time gets there.
    """
    if not new and (waiting is None or feeding.until is None):
        return miner, waiting
    parts = [rows.with_columns(pl.lit(True).alias(_IS_NEW)) for rows in new]
    if waiting is not None:
        parts.insert(0, waiting.lazy().with_columns(pl.lit(False).alias(_IS_NEW)))
    rows = pl.concat(parts, how="diagonal_relaxed")
    miner, rows = with_same_types(miner, rows, feeding.columns, feeding.ids_may_return)
    layout = miner.settings.checked_layout(feeding.columns.layout(rows), feeding.until)
    if feeding.columns.order is None and miner.types and "order" not in miner.types:
        layout = replace(layout, order=None)  # the miner has had no ties broken so far

    is_later = None
    if feeding.until is not None:
        is_later = _is_beyond_until(layout)
    elif waiting is not None:
        is_later = _still_waits(rows, layout, miner.clock)
    waiting = None
    if is_later is not None:
        fields = [*layout.ids, layout.time, layout.item, layout.order]
        used = {field.name: field.expr for field in fields if field is not None}
        waiting = rows.filter(is_later).select(**used).collect()
        rows = rows.filter(~is_later)
    return updated(miner, rows, layout, context, feeding.ids_may_return), waiting


def _is_beyond_until(layout: Layout) -> pl.Expr | None:
    """Whether each row is later than `until`, or None if no row can wait.

    A row that holds a whole sequence cannot wait, and just loses its later steps.
    """
    if layout.time is None or layout.until is None or not layout.ids:
        return None
    return (layout.time.expr > pl.lit(layout.until).first()).fill_null(False)


def _still_waits(rows: pl.LazyFrame, layout: Layout, clock: pl.Series) -> pl.Expr:
    """Whether each row has waited since an earlier run, and must go on waiting.

    Rows that wait may be strays, so they are taken only once other rows have passed them.
    """
    assert layout.time is not None
    time = layout.time.expr
    latest = rows.filter(_IS_NEW).select(time.max()).collect().to_series()
    if len(clock) and clock.dtype == latest.dtype:
        latest = latest.append(clock)
    return ~pl.col(_IS_NEW) & (time > pl.lit(latest).max()).fill_null(True)
