"""Regroups a table of events into a row per id."""

import polars as pl

from polars_seqmine.events.layout import Layout


def sequences_schema(layout: Layout) -> pl.Schema:
    lists = {"sequence": pl.List(pl.List(layout.label_dtype)), "times": pl.List(layout.time_dtype)}
    return pl.Schema({field.name: field.dtype for field in layout.ids} | lists)


def regroup(events: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """What `sm.sequences` returns, from what `Layout.events` gave."""
    schema = sequences_schema(layout)
    if events.is_empty():
        return schema.to_frame()
    ids, moment = layout.id_columns, ["time", "order"] if layout.order else ["time"]
    filled = pl.col("item").list.len() > 0
    times = pl.col("time").filter(filled) if layout.time else pl.int_range(filled.sum())
    return (
        events.lazy()
        .group_by(*ids, *moment)
        .agg(pl.col("item").drop_nulls().unique().sort())
        .sort(*ids, *moment)
        .group_by(ids, maintain_order=True)
        .agg(sequence=pl.col("item").filter(filled), times=times)
        .rename(layout.id_names)
        .collect()
    )
