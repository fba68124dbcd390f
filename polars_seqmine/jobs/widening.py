"""Brings a job's new rows and its miner to the same types, wherever that changes no value."""

from dataclasses import replace

import polars as pl

from polars_seqmine.events.columns import is_text
from polars_seqmine.io.names import column_named
from polars_seqmine.streams import saving
from polars_seqmine.streams.miner import MinerState
from polars_seqmine.streams.settings import ColumnNames


def with_same_types(
    miner: MinerState, rows: pl.LazyFrame, columns: ColumnNames, ids_may_return: bool
) -> tuple[MinerState, pl.LazyFrame]:
    """Cast each column to the miner's type, or else what the miner holds to the column's type."""
    schema = rows.collect_schema()
    names = {f"id{place}": name for place, name in enumerate(columns.id)}
    names |= {"item": columns.item} | ({"time": columns.time} if columns.time else {})
    for role, name in names.items():
        if name not in schema or not _are_akin(schema[name], miner.types.get(role, pl.Null())):
            continue
        new, held = schema[name], miner.types[role]
        column = column_named(rows, name)
        cast = column.cast(held, strict=False)
        if rows.select(cast.cast(new, strict=False).eq_missing(column).all()).collect().item():
            rows = rows.with_columns(cast)
        elif role == "time" or (new.is_integer() and held.is_integer()):
            miner = saving.recast(miner, role, new)
        elif role != "item" and is_text(new) and (miner.sessions or ids_may_return):
            # Text has other hashes, so the ids that are held only as hashes are not known again.
            miner = saving.recast(miner, role, new)
            miner = replace(miner, sessions=miner.sessions and miner.sessions.forgetting_all())
    return miner, rows


def _are_akin(new: pl.DataType, held: pl.DataType) -> bool:
    """Whether two types differ, but a value can mean the same in both."""
    if new == held:
        return False
    if {new.base_type(), held.base_type()} <= {pl.Datetime, pl.Date}:
        return bool(getattr(new, "time_zone", None)) == bool(getattr(held, "time_zone", None))
    if is_text(new) or is_text(held):
        return all(is_text(dtype) or dtype.is_integer() for dtype in (new, held))
    return new.is_numeric() and held.is_numeric()
