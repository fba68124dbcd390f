"""A seeded hash of each row of some columns, which depends on their values alone."""

import numpy as np
import polars as pl

from polars_seqmine.events.codes import fits_int64, sort_keys
from polars_seqmine.kernels.hashing import hash_bytes, hash_numbers
from polars_seqmine.kernels.jit import UInt64s, read_only


def hash_rows(columns: pl.DataFrame, seed: int) -> UInt64s:
    """Integers of any width up to 64 bits hash alike, and so do text and categories."""
    hashes = np.full(len(columns), seed, np.uint64)
    if len(columns):
        for column in columns:
            _fold(column, hashes)
    return hashes


def _fold(column: pl.Series, hashes: UInt64s) -> None:
    if column.dtype == pl.Struct:
        for field in column.struct.unnest():
            _fold(field.is_null(), hashes)
            _fold(field, hashes)
    elif column.dtype.is_nested():
        _fold(column.alias("").to_frame().to_struct().struct.json_encode(), hashes)
    elif column.dtype == pl.UInt64:
        _fold(column.reinterpret(signed=True), hashes)
    elif column.dtype.is_float() or fits_int64(column):
        hash_numbers(sort_keys(column), hashes)
    else:
        binary = column if column.dtype == pl.Binary else column.cast(pl.String).cast(pl.Binary)
        array = binary.fill_null(b"").rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        _, offsets, data = array.buffers()
        bounds = np.frombuffer(offsets, np.int64)[array.offset :]
        hash_bytes(read_only(np.frombuffer(data or b"", np.uint8)), read_only(bounds), hashes)
