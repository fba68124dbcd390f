"""DuckDB's values, which arrive as Arrow, in the types that the operations take."""

from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.decode import nest
from polars_seqmine.events.offsets import offsets_of

_DAY = 86_400 * 10**6  # microseconds
_INTERVAL = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])
_MONTHS = "A month is no fixed span of time. Write INTERVAL 30 DAY."


def to_series(array: Any, any_interval: bool = False) -> pl.Series:
    """An INTERVAL becomes a Duration, an ENUM an Enum, and a HUGEINT an Int128.

    With `any_interval`, a month is 30 days, and no error.
    """
    kind = array.type
    if pa.types.is_interval(kind):
        parts = np.frombuffer(array.buffers()[1] or b"", _INTERVAL, len(array) + array.offset)
        parts, present = parts[array.offset :], pl.Series(array.is_valid())
        if not any_interval and parts["months"][present.to_numpy()].any():
            raise InputValueError(_MONTHS)
        days = parts["days"] + 30 * parts["months"].astype(np.int64)
        ticks = pl.Series(days * _DAY + parts["nanoseconds"] // 1_000).cast(pl.Duration("us"))
        return _where(present, ticks)
    if pa.types.is_dictionary(kind):
        labels = pl.Series(array.dictionary, dtype=pl.String)
        return labels.cast(pl.Enum(labels)).gather(pl.Series(array.indices))
    if pa.types.is_decimal(kind) and (kind.precision, kind.scale) == (38, 0):
        return pl.Series(array).cast(pl.Int128)
    if pa.types.is_struct(kind):
        fields = zip(kind.names, array.flatten(), strict=True)
        table = pl.DataFrame({name: to_series(field, any_interval) for name, field in fields})
        return _where(pl.Series(array.is_valid()), table.to_struct())
    if pa.types.is_map(kind):
        entry = pa.struct([kind.key_field, kind.item_field])
        return to_series(array.cast(pa.list_(entry)), any_interval)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        offsets = offsets_of(pa.compute.list_value_length(array).fill_null(0))
        lists = nest(to_series(array.flatten(), any_interval), offsets)
        return _where(pl.Series(array.is_valid()), lists)
    return pl.Series(array)


def _where(present: pl.Series, values: pl.Series) -> pl.Series:
    return values if present.all() else pl.select(pl.when(present).then(values)).to_series()


def to_argument(value: Any) -> Any:
    """From what `as_py` gives for a constant."""
    if isinstance(value, pa.MonthDayNano):
        if value.months:
            raise InputValueError(_MONTHS)
        span = value.days * _DAY * 1_000 + value.nanoseconds
        return f"{span}ns" if span % 10**9 else f"{span // 10**9}s"
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return [to_argument(element) for element in value] if isinstance(value, list) else value


def without_decimals(times: pl.Series) -> pl.Series:
    """A number with a point is a DECIMAL in SQL, and as a time it means a float."""
    if times.dtype == pl.Decimal:
        return times.cast(pl.Float64)
    return times.cast(pl.List(pl.Float64)) if times.dtype == pl.List(pl.Decimal) else times
