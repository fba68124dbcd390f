"""Sorts each bucket of records, and writes its tokens straight into the arrays of the piece."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events import codes
from polars_seqmine.events.buckets import Bucket
from polars_seqmine.events.columns import physical
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.events.windows import windows_of
from polars_seqmine.kernels.events import tokens as kernels
from polars_seqmine.kernels.events.tokens import ID_AND_ITEM, NEW_STEP, TIME
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s
from polars_seqmine.runtime.context import Context


@dataclass(frozen=True)
class Clock:
    """The way back from the sort keys in records to times."""

    dtype: pl.DataType
    number_type: np.dtype[Any]  # in which NumPy holds a time
    distinct: pl.Series | None  # the times in order, where each is held as its rank among them

    @classmethod
    def of(cls, times: pl.Series) -> tuple["Clock", pl.Series]:
        """The clock for some times, and a column whose chunks `sort_keys` can take one by one."""
        if times.dtype.is_float() or codes.fits_int64(times.dtype):
            return cls(times.dtype, physical(times.clear()).to_numpy().dtype, None), times
        ranks, distinct = codes.rank_codes(times)
        return cls(times.dtype, ranks.dtype, distinct), pl.Series(ranks)

    def numbers(self, keys: Int64s) -> NDArray[Any]:
        """The times with these sort keys, as NumPy holds them."""
        values = codes.flip_negative(keys).view(np.float64) if self.dtype.is_float() else keys
        return values.astype(self.number_type, copy=False)

    def times(self, numbers: NDArray[Any]) -> pl.Series:
        """The times for what `numbers` gave."""
        if self.distinct is None:
            return pl.Series(numbers).cast(self.dtype)
        if self.distinct.is_empty():
            return self.distinct.clear(len(numbers))
        return codes.gathered(self.distinct, numbers)


class Wanted(NamedTuple):
    """What is to be written besides tokens."""

    times: bool
    limits: TimeLimits  # those that windows are made for
    counts_steps: bool  # whether a token's time is the number of its step, from 0
    carried: pl.DataFrame | None  # a row for each event, whose number is a record's last column


class Tokens(NamedTuple):
    """The fields of `Encoded`, the rows of `Piece`, and what `Contents` tells of the tokens."""

    tokens: Int32s
    starts: UInt32s
    windows: UInt32s | None
    times: pl.Series | None
    rows: pl.DataFrame
    longest: int
    has_itemsets: bool


class _Written(NamedTuple):
    """What one bucket gave."""

    tokens: int
    longest: int
    has_itemsets: bool
    rows: pl.DataFrame


def tokenize(
    buckets: list[Bucket],
    tie_column: int,
    clock: Clock,
    wanted: Wanted,
    context: Context,
) -> Tokens:
    """The tokens of all the buckets, end to end. `tie_column` of a record breaks ties in time."""
    # Each bucket gets room for a token for every record, and for the `END` of every id.
    rooms = offsets_of([bucket.size + len(bucket.ids) for bucket in buckets]).tolist()
    tokens = np.empty(rooms[-1], np.int32)
    starts = np.empty(buckets[-1].ids.stop, np.uint32)
    numbers = np.empty(rooms[-1] if wanted.times else 0, clock.number_type)
    windows = np.empty((rooms[-1] if wanted.limits else 0, 3), np.uint32)

    def write(number: int) -> _Written:
        bucket = buckets[number]
        first = rooms[number]
        records = bucket.records()
        width = np.int64(records.shape[1])  # a flat `take` is quicker than one from a column
        out, in_order = _sorted(records, tie_column, bucket.ids, tokens[first:])
        written = slice(first, first + len(out.tokens))
        starts[bucket.ids.start : bucket.ids.stop] = first + offsets_of(out.sizes)[:-1]
        if wanted.times or wanted.limits:
            if wanted.counts_steps:
                values = _step_numbers(out)
            else:
                values = clock.numbers(
                    records.ravel()[TIME:].take(out.sources * width, mode="clip")
                )
            if wanted.times:
                numbers[written] = values
            if wanted.limits:
                windows[written] = windows_of(out.tokens, wanted.limits, clock.times(values))
        rows = pl.DataFrame()
        if wanted.carried is not None:
            rows = codes.take(wanted.carried, records[:, -1].take(in_order))
            rows = rows.hstack([pl.Series("token", out.places + np.int64(first))])
        has_itemsets = not np.bitwise_and.reduce(out.tokens, initial=NEW_STEP)
        return _Written(len(out.tokens), int(out.sizes.max(initial=0)), has_itemsets, rows)

    results = context.map(write, range(len(buckets)))

    # An item that a step holds twice gives one token. Close the gaps that this has left.
    size = 0
    rows = []
    for bucket, first, result in zip(buckets, rooms, results, strict=False):
        rows.append(result.rows)
        if gap := first - size:
            for array in filter(len, (tokens, numbers, windows)):
                array[size : size + result.tokens] = array[first : first + result.tokens]
            starts[bucket.ids.start : bucket.ids.stop] -= gap
            if wanted.carried is not None:
                rows[-1] = result.rows.with_columns(pl.col("token") - gap)
        size += result.tokens
    return Tokens(
        tokens[:size],
        starts,
        windows[:size] if wanted.limits else None,
        clock.times(numbers[:size]) if wanted.times else None,
        pl.concat(rows, rechunk=False),
        max(result.longest for result in results),
        any(result.has_itemsets for result in results),
    )


def _sorted(
    records: Int64s, tie_column: int, ids: range, room: Int32s
) -> tuple[kernels.Tokenized, UInt32s]:
    """Write a bucket's tokens to `room`. Also return its records' numbers in the tokens' order."""
    size = len(records) - 1
    id_codes = (records[:size, ID_AND_ITEM] >> 32).astype(np.uint32)
    id_codes -= ids.start
    offsets, rows = codes.rows_by_code(id_codes, len(ids))
    out = kernels.Tokenized(
        tokens=room[: size + len(ids)],
        sources=np.empty(size + len(ids), np.uint32),
        places=np.empty(size, np.uint32),
        sizes=np.empty(len(ids), np.uint32),
    )
    keys = np.empty((3, kernels.BLOCK), np.int64)
    used = kernels.tokenize(records, tie_column, offsets, rows, keys, out)
    return out._replace(tokens=out.tokens[:used], sources=out.sources[:used]), rows


def _step_numbers(out: kernels.Tokenized) -> Int64s:
    """For each token, the number of its step within its sequence, from 0."""
    steps: Int64s = np.cumsum(out.tokens & NEW_STEP, dtype=np.int64)
    return steps - np.repeat(steps[offsets_of(out.sizes)[:-1]], out.sizes)
