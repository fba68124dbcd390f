"""The same question of a sample and of all the data, and how far the answers differ."""

import polars as pl

import polars_seqmine as sm

events = sm.datasets.shop(200_000)
estimated = sm.prefixspan(events, min_support=0.09, min_length=4, error=0.02)
exact = sm.prefixspan(events, min_support=0.09, min_length=4)

with pl.Config(fmt_str_lengths=60):
    print(estimated.with_columns(pl.col("pattern").seq.format()).drop("length"))
print(sm.compare(estimated, exact).row(0, named=True))
