"""Builds columns of lists from codes and offsets, with no Python object per value."""

import polars as pl
import pyarrow as pa

from polars_seqmine.kernels.jit import Int64s, UInt32s


def decode(labels: pl.Series, codes: UInt32s, *offsets: Int64s) -> pl.Series:
    """The labels of `codes`, in one level of lists for each of `offsets`, innermost first."""
    return nest(labels.gather(pl.Series(codes)), *offsets)


def nest(values: pl.Series, *offsets: Int64s) -> pl.Series:
    portable = values.cast(_for_arrow(values.dtype)).rechunk()
    array, dtype = portable.to_arrow(compat_level=pl.CompatLevel.newest()), values.dtype
    for bounds in offsets:
        buffers = [None, pa.py_buffer(bounds)]
        kind = pa.large_list(array.type)
        array = pa.Array.from_buffers(kind, len(bounds) - 1, buffers, children=[array])
        dtype = pl.List(dtype)
    return pl.Series(array).cast(dtype)  # Arrow forgets which Enum or Categories it was


def _for_arrow(dtype: pl.DataType) -> pl.DataType:
    """Arrow has no 128-bit integers, so they travel as text."""
    if isinstance(dtype, pl.Struct):
        fields = pl.Schema(dtype.to_schema())
        return pl.Struct({name: _for_arrow(field) for name, field in fields.items()})
    return pl.String() if dtype in (pl.Int128, pl.UInt128) else dtype
