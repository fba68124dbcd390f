"""Brings the rows of a table together in buckets of neighbouring ids, which each fit the cache."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.events.codes import Coded, sort_keys
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.kernels.events import tokens as kernels
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.runtime.context import Context

BUCKET_ROWS = 2**16
_MOST_BUCKETS = 2**10


class Columns(NamedTuple):
    """Each of `items` makes a record of every row for which it has a code."""

    ids: Coded
    items: list[Coded]
    numbers: list[pl.Series]  # the further columns of a record


class Bucket(NamedTuple):
    """Its records have id numbers from `low` on. `codes` has their places among its `ids`."""

    records: Callable[[], Int64s]  # and one more, for the `END` of an id that has none
    low: int
    codes: UInt32s
    ids: int


def into_buckets(columns: Columns, ids: int, context: Context) -> list[Bucket]:
    """The buckets, in the order of the ids' codes."""
    rows, table = len(columns.ids.numbers), columns.ids.table
    if table is None or (table[1:] < table[:-1]).any():
        is_sorted, table = table is None, np.arange(ids, dtype=np.uint32)
    else:  # a bucket's own part of the table is in the cache, so codes are looked up there
        is_sorted, columns = True, columns._replace(ids=replace(columns.ids, table=None))
    if rows <= BUCKET_ROWS or (is_sorted and columns.ids.numbers.is_sorted()):
        lows, records = _cut(columns)
    else:
        lows, records = _scattered(columns, len(table), context)
    firsts = [int(table[low - 1]) + 1 if low else 0 for low in lows]
    each = zip(records, pairwise([*lows, len(table)]), pairwise([*firsts, ids]), strict=True)
    return [
        Bucket(own, low, table[low:high] - np.uint32(first), stop - first)
        for own, (low, high), (first, stop) in each
    ]


def _cut(columns: Columns) -> tuple[list[int], list[Callable[[], Int64s]]]:
    """Where the ids are in order, a bucket is a run of rows, and is copied only when it is read."""
    numbers, cuts = columns.ids.numbers, [0]
    if len(numbers) > BUCKET_ROWS:
        cuts = np.unique(numbers.search_sorted(numbers.gather_every(BUCKET_ROWS), "left")).tolist()
    lows = [0, *(int(columns.ids[row : row + 1][0]) for row in cuts[1:])]
    return lows, [
        partial(_records, columns, slice(*own)) for own in pairwise([*cuts, len(numbers)])
    ]


def _records(columns: Columns, rows: slice) -> Int64s:
    size, cursor = (rows.stop - rows.start) * len(columns.items), np.zeros(1, np.int64)
    records = np.empty((size + 1, 1 + len(columns.numbers)), np.int64)
    _scatter(columns, rows, 32, cursor, records)
    records[cursor[0]] = 0
    return records[: cursor[0] + 1]


def _scattered(
    columns: Columns, ids: int, context: Context
) -> tuple[list[int], list[Callable[[], Int64s]]]:
    rows = len(columns.ids.numbers)
    size = max(BUCKET_ROWS, rows // _MOST_BUCKETS)
    chunks = [slice(start, start + size) for start in range(0, rows, size)]
    shift = ((ids - 1) // min(rows // BUCKET_ROWS + 1, _MOST_BUCKETS)).bit_length()

    def count(chunk: slice) -> Int64s:
        own, sizes = columns.ids[chunk], np.zeros(((ids - 1) >> shift) + 1, np.int64)
        for items in columns.items:
            kernels.count_buckets(kernels.Rows(own, items[chunk], shift), sizes)
        return sizes

    sizes = np.stack(context.map(count, chunks), axis=1)
    cursors = offsets_of(sizes.ravel())[:-1].reshape(sizes.shape).T.copy()
    bounds = offsets_of(sizes.sum(axis=1)).tolist()
    records = np.empty((bounds[-1] + 1, 1 + len(columns.numbers)), np.int64)
    context.map(
        lambda n: _scatter(columns, chunks[n], shift, cursors[n], records), range(len(chunks))
    )
    records[-1] = 0
    return list(range(0, ids, 1 << shift)), [
        records[low : high + 1].view for low, high in pairwise(bounds)
    ]


def _scatter(columns: Columns, rows: slice, shift: int, cursors: Int64s, records: Int64s) -> None:
    ids, numbers = columns.ids[rows], np.stack([sort_keys(own[rows]) for own in columns.numbers])
    for items in columns.items:
        kernels.scatter(
            kernels.Rows(ids, items[rows], shift), numbers, cursors, records, np.empty_like(ids)
        )
