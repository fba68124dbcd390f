"""A table in pieces, for counting given patterns and for rules."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial

import polars as pl

from polars_seqmine.events.histories import Histories
from polars_seqmine.patterns.query import Query
from polars_seqmine.scale.patterns import mine_shards
from polars_seqmine.scale.runner import Piece, Result, Runner
from polars_seqmine.scale.shards import Shards


class TableInPieces:
    """An `analysis.table.Table`. What it mines must have the limits and items of `query`."""

    def __init__(self, runner: Runner, pieces: list[Piece], timed: bool, query: Query) -> None:
        self._runner, self._pieces, self._timed, self._query = runner, pieces, timed, query

    @cached_property
    def _shards(self) -> Shards:
        return Shards(self._runner, self._pieces, self._timed, self._query)

    def mine(self, query: Query) -> pl.DataFrame:
        return mine_shards(self._shards, query)

    def each(self, function: Callable[[Histories], Result]) -> Iterable[Result]:
        encoding = partial(
            Histories, timed=self._timed, limits=self._query.limits, threads=self._runner.threads
        )
        work = partial(_on_histories, function, encoding)
        return self._runner.map([(work, piece) for piece in self._pieces], "counting")


def _on_histories(
    function: Callable[[Histories], Result],
    encoding: Callable[[pl.DataFrame], Histories],
    events: pl.DataFrame,
) -> Result:
    return function(encoding(events))
