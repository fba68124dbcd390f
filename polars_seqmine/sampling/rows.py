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
    """The smallest so many of the different hashes that it is given, in a few words for each."""

    def __init__(self, size: int = UNLIMITED) -> None:
        self.limit = np.uint64(2**64 - 1)  # none above this is among them
        self._size, self._hashes, self._added = size, [np.empty(0, np.uint64)], 0

    def add(self, hashes: UInt64s) -> None:
        self._hashes.append(_without_runs(hashes[hashes <= self.limit]))
        self._added += len(self._hashes[-1])
        if self._added > max(len(self._hashes[0]), LEAST_TO_TIDY):
            self.sorted()

    def sorted(self) -> UInt64s:
        """The hashes, rising. After this, `limit` is as low as it can be."""
        hashes = _without_runs(np.sort(np.concatenate(self._hashes)))[: min(self._size, UNLIMITED)]
        self._hashes, self._added = [hashes], 0
        if len(hashes) == self._size:
            self.limit = hashes[-1]
        return hashes


def _without_runs(hashes: UInt64s) -> UInt64s:
    return np.concatenate([hashes[:1], hashes[1:][hashes[1:] != hashes[:-1]]])


class RowSample:
    """The rows of those ids, in the order they came. It holds a few times as many at the most."""

    def __init__(self, size: int, empty: pl.DataFrame) -> None:
        self._ids, self._added = SmallestHashes(size), 0
        self._rows, self._hashes = [empty], [np.empty(0, np.uint64)]

    def add(self, rows: pl.DataFrame, hashes: UInt64s) -> None:
        kept = np.flatnonzero(hashes <= self._ids.limit)
        self._rows.append(rows[kept])
        self._hashes.append(hashes[kept])
        self._ids.add(self._hashes[-1])
        self._added += len(kept)
        if self._added > max(len(self._rows[0]) // 2, LEAST_TO_TIDY):
            self.rows()

    def rows(self) -> pl.DataFrame:
        rows, hashes = pl.concat(self._rows), np.concatenate(self._hashes)
        wanted = hashes <= self._ids.sorted().max(initial=0)
        self._rows, self._hashes, self._added = [rows.filter(wanted).rechunk()], [hashes[wanted]], 0
        return self._rows[0]


def keyed_batches(
    frame: pl.LazyFrame, fields: Sequence[Field], dropped: Counter[str], rows: int | None = None
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Batches of the frame, each beside its values of `fields`, less the rows that lack one."""
    own = frame.collect_schema().names()
    staged, keys = with_fields(frame, fields)
    for batch in batches(staged, rows):
        missing = missing_rows(batch, keys, dropped)
        present = batch if missing is None else batch.filter(~missing)
        columns = present.get_columns()
        yield pl.DataFrame(columns[: len(own)]), pl.DataFrame(columns[len(own) :])


def sample_rows(frame: pl.LazyFrame, ids: Sequence[Field], size: int, seed: int) -> pl.DataFrame:
    """What `sm.sample` returns for a number of ids."""
    dropped: Counter[str] = Counter()
    sample = RowSample(size, frame.collect_schema().to_frame())
    for rows, keys in keyed_batches(frame, ids, dropped):
        sample.add(rows, hash_rows(keys, seed))
    warn_of_dropped(dropped)
    return sample.rows()


def sample_share(
    frame: pl.LazyFrame, ids: Sequence[Field], share: float, seed: int
) -> pl.DataFrame:
    """What `sm.sample` returns for a share of the ids. A first pass counts them."""
    staged, keys = with_fields(frame, ids)
    fields, everyone = (
        [replace(field, expr=pl.col(name)) for name, field in keys.items()],
        SmallestHashes(),
    )
    with one_run(staged) as stable:
        for _, own in keyed_batches(stable.select(*keys), fields, Counter()):
            everyone.add(hash_rows(own, 0))
        size = max(1, round(share * len(everyone.sorted())))
        return sample_rows(stable, fields, size, seed).drop(*keys)
