"""Pieces as files in a temporary folder, worked on one at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from polars_seqmine.progress import Progress
from polars_seqmine.scale.routing import Routes
from polars_seqmine.scale.runner import Piece, Result, Runner, Task


class Disk(Runner):
    """A piece is a list of Arrow files."""

    def __init__(self, folder: Path, memory: int, threads: int, progress: Progress) -> None:
        super().__init__(memory, 1, threads, progress)
        self._folder, self._written = folder, 0

    def call(self, function: Callable[[], Result]) -> Result:
        return function()

    def split(
        self, source: pl.LazyFrame, rows: int, routes: Routes, dropped: Counter[str]
    ) -> list[Piece]:
        empty, done = self._write(routes.layout.no_events(source)), 0
        pieces = [[empty] for _ in range(len(routes))]
        # A sink for each run of rows, since the memory of one grows with all that it is given.
        for events in routes.routed(source, 0, dropped):
            folder = self._new_path()
            parts = pl.PartitionBy(folder, key="piece", include_key=False)
            with self._writing():
                events.lazy().sink_ipc(parts, compression="lz4", mkdir=True)
            for file in sorted(folder.glob("piece=*/*")):
                pieces[int(file.parent.name.removeprefix("piece="))].append(file)
            done += len(events)
            self.progress.show(done / max(rows, 1), "cutting into pieces")
        return pieces

    def keep(
        self, tasks: Sequence[Task[tuple[pl.DataFrame, Result]]]
    ) -> list[tuple[Piece, Result]]:
        return [([self._write(frame)], rest) for frame, rest in self.map(tasks, "encoding")]

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        for done, (work, files) in enumerate(tasks):
            self.progress.show(done / len(tasks), note)
            yield work(pl.scan_ipc(files, glob=False, hive_partitioning=False).collect())

    def _write(self, frame: pl.DataFrame) -> Path:
        with self._writing():
            frame.write_ipc(path := self._new_path(), compression="lz4")
        return path

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, pl.exceptions.ComputeError) as error:
            raise OSError(
                f"A piece could not be written in {self._folder.parent}: {error}. Set TMPDIR to "
                "a folder with more room."
            ) from error

    def _new_path(self) -> Path:
        self._written += 1
        return self._folder / str(self._written)
