"""Sessions, in plain Polars expressions."""

from collections.abc import Sequence

import polars as pl

from polars_seqmine.events.columns import Field, with_fields


def with_sessions(
    frame: pl.LazyFrame, ids: Sequence[Field], time: Field, gap: int | float
) -> pl.LazyFrame:
    """Add the time of the first event since the id was last silent for longer than `gap`."""
    # The user's expressions are for the whole frame, so they cannot go inside the window.
    staged, fields = with_fields(frame, [*ids, time])
    *keys, clock = (
        pl.col(name).fill_nan(None) if field.dtype.is_float() else pl.col(name)
        for name, field in fields.items()
    )
    wide = pl.Float64() if time.dtype.is_float() else pl.Int128()
    exact = clock.to_physical().cast(wide)
    opens = (exact != exact.shift()) & (exact.diff() > pl.lit(gap, wide))
    start = pl.when(opens.fill_null(True)).then(clock).forward_fill().over(keys, order_by=clock)
    present = [column.is_not_null() for column in (*keys, clock)]
    return staged.with_columns(session=pl.when(present).then(start)).drop(list(fields))
