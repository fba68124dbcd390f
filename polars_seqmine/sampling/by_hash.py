"""Samples whole ids from a table that is read a batch at a time.

The sample is the ids with the smallest hashes. It is uniform, the same in any order, and mergeable.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from polars_seqmine.events.columns import Field, with_fields
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import missing_rows, warn_of_dropped
from polars_seqmine.kernels.jit import UInt64s
from polars_seqmine.patterns.query import UNLIMITED
from polars_seqmine.tables.source import batches, one_run

LEAST_TO_TIDY = 2**16


class SmallestHashes:
    """Keeps the `size` smallest of the distinct hashes that it is given."""

    def __init__(self, size: int = UNLIMITED) -> None:
        self.limit = np.uint64(2**64 - 1)  # no hash above this can be among the smallest
        self._size = min(size, UNLIMITED)
        self._hashes = [np.empty(0, np.uint64)]  # the first array is tidy: sorted and distinct
        self._untidy = 0

    def add(self, hashes: UInt64s) -> None:
        """Take in more hashes. They are sorted in only once enough have gathered."""
        self._hashes.append(_without_runs(hashes[hashes <= self.limit]))
        self._untidy += len(self._hashes[-1])
        if self._untidy > max(len(self._hashes[0]), LEAST_TO_TIDY):
            self.sorted()

    def sorted(self) -> UInt64s:
        """The hashes, rising. After this, `limit` is as low as it can be."""
        hashes = sorted_distinct(np.concatenate(self._hashes))[: self._size]
        self._hashes = [hashes]
        self._untidy = 0
        if len(hashes) == self._size:
            self.limit = hashes[-1]
        return hashes


def sorted_distinct(hashes: UInt64s) -> UInt64s:
    """As `np.unique`, which is several times slower for integers."""
    return _without_runs(np.sort(hashes))


def _without_runs(hashes: UInt64s) -> UInt64s:
    """The hashes without those that equal the one before."""
    return np.concatenate([hashes[:1], hashes[1:][hashes[1:] != hashes[:-1]]])


class RowSample:
    """The rows of the `size` ids with the smallest hashes, in the order they came.

    Between tidyings it holds at most a few times as many rows.
    """

    def __init__(self, size: int, empty: pl.DataFrame) -> None:
        self._ids = SmallestHashes(size)
        self._rows = [empty]
        self._hashes = [np.empty(0, np.uint64)]  # of each row's id
        self._untidy = 0

    def add(self, rows: pl.DataFrame, hashes: UInt64s) -> None:
        """Take in more rows, given the hash of each row's id."""
        kept = np.flatnonzero(hashes <= self._ids.limit)
        self._rows.append(rows[kept])
        self._hashes.append(hashes[kept])
        self._ids.add(self._hashes[-1])
        self._untidy += len(kept)
        if self._untidy > max(len(self._rows[0]) // 2, LEAST_TO_TIDY):
            self.rows()

    def rows(self) -> pl.DataFrame:
        """Drop the rows whose ids have left the sample, and return the other rows."""
        hashes = np.concatenate(self._hashes)
        is_sampled = hashes <= self._ids.sorted().max(initial=0)
        self._rows = [pl.concat(self._rows).filter(is_sampled).rechunk()]
        self._hashes = [hashes[is_sampled]]
        self._untidy = 0
        return self._rows[0]


def keyed_batches(
    frame: pl.LazyFrame, fields: Sequence[Field], dropped: Counter[str], rows: int | None = None
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Batches of the rows that have a value in all `fields`, each with those values."""
    width = frame.collect_schema().len()
    staged, keys = with_fields(frame, fields)
    for batch in batches(staged, rows):
        missing = missing_rows(batch, keys, dropped)
        present = batch if missing is None else batch.filter(~missing)
        columns = present.get_columns()
        yield pl.DataFrame(columns[:width]), pl.DataFrame(columns[width:])


def sample_rows(frame: pl.LazyFrame, ids: Sequence[Field], size: int, seed: int) -> pl.DataFrame:
    """All rows of a sample of `size` ids."""
    dropped: Counter[str] = Counter()
    sample = RowSample(size, frame.collect_schema().to_frame())
    for rows, keys in keyed_batches(frame, ids, dropped):
        sample.add(rows, hash_rows(keys, seed))
    warn_of_dropped(dropped)
    return sample.rows()


def sample_share(
    frame: pl.LazyFrame, ids: Sequence[Field], share: float, seed: int
) -> pl.DataFrame:
    """All rows of a sample of a share of the ids. A first pass counts the ids."""
    staged, keys = with_fields(frame, ids)
    fields = [replace(field, expr=pl.col(name)) for name, field in keys.items()]
    all_ids = SmallestHashes()
    with one_run(staged) as rows:
        for _, id_values in keyed_batches(rows.select(*keys), fields, Counter()):
            all_ids.add(hash_rows(id_values, 0))
        size = max(1, round(share * len(all_ids.sorted())))
        return sample_rows(rows, fields, size, seed).drop(*keys)
