"""Lists as flat values with offsets, and columns of lists from them, with no Python objects."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import ArrayLike

from polars_seqmine.events.codes import bytes_of, gathered
from polars_seqmine.kernels.jit import Int64s, UInt32s, UInt64s


def offsets_of(sizes: ArrayLike) -> Int64s:
    """Where lists of these sizes begin when laid end to end, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(np.asarray(sizes), dtype=np.int64)])


def positions_of(firsts: ArrayLike, sizes: Int64s) -> Int64s:
    """The positions in each run of `sizes[i]` from `firsts[i]` on, end to end."""
    shifts: Int64s = np.repeat(np.asarray(firsts) - offsets_of(sizes)[:-1], sizes)
    return np.arange(len(shifts)) + shifts


def decode(labels: pl.Series, codes: UInt32s, *offsets: Int64s) -> pl.Series:
    """The labels of `codes`, in one level of lists for each of `offsets`, innermost first."""
    return nest(gathered(labels, codes), *offsets)


def nest(values: pl.Series, *offsets: Int64s) -> pl.Series:
    """The values in one level of lists for each of `offsets`, innermost first."""
    portable = values.cast(_for_arrow(values.dtype)).rechunk()
    array = portable.to_arrow(compat_level=pl.CompatLevel.newest())
    dtype = values.dtype
    for bounds in offsets:
        buffers = [None, pa.py_buffer(bounds)]
        kind = pa.large_list(array.type)
        array = pa.Array.from_buffers(kind, len(bounds) - 1, buffers, children=[array])
        dtype = pl.List(dtype)
    return from_arrow(array).cast(dtype)  # Arrow forgets which Enum or Categories it was


def unnest(lists: pl.Series) -> tuple[pl.Series, UInt32s]:
    """The values of a column of lists, end to end, and the number of the list that each is from."""
    sizes = lists.list.len().fill_null(0).to_numpy()
    values = lists.explode(empty_as_null=False, keep_nulls=False)
    return values, np.repeat(np.arange(len(lists), dtype=np.uint32), sizes)


def as_bytes(words: UInt32s, offsets: Int64s) -> pl.Series:
    """Lists of numbers as a Binary column, which sorts as they do and is quicker to compare."""
    buffers = [None, pa.py_buffer(offsets * 4), pa.py_buffer(words.astype(">u4"))]
    return pl.Series(pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers))


def from_bytes(lists: pl.Series) -> tuple[UInt32s, Int64s]:
    """The inverse of `as_bytes`."""
    data, offsets = bytes_of(lists)
    return data[offsets[0] : offsets[-1]].view(">u4").astype(np.uint32), (offsets - offsets[0]) // 4


def booleans(words: UInt64s, size: int) -> pl.Series:
    """A Boolean column from its bits."""
    return pl.Series(pa.Array.from_buffers(pa.bool_(), size, [None, pa.py_buffer(words)]))


def from_arrow(array: Any) -> pl.Series:
    """A Series by Arrow's C interface. Given the array itself, Polars would import more PyArrow."""
    return pl.Series(SimpleNamespace(__arrow_c_array__=array.__arrow_c_array__))


def _for_arrow(dtype: pl.DataType) -> pl.DataType:
    """The type in which values go through Arrow. It has no 128-bit integers, so those are text."""
    if isinstance(dtype, pl.Struct):
        fields = pl.Schema(dtype.to_schema())
        return pl.Struct({name: _for_arrow(field) for name, field in fields.items()})
    return pl.String() if dtype in (pl.Int128, pl.UInt128) else dtype
