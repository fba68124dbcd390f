"""The columns that every miner adds when its counts are estimates."""

import polars as pl

BOUNDS = pl.Schema({"count_lower": pl.Int64(), "count_upper": pl.Int64(), "certain": pl.Boolean()})


def with_bounds(estimates: pl.DataFrame, threshold: int) -> pl.DataFrame:
    """Add `certain` to a frame that has the two bounds, and put those three columns last."""
    certain = pl.col("count_lower") >= pl.lit(min(threshold, 2**63), pl.Int128)
    return estimates.select(pl.exclude(*BOUNDS), "count_lower", "count_upper", certain=certain)
