"""Frames of traces whose items are still codes: `codes`, `length` and `count`."""

import numpy as np
import polars as pl

from polars_seqmine.events.decode import decode, nest, offsets_of
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.traces.query import PATH_COUNTS

NO_TRACES = pl.Schema({"codes": pl.List(pl.UInt32), **PATH_COUNTS}).to_frame()


def coded_traces(codes: UInt32s, lengths: Int64s, counts: Int64s) -> pl.DataFrame:
    """The frame of some traces whose codes lie end to end."""
    lists = nest(pl.Series(codes), offsets_of(lengths))
    return pl.DataFrame({"codes": lists, "length": lengths.astype(np.uint32), "count": counts})


def best_traces(traces: pl.DataFrame, top_k: int | None) -> pl.DataFrame:
    """The first `top_k` traces by count descending, then length, then trace."""
    ordered = traces.sort("count", "length", "codes", descending=[True, False, False])
    return ordered if top_k is None else ordered.head(min(top_k, len(ordered)))


def with_labels(traces: pl.DataFrame, labels: pl.Series) -> pl.DataFrame:
    """The frame with the column `trace`, of labels, in place of `codes`."""
    codes = traces["codes"].explode(empty_as_null=False).to_numpy()
    trace = decode(labels, codes, offsets_of(traces["length"]))
    return traces.with_columns(codes=trace).rename({"codes": "trace"})
