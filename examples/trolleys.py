"""Where baggage trolleys go, from raw RFID readings."""

import polars as pl

import polars_seqmine as sm

readings = sm.datasets.baggage(300)
stays = sm.clean_readings(readings, max_gap="20m")
zone = pl.col("item").struct
overlaps = stays.filter(zone["low"] != zone["high"])
print(
    f"{len(readings):,} readings are {len(stays):,} stays, {len(overlaps):,} between two readers."
)

named = stays.with_columns(
    item=pl.when(zone["low"] == zone["high"])
    .then(pl.format("{}", zone["low"]))
    .otherwise(pl.format("{}/{}", zone["low"], zone["high"]))
)
routes = sm.traces(named, time_end="time_end", max_gap="20m", min_length=4, max_length=4, top_k=5)
print("The busiest routes past four readers:")
print(routes.with_columns(pl.col("trace").seq.format()))
