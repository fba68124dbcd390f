"""How values of the user's types get into a result.

A Python function has one return type, but the user's ids, times and items may have any. So the
function returns *references*, and the macro looks them up: an item is a place in the list of labels
that the macro made, and so is a time in the list of times. A key is the number of an input row that
holds it.
"""

from typing import Any

import numpy as np
import polars as pl

from polars_seqmine.api.matches import FEATURES
from polars_seqmine.events.codes import codes_among, number_rows
from polars_seqmine.events.decode import nest, offsets_of
from polars_seqmine.events.times import span_dtype

# Stand-ins for the user's types.
LABEL, TIME = pl.Categorical(), pl.Datetime()
SPAN = span_dtype(TIME)  # travels as a float: microseconds, if the times are temporal

_PLAIN: dict[object, str] = {
    pl.UInt32: "UINTEGER",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.Boolean: "BOOLEAN",
    pl.Categorical: "INTEGER",
    pl.Datetime: "BIGINT",
    pl.Duration: "DOUBLE",
    pl.String: "VARCHAR",
}


def sql_type(dtype: Any) -> str:
    """The type in which the function returns such a column."""
    if isinstance(dtype, pl.List):
        return f"{sql_type(dtype.inner)}[]"
    if isinstance(dtype, pl.Struct):
        return "STRUCT(" + ", ".join(f'"{f.name}" {sql_type(f.dtype)}' for f in dtype.fields) + ")"
    return _PLAIN[dtype.base_type()]


def looked_up(value: str, dtype: object) -> str:
    """SQL that puts the user's labels, times and spans in place of the references in `value`."""
    if dtype == SPAN:
        return f"_seq_elapsed({value}, _seq_moment(1, _seq_times))"
    if dtype == TIME:
        return f"_seq_moment({value}, _seq_times)"
    if dtype == FEATURES:
        return f"map_from_entries({value})"
    if not has_labels(dtype):
        return value
    if dtype == pl.List(LABEL):
        return f"list_select(_seq_labels, {value})"
    if isinstance(dtype, pl.List):
        return f"list_transform({value}, lambda _seq_x: {looked_up('_seq_x', dtype.inner)})"
    if isinstance(dtype, pl.Struct):
        fields = (f"'{f.name}': {looked_up(f'{value}.{f.name}', f.dtype)}" for f in dtype.fields)
        return "{" + ", ".join(fields) + "}"
    return f"_seq_labels[{value}]"


def has_labels(dtype: object) -> bool:
    if isinstance(dtype, pl.Struct):
        return any(has_labels(own.dtype) for own in dtype.fields)
    return has_labels(dtype.inner) if isinstance(dtype, pl.List) else dtype == LABEL


def references(values: pl.Series, dtype: object, labels: pl.Series, times: pl.Series) -> pl.Series:
    """The inverse of `looked_up`."""
    if dtype == SPAN and values.dtype == pl.Duration:
        return values.dt.total_microseconds(fractional=True)
    if dtype == TIME and times.dtype != pl.Null:  # without times, steps have their numbers
        return pl.Series(codes_among(values, times) + 1)
    if not has_labels(dtype):
        return values
    if isinstance(dtype, pl.List):
        return nest(
            references(values.explode(empty_as_null=False), dtype.inner, labels, times),
            offsets_of(values.list.len()),
        )
    if isinstance(dtype, pl.Struct):
        fields = {
            f.name: references(values.struct[f.name], f.dtype, labels, times) for f in dtype.fields
        }
        return pl.DataFrame(fields).to_struct()
    places = pl.Series(codes_among(values, labels.cast(values.dtype, strict=False)) + 1).cast(
        pl.Int32
    )
    return places.set(values.is_null(), None) if values.has_nulls() else places


def entries(columns: pl.DataFrame, rows: int) -> pl.Series:
    """Boolean columns as a column of the type `FEATURES`."""
    names = pl.Series(columns.columns, dtype=pl.String).gather(
        np.tile(np.arange(columns.width), rows)
    )
    values = pl.Series(columns.to_numpy().ravel(), dtype=pl.Boolean)
    pairs = pl.DataFrame({"key": names, "value": values}).to_struct()
    return nest(pairs, np.arange(rows + 1) * columns.width)


def row_references(values: pl.DataFrame, given: pl.DataFrame) -> pl.Series:
    """For each row of `values`, the number of the first row of `given` that equals it, from 1."""
    names = [str(place) for place in range(values.width)]
    codes, _ = number_rows(
        pl.concat(pl.DataFrame(dict(zip(names, own, strict=True))) for own in (given, values))
    )
    # Codes are given in the order of first appearance, so their running maximum rises at each.
    return pl.Series(
        np.maximum.accumulate(codes[: len(given)]).searchsorted(codes[len(given) :]) + 1
    )
