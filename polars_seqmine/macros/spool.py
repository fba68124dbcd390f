"""Rows that wait between DuckDB and an operation: in memory while they fit, then in a file."""

import tempfile
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from threading import RLock
from typing import IO, NamedTuple

import polars as pl

from polars_seqmine.runtime.lazy import streamed

_BATCH_ROWS = 2**19
_BYTES_PER_VALUE = 8  # on average, beyond Polars' estimate, which leaves out the views of text


class _Stored(NamedTuple):
    """Where a batch lies in the file."""

    offset: int
    size: int


class Spool:
    """Batches of rows that can be read any number of times.

    The file has no name, so the system takes it back even if the process is killed.
    """

    def __init__(self, schema: pl.Schema, memory: int) -> None:
        self.schema = schema
        self._room = memory
        self._batches: list[pl.DataFrame | _Stored] = []
        self._first_rows = [0]  # of each batch, and of the next one
        self._file: IO[bytes] | None = None
        self._lock = RLock()

    def __len__(self) -> int:
        return self._first_rows[-1]

    def append(self, rows: pl.DataFrame) -> None:
        with self._lock:
            for batch in rows.iter_slices(_BATCH_ROWS):
                self._batches.append(batch if self._file is None else self._stored(batch))
                self._first_rows.append(len(self) + len(batch))
            self._room -= int(rows.estimated_size()) + _BYTES_PER_VALUE * rows.height * rows.width
            if self._room < 0:
                self.move_to_disk()

    def move_to_disk(self) -> None:
        """Store the batches that are in memory, and all later ones."""
        with self._lock:
            for place, batch in enumerate(self._batches):
                if isinstance(batch, pl.DataFrame):
                    self._batches[place] = self._stored(batch)

    def scan(self) -> pl.LazyFrame:
        if self._file is None:
            return pl.concat([self.schema.to_frame(), *self.batches()], rechunk=False).lazy()
        return streamed(lambda _: self.batches(), self.schema)

    def batches(self) -> Iterator[pl.DataFrame]:
        return map(self._loaded, list(self._batches))

    def slice(self, start: int, stop: int) -> pl.DataFrame:
        """The rows from `start` up to but not including `stop`."""
        first = bisect_right(self._first_rows, start) - 1
        last = bisect_right(self._first_rows, stop - 1) - 1
        rows = pl.concat(map(self._loaded, self._batches[first : last + 1]), rechunk=False)
        return rows.slice(start - self._first_rows[first], stop - start)

    def close(self) -> None:
        with self._lock:
            self._batches.clear()
            if self._file is not None:
                with suppress(OSError):  # on a full disk, closing tries the last write again
                    self._file.close()

    def _stored(self, batch: pl.DataFrame) -> _Stored:
        packed = BytesIO()
        batch.write_ipc(packed, compression="lz4")
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="seqmine-")  # noqa: SIM115
            offset = self._file.seek(0, 2)
            size = self._file.write(packed.getbuffer())
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"A temporary file could not be written in {tempfile.gettempdir()}: {error}. Set "
                "TMPDIR to a folder with more room."
            ) from error
        return _Stored(offset, size)

    def _loaded(self, batch: pl.DataFrame | _Stored) -> pl.DataFrame:
        if isinstance(batch, pl.DataFrame):
            return batch
        assert self._file is not None
        with self._lock:
            self._file.seek(batch.offset)
            packed = self._file.read(batch.size)
        return pl.read_ipc(packed)
