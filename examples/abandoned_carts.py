"""What do visitors do after a cart that they never pay for? One lazy dataframe chain."""

import polars as pl

import polars_seqmine as sm

instead = (
    sm.datasets.shop()
    .lazy()
    .pipe(sm.around, "!pay -> cart -> !pay", before=0)
    .pipe(sm.summarize)
    .select(pl.col("pattern").seq.format(), "count", "support")
)
with pl.Config(fmt_str_lengths=60):
    print(instead.collect())
