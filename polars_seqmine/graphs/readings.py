"""Cleans sensor readings as Campagna and Pagh do."""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import id_codes, rank_codes
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.reach import keys_and_reach
from polars_seqmine.kernels.readings import join_flicker


def clean(events: pl.DataFrame, layout: Layout, gap: int | float) -> pl.DataFrame:
    """What `sm.clean_readings` returns, from what `Layout.with_times` gave."""
    order = ["order"] if layout.order else []
    events = events.drop_nulls("item")
    codes, labels = rank_codes(events["item"])
    events = events.with_columns(item=codes, who=id_codes(events)[0])
    events = events.sort("who", "time", *order, "item")
    if order:  # one that rises throughout an id can break ties at a stay's end as well
        events = events.with_columns(
            order=pl.struct("who", "time", "order").rle_id().cast(pl.UInt32)
        )
    who, readers = events["who"].to_numpy(), events["item"].to_numpy()
    time, reach = keys_and_reach(events["time"], gap)

    # A stay is a row of readings by one reader, each close behind the one before.
    linked, repeats = np.zeros((2, len(events)), np.bool_)
    linked[1:] = (who[1:] == who[:-1]) & (time[1:] <= reach[:-1])
    repeats[1:] = linked[1:] & (readers[1:] == readers[:-1])
    stays = np.flatnonzero(~repeats)
    opens = np.ones(len(stays), np.bool_)
    join_flicker(readers[stays], linked[stays], opens)

    first = stays[opens]
    last = np.append(first[1:], len(events))[: len(first)] - 1
    one, other = readers[first], readers[last]
    zone = {"low": labels[np.minimum(one, other)], "high": labels[np.maximum(one, other)]}
    return events[first].select(
        *(pl.col(ours).alias(theirs) for ours, theirs in layout.id_names.items()),
        "time",
        events["time"][last].alias("time_end"),
        *order,
        item=pl.DataFrame(zone).to_struct(),
    )
