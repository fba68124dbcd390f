"""Traces in codes: a frame of `codes` (a list), `length` and `count`. And the result from it."""

import numpy as np
import polars as pl

from polars_seqmine.events.decode import decode, nest
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.graphs.query import PATH_COUNTS
from polars_seqmine.kernels.jit import Int64s, UInt32s

NO_TRACES = pl.Schema({"codes": pl.List(pl.UInt32), **PATH_COUNTS}).to_frame()


def coded_traces(codes: UInt32s, lengths: Int64s, counts: Int64s) -> pl.DataFrame:
    lists = nest(pl.Series(codes), offsets_of(lengths))
    return pl.DataFrame({"codes": lists, "length": lengths.astype(np.uint32), "count": counts})


def first_rows(traces: pl.DataFrame, top_k: int | None) -> pl.DataFrame:
    """By count descending, length ascending, trace ascending."""
    ordered = traces.sort("count", "length", "codes", descending=[True, False, False])
    return ordered if top_k is None else ordered.head(min(top_k, len(ordered)))


def with_labels(traces: pl.DataFrame, labels: pl.Series) -> pl.DataFrame:
    offsets = offsets_of(traces["length"])
    trace = decode(labels, traces["codes"].explode().to_numpy(), offsets)
    return traces.with_columns(codes=trace).rename({"codes": "trace"})
