"""Compiles the kernels ahead of their first use."""

import warnings
from pathlib import Path

import polars as pl

from polars_seqmine.api.events import clean_readings
from polars_seqmine.api.findings import contrast, rules, summarize
from polars_seqmine.api.matches import matches
from polars_seqmine.api.miners import ssbe
from polars_seqmine.api.patterns import prefixspan
from polars_seqmine.api.sampling import reservoir, sample
from polars_seqmine.api.traces import traces
from polars_seqmine.errors import SeqMineWarning


def compile() -> Path:
    """Compile every kernel now, so that no later call or process has to.

    Run it when an image is built. The machine code is for this processor model, unless
    `NUMBA_CPU_NAME` names another.

    Returns:
        The folder that holds the machine code. It may be read-only afterwards.
    """
    import numpy as np

    from polars_seqmine.kernels.cache import folder_in_use
    from polars_seqmine.kernels.patterns.halves import count_frequent

    # Each kernel has one signature, so any call that reaches it will do.
    row = pl.int_range(2_400)
    item = pl.when(row % 4 < 2).then(row % 4).otherwise(row // 8 + 2)
    events = pl.select(id=row // 4, time=row % 4, item=item.cast(pl.String))
    with warnings.catch_warnings(action="ignore", category=SeqMineWarning):
        prefixspan(events, min_count=1, kind="closed")
        prefixspan(events, min_count=9, max_gap=1)
        prefixspan(events, top_k=9, min_length=2, memory_limit=1)
        prefixspan(pl.concat([events] * 30), top_k=1)  # too many rows to sort at once
        rules(events, top_k=3)
        rules(events, top_k=3, max_gap=1)
        contrast(events, by=pl.col("id") % 2, top_k=3)
        summarize(events)
        matches(events, "0 -> 1", occurrences="disjoint")
        ssbe(events, min_support=0.5, batch_size=100)
        sample(events, n=9, id=["id", "item"])
        reservoir(events, capacity=9)
        clean_readings(events, max_gap=1)
        traces(events, max_gap=1, max_length=3, top_k=3, memory_limit=1)
        traces(events, max_gap=1, max_length=3, min_count=500, method="sample")
        traces(events, edges=pl.DataFrame({"source": [0], "target": [1]}), max_length=2, top_k=1)
    half = np.zeros((1, 1), np.uint8)
    count_frequent(half, half, 1)  # only a refusal reaches it
    return folder_in_use()
