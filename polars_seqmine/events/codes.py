"""Turns columns of any type into integers that sort as their values do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.columns import is_text
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, read_only
from polars_seqmine.kernels.tokens import NO_ITEM

_SMALL_RANGE = 2**12
_LARGEST_RANGE = 2**28


def rank_codes(values: pl.Series) -> tuple[UInt32s, pl.Series]:
    """A code for each value, `NO_ITEM` for a null, and the labels that the codes index.

    Labels rise. Some may be unused: integers that lie close together are their own codes.
    """
    if values.null_count() == len(values):
        return read_only(np.full(len(values), NO_ITEM, np.uint32)), values.clear()
    if is_text(values.dtype):
        return _text_codes(values)
    if (span := _integer_span(values)) is not None:
        codes = _to_numpy(values, np.uint32)  # wrapped around, which the subtraction undoes
        if span.start:
            codes = codes - np.uint32(span.start % 2**32)
        labels = pl.int_range(span.start, span.stop, eager=True).cast(values.dtype)
        return _with_nulls(codes, values), labels
    table = values.alias("value").to_frame().lazy()
    labels = table.drop_nulls().unique().sort("value").collect().to_series()
    numbered = labels.to_frame().lazy().with_row_index("code")
    joined = table.join(numbered, on="value", how="left", maintain_order="left")
    return _with_nulls(
        _to_numpy(joined.select("code").collect()["code"], np.uint32), values
    ), labels


def _text_codes(values: pl.Series) -> tuple[UInt32s, pl.Series]:
    """By way of categories, which take one pass of hashing where a join takes two."""
    table = values.alias("value").to_frame().lazy()
    if values.dtype == pl.String:
        table = table.cast(pl.Categorical(pl.Categories.random()))
    categories = table.collect(engine="streaming").to_series()
    labels = categories.unique().drop_nulls().sort()
    own = labels.to_physical().to_numpy()
    ranks = np.zeros(int(own.max()) + 1, np.uint32)
    ranks[own] = np.arange(len(own))
    return _with_nulls(ranks[_to_numpy(categories, np.uint32)], values), labels.cast(values.dtype)


def _with_nulls(codes: UInt32s, values: pl.Series) -> UInt32s:
    if values.has_nulls():
        codes = np.where(values.is_null().to_numpy(), np.uint32(NO_ITEM), codes)
    return read_only(codes)


def _to_numpy(values: pl.Series, dtype: type[np.integer[Any]]) -> NDArray[Any]:
    """The physical values, with zero for null. NumPy's new memory comes several times quicker."""
    plain = values.to_physical()
    plain = plain.cast(pl.Int64) if plain.dtype in (pl.Int128, pl.UInt128) else plain
    chunks = [
        (own.fill_null(0) if own.has_nulls() else own).to_numpy() for own in plain.get_chunks()
    ]
    if len(chunks) == 1 and chunks[0].itemsize == np.dtype(dtype).itemsize:
        return chunks[0].view(dtype)
    return np.concatenate(chunks, dtype=dtype, casting="unsafe")


def key_columns(events: pl.DataFrame) -> pl.DataFrame:
    """Those that tell the sequences apart: the groups', then the ids'."""
    return events.select(pl.col("^by[0-9]+$"), pl.col("^id[0-9]+$"))


def id_codes(events: pl.DataFrame) -> tuple[UInt32s, int]:
    """A code for each event's id, rising by group and id, and a number above all the codes."""
    return key_codes(key_columns(events))


def key_codes(keys: pl.DataFrame) -> tuple[UInt32s, int]:
    """As `id_codes`, for the rows of any columns."""
    if keys.width == 1 and not keys.to_series().has_nulls():
        codes, labels = rank_codes(keys.to_series())
        return codes, len(labels)
    codes, size = np.zeros(len(keys), np.uint32), 1
    for column in keys:
        own, labels = rank_codes(column)
        nulls_first = own + np.uint32(1)  # `NO_ITEM` wraps around to zero
        pairs = codes.astype(np.uint64) * np.uint64(len(labels) + 1) + nulls_first
        codes, distinct = rank_codes(pl.Series(pairs))
        size = len(distinct)
    return codes, size


def numbered(keys: pl.DataFrame) -> tuple[Int64s, Int64s]:
    """Numbers the different rows in order. Gives the first row of each number, and each row's."""
    return np.unique(key_codes(keys)[0], return_index=True, return_inverse=True)[1:]


def shared_codes(labels: Sequence[pl.Series]) -> tuple[list[Int32s], pl.Series]:
    """For each of some sets of labels, their codes among all; and all the labels."""
    codes, shared = rank_codes(pl.concat(labels))
    return np.split(codes.astype(np.int32), np.cumsum([len(own) for own in labels])[:-1]), shared


def codes_among(values: pl.Series, labels: pl.Series) -> Int64s:
    """Each value's code, or the number of labels for one that is not among them."""
    codes = labels.alias("value").to_frame().with_row_index("code")
    found = values.alias("value").to_frame().join(codes, "value", "left", maintain_order="left")
    return found["code"].cast(pl.Int64).fill_null(len(labels)).to_numpy()


def sort_keys(values: pl.Series) -> Int64s:
    """An Int64 for each value, equal where they are equal and smaller where they are smaller."""
    if values.dtype.is_float():
        bits = (values.cast(pl.Float64).fill_null(0).to_numpy() + 0.0).view(np.int64)  # no -0.0
        return read_only(bits ^ (bits >> 63 & np.iinfo(np.int64).max))
    if fits_int64(values):
        return read_only(_to_numpy(values, np.int64))
    return read_only(rank_codes(values)[0].astype(np.int64))


def fits_int64(values: pl.Series) -> bool:
    whole = values.dtype.is_integer() or values.dtype.is_temporal()
    return whole and values.dtype not in (pl.UInt64, pl.Int128, pl.UInt128)


def _integer_span(values: pl.Series) -> range | None:
    low, high = (values.min(), values.max()) if values.dtype.is_integer() else (None, None)
    if not (isinstance(low, int) and isinstance(high, int) and -(2**62) < low <= high < 2**62):
        return None
    limit = min(max(len(values), _SMALL_RANGE), _LARGEST_RANGE)
    return range(low, high + 1) if high - low < limit else None
