"""What a caller asks about traces, and the shapes of the answers."""

from dataclasses import dataclass

import polars as pl

from polars_seqmine.patterns.query import smallest_count

EDGES = pl.Schema({"source": pl.UInt32(), "target": pl.UInt32()})
PATH_COUNTS = pl.Schema({"length": pl.UInt32(), "count": pl.Int64()})


@dataclass(frozen=True)
class Sampling:
    """The checked options of `method="sample"`."""

    oversampling: float | None
    confidence: float
    seed: int


@dataclass(frozen=True)
class TraceQuery:
    """The checked options of `traces`. None means no limit."""

    min_length: int
    max_length: int
    min_count: int | None
    min_frequency: float | None
    top_k: int | None
    max_patterns: int | None
    sampling: Sampling | None  # None for the exact search

    def threshold(self, total: int) -> int:
        """The smallest count that is frequent among `total` paths."""
        if self.min_frequency is None:
            return self.min_count or 1
        return smallest_count(self.min_frequency, total)


def trace_schema(label_dtype: pl.DataType) -> pl.Schema:
    return pl.Schema({"trace": pl.List(label_dtype), **PATH_COUNTS})


def path_schema(label_dtype: pl.DataType) -> pl.Schema:
    columns = {"trace": pl.List(label_dtype), "length": pl.UInt32(), "path": pl.List(pl.UInt32)}
    return pl.Schema(columns)
