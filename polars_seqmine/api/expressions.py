"""The expression that looks for a pattern in a column of sequences."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.columns import Column, as_expr
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.patterns.given import is_several


def contains(
    sequence: pl.Expr, pattern: Sequence[Any] | pl.Series, times: Column | None, limits: TimeLimits
) -> pl.Expr:
    if not is_several(pattern):
        raise InputTypeError(f"pattern is a list of steps, such as ['a', 'b'], not {pattern!r}.")
    if times is None and limits.gaps:
        raise InputValueError(f"{', '.join(limits.gaps)} needs times=, the steps' times.")
    columns = {"sequence": sequence} | ({} if times is None else {"times": as_expr("times", times)})

    def run(batch: Sequence[pl.Series]) -> pl.Series:
        from polars_seqmine.patterns.contains import contains

        return contains(pl.DataFrame(dict(zip(columns, batch, strict=True))), pattern, limits)

    return pl.map_batches(list(columns.values()), run, pl.Boolean, is_elementwise=True)
