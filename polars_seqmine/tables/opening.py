"""Opens a query as an `EventTable`: in memory if it fits, and otherwise in pieces.

The query is read once, into compact batches. Only then is it known how much the operation keeps of
it, and so how many pieces it needs. The batches are dealt out to those, and each piece is encoded.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import polars as pl

from polars_seqmine.events.batch import Batch
from polars_seqmine.events.encode import Contents, Encoding, Piece, encode_batches
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.plans import as_scan
from polars_seqmine.runtime.scratch import temporary_folder
from polars_seqmine.tables import cutting
from polars_seqmine.tables.cutting import Routes
from polars_seqmine.tables.disk import DiskStore
from polars_seqmine.tables.reading import RowCompactor, RowsRead
from polars_seqmine.tables.source import count_rows, emptying, naming_the_disk
from polars_seqmine.tables.table import EventTable, Handle, MemoryStore, Store

_LARGEST_PIECE = 10**9  # bytes, unless the caller sets a limit: larger ones are no quicker


class HasContents(Protocol):
    @property
    def contents(self) -> Contents: ...


class _CuttingStore(Store, Protocol):
    def cut(self, parts: list[Handle], routes: Routes) -> list[Handle]: ...


PieceType = TypeVar("PieceType", bound=HasContents)


class _Read(NamedTuple):
    """A query that has been read."""

    store: "MemoryStore | _CuttingStore"
    parts: list[Handle]  # each holds some batches
    tally: RowsRead
    pieces: int  # how many it needs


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
    extra_bytes: int = 0,
) -> Iterator[EventTable[Piece]]:
    """The frame's events as encoded sequences, until the block ends.

    They are on the workers of `client` if there is one, and on disk if they would need more than
    `memory_limit` bytes. `keeps_groups_together` is for `EventTable.by_group`. `extra_bytes` is the
    memory that the operation takes for each event, beyond what a miner or matcher does.
    """
    working_bytes = (120 if encoding.limits else 50) + 50 * (encoding.times + encoding.rows)
    reader = RowCompactor(
        layout, working_bytes + extra_bytes, encoding.only, encoding.every_id, encoding.extent
    )
    with ExitStack() as resources:
        read = _read(layout.select(frame), reader, context, memory_limit, client, resources)
        yield _encode(
            read, layout, partial(encode_batches, layout, encoding), keeps_groups_together
        )


@contextmanager
def open_table_with(
    frame: pl.LazyFrame,
    layout: Layout,
    encoder: Callable[[pl.DataFrame, Context], PieceType],
    context: Context,
    *,
    working_bytes: int,
    client: Any,
) -> Iterator[EventTable[PieceType]]:
    """As `open_table`, with pieces that `encoder` makes from tables of events.

    `working_bytes` is the memory that the encoder and the operation take for each event.
    """
    reader = RowCompactor(layout, working_bytes)
    with ExitStack() as resources:
        read = _read(layout.select(frame), reader, context, None, client, resources)
        encode = partial(_encode_events, layout, encoder)
        yield _encode(read, layout, encode, keeps_groups_together=False)


def _read(
    query: pl.LazyFrame,
    reader: RowCompactor,
    context: Context,
    memory_limit: int | None,
    client: Any,
    resources: ExitStack,
) -> _Read:
    """Read the query onto the cluster if there is one, else into memory until that is too small."""
    if client is not None:
        from polars_seqmine.tables.cluster import ClusterStore

        cluster = ClusterStore(client, memory_limit, context)
        parts, tally = cluster.read(query, reader)
        pieces = cutting.pieces_for_slots(tally, cluster.memory, cluster.slots)
        return _Read(cluster, parts, tally, pieces)

    scan = as_scan(query)
    if scan is not None and not scan.paths and memory_limit is None:
        # A frame that is in memory already is one batch, which copies none of its columns.
        rows = reader.layout.numbered(query.collect(engine="in-memory"))
        batch, tally = replace(reader, table_rows=len(rows)).compact(rows, context)
        return _Read(MemoryStore(context), [[batch]], tally, 1)
    if scan is not None and scan.seeks:
        reader = replace(reader, table_rows=count_rows(query))

    memory = memory_limit or cutting.free_memory() * 3 // 4
    stream = resources.enter_context(closing(reader.batches(query, context)))
    held = []
    for batch, tally in stream:
        held.append(batch)
        if cutting.pieces_needed(tally, memory) > 1:
            break
    else:
        return _Read(MemoryStore(context), [held], tally, 1)

    memory = memory_limit or min(memory * 2 // 3, _LARGEST_PIECE)
    with naming_the_disk():
        disk = DiskStore(resources.enter_context(temporary_folder()), memory, context)
    for batch in emptying(held):
        disk.spill(batch)
    for batch, tally in stream:  # noqa: B007 (the last tally is the whole query's)
        disk.spill(batch)
    return _Read(disk, disk.spilled, tally, cutting.pieces_needed(tally, memory))


def _encode(
    read: _Read,
    layout: Layout,
    encoder: Callable[[list[Batch], Context], PieceType],
    keeps_groups_together: bool,
) -> EventTable[PieceType]:
    """Deal the batches out to pieces, unless they are in memory, and encode each piece."""
    store = read.store
    pieces = read.parts
    runs: list[range] = []
    if not isinstance(store, MemoryStore):
        sizes = []
        if keeps_groups_together and layout.by:
            count = partial(cutting.group_sizes, layout)
            sizes = list(store.map([(count, part) for part in read.parts], "counting"))
        routes = cutting.plan_routes(layout, read.pieces, sizes)
        pieces = store.cut(read.parts, routes)
        runs = routes.runs()
    kept = store.keep([(partial(_with_contents, encoder), piece) for piece in pieces])
    handles, contents = zip(*kept, strict=True)
    warn_of_dropped(read.tally.dropped)
    extent = None if read.tally.tails is None else read.tally.tails.extent()
    return EventTable(store, handles, contents, runs, extent)


def _with_contents(
    encoder: Callable[[list[Batch], Context], PieceType], batches: list[Batch], context: Context
) -> tuple[PieceType, Contents]:
    piece = encoder(batches, context)
    return piece, piece.contents


def _encode_events(
    layout: Layout,
    encoder: Callable[[pl.DataFrame, Context], PieceType],
    batches: list[Batch],
    context: Context,
) -> PieceType:
    events = pl.concat([batch.as_events() for batch in batches])
    batches.clear()
    layout.check_ties(events, layout.key_columns)
    return encoder(events, context)
