"""Turns values of any type into integer codes, exactly.

Codes follow the order of first appearance unless a function says otherwise. Rows that are told
apart by a hash are then compared, so that a collision cannot merge two.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise, takewhile
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.columns import physical
from polars_seqmine.kernels.events import hashing as kernels
from polars_seqmine.kernels.events.tokens import sort_by_code
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, UInt64s, read_only
from polars_seqmine.runtime.context import Context

CHUNK_ROWS = 2**16  # so that what is made from a chunk stays in the cache
VIEW_ROWS = 2**18  # texts that are numbered by their views at a time
_LEAST_VIEW_ROWS = 2**12  # smaller chunks are joined first
_PROBED_ROWS = 2**14
_FEW_TEXTS = 2**11  # that a table in the fastest cache holds
_HASH_SEEDS = 4
_FETCHED_AT_ONCE = 128  # rows, in `find_firsts`
_TOO_WIDE = frozenset([pl.UInt64, pl.Int128, pl.UInt128])
_ONE_THREAD = Context()


def number_rows(keys: pl.DataFrame, context: Context = _ONE_THREAD) -> tuple[UInt32s, pl.DataFrame]:
    """A code for each row, and the distinct rows that the codes index."""
    if not has_repeated_views(keys):
        return _number_in_one_table(keys, context)
    codes, texts = number_by_views(keys, context)
    shared, distinct = number_listed_keys(texts, context)
    return recoded(codes, shared, context, out=codes), distinct


def code_rows(keys: pl.DataFrame, context: Context) -> tuple[UInt32s, pl.DataFrame]:
    """As `number_rows`, with codes in any order. Integers that lie close then need no hashing."""
    return number_close_integers(keys, context) or number_rows(keys, context)


def number_close_integers(
    keys: pl.DataFrame, context: Context
) -> tuple[UInt32s, pl.DataFrame] | None:
    """Codes that sort as the rows do, if those are integers that lie close together."""
    column = keys.to_series()
    if keys.width > 1 or not len(keys) or column.has_nulls() or not fits_int64(column.dtype):
        return None
    numbers = physical(column)
    low, high = (int(end) for end in (numbers.min(), numbers.max()))  # type: ignore[arg-type]
    if high - low >= max(len(keys), CHUNK_ROWS):
        return None
    seen = np.zeros(high - low + 1, np.bool_)
    places = np.empty(len(keys), np.uint32)

    def mark(rows: slice) -> None:
        kernels.mark_keys(sort_keys(numbers[rows]), low, seen, places[rows])

    context.map(mark, _runs(len(keys), CHUNK_ROWS))
    if not seen.all():
        recoded(places, np.cumsum(seen, dtype=np.uint32) - np.uint32(1), context, out=places)
    return places, pl.Series(column.name, np.flatnonzero(seen) + low).cast(column.dtype).to_frame()


def recoded(
    codes: UInt32s, table: UInt32s, context: Context = _ONE_THREAD, out: UInt32s | None = None
) -> UInt32s:
    """`table[codes]`, on all threads."""
    values = np.empty(len(codes), np.uint32) if out is None else out

    def look_up(rows: slice) -> None:
        kernels.look_up(read_only(table), read_only(codes[rows]), values[rows])

    context.map(look_up, _runs(len(codes), VIEW_ROWS))
    return values


def has_repeated_views(keys: pl.DataFrame) -> bool:
    """Whether the rows are texts that `number_by_views` would thin out, to judge by the first."""
    if not _is_plain_text(keys):
        return False
    array = keys.to_series().slice(0, _PROBED_ROWS).to_arrow(compat_level=pl.CompatLevel.newest())
    distinct = len(_first_views(array, np.empty(len(array), np.uint32)))
    return distinct <= 0.8 * len(array)


def number_by_views(texts: pl.DataFrame, context: Context) -> tuple[UInt32s, pl.DataFrame]:
    """A code for each text and the text of each code, quickly. A text may get several codes.

    Arrow holds a text as a *view* of 16 bytes: the text itself if it is short, and otherwise where
    it lies. Equal views are equal texts, so only the views are read. Equal long texts may have
    different views, though seldom if they come from a Parquet dictionary.
    """
    column = texts.to_series()
    if column.n_chunks() > len(column) // _LEAST_VIEW_ROWS + 2:
        column = column.rechunk()
    # A view says where a text lies within its chunk, so no run may span two chunks.
    chunks = pairwise(accumulate(column.chunk_lengths(), initial=0))
    runs = [
        slice(start, min(start + VIEW_ROWS, stop))
        for first, stop in chunks
        for start in range(first, stop, VIEW_ROWS)
    ]
    codes = np.empty(len(column), np.uint32)

    def number(rows: slice) -> pl.Series:
        run = column.slice(rows.start, rows.stop - rows.start)
        array = run.to_arrow(compat_level=pl.CompatLevel.newest())
        return gathered(run, _first_views(array, codes[rows]))

    found, *later = context.map(number, runs)
    for rows, more in zip(runs[1:], later, strict=True):
        codes[rows] += len(found)
        found.append(more)
    return codes, found.to_frame()


def number_listed_keys(
    keys: pl.DataFrame, context: Context, needs_rows: bool = True
) -> tuple[UInt32s, pl.DataFrame]:
    """As `number_rows`, for rows that may be nearly all distinct, such as many batches' keys.

    Unless it `needs_rows`, the frame of the distinct rows may have no columns.
    """
    if len(keys) <= CHUNK_ROWS:
        return _number_in_one_table(keys, context)
    for seed in range(_HASH_SEEDS):
        hashes = np.empty(len(keys), np.uint64)
        sample = context.map(partial(_hash_run, keys, seed, hashes), _runs(len(keys), VIEW_ROWS))
        if 4 * len(np.unique(np.concatenate(sample))) < sum(map(len, sample)):
            return _number_in_one_table(keys, context)  # few are distinct, so that stays small
        # The comparison below gathers from one chunk, which is made meanwhile.
        jobs: list[Callable[[], Any]] = [keys.rechunk]
        jobs.append(partial(_first_with_same_hash, read_only(hashes), context))
        keys, firsts = context.map(operator.call, jobs)
        del hashes, jobs
        codes = np.empty(len(keys), np.uint32)
        rows = np.empty(len(keys), np.uint32)
        distinct = kernels.number_firsts(firsts, codes, rows)
        repeats = rows[distinct:][::-1].copy()
        runs = [repeats[run] for run in _runs(len(repeats), CHUNK_ROWS)]
        if all(context.map(partial(_equal_their_firsts, keys, firsts), runs)):
            return codes, take(keys if needs_rows else pl.DataFrame(), rows[:distinct])
    raise _cannot_be_told_apart(keys)


def sorting_order(rows: pl.DataFrame) -> UInt32s:
    """The numbers of the rows, in ascending order of the rows. Nulls come first."""
    columns = rows.get_columns()
    for place, column in enumerate(columns):
        # Polars takes eight times as long to sort many texts.
        if len(rows) > CHUNK_ROWS and _is_plain_text(column.to_frame()):
            if rows.width == 1:
                return _text_order(column)
            columns[place] = pl.Series(rank_rows(column.to_frame())[0])
    if rows.width == 1:
        return columns[0].arg_sort().to_numpy()
    keys = pl.DataFrame({f"key{place}": column for place, column in enumerate(columns)})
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
    return recoded(codes, inverse(order), context, out=codes), take(distinct, order)


def sorted_labels(distinct: pl.Series) -> tuple[UInt32s, pl.Series]:
    """The rank of each of some distinct values, `NO_ITEM` for a null; and the values in order."""
    order = distinct.arg_sort().to_numpy()
    nulls = distinct.null_count()
    return inverse(order) - np.uint32(nulls), gathered(distinct, order[nulls:])  # −1 is `NO_ITEM`


def rank_codes(values: pl.Series) -> tuple[UInt32s, pl.Series]:
    """A code for each value, `NO_ITEM` for a null, and the sorted labels that the codes index."""
    codes, distinct = number_rows(values.to_frame())
    ranks, labels = sorted_labels(distinct.to_series())
    return read_only(recoded(codes, ranks, out=codes)), labels


def shared_codes(labels: Sequence[pl.Series]) -> tuple[list[Int32s], pl.Series]:
    """For each sorted set of labels, their codes among the labels of all sets; and those."""
    if len(labels) == 1:
        return [np.arange(len(labels[0]), dtype=np.int32)], labels[0]
    codes, shared = rank_codes(pl.concat(labels))
    ends = np.cumsum([len(part) for part in labels])
    return np.split(codes.astype(np.int32), ends[:-1]), shared


def codes_among(values: pl.Series, labels: pl.Series) -> Int64s:
    """Each value's code, or the number of labels for one that is not among them."""
    codes, _ = number_rows(pl.concat([labels, values.cast(labels.dtype)]).to_frame())
    return np.minimum(codes[len(labels) :], len(labels)).astype(np.int64)


