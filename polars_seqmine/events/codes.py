"""Turns values of any type into integer codes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import InputTypeError
from polars_seqmine.kernels.events.hashing import mark_keys, number_keys, number_pairs
from polars_seqmine.kernels.events.tokens import sort_by_code
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, read_only
from polars_seqmine.runtime.context import Context

CHUNK_ROWS = 2**16  # so that what is made from a chunk stays in the cache
VIEW_ROWS = 2**18  # texts that are numbered by their views at a time
_INLINE_BYTES = 12  # a text of up to this length lies in its view
_HASH_SEEDS = 4
_ONE_THREAD = Context()


class _KeyTable:
    """Numbers Int64 keys in the order of their first appearance, a chunk at a time."""

    _size: int
    _slots: Int64s
    _firsts: Int64s

    def __init__(self) -> None:
        self._keys: list[Int64s] = [np.empty(0, np.int64)]
        self._allocate(12)

    def add(self, keys: Int64s, codes: UInt32s) -> Int64s:
        """Fill in the codes. Returns the rows whose keys are new."""
        row, new = 0, []
        while True:
            row, firsts = self._insert(keys, row, codes)
            self._keys.append(keys[firsts])
            new.append(firsts.copy())
            if row == len(keys):
                return np.concatenate(new)
            self._allocate(self._bits + (3 if self._bits < 18 else 1))

    def _insert(self, keys: Int64s, row: int, codes: UInt32s) -> tuple[int, Int64s]:
        before = self._size
        row, self._size = number_keys(
            read_only(keys), row, self._slots, 64 - self._bits, self._firsts, before, codes
        )
        return row, self._firsts[before : self._size]

    def _allocate(self, bits: int) -> None:
        """A small table is kept nearly empty, since a collision costs more than a cached row."""
        self._bits, self._size = bits, 0
        self._slots = np.zeros((2**bits, 2), np.int64)
        self._firsts = np.empty(2**bits // (8 if bits < 18 else 2), np.int64)
        self._keys = [np.concatenate(self._keys)]
        self._insert(self._keys[0], 0, np.empty(len(self._keys[0]), np.uint32))


def number_rows(keys: pl.DataFrame, context: Context = _ONE_THREAD) -> tuple[UInt32s, pl.DataFrame]:
    """A code for each row, by first appearance, and the distinct rows that the codes index."""
    column = keys.to_series()
    if keys.width == 1 and column.dtype == pl.String and len(keys) and not column.has_nulls():
        return _number_texts(column, context)
    return number_by_hash(keys, context)


def _number_texts(texts: pl.Series, context: Context) -> tuple[UInt32s, pl.DataFrame]:
    """Number each run of rows by `_number_views`, and then only the texts that those leave."""
    runs = [slice(start, start + VIEW_ROWS) for start in range(0, len(texts), VIEW_ROWS)]
    codes = np.empty(len(texts), np.uint32)
    firsts = context.map(lambda rows: _number_views(texts[rows], codes[rows]), runs)
    if len(runs) == 1 and firsts[0].str.len_bytes().to_numpy().max() <= _INLINE_BYTES:
        return codes, firsts[0].to_frame()
    shared, distinct = number_by_hash(pl.concat(firsts, rechunk=False).to_frame(), context)
    starts = np.cumsum([0, *map(len, firsts)])

    def recode(run: int) -> None:
        codes[runs[run]] = shared[starts[run] :].take(codes[runs[run]], mode="clip")

    context.map(recode, range(len(runs)))
    return codes, distinct


def _number_views(texts: pl.Series, codes: UInt32s) -> pl.Series:
    """Fill in codes for texts without reading them, and return the text of each code.

    Arrow holds a text as a *view* of 16 bytes: the text itself if it is short, and otherwise where
    it lies. Equal views are equal texts. Equal long texts may have different views, and so codes,
    though seldom if they come from a Parquet dictionary.
    """
    texts = texts.rechunk()
    array = texts.to_arrow(compat_level=pl.CompatLevel.newest())
    words = np.frombuffer(array.buffers()[1], np.uint64)[2 * array.offset :]
    bits = (2 * len(texts) - 1).bit_length()
    firsts = np.empty(len(texts), np.uint32)
    size = number_pairs(read_only(words), np.zeros(2**bits, np.uint32), 64 - bits, firsts, codes)
    return gathered(texts, firsts[:size])


def number_by_hash(keys: pl.DataFrame, context: Context) -> tuple[UInt32s, pl.DataFrame]:
    """As `number_rows`, for any type.

    A column of integers is its own key. Other rows are numbered by their hash, and each is then
    compared with the first row of its code, so that a collision cannot merge two.
    """
    column = keys.to_series()
    is_exact = keys.width == 1 and not column.has_nulls() and _is_int64(column.dtype)
    codes = np.empty(len(keys), np.uint32)
    chunks = _chunks(len(keys))

    def is_right(rows: slice) -> bool:
        return all(
            given[rows].eq_missing(gathered(firsts, codes[rows])).all()
            for given, firsts in zip(keys, distinct, strict=True)
        )

    for seed in range(_HASH_SEEDS):
        table = _KeyTable()
        parts = [keys.clear()]
        for rows in chunks:
            numbers = _as_int64(column[rows]) if is_exact else _hashes(keys[rows], seed)
            if len(new := table.add(numbers, codes[rows])):
                parts.append(take(keys[rows], new))
        distinct = pl.concat(parts, rechunk=True)
        if is_exact or all(context.map(is_right, chunks)):
            return codes, distinct
    raise InputTypeError(f"Values of the types {keys.dtypes} cannot be told apart. Cast them.")


def code_rows(
    keys: pl.DataFrame, context: Context, mostly_distinct: bool = False
) -> tuple[UInt32s, pl.DataFrame]:
    """As `number_rows`, with codes in any order. Close integers then need no hash table."""
    column = keys.to_series()
    if keys.width > 1 or not len(keys) or column.has_nulls() or not fits_int64(column.dtype):
        return (number_by_hash if mostly_distinct else number_rows)(keys, context)
    numbers = column.to_physical()
    low, high = (int(end) for end in (numbers.min(), numbers.max()))  # type: ignore[arg-type]
    if high - low >= max(len(keys), CHUNK_ROWS):
        return number_rows(keys, context)
    seen = np.zeros(high - low + 1, np.bool_)
    context.map(lambda rows: mark_keys(sort_keys(numbers[rows]), low, seen), _chunks(len(keys)))
    table = np.cumsum(seen, dtype=np.uint32) - np.uint32(1)
    codes = np.empty(len(keys), np.uint32)

    def look_up(rows: slice) -> None:
        places = np.subtract(numbers[rows].to_numpy(), low, dtype=np.int64)
        table.take(places, out=codes[rows], mode="clip")

    context.map(look_up, _chunks(len(keys)))
    return codes, pl.Series(column.name, np.flatnonzero(seen) + low).cast(column.dtype).to_frame()


def recoded(codes: UInt32s, table: NDArray[Any], context: Context) -> NDArray[Any]:
    """`table[codes]`, on all threads and without NumPy's wide copy of the codes."""
    values = np.empty(len(codes), table.dtype)
    context.map(
        lambda rows: table.take(codes[rows], out=values[rows], mode="clip"), _chunks(len(codes))
    )
    return values


