"""A first look at a web shop's page views: discover, ask and map."""

import polars as pl

import polars_seqmine as sm

events = sm.datasets.shop()
pl.Config(fmt_str_lengths=80, float_precision=2, tbl_hide_column_data_types=True)
print(f"{len(events):,} generated page views by {events['id'].n_unique():,} visitors.")

print("\nDiscover: the journeys that describe them.")
print(sm.summarize(events).select(pl.col("pattern").seq.format(), "count", "support"))

print("\nAsk: who pays within an hour of the cart, without asking for help?")
funnel = sm.funnel(events, "cart -> !help -> pay[..1h]")
print(funnel.select("pattern", "count", "conversion", "median_gap"))

print("\nMap: what comes directly after the checkout?")
moves = sm.transitions(events).filter(source="checkout")
print(moves.select("target", "occurrences", "share", "median_gap").head(5))
