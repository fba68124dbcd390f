"""What the search for rules asks of a table of events, whether it is whole or in pieces."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import polars as pl

from polars_seqmine.events.histories import Histories
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.patterns.count import counts_of
from polars_seqmine.patterns.mine import mine_encoded
from polars_seqmine.patterns.query import Query
from polars_seqmine.progress import Progress

Result = TypeVar("Result")


class Table(Protocol):
    def __len__(self) -> int:
        """The number of ids."""

    def mine(self, query: Query) -> pl.DataFrame: ...

    def count(self, patterns: pl.Series) -> Int64s: ...

    def each(self, function: Callable[[Histories], Result]) -> Iterable[Result]:
        """Call a function on parts that hold each id once."""


@dataclass(frozen=True)
class WholeTable:
    histories: Histories
    progress: Progress

    def __len__(self) -> int:
        return len(self.histories.encoded)

    def mine(self, query: Query) -> pl.DataFrame:
        return mine_encoded(self.histories.encoded, query, self.histories.threads, self.progress)

    def count(self, patterns: pl.Series) -> Int64s:
        own = self.histories
        return counts_of(own.encoded, patterns, own.limits, own.threads)

    def each(self, function: Callable[[Histories], Result]) -> Iterable[Result]:
        return [function(self.histories)]
