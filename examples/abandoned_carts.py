"""What do visitors do after checkout, when they never pay? One lazy dataframe chain."""

import polars as pl

import polars_seqmine as sm

pages = pl.col("sequence").seq
after_checkout = (
    sm.datasets.shop()
    .lazy()
    .pipe(sm.sequences)
    .filter(pages.contains(["checkout"]) & ~pages.contains(["checkout", "pay"]))
    .pipe(sm.prefixspan, sequence="sequence", first_item="checkout", min_length=2, top_k=5)
    .select(pl.col("pattern").seq.format(), "count", "support")
)
with pl.Config(fmt_str_lengths=60):
    print(after_checkout.collect())
