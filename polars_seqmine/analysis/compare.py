"""How far the patterns of an estimate are from those of the exact result."""

import polars as pl

COMPARISON = pl.Schema(
    {
        "misses": pl.Int64(),
        "false_finds": pl.Int64(),
        "precision": pl.Float64(),
        "recall": pl.Float64(),
        "max_support_error": pl.Float64(),
    }
)


def compare_results(found: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    """One row of errors. Both results have the columns `key`, for the pattern, and `support`."""
    found = found.unique("key", keep="first")
    truth = truth.unique("key", keep="first")
    both = found.join(truth, on="key")
    row = {
        "misses": len(truth) - len(both),
        "false_finds": len(found) - len(both),
        "precision": len(both) / len(found) if len(found) else 1.0,
        "recall": len(both) / len(truth) if len(truth) else 1.0,
        "max_support_error": (both["support"] - both["support_right"]).abs().max(),
    }
    return pl.DataFrame([row], COMPARISON)
