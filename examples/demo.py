"""The journeys of a web shop's visitors, from generated page views."""

import polars as pl

import polars_seqmine as sm

events = sm.datasets.shop()
journeys = sm.prefixspan(events, min_support=0.09, min_length=4)

print(f"{len(events):,} page views by {events['id'].n_unique():,} visitors. Their common journeys:")
with pl.Config(tbl_rows=30, fmt_str_lengths=80, tbl_hide_column_data_types=True):
    print(journeys.with_columns(pl.col("pattern").seq.format()))
