"""How far one result is from another."""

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
    """Both have the columns `key` and `support`."""
    found, truth = found.unique("key", keep="first"), truth.unique("key", keep="first")
    both = found.join(truth, on="key")
    row = (
        len(truth) - len(both),
        len(found) - len(both),
        len(both) / len(found) if len(found) else 1.0,
        len(both) / len(truth) if len(truth) else 1.0,
        (both["support"] - both["support_right"]).abs().max(),
    )
    return pl.DataFrame([row], COMPARISON, orient="row")
