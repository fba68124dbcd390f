"""Pieces as files in a temporary folder, worked on one at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

import polars as pl

from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.cutting import Needs, Routes, pack, plan_routes, unpack
from polars_seqmine.tables.source import naming_the_disk
from polars_seqmine.tables.table import Handle, Result, Task


@dataclass
class _File:
    """Packed parts, end to end. The file goes when nothing refers to it any more."""

    path: Path
    sizes: list[int]

    def append(self, packed: bytes) -> None:
        with naming_the_disk(self.path.parent), self.path.open("ab") as stream:
            self.sizes.append(stream.write(packed))

    def read(self, context: Context) -> Any:
        with self.path.open("rb") as stream:
            return unpack([stream.read(size) for size in self.sizes], context)

    def __del__(self) -> None:
        self.path.unlink(missing_ok=True)


class DiskStore:
    def __init__(self, folder: Path, memory: int, context: Context) -> None:
        self.memory, self.context = memory, context
        self._files = (_File(folder / str(number), []) for number in count())

    def cut(self, scan: pl.LazyFrame, needs: Needs) -> tuple[list[Handle], Routes]:
        """The rows of a scan, in pieces."""
        routes, done = plan_routes(needs, self.memory, 1, scan), 0
        files = [next(self._files) for _ in range(len(routes))]
        parts = routes.parts(scan, range(routes.rows))
        while some := list(islice(parts, len(files))):
            pieces, frames = zip(*some, strict=True)
            for piece, packed in zip(pieces, self.context.map(pack, frames), strict=True):
                files[piece].append(packed)
            done += sum(map(len, frames))
            self.context.report(done / max(routes.rows, 1), "cutting into pieces")
        return files, routes

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        for done, (function, file) in enumerate(tasks):
            self.context.report(done / len(tasks), note)
            yield function(file.read(self.context), self.context.quiet())

    def keep(self, tasks: Sequence[Task[tuple[Any, Result]]]) -> list[tuple[Handle, Result]]:
        kept = []
        for piece, rest in self.map(tasks, "encoding"):
            kept.append((next(self._files), rest))
            kept[-1][0].append(pack(piece))
            del piece  # before the next is made
        return kept
