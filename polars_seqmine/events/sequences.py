"""Regroups events into a list of steps for each id."""

from collections import Counter
from typing import TYPE_CHECKING

import polars as pl

from polars_seqmine.events.columns import inner_dtype, schema_of
from polars_seqmine.events.layout import Layout, event_layout
from polars_seqmine.runtime.context import Context, pool_size

if TYPE_CHECKING:
    from polars_seqmine.events.encode import Piece


def sequences_schema(layout: Layout) -> pl.Schema:
    """The columns of `sm.sequences`."""
    lists = {"sequence": pl.List(pl.List(layout.label_dtype)), "times": pl.List(layout.time_dtype)}
    return pl.Schema({**schema_of(layout.ids), **lists})


def regroup(events: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """A row for each id of a table of events, in order: its `id0`, …, `sequence` and `times`."""
    piece = _encoded(events, layout, with_times=True)
    return piece.keys.hstack(piece.encoded.as_lists())


def sequence_of(lists: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Turn each list of events into a sequence. An event is a struct of `item`, `time`, `order`."""
    no_events = pl.Series(dtype=inner_dtype(dtype)).struct.unnest().lazy().with_row_index("id")
    names = no_events.collect_schema().names()
    time = "time" if "time" in names else None
    order = "order" if "order" in names else None
    layout = event_layout(no_events, "id", time, "item", order)

    def regroup_lists(column: pl.Series) -> pl.Series:
        from polars_seqmine.events.decode import unnest

        structs, groups = unnest(column)
        rows = layout.numbered(structs.struct.unnest().hstack([pl.Series("id0", groups)]))
        piece = _encoded(layout.flatten(rows, Counter()), layout, with_times=False)
        found = piece.keys.hstack(piece.encoded.as_lists())
        if len(found) == len(column):
            return found["sequence"]
        every_group = pl.select(id0=pl.int_range(len(column), dtype=pl.UInt32))
        return every_group.join(found, "id0", "left", maintain_order="left")["sequence"].fill_null(
            []
        )

    steps = sequences_schema(layout)["sequence"]
    return lists.map_batches(regroup_lists, steps, is_elementwise=True)


def _encoded(events: pl.DataFrame, layout: Layout, with_times: bool) -> "Piece":
    from polars_seqmine.events.encode import Encoding, encode

    encoding = Encoding(times=with_times, keys=True, in_id_order=True)
    return encode(layout, encoding, events, Context(pool_size()))
