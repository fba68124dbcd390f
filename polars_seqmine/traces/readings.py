"""Cleans sensor readings as Campagna and Pagh do."""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import rank_codes, rank_rows
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.sequences import opens_session
from polars_seqmine.events.times import Ticks
from polars_seqmine.kernels.traces.readings import join_flicker


def clean(events: pl.DataFrame, layout: Layout, gap: Ticks) -> pl.DataFrame:
    """What `sm.clean_readings` returns, from what `Layout.with_times` gave."""
    order = ["order"] if layout.order else []
    events = events.drop_nulls("item")
    codes, labels = rank_codes(events["item"])
    events = events.with_columns(item=codes, who=rank_rows(events[layout.id_columns])[0])
    events = events.sort("who", "time", *order, "item")
    if order:  # one that rises throughout an id can break ties at a stay's end as well
        events = events.with_columns(
            order=pl.struct("who", "time", "order").rle_id().cast(pl.UInt32)
        )
    apart = opens_session(pl.col("time"), layout.time_dtype, gap, pl.col("who"))
    linked, readers = ~events.select(apart).to_series().to_numpy(), events["item"].to_numpy()

    # A stay is a row of readings by one reader, each close behind the one before.
    stays = np.flatnonzero(~linked | (readers != np.roll(readers, 1)))
    opens = np.ones(len(stays), np.bool_)
    join_flicker(readers[stays], linked[stays], opens)

    first = stays[opens]
    last = np.append(first[1:], len(events))[: len(first)] - 1
    one, other = readers[first], readers[last]
    zone = {"low": labels[np.minimum(one, other)], "high": labels[np.maximum(one, other)]}
    return events[first].select(
        *layout.id_columns,
        "time",
        events["time"][last].alias("time_end"),
        *order,
        item=pl.DataFrame(zone).to_struct(),
    )
