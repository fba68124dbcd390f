"""Turns columns of any type into integers that sort as their values do."""

from collections.abc import Sequence

import numpy as np
import polars as pl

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
    span = _integer_span(values)
    if span is not None:
        wide = values if values.dtype in (pl.Int32, pl.UInt32) else values.cast(pl.Int64)
        codes = (wide - span.start if span.start else wide).cast(pl.UInt32)
        labels = pl.int_range(span.start, span.stop, eager=True).cast(values.dtype)
    else:
        table = values.alias("value").to_frame().lazy()
        labels = table.drop_nulls().unique().sort("value").collect().to_series()
        numbered = labels.to_frame().lazy().with_row_index("code")
        joined = table.join(numbered, on="value", how="left", maintain_order="left")
        codes = joined.select(pl.col("code").cast(pl.UInt32)).collect().to_series()
    return read_only(codes.fill_null(NO_ITEM).to_numpy()), labels


def id_codes(events: pl.DataFrame) -> tuple[UInt32s, int]:
    """A code for each event's id, rising by group and id, and a number above all the codes."""
    return key_codes(events.select(pl.col("^by[0-9]+$"), pl.col("^id[0-9]+$")))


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
        return read_only(values.to_physical().cast(pl.Int64).fill_null(0).to_numpy())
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
