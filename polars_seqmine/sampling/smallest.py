"""Keeps the rows of the ids with the smallest hashes: a uniform sample that can be merged."""

import numpy as np
import polars as pl

from polars_seqmine.kernels.jit import UInt64s

_LEAST_TO_TIDY = 2**16


def distinct(hashes: UInt64s) -> UInt64s:
    """Sorted, without repeats."""
    return _without_runs(np.sort(_without_runs(hashes)))


def _without_runs(hashes: UInt64s) -> UInt64s:
    return np.concatenate([hashes[:1], hashes[1:][hashes[1:] != hashes[:-1]]])


class Smallest:
    """Rows in the order they came. It holds a few times the sample's rows at the most."""

    def __init__(self, size: int, empty: pl.DataFrame) -> None:
        self._size = size
        self._rows, self._hashes = [empty], [np.empty(0, np.uint64)]
        self._limit, self._added = np.uint64(2**64 - 1), 0

    def add(self, rows: pl.DataFrame, hashes: UInt64s) -> None:
        kept = np.flatnonzero(hashes <= self._limit)
        self._rows.append(rows[kept])
        self._hashes.append(hashes[kept])
        self._added += len(kept)
        if self._added > max(len(self._rows[0]) // 2, _LEAST_TO_TIDY):
            self.rows()

    def rows(self) -> pl.DataFrame:
        rows, hashes = pl.concat(self._rows), np.concatenate(self._hashes)
        ids = distinct(hashes)
        if len(ids) >= self._size:
            self._limit = ids[self._size - 1]
        wanted = hashes <= self._limit
        self._rows, self._hashes, self._added = [rows.filter(wanted).rechunk()], [hashes[wanted]], 0
        return self._rows[0]


class IdCounter:
    """The number of different ids, in a few words for each."""

    def __init__(self) -> None:
        self._hashes, self._added = [np.empty(0, np.uint64)], 0

    def add(self, hashes: UInt64s) -> None:
        self._hashes.append(distinct(hashes))
        self._added += len(self._hashes[-1])
        if self._added > max(len(self._hashes[0]), _LEAST_TO_TIDY):
            self.total()

    def total(self) -> int:
        self._hashes, self._added = [distinct(np.concatenate(self._hashes))], 0
        return len(self._hashes[0])