def gathered(values: pl.Series, rows: NDArray[np.integer[Any]]) -> pl.Series:
    """As `Series.gather`, which takes several times as long because it runs a query."""
    return values[pl.Series(rows.astype(np.uint32, copy=False))]


def take(table: pl.DataFrame, rows: NDArray[np.integer[Any]]) -> pl.DataFrame:
    """The rows with these numbers, of a table that may have no columns."""
    if not table.width:
        return pl.DataFrame(height=len(rows))
    return pl.DataFrame({column.name: gathered(column, rows) for column in table})


def bytes_of(values: pl.Series) -> tuple[NDArray[np.uint8], Int64s]:
    """The bytes of a Binary column with no nulls, and the offsets of its values in them."""
    array = values.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(values) + 1]
    return np.frombuffer(data or b"", np.uint8), bounds


def sort_keys(values: pl.Series) -> Int64s:
    """An Int64 for each value, equal where they are equal and smaller where they are smaller."""
    dtype = values.dtype
    if dtype.is_float():
        bits = (values.cast(pl.Float64).fill_null(0).to_numpy() + 0.0).view(np.int64)  # no -0.0
        return read_only(flip_negative(bits))
    if fits_int64(dtype):
        return read_only(_as_int64(values))
    return read_only(rank_codes(values)[0].astype(np.int64))


