"""A seeded hash of each row of some columns, which depends on their values alone."""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import bytes_of, fits_int64, sort_keys
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.kernels.events.hashing import hash_bytes, hash_numbers
from polars_seqmine.kernels.jit import UInt64s, read_only


def hash_rows(columns: pl.DataFrame, seed: int) -> UInt64s:
    """A hash for each row. Integers of up to 64 bits hash alike, and so do text and categories."""
    hashes = np.full(len(columns), seed, np.uint64)
    if len(columns):
        for column in columns:
            _fold(column, hashes)
    return hashes


def _fold(column: pl.Series, hashes: UInt64s) -> None:
    """Mix a column into the hashes of the columns before it."""
    if column.dtype == pl.Struct:
        for field in column.struct.unnest():
            _fold(field.is_null(), hashes)
            _fold(field, hashes)
    elif column.dtype.is_nested():
        plain = column.alias("").to_frame().select(_without_binary(pl.nth(0), column.dtype))
        _fold(plain.to_struct().struct.json_encode(), hashes)
    elif column.dtype == pl.UInt64:
        _fold(column.reinterpret(signed=True), hashes)
    elif column.dtype.is_float() or fits_int64(column.dtype):
        hash_numbers(sort_keys(column), hashes)
    else:
        binary = column if column.dtype == pl.Binary else column.cast(pl.String).cast(pl.Binary)
        data, offsets = bytes_of(binary.fill_null(b""))
        hash_bytes(read_only(data), read_only(offsets), hashes)


def _without_binary(values: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """The values with bytes as hexadecimal text, since JSON has no form for them."""
    if isinstance(dtype, pl.Struct):
        fields = pl.Schema(dtype.to_schema()).items()
        return values.struct.with_fields(
            _without_binary(pl.field(name), kind) for name, kind in fields
        )
    if (element := inner_dtype(dtype)) is not None:
        return values.cast(pl.List(element)).list.eval(_without_binary(pl.element(), element))
    return values.bin.encode("hex") if dtype == pl.Binary else values
