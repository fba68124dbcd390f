"""Reads a query once, makes each batch compact as it comes, and keeps a tally of what it saw."""

from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace

import polars as pl

from polars_seqmine.events.batch import Batch
from polars_seqmine.events.extent import Tails, tail_size
from polars_seqmine.events.layout import Layout
from polars_seqmine.kernels.jit import Booleans
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.source import numbered_batches

_BYTES_PER_KEY = 40  # for numbering the keys of a piece


@dataclass(frozen=True)
class RowsRead:
    """What is known of the rows that were read."""

    rows: int = 0  # of the query
    events: int = 0  # that were kept
    bytes: int = 0  # that the operation would need to work on them in one piece
    dropped: Counter[str] = field(default_factory=Counter)  # missing values, by column
    tails: Tails | None = None

    def __add__(self, later: "RowsRead") -> "RowsRead":
        tails = (
            self.tails + later.tails if self.tails and later.tails else self.tails or later.tails
        )
        return RowsRead(
            self.rows + later.rows,
            self.events + later.events,
            self.bytes + later.bytes,
            self.dropped + later.dropped,
            tails,
        )


@dataclass(frozen=True)
class RowCompactor:
    """What an operation keeps of the rows that `Layout.select` gives."""

    layout: Layout
    working_bytes: int  # that the operation takes for each event, beyond the event itself
    only: Callable[[pl.Series], Booleans] | None = None  # these three are as in `Encoding`
    every_id: bool = True
    extent: bool = False
    table_rows: int | None = None  # if they are known beforehand

    def batches(
        self, query: pl.LazyFrame, context: Context, first_row: int = 0
    ) -> Generator[tuple[Batch, RowsRead], None, None]:
        """One or more batches of the query, in order, each with the tally of all so far."""
        reader = replace(self, only=self.only and _RememberingLast(self.only))

        def compact(rows: pl.DataFrame) -> tuple[Batch, RowsRead]:
            batch, tally = reader.compact(rows, Context())
            return batch.detached(), tally

        total = RowsRead()
        stream = numbered_batches(query, self.layout, first_row)
        for batch, tally in context.stream(compact, stream):
            total += tally
            context.report(total.rows / self.table_rows if self.table_rows else 0, "reading")
            yield batch, total
        if not total.rows:
            yield compact(self.layout.numbered(query.collect_schema().to_frame()))

    def compact(self, rows: pl.DataFrame, context: Context) -> tuple[Batch, RowsRead]:
        """The batch for rows that `Layout.numbered` gave, and its tally."""
        dropped: Counter[str] = Counter()
        events = self.layout.flatten(rows, dropped)
        batch = Batch.of(self.layout, events, context, self.only, self.every_id)
        tails = None
        if self.extent and self.layout.timed:
            size = tail_size(self.table_rows if self.layout.ids else None)
            tails = Tails.of(self.layout.recorded_times(rows), size)
        needed = batch.bytes + self.working_bytes * len(batch) + _BYTES_PER_KEY * len(batch.keys)
        return batch, RowsRead(len(rows), len(batch), needed, dropped, tails)


class _RememberingLast:
    """Calls a function of labels only if they have changed. Most batches have the same ones."""

    def __init__(self, function: Callable[[pl.Series], Booleans]) -> None:
        self._function = function
        self._last: tuple[pl.Series, Booleans] | None = None

    def __call__(self, labels: pl.Series) -> Booleans:
        last = self._last  # which another thread may replace
        if last is None or not last[0].equals(labels):
            last = self._last = labels, self._function(labels)
        return last[1]
