"""The shapes of the analyses' results."""

import polars as pl

from polars_seqmine.patterns.query import pattern_schema

_FLOAT = pl.Float64()


def span_dtype(time_dtype: pl.DataType) -> pl.DataType:
    """The type of a median of the time between events."""
    if not time_dtype.is_temporal():
        return _FLOAT
    fine = time_dtype == pl.Time or getattr(time_dtype, "time_unit", None) == "ns"
    return pl.Duration("ns" if fine else "us")


def as_span(ticks: pl.Expr, time_dtype: pl.DataType) -> pl.Expr:
    """From floats that count the ticks of such a time."""
    if not time_dtype.is_temporal():
        return ticks
    if time_dtype == pl.Date:
        ticks = ticks * 86_400_000_000
    elif getattr(time_dtype, "time_unit", None) == "ms":
        ticks = ticks * 1_000
    return ticks.round().cast(pl.Int64).cast(span_dtype(time_dtype))


def match_schema(label_dtype: pl.DataType, time_dtype: pl.DataType) -> pl.Schema:
    pattern = pattern_schema(label_dtype)["pattern"]
    return pl.Schema({"pattern": pattern, "start": time_dtype, "end": time_dtype})


def funnel_schema(label_dtype: pl.DataType, time_dtype: pl.DataType) -> pl.Schema:
    return pl.Schema(
        {
            "step": pl.UInt32(),
            "pattern": pattern_schema(label_dtype)["pattern"],
            "count": pl.Int64(),
            "conversion": _FLOAT,
            "total_conversion": _FLOAT,
            "median_gap": span_dtype(time_dtype),
            "median_time": span_dtype(time_dtype),
        }
    )


def rule_schema(label_dtype: pl.DataType, time_dtype: pl.DataType) -> pl.Schema:
    pattern = pattern_schema(label_dtype)["pattern"]
    return pl.Schema(
        {
            "antecedent": pattern,
            "consequent": pattern,
            "count": pl.Int64(),
            "support": _FLOAT,
            "confidence": _FLOAT,
            "lift": _FLOAT,
            "median_gap": span_dtype(time_dtype),
            "order_lift": _FLOAT,
        }
    )


def contrast_schema(label_dtype: pl.DataType) -> pl.Schema:
    tested = dict.fromkeys(["rest_support", "odds_ratio", "p_value"], _FLOAT)
    return pl.Schema(pattern_schema(label_dtype) | tested)
