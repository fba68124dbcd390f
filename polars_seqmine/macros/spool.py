"""Rows that wait between DuckDB and an operation: in memory while they fit, then in a file."""

import os
import tempfile
from bisect import bisect_right, insort
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from operator import attrgetter
from threading import RLock
from typing import IO

import polars as pl
import pyarrow as pa

from polars_seqmine.macros.values import Array
from polars_seqmine.runtime.lazy import streamed
from polars_seqmine.tables.source import naming_the_disk

_BATCH_ROWS = 2**19
_BYTES_PER_VALUE = 8  # on average, beyond Polars' estimate, which leaves out the views of text
_CONVERTED_BYTES = 2**24  # of vectors that are converted together

_first_row = attrgetter("first_row")


@dataclass
class _SpooledBatch:
    first_row: int
    rows: pl.DataFrame | None  # None once they are in the file
    offset: int = 0
    size: int = 0


class Spool:
    """Numbered rows that can be added in any order, and read any number of times.

    The file has no name, so the system takes it back even if the process is killed.
    """

    def __init__(self, schema: pl.Schema, memory: float) -> None:
        self.schema = schema
        self.row_count = 0
        self._room = memory
        self._batches: list[_SpooledBatch] = []  # in the order of their rows
        self._file: IO[bytes] | None = None
        self._lock = RLock()

    def add(self, first_row: int, rows: pl.DataFrame) -> None:
        """Add consecutive rows. Rows are numbered from 0."""
        with self._lock:
            for start in range(0, len(rows), _BATCH_ROWS):
                batch = _SpooledBatch(first_row + start, rows.slice(start, _BATCH_ROWS))
                insort(self._batches, batch, key=_first_row)
                if self._file is not None:
                    self._store(batch)
            self.row_count += len(rows)
            self._room -= int(rows.estimated_size()) + _BYTES_PER_VALUE * rows.height * rows.width
            if self._room < 0 and self._file is None:
                self.move_to_disk()

    def move_to_disk(self) -> None:
        """Store the batches that are in memory. All later ones are then stored too."""
        with self._lock:
            for batch in self._batches:
                self._store(batch)

    def batches(self) -> Iterator[pl.DataFrame]:
        return map(self._load, self._batches.copy())

    def scan(self) -> pl.LazyFrame:
        """All rows in their order, whether they are in memory or in the file."""
        if self._file is None:
            return pl.concat([self.schema.to_frame(), *self.batches()], rechunk=False).lazy()
        return streamed(lambda _: self.batches(), self.schema)

    def slice(self, start: int, stop: int) -> pl.DataFrame:
        """The rows from `start` up to but not including `stop`."""
        first = bisect_right(self._batches, start, key=_first_row) - 1
        batches = self._batches[first : bisect_right(self._batches, stop - 1, key=_first_row)]
        rows = pl.concat(map(self._load, batches), rechunk=False)
        return rows.slice(start - batches[0].first_row, stop - start)

    def close(self) -> None:
        with self._lock:
            self._batches.clear()
            if self._file is not None:
                with suppress(OSError):  # on a full disk, closing tries the last write again
                    self._file.close()

    def _store(self, batch: _SpooledBatch) -> None:
        """Move a batch's rows from memory to the end of the file."""
        if batch.rows is None:
            return
        packed = BytesIO()
        batch.rows.write_ipc(packed, compression="lz4")
        with naming_the_disk():
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="seqmine-")  # noqa: SIM115
            batch.offset = self._file.seek(0, os.SEEK_END)
            batch.size = self._file.write(packed.getbuffer())
            self._file.flush()
        batch.rows = None

    def _load(self, batch: _SpooledBatch) -> pl.DataFrame:
        """A batch's rows, from memory or from the file."""
        with self._lock:
            if batch.rows is not None:
                return batch.rows
            assert self._file is not None
            self._file.seek(batch.offset)
            packed = self._file.read(batch.size)
        return pl.read_ipc(packed)


@dataclass
class _VectorRun:
    """Vectors whose rows follow each other."""

    first_row: int
    vectors: list[Array] = field(default_factory=list)


class Intake:
    """Gathers DuckDB's small vectors, and adds them to a spool while DuckDB reads on.

    Each of DuckDB's threads sends runs of consecutive rows, and the threads take turns.
    """

    def __init__(self, spool: Spool, convert: Callable[[Array], pl.DataFrame]) -> None:
        self._spool = spool
        self._convert = convert
        self._runs: dict[int, _VectorRun] = {}  # by the row that would continue each
        self._bytes = 0
        self._converter = ThreadPoolExecutor(1, "seqmine")
        self._converting: Future[None] | None = None

    def add(self, first_row: int, vector: Array) -> None:
        """Take a vector. Once enough have gathered, another thread converts and spools them."""
        run = self._runs.pop(first_row, None) or _VectorRun(first_row)
        run.vectors.append(vector)
        self._runs[first_row + len(vector)] = run
        self._bytes += vector.get_total_buffer_size()
        if self._bytes >= _CONVERTED_BYTES:
            self._wait()
            self._converting = self._converter.submit(self._spool_runs, self._take_runs())

    def flush(self) -> None:
        """Return when all vectors are in the spool."""
        self._wait()
        self._spool_runs(self._take_runs())

    def close(self) -> None:
        self._runs.clear()
        self._converter.shutdown()

    def _wait(self) -> None:
        if self._converting is not None:
            self._converting.result()

    def _take_runs(self) -> list[_VectorRun]:
        """Return the gathered runs, and start gathering afresh."""
        runs = list(self._runs.values())
        self._runs.clear()
        self._bytes = 0
        return runs

    def _spool_runs(self, runs: list[_VectorRun]) -> None:
        for run in runs:
            self._spool.add(run.first_row, self._convert(pa.concat_arrays(run.vectors)))