def flip_negative(bits: Int64s) -> Int64s:
    """From the bits of floats to integers that sort as the floats do, or back."""
    return bits ^ (bits >> 63 & np.iinfo(np.int64).max)


def fits_int64(dtype: pl.DataType) -> bool:
    """Whether the type's physical values are integers that sort as it does, and fit an Int64."""
    whole = dtype.is_integer() or dtype.is_temporal()
    return whole and dtype.base_type() not in _TOO_WIDE


def _text_order(texts: pl.Series) -> UInt32s:
    """Sort by the eight bytes past the prefix that all share, and by the text only in ties."""
    first, last = (str(end).encode() for end in (texts.min(), texts.max()))
    shared = len(list(takewhile(bool, map(operator.eq, first, last))))
    data, offsets = bytes_of(texts.cast(pl.Binary))
    heads = np.empty(len(texts), np.uint64)
    kernels.read_heads(read_only(data), read_only(offsets), shared, heads)
    order = heads.argsort().astype(np.uint32)
    heads = heads.take(order)
    is_like_next = heads[1:] == heads[:-1]
    tied = np.flatnonzero(np.append(is_like_next, False) | np.append(False, is_like_next))
    order[tied] = order[tied][gathered(texts, order[tied]).arg_sort().to_numpy()]
    return order


def _is_plain_text(keys: pl.DataFrame) -> bool:
    """Whether the rows are one or more Strings, with no null."""
    return keys.dtypes == [pl.String] and len(keys) > 0 and not keys.to_series().has_nulls()


def _first_views(array: Any, codes: UInt32s) -> UInt32s:
    """Fill in a code for each view of an Arrow array, and return the first row of each code."""
    words = read_only(np.frombuffer(array.buffers()[1], np.uint64)[2 * array.offset :])
    # A table that stays in the cache is tried first, and is soon found out if it is too small.
    for most in (_FEW_TEXTS, len(array)):
        bits = (2 * most - 1).bit_length()
        firsts = np.empty(most, np.uint32)
        slots = np.zeros(2**bits, np.uint32)
        if size := kernels.number_pairs(words, slots, 64 - bits, firsts, codes):
            break
    return firsts[:size]


def _hash_run(keys: pl.DataFrame, seed: int, hashes: UInt64s, rows: slice) -> UInt64s:
    """Fill in the hashes of some rows. Return the lowest thousandth, as a sample of the keys."""
    hashes[rows] = _hashes(keys[rows], seed)
    return hashes[rows][hashes[rows] < 2**54]


def _first_with_same_hash(hashes: UInt64s, context: Context) -> UInt32s:
    """For each row, the first row that has its hash. Each thread takes a share of the hashes."""

    def count(rows: slice) -> Int64s:
        sizes = np.zeros(context.threads, np.int64)
        kernels.count_parts(hashes[rows], sizes)
        return sizes

    sizes = np.sum(context.map(count, _runs(len(hashes), 4 * VIEW_ROWS)), axis=0)
    firsts = np.empty(len(hashes), np.uint32)

    def find(part: int) -> None:
        slots = np.zeros(min(2 * sizes[part] + 1, 2**32), np.uint64)
        waiting = np.empty(_FETCHED_AT_ONCE, np.uint32)
        kernels.find_firsts(hashes, part, len(sizes), slots, waiting, firsts)

    context.map(find, range(len(sizes)))
    return firsts


