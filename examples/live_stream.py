"""A shop's visits, mined a day at a time by a miner that is saved each night."""

import tempfile
from pathlib import Path

import polars as pl

import polars_seqmine as sm

events = sm.datasets.shop(30_000)
with tempfile.TemporaryDirectory() as folder:
    state = Path(folder, "miner.state")
    sm.SSBE(min_support=0.05, close_after="30m").save(state)
    for (day,), rows in events.group_by(pl.col("time").dt.date(), maintain_order=True):
        miner = sm.SSBE.load(state)
        miner.update(rows, until=day)  # so that a lone visit after quiet days is no stray
        miner.save(state)

journeys = miner.result().filter(pl.col("length") >= 4)
with pl.Config(fmt_str_lengths=60):
    print(journeys.select(pl.col("pattern").seq.format(), "count_lower", "count_upper", "certain"))
