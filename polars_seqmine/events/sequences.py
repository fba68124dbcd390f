"""Regroups a table of events into a row per id."""

from collections import Counter

import polars as pl

from polars_seqmine.events.layout import Layout, event_layout


def sequences_schema(layout: Layout) -> pl.Schema:
    lists = {"sequence": pl.List(pl.List(layout.label_dtype)), "times": pl.List(layout.time_dtype)}
    return pl.Schema({field.name: field.dtype for field in layout.ids} | lists)


def sequence_of(events: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Each list of events as a sequence. An event is a struct of `item`, `time` and `order`."""

    def as_rows(lists: pl.Series) -> pl.LazyFrame:
        return (
            lists.alias("event")
            .to_frame()
            .lazy()
            .with_row_index("id")
            .explode("event")
            .unnest("event")
        )

    empty = as_rows(pl.Series(dtype=dtype))
    time, order = (name if name in empty.collect_schema() else None for name in ("time", "order"))
    layout = event_layout(empty, "id", time, "item", order)
    steps = sequences_schema(layout)["sequence"]

    def run(lists: pl.Series) -> pl.Series:
        found = regroup(layout.flatten(layout.select(as_rows(lists)).collect(), Counter()), layout)
        rows = lists.alias("event").to_frame().with_row_index("id").select("id")
        return rows.join(found, "id", "left", maintain_order="left")["sequence"].fill_null([])

    return events.map_batches(run, steps, is_elementwise=True)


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
