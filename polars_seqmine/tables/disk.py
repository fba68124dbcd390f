"""Pieces as files in a temporary folder, worked on one at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from polars_seqmine.events.batch import Batch
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables import packing
from polars_seqmine.tables.cutting import Routes
from polars_seqmine.tables.source import emptying, naming_the_disk
from polars_seqmine.tables.table import Handle, Result, Task

_SPLIT_BYTES = 2**26  # of batches that are split at once, if the memory allows


@dataclass
class _File:
    """One encoded piece, or a list of batches. The file goes when nothing refers to it any more.

    It is only ever read back by the call that wrote it, from a folder that no other user can open.
    """

    path: Path
    values: int = 0
    is_list: bool = True

    def append(self, value: object) -> None:
        with naming_the_disk(), self.path.open("ab") as stream:
            packing.dump(value, stream)
        self.values += 1

    def read(self) -> Any:
        with self.path.open("rb") as stream:
            values = [packing.load(stream) for _ in range(self.values)]
        return values if self.is_list else values[0]

    def __del__(self) -> None:
        self.path.unlink(missing_ok=True)


class DiskStore:
    """A handle is a `_File`."""

    def __init__(self, folder: Path, memory: int, context: Context) -> None:
        self.memory = memory
        self.context = context
        self.spilled: list[Handle] = []
        self._room = 0  # the bytes that the last of those may still get
        self._paths = (folder / str(number) for number in count())

    def spill(self, batch: Batch) -> None:
        """Add a batch to `spilled`. Each file gets as many as a thread can split at once."""
        if self._room <= 0:
            self.spilled.append(_File(next(self._paths)))
            self._room = min(self.memory // (6 * self.context.threads), _SPLIT_BYTES)
        self.spilled[-1].append(batch)
        self._room -= batch.bytes

    def cut(self, parts: list[Handle], routes: Routes) -> list[Handle]:
        """Deal the events of the spilled files out to pieces. It empties `parts` as it goes."""
        pieces = [_File(next(self._paths)) for _ in range(len(routes))]
        total = len(parts)
        splits = self.context.stream(lambda file: routes.split(file.read()), emptying(parts))
        for done, batches in enumerate(splits):
            self.context.report(done / total, "cutting into pieces")
            for piece, batch in zip(pieces, batches, strict=True):
                piece.append(batch)
        return pieces

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        for done, (function, file) in enumerate(tasks):
            self.context.report(done / len(tasks), note)
            yield function(file.read(), self.context.quiet())

    def keep(self, tasks: Sequence[Task[tuple[Any, Result]]]) -> list[tuple[Handle, Result]]:
        kept = []
        for piece, result in self.map(tasks, "encoding"):
            file = _File(next(self._paths), is_list=False)
            file.append(piece)
            kept.append((file, result))
            del piece  # before the next is made
        return kept
