"""The journeys of a web shop's visitors, from generated page views."""

import polars as pl

import polars_seqmine as sm

events = sm.datasets.shop()
journeys = sm.prefixspan(events, top_k=10, min_length=4, kind="closed", repeats=False)

print(f"{len(events):,} page views by {events['id'].n_unique():,} visitors. Their common journeys:")
with pl.Config(fmt_str_lengths=80, tbl_hide_column_data_types=True):
    print(journeys.with_columns(pl.col("pattern").seq.format()))