def _chunks(rows: int) -> list[slice]:
    return [slice(start, start + CHUNK_ROWS) for start in range(0, rows, CHUNK_ROWS)]


def _hashes(keys: pl.DataFrame, seed: int) -> Int64s:
    hashes = keys.to_series().hash(seed) if keys.width == 1 else keys.hash_rows(seed)
    return hashes.to_numpy().view(np.int64)


def sorting_order(rows: pl.DataFrame) -> UInt32s:
    """The numbers of the rows, in ascending order of the rows. Nulls come first."""
    if rows.width == 1:
        return rows.to_series().arg_sort().to_numpy()
    keys = pl.DataFrame({f"key{place}": own for place, own in enumerate(rows)})
    return keys.select(pl.arg_sort_by(keys.columns)).to_series().to_numpy()


def inverse(order: UInt32s) -> UInt32s:
    """The place of each number in a permutation."""
    places = np.empty(len(order), np.uint32)
    places[order] = np.arange(len(order), dtype=np.uint32)
    return places


def rows_by_code(codes: UInt32s, distinct: int) -> tuple[UInt32s, UInt32s]:
    """Offsets and rows: those with the code c are `rows[offsets[c] : offsets[c + 1]]`, rising."""
    offsets = np.zeros(distinct + 1, np.uint32)
    rows = np.empty(len(codes), np.uint32)
    sort_by_code(read_only(codes), offsets, rows)
    return offsets, rows


