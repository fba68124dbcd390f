"""Brings the events of a piece together in buckets of neighbouring ids, which each fit the cache.

An event becomes a *record* for its item, and one more for each condition that it meets. See
kernels/events/tokens.py for the columns of a record.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.codes import recoded, sort_keys
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.kernels.events import tokens as kernels
from polars_seqmine.kernels.jit import Int64s, UInt32s, read_only
from polars_seqmine.runtime.context import Context

BUCKET_ROWS = 2**16
_MOST_BUCKETS = 2**10


class Coded(NamedTuple):
    """A code for each row, which is `table[numbers[row]]`."""

    numbers: NDArray[np.unsignedinteger[Any]]
    table: UInt32s | None  # None: the numbers are the codes

    def recoded(self, codes: UInt32s) -> "Coded":
        """With `codes[c]` in place of each code c."""
        return Coded(self.numbers, codes if self.table is None else recoded(self.table, codes))

    def of(self, rows: slice) -> UInt32s:
        """The codes of those rows."""
        numbers = self.numbers[rows]
        codes = numbers.astype(np.uint32, copy=False)
        return read_only(codes if self.table is None else recoded(codes, self.table))


class Events(NamedTuple):
    """A batch of events, in the codes of their piece."""

    ids: Coded
    items: list[Coded]  # each makes a record of every row for which its code is not `NO_ITEM`
    numbers: list[pl.Series]  # the further columns of a record


class Bucket(NamedTuple):
    """The records of a run of ids."""

    ids: range
    size: int  # how many records
    records: Callable[[], Int64s]  # with a spare one last, for the `END` of an id that has none


def into_buckets(batches: Sequence[Events], ids: int, context: Context) -> list[Bucket]:
    """The buckets of events whose id codes are below `ids`, in the order of those codes."""
    if len(batches) == 1:
        (events,) = batches
        codes = events.ids.numbers
        if len(codes) <= BUCKET_ROWS or (events.ids.table is None and _is_sorted(codes)):
            return _cut(events, ids, context)
    return _scattered(batches, ids, context)


def _is_sorted(codes: NDArray[Any]) -> bool:
    return bool((codes[1:] >= codes[:-1]).all())


def _cut(events: Events, ids: int, context: Context) -> list[Bucket]:
    """Where the ids are in order, a bucket is a run of rows, and is copied only when it is read."""
    codes = events.ids.numbers
    first_ids = np.unique(codes[BUCKET_ROWS::BUCKET_ROWS])
    id_runs = starmap(range, pairwise([0, *first_ids.tolist(), ids]))
    row_runs = starmap(slice, pairwise([0, *codes.searchsorted(first_ids).tolist(), len(codes)]))

    def bucket(runs: tuple[range, slice]) -> Bucket:
        id_run, rows = runs
        size = sum(np.count_nonzero(items.of(rows) != kernels.NO_ITEM) for items in events.items)
        return Bucket(id_run, int(size), partial(_records, events, rows, int(size)))

    return context.map(bucket, zip(id_runs, row_runs, strict=True))


def _records(events: Events, rows: slice, size: int) -> Int64s:
    records = np.empty((size + 1, 1 + len(events.numbers)), np.int64)
    _scatter(events, rows, 32, np.zeros(1, np.int64), records)
    records[-1] = 0
    return records


def _scattered(batches: Sequence[Events], ids: int, context: Context) -> list[Bucket]:
    """Count each chunk's records for each bucket, so that all chunks can be written at once."""
    total = sum(len(events.ids.numbers) for events in batches)
    chunk_rows = max(2 * BUCKET_ROWS, total // _MOST_BUCKETS)
    chunks = [
        (events, slice(start, start + chunk_rows))
        for events in batches
        for start in range(0, max(len(events.ids.numbers), 1), chunk_rows)
    ]
    last_id = max(ids - 1, 0)
    shift = (last_id // min(total // BUCKET_ROWS + 1, _MOST_BUCKETS)).bit_length()

    def count(chunk: tuple[Events, slice]) -> Int64s:
        events, rows = chunk
        id_codes = events.ids.of(rows)
        sizes = np.zeros((last_id >> shift) + 1, np.int64)
        for items in events.items:
            kernels.count_buckets(kernels.Rows(id_codes, items.of(rows), shift), sizes)
        return sizes

    sizes = np.stack(context.map(count, chunks), axis=1)  # by bucket, then by chunk
    cursors = offsets_of(sizes.ravel())[:-1].reshape(sizes.shape).T.copy()
    bounds = offsets_of(sizes.sum(axis=1)).tolist()
    records = np.empty((bounds[-1] + 1, 1 + len(batches[0].numbers)), np.int64)

    def scatter(chunk: int) -> None:
        _scatter(*chunks[chunk], shift, cursors[chunk], records)

    context.map(scatter, range(len(chunks)))
    records[-1] = 0
    id_runs = starmap(range, pairwise([*range(0, last_id + 1, 1 << shift), ids]))
    return [
        Bucket(id_run, high - low, records[low : high + 1].view)
        for id_run, (low, high) in zip(id_runs, pairwise(bounds), strict=True)
    ]


def _scatter(events: Events, rows: slice, shift: int, cursors: Int64s, records: Int64s) -> None:
    ids = events.ids.of(rows)
    numbers = np.stack([sort_keys(column[rows]) for column in events.numbers])
    for items in events.items:
        coded = kernels.Rows(ids, items.of(rows), shift)
        kernels.scatter(coded, numbers, cursors, records, np.empty_like(ids))
