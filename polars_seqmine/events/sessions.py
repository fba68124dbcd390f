"""Sessions, as a plain Polars expression."""

from collections.abc import Sequence

import polars as pl

from polars_seqmine.events.columns import Field


def session_start(ids: Sequence[Field], time: Field, gap: int | float) -> pl.Expr:
    """The time of the first event since the id was last silent for longer than `gap`."""
    wide = pl.Float64() if time.dtype.is_float() else pl.Int128()
    known = time.expr.fill_nan(None) if time.dtype.is_float() else time.expr
    exact = known.to_physical().cast(wide)
    opens = (exact != exact.shift()) & (exact.diff() > pl.lit(gap, wide))
    start = pl.when(opens.fill_null(True)).then(known).forward_fill()
    keys = [field.expr for field in ids]
    present = [
        field.expr.is_not_nan() if field.dtype.is_float() else field.expr.is_not_null()
        for field in (*ids, time)
    ]
    return pl.when(present).then(start.over(keys, order_by=known))
