"""A table of events as counting and rules need it, whether it is whole or in pieces."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
import polars as pl

from polars_seqmine.events.histories import Histories
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.patterns.count import recount, tree_of
from polars_seqmine.patterns.mine import mine_encoded
from polars_seqmine.patterns.query import Query
from polars_seqmine.progress import Progress

Result = TypeVar("Result")


class Table(Protocol):
    def mine(self, query: Query) -> pl.DataFrame: ...

    def each(self, function: Callable[[Histories], Result]) -> Iterable[Result]:
        """Call a function on parts that hold each id once."""


@dataclass(frozen=True)
class WholeTable:
    histories: Histories
    progress: Progress

    def mine(self, query: Query) -> pl.DataFrame:
        return mine_encoded(self.histories.encoded, query, self.histories.threads, self.progress)

    def each(self, function: Callable[[Histories], Result]) -> Iterable[Result]:
        return [function(self.histories)]


def count_patterns(patterns: pl.Series, table: Table) -> pl.DataFrame:
    """What `sm.count` returns, for patterns whose steps are sorted and have no repeats."""
    counts, total = np.zeros(len(patterns), np.int64), 0
    for own, ids in table.each(partial(_count, patterns)):
        counts, total = counts + own, total + ids
    lengths = patterns.list.eval(pl.element().list.len()).list.sum().cast(pl.UInt32)
    columns = {"length": lengths, "count": counts, "support": counts / max(total, 1)}
    return pl.DataFrame({"pattern": patterns, **columns})


def _count(patterns: pl.Series, histories: Histories) -> tuple[Int64s, int]:
    encoded = histories.encoded
    tree, leaves = tree_of(patterns, encoded.labels)
    return recount(encoded, tree, histories.limits, histories.threads)[leaves], len(encoded)
