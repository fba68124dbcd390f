"""Regroups events into sequences and sessions, in plain Polars."""

from collections import Counter
from collections.abc import Sequence

import polars as pl

from polars_seqmine.events.columns import Field, schema_of, with_fields
from polars_seqmine.events.layout import Layout, event_layout
from polars_seqmine.events.times import Ticks


def sequences_schema(layout: Layout) -> pl.Schema:
    lists = {"sequence": pl.List(pl.List(layout.label_dtype)), "times": pl.List(layout.time_dtype)}
    return pl.Schema({**schema_of(layout.ids), **lists})


def sequence_of(events: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Each list of events as a sequence. An event is a struct of `item`, `time` and `order`."""

    def as_rows(lists: pl.Series) -> pl.LazyFrame:
        return (
            lists.alias("event")
            .to_frame()
            .lazy()
            .with_row_index("id")
            .explode("event", empty_as_null=False)
            .unnest("event")
        )

    empty = as_rows(pl.Series(dtype=dtype))
    time, order = (name if name in empty.collect_schema() else None for name in ("time", "order"))
    layout = event_layout(empty, "id", time, "item", order)
    steps = sequences_schema(layout)["sequence"]

    def run(lists: pl.Series) -> pl.Series:
        numbered = layout.numbered(layout.select(as_rows(lists)).collect())
        found = regroup(layout.flatten(numbered, Counter()), layout)
        rows = lists.alias("event").to_frame().with_row_index("id0").select("id0")
        return rows.join(found, "id0", "left", maintain_order="left")["sequence"].fill_null([])

    return events.map_batches(run, steps, is_elementwise=True)


def regroup(events: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """What `sm.sequences` returns for a table of events, with the ids under our names."""
    schema = sequences_schema(layout)
    if events.is_empty():
        return pl.DataFrame(
            schema=dict(
                zip([*layout.id_columns, "sequence", "times"], schema.dtypes(), strict=True)
            )
        )
    ids, moment = layout.id_columns, ["time", "order"] if layout.order else ["time"]
    filled = pl.col("item").list.len() > 0
    times = (
        pl.col("time").filter(filled) if layout.time else pl.int_range(filled.sum(), dtype=pl.Int64)
    )
    return (
        events.lazy()
        .group_by(*ids, *moment)
        .agg(pl.col("item").drop_nulls().unique().sort())
        .sort(*ids, *moment)
        .group_by(ids, maintain_order=True)
        .agg(sequence=pl.col("item").filter(filled), times=times)
        .collect()
    )


def opens_session(
    time: pl.Expr, dtype: pl.DataType, gap: Ticks, id: pl.Expr | None = None
) -> pl.Expr:
    """Of rows in the order of id and time, each id's first, and those after a longer silence."""
    exact_dtype = dtype if dtype.is_float() else pl.Int128()
    exact = time.to_physical().cast(exact_dtype)
    opens = (exact != exact.shift()) & (exact.diff() > pl.lit(gap, exact_dtype))
    return (opens if id is None else opens | (id != id.shift())).fill_null(True)


def with_sessions(
    frame: pl.LazyFrame, ids: Sequence[Field], time: Field, gap: Ticks
) -> pl.LazyFrame:
    """Add the time of the first event since the id was last silent for longer than `gap`."""
    # The user's expressions are for the whole frame, so they cannot go inside the window.
    staged, fields = with_fields(frame, [*ids, time])
    *keys, clock = (
        pl.col(name).fill_nan(None) if field.dtype.is_float() else pl.col(name)
        for name, field in fields.items()
    )
    opens = opens_session(clock, time.dtype, gap)
    start = pl.when(opens).then(clock).forward_fill().over(keys, order_by=clock)
    present = [column.is_not_null() for column in (*keys, clock)]
    return staged.with_columns(session=pl.when(present).then(start)).drop(list(fields))
