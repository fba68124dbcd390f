"""Opens a query as an `EventTable`, in memory if it fits."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import polars as pl

from polars_seqmine.events.encode import Contents, Encoding, Piece, encode
from polars_seqmine.events.extent import Extent, extent_of
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import temporary_folder
from polars_seqmine.tables import cutting
from polars_seqmine.tables.cutting import Needs
from polars_seqmine.tables.source import as_scan, one_run
from polars_seqmine.tables.table import EventTable, Handle, MemoryStore, Result, Store

_LARGEST_PIECE = 4 * 10**9  # bytes, unless the caller sets a limit: larger ones are no quicker


class HasContents(Protocol):
    @property
    def contents(self) -> Contents: ...


PieceType = TypeVar("PieceType", bound=HasContents)


@contextmanager
def open_table(
    frame: pl.LazyFrame,
    layout: Layout,
    encoding: Encoding,
    context: Context,
    *,
    memory_limit: int | None = None,
    client: Any = None,
    keeps_groups_together: bool = False,
) -> Iterator[EventTable[Piece]]:
    """The frame's events as encoded sequences, until the block ends.

    They are on the workers of `client` if there is one, and on disk if they would need more than
    `memory_limit` bytes. `keeps_groups_together` is for `EventTable.by_group`.
    """
    working_bytes = (120 if encoding.limits else 50) + 50 * (encoding.times + encoding.rows)
    needs = Needs(layout, working_bytes, keeps_groups_together, encoding.extent)
    encoder = partial(encode, layout, encoding)
    with ExitStack() as resources:
        yield _open(frame, encoder, needs, context, memory_limit, client, resources)


@contextmanager
def open_table_with(
    frame: pl.LazyFrame,
    layout: Layout,
    encoder: Callable[[pl.DataFrame, Context], PieceType],
    context: Context,
    *,
    working_bytes: int,
    memory_limit: int | None = None,
    client: Any = None,
    keeps_groups_together: bool = False,
) -> Iterator[EventTable[PieceType]]:
    """As `open_table`, with pieces that `encoder` makes from tables of events.

    `working_bytes` is the memory that the encoder and the operation take for each event.
    """
    needs = Needs(layout, working_bytes, keeps_groups_together)
    with ExitStack() as resources:
        yield _open(frame, encoder, needs, context, memory_limit, client, resources)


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
        with open_table(
            self.frame,
            self.layout,
            encoding,
            self.context,
            memory_limit=self.memory_limit,
            client=self.client,
            keeps_groups_together=keeps_groups_together,
        ) as table:
            return operation(table)

    def run_encoded(
        self,
        operation: Callable[[EventTable[PieceType]], Result],
        encoder: Callable[[pl.DataFrame, Context], PieceType],
        needs: Needs,
    ) -> Result:
        with ExitStack() as resources:
            return operation(
                _open(
                    self.frame,
                    encoder,
                    needs,
                    self.context,
                    self.memory_limit,
                    self.client,
                    resources,
                )
            )


def _open(
    frame: pl.LazyFrame,
    encoder: Callable[[pl.DataFrame, Context], PieceType],
    needs: Needs,
    context: Context,
    memory_limit: int | None,
    client: Any,
    resources: ExitStack,
) -> EventTable[PieceType]:
    selected = needs.layout.select(frame)
    store, rows, runs, extent = _cut(selected, needs, context, memory_limit, client, resources)
    kept = store.keep([(partial(_encode, needs.layout, encoder), piece) for piece in rows])
    warn_of_dropped(sum((dropped for _, (_, dropped) in kept), Counter()))
    handles = [handle for handle, _ in kept]
    return EventTable(store, handles, [contents for _, (contents, _) in kept], runs, extent)


def _cut(
    selected: pl.LazyFrame,
    needs: Needs,
    context: Context,
    memory_limit: int | None,
    client: Any,
    resources: ExitStack,
) -> tuple[Store, list[Handle], list[range], Extent | None]:
    def extent(scan: pl.LazyFrame) -> Extent | None:
        return extent_of(needs.layout, scan) if needs.extent else None

    def in_memory(rows: pl.DataFrame) -> tuple[Store, list[Handle], list[range], Extent | None]:
        return MemoryStore(context), [needs.layout.numbered(rows)], [], extent(rows.lazy())

    if client is not None:
        from polars_seqmine.tables.cluster import ClusterStore

        cluster = ClusterStore(client, memory_limit, context)
        rows, routes, found = cluster.cut(selected, needs)
        return cluster, rows, routes.runs(), found
    if memory_limit is None and (scan := as_scan(selected)) and not scan.paths:
        return in_memory(selected.collect(engine="in-memory"))
    memory = memory_limit or cutting.free_memory() * 3 // 4
    with one_run(selected, partial(needs.rows_within, memory)) as stable:
        if needs.fits(stable, memory):
            return in_memory(stable.collect())
        from polars_seqmine.tables.disk import DiskStore

        memory = memory_limit or min(memory * 2 // 3, _LARGEST_PIECE)
        disk = DiskStore(resources.enter_context(temporary_folder()), memory, context)
        rows, routes = disk.cut(stable, needs)
        return disk, rows, routes.runs(), extent(stable)


def _encode(
    layout: Layout,
    encoder: Callable[[pl.DataFrame, Context], PieceType],
    rows: pl.DataFrame,
    context: Context,
) -> tuple[PieceType, tuple[Contents, Counter[str]]]:
    dropped: Counter[str] = Counter()
    piece = encoder(layout.flatten(rows, dropped), context)
    return piece, (piece.contents, dropped)