def rank_rows(keys: pl.DataFrame, context: Context = _ONE_THREAD) -> tuple[UInt32s, pl.DataFrame]:
    """As `number_rows`, with codes that sort as the rows do."""
    codes, distinct = number_rows(keys, context)
    order = sorting_order(distinct)
    return inverse(order).take(codes), take(distinct, order)


def sorted_labels(distinct: pl.Series) -> tuple[UInt32s, pl.Series]:
    """The rank of each of some distinct values, `NO_ITEM` for a null; and the values in order."""
    order, nulls = distinct.arg_sort().to_numpy(), distinct.null_count()
    return inverse(order) - np.uint32(nulls), distinct.gather(order[nulls:])  # −1 is `NO_ITEM`


def rank_codes(values: pl.Series) -> tuple[UInt32s, pl.Series]:
    """A code for each value, `NO_ITEM` for a null, and the sorted labels that the codes index."""
    codes, distinct = number_rows(values.to_frame())
    ranks, labels = sorted_labels(distinct.to_series())
    return read_only(ranks.take(codes)), labels


def shared_codes(labels: Sequence[pl.Series]) -> tuple[list[Int32s], pl.Series]:
    """For each of some sorted sets of labels, their codes among all; and all the labels."""
    if len(labels) == 1:
        return [np.arange(len(labels[0]), dtype=np.int32)], labels[0]
    codes, shared = rank_codes(pl.concat(labels))
    return np.split(codes.astype(np.int32), np.cumsum([len(own) for own in labels])[:-1]), shared


def codes_among(values: pl.Series, labels: pl.Series) -> Int64s:
    """Each value's code, or the number of labels for one that is not among them."""
    codes, _ = number_rows(pl.concat([labels, values.cast(labels.dtype)]).to_frame())
    return np.minimum(codes[len(labels) :], len(labels)).astype(np.int64)


def gathered(values: pl.Series, rows: NDArray[np.integer[Any]]) -> pl.Series:
    """As `Series.gather`, which takes several times as long because it runs a query."""
    return values[pl.Series(rows.astype(np.uint32, copy=False))]


def take(table: pl.DataFrame, rows: UInt32s | Int64s) -> pl.DataFrame:
    """Those rows of a table, which may have no columns."""
    if not table.width:
        return pl.DataFrame(height=len(rows))
    return pl.DataFrame({own.name: gathered(own, rows) for own in table})


def sort_keys(values: pl.Series) -> Int64s:
    """An Int64 for each value, equal where they are equal and smaller where they are smaller."""
    if values.dtype.is_float():
        bits = (values.cast(pl.Float64).fill_null(0).to_numpy() + 0.0).view(np.int64)  # no -0.0
        return read_only(flip_negative(bits))
    if fits_int64(values.dtype):
        return read_only(_as_int64(values))
    return read_only(rank_codes(values)[0].astype(np.int64))


def flip_negative(bits: Int64s) -> Int64s:
    """From the bits of floats to integers that sort as the floats do, or back."""
    return bits ^ (bits >> 63 & np.iinfo(np.int64).max)


def fits_int64(dtype: pl.DataType) -> bool:
    """Whether the type's physical values are integers that sort as it does, and fit an Int64."""
    whole = dtype.is_integer() or dtype.is_temporal()
    return whole and dtype not in (pl.UInt64, pl.Int128, pl.UInt128)


def _is_int64(dtype: pl.DataType) -> bool:
    """Whether values are equal just where `_as_int64` makes them so."""
    return fits_int64(dtype) or dtype.base_type() in (pl.UInt64, pl.Categorical, pl.Enum)


def _as_int64(values: pl.Series) -> Int64s:
    """The physical values, with zero for null."""
    plain = values if values.dtype.is_integer() else values.to_physical()
    plain = plain.fill_null(0) if plain.has_nulls() else plain
    return plain.to_numpy().astype(np.int64, copy=False)