def _equal_their_firsts(keys: pl.DataFrame, firsts: UInt32s, rows: UInt32s) -> bool:
    return _are_equal(take(keys, rows), take(keys, firsts.take(rows)))


def _number_in_one_table(keys: pl.DataFrame, context: Context) -> tuple[UInt32s, pl.DataFrame]:
    """As `number_rows`, in a hash table that grows with the distinct rows."""
    column = keys.to_series()
    is_its_own_key = keys.width == 1 and not column.has_nulls() and _is_integer(column.dtype)
    codes = np.empty(len(keys), np.uint32)
    chunks = _runs(len(keys), CHUNK_ROWS)

    def is_right(rows: slice) -> bool:
        return _are_equal(keys[rows], take(distinct, codes[rows]))

    for seed in range(_HASH_SEEDS):
        table = _KeyTable()
        parts = [keys.clear()]
        for rows in chunks:
            if is_its_own_key:
                new = table.add(_as_int64(column[rows]), codes[rows])
            else:
                new = table.add(_hashes(keys[rows], seed).view(np.int64), codes[rows])
            if len(new):
                parts.append(take(keys[rows], new))
        distinct = pl.concat(parts, rechunk=True)
        if is_its_own_key or all(context.map(is_right, chunks)):
            return codes, distinct
    raise _cannot_be_told_apart(keys)


class _KeyTable:
    """Numbers Int64 keys in the order of their first appearance, a chunk at a time."""

    _bits: int  # there are 2^bits slots
    _size: int
    _slots: Int64s
    _firsts: Int64s

    def __init__(self) -> None:
        self._keys: list[Int64s] = [np.empty(0, np.int64)]
        self._allocate(12)

    def add(self, keys: Int64s, codes: UInt32s) -> Int64s:
        """Fill in the codes, and return the rows whose keys are new."""
        row = 0
        new = []
        while True:
            row, firsts = self._insert(keys, row, codes)
            self._keys.append(keys[firsts])
            new.append(firsts.copy())
            if row == len(keys):
                return np.concatenate(new)
            self._allocate(self._bits + (3 if self._bits < 18 else 1))

    def _insert(self, keys: Int64s, row: int, codes: UInt32s) -> tuple[int, Int64s]:
        """Number keys from a row on, until the table is full. Return the next row, and new ones."""
        before = self._size
        row, self._size = kernels.number_keys(
            read_only(keys), row, self._slots, 64 - self._bits, self._firsts, before, codes
        )
        return row, self._firsts[before : self._size]

    def _allocate(self, bits: int) -> None:
        """Move the keys to a table with 2^bits slots."""
        self._bits = bits
        self._size = 0
        self._slots = np.zeros((2**bits, 2), np.int64)
        # A small table is kept nearly empty, since a collision costs more than a cached row.
        self._firsts = np.empty(2**bits // (8 if bits < 18 else 2), np.int64)
        self._keys = [np.concatenate(self._keys)]
        self._insert(self._keys[0], 0, np.empty(len(self._keys[0]), np.uint32))


def _runs(rows: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, rows, size)]


def _hashes(keys: pl.DataFrame, seed: int) -> UInt64s:
    hashes = keys.to_series().hash(seed) if keys.width == 1 else keys.hash_rows(seed)
    return hashes.to_numpy()


def _are_equal(rows: pl.DataFrame, others: pl.DataFrame) -> bool:
    pairs = zip(rows, others, strict=True)
    return all(column.equals(other) for column, other in pairs)


def _is_integer(dtype: pl.DataType) -> bool:
    """Whether values of the type are equal just where `_as_int64` makes them so."""
    return fits_int64(dtype) or dtype.base_type() in (pl.UInt64, pl.Categorical, pl.Enum)


def _cannot_be_told_apart(keys: pl.DataFrame) -> InputTypeError:
    return InputTypeError(f"Values of the types {keys.dtypes} cannot be told apart. Cast them.")


def _as_int64(values: pl.Series) -> Int64s:
    """The physical values, with zero for null."""
    plain = physical(values)
    plain = plain.fill_null(0) if plain.has_nulls() else plain
    return plain.to_numpy().astype(np.int64, copy=False)
