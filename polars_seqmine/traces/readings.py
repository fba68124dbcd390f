"""Cleans sensor readings as Campagna and Pagh do."""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import rank_codes, rank_rows
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.sessions import opens_session
from polars_seqmine.events.times import Ticks
from polars_seqmine.kernels.traces.readings import join_flicker


def clean(events: pl.DataFrame, layout: Layout, gap: Ticks) -> pl.DataFrame:
    """Merge repeated readings, and flicker between two readers. The events are `with_times`."""
    order = ["order"] if layout.order else []
    events = events.drop_nulls("item")
    codes, labels = rank_codes(events["item"])
    tags, _ = rank_rows(events[layout.id_columns])
    events = events.with_columns(item=codes, tag=tags).sort("tag", "time", *order, "item")
    if order:  # an order that rises throughout an id can break ties at a stay's end as well
        events = events.with_columns(
            order=pl.struct("tag", "time", "order").rle_id().cast(pl.UInt32)
        )
    is_apart = opens_session(pl.col("time"), layout.time_dtype, gap, pl.col("tag"))
    linked = ~events.select(is_apart).to_series().to_numpy()
    readers = events["item"].to_numpy()

    # A stay is a series of readings by one reader, each close behind the one before.
    stays = np.flatnonzero(~linked | (readers != np.roll(readers, 1)))
    opens = np.ones(len(stays), np.bool_)
    join_flicker(readers[stays], linked[stays], opens)

    first = stays[opens]
    last = np.append(first[1:], len(events))[: len(first)] - 1
    low, high = np.sort([readers[first], readers[last]], axis=0)
    zone = {"low": labels[low], "high": labels[high]}
    return events[first].select(
        *layout.id_columns,
        "time",
        events["time"][last].alias("time_end"),
        *order,
        item=pl.DataFrame(zone).to_struct(),
    )
