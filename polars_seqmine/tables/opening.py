"""Opens a query as an `EventTable`, in memory if it fits, and runs an operation on it."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import polars as pl

from polars_seqmine.events.encode import Contents, Encoding, Piece, encode
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import temporary_folder
from polars_seqmine.tables import cutting
from polars_seqmine.tables.cutting import Needs, QueryChangedError
from polars_seqmine.tables.source import as_scan, one_run
from polars_seqmine.tables.table import EventTable, Handle, MemoryStore, Result, Store

_LARGEST_PIECE = 4 * 10**9  # bytes, unless the caller sets a limit: larger ones are no quicker
_TRIES = 3  # on a cluster, where a lost worker can make a query run again


class HasContents(Protocol):
    @property
    def contents(self) -> Contents: ...


PieceType = TypeVar("PieceType", bound=HasContents)


@dataclass(frozen=True)
class Source:
    """A frame of events, and where the work on it is to be done."""

    frame: pl.LazyFrame
    layout: Layout
    context: Context
    memory_limit: int | None = None
    client: Any = None

    def run(
        self,
        operation: Callable[[EventTable[Piece]], Result],
        encoding: Encoding,
        keeps_groups_together: bool = False,
    ) -> Result:
        """Run an operation on the encoded sequences."""
        working_bytes = (120 if encoding.limits else 50) + 50 * (encoding.times + encoding.rows)
        needs = Needs(self.layout, working_bytes, keeps_groups_together)
        return self.run_encoded(operation, partial(encode, self.layout, encoding), needs)

    def run_encoded(
        self,
        operation: Callable[[EventTable[PieceType]], Result],
        encoder: Callable[[pl.DataFrame, Context], PieceType],
        needs: Needs,
    ) -> Result:
        """Run an operation on pieces that `encoder` makes from tables of events."""
        tries = 1 if self.client is None else _TRIES
        while True:
            try:
                with ExitStack() as resources:
                    return operation(self._open(encoder, needs, resources))
            except QueryChangedError:
                if not (tries := tries - 1):
                    raise

    def _open(
        self,
        encoder: Callable[[pl.DataFrame, Context], PieceType],
        needs: Needs,
        resources: ExitStack,
    ) -> EventTable[PieceType]:
        store, rows, runs = self._cut(needs, resources)
        kept = store.keep([(partial(_encode, self.layout, encoder), own) for own in rows])
        warn_of_dropped(sum((dropped for _, (_, dropped) in kept), Counter()))
        return EventTable(store, [own for own, _ in kept], [own for _, (own, _) in kept], runs)

    def _cut(self, needs: Needs, resources: ExitStack) -> tuple[Store, list[Handle], list[range]]:
        selected = self.layout.select(self.frame)
        if self.client is not None:
            from polars_seqmine.tables.cluster import ClusterStore

            cluster = ClusterStore(self.client, self.memory_limit, self.context)
            rows, routes = cluster.cut(selected, needs)
            return cluster, rows, routes.runs()
        if self.memory_limit is None and (scan := as_scan(selected)) and not scan.paths:
            return self._in_memory(selected.collect(engine="in-memory"))
        memory = self.memory_limit or cutting.free_memory() * 3 // 4
        with one_run(selected, partial(needs.rows_within, memory)) as stable:
            if needs.fits(stable, memory):
                return self._in_memory(stable.collect())
            from polars_seqmine.tables.disk import DiskStore

            memory = self.memory_limit or min(memory * 2 // 3, _LARGEST_PIECE)
            disk = DiskStore(resources.enter_context(temporary_folder()), memory, self.context)
            rows, routes = disk.cut(stable, needs)
            return disk, rows, routes.runs()

    def _in_memory(self, rows: pl.DataFrame) -> tuple[Store, list[Handle], list[range]]:
        return MemoryStore(self.context), [self.layout.numbered(rows)], []


def _encode(
    layout: Layout,
    encoder: Callable[[pl.DataFrame, Context], PieceType],
    rows: pl.DataFrame,
    context: Context,
) -> tuple[PieceType, tuple[Contents, Counter[str]]]:
    dropped: Counter[str] = Counter()
    piece = encoder(layout.flatten(rows, dropped), context)
    return piece, (piece.contents, dropped)
