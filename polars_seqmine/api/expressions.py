"""The expression that looks for a pattern in a column of sequences."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import Column, as_expr
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.patterns.given import check_is_pattern


def contains(
    sequence: pl.Expr, pattern: Sequence[Any] | pl.Series, times: Column | None, limits: TimeLimits
) -> pl.Expr:
    check_is_pattern(pattern)
    if times is None and limits.gaps:
        raise InputValueError(f"{', '.join(limits.gaps)} needs times=, the steps' times.")
    columns = {"sequence": sequence} | ({} if times is None else {"times": as_expr("times", times)})

    def run(batch: Sequence[pl.Series]) -> pl.Series:
        from polars_seqmine.patterns.contains import contains

        return contains(pl.DataFrame(dict(zip(columns, batch, strict=True))), pattern, limits)

    return pl.map_batches(list(columns.values()), run, pl.Boolean, is_elementwise=True)
