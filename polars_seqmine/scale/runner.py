"""What the work on pieces asks of the place that holds them."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import polars as pl

from polars_seqmine.progress import Progress
from polars_seqmine.scale.routing import Routes

Result = TypeVar("Result")
Piece: TypeAlias = Any  # a runner's handle on a frame that it holds
Work: TypeAlias = Callable[[pl.DataFrame], Result]
Task: TypeAlias = tuple[Work[Result], Piece]


class Runner(ABC):
    """Work must be made of importable functions and `partial`, since it may be sent away."""

    def __init__(self, memory: int, slots: int, threads: int, progress: Progress) -> None:
        self.memory, self.threads = memory, threads  # of one task
        self.slots = slots  # how many tasks run at once
        self.progress = progress

    @abstractmethod
    def call(self, function: Callable[[], Result]) -> Result:
        """Call it where the files are read."""

    @abstractmethod
    def split(
        self, source: pl.LazyFrame, rows: int, routes: Routes, dropped: Counter[str]
    ) -> list[Piece]:
        """Tables of events, from what `Layout.select` gave."""

    @abstractmethod
    def keep(
        self, tasks: Sequence[Task[tuple[pl.DataFrame, Result]]]
    ) -> list[tuple[Piece, Result]]:
        """Hold each task's frame as a new piece, and return the rest of what it gave."""

    @abstractmethod
    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        """The results in order. `note` is for the progress bar."""
