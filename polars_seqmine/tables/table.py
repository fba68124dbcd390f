"""The table that every operation is written against."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import groupby, starmap
from typing import Any, Generic, Protocol, TypeAlias, TypeVar

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import rank_rows, shared_codes
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Contents
from polars_seqmine.events.extent import Extent
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s
from polars_seqmine.runtime.context import Context

PieceType = TypeVar("PieceType")
Result = TypeVar("Result")
Handle: TypeAlias = Any  # what a store knows a piece by
Task: TypeAlias = tuple[Callable[[Any, Context], Result], Handle]


class Store(Protocol):
    """Where pieces are held and worked on. A task's function may be sent to another process."""

    context: Context
    memory: int  # the bytes that one task may take

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        """The tasks' results, in order. `note` is for the progress bar."""

    def keep(self, tasks: Sequence[Task[tuple[Any, Result]]]) -> list[tuple[Handle, Result]]:
        """Hold the first of each task's two results as a new piece, and return the second."""


@dataclass
class MemoryStore:
    """Holds pieces in memory. The handle of a piece is the piece."""

    context: Context
    memory: int = 2**62

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        return starmap(operator.call, ((*task, self.context) for task in tasks))

    def keep(self, tasks: Sequence[Task[tuple[Any, Result]]]) -> list[tuple[Handle, Result]]:
        return list(self.map(tasks, ""))


@dataclass(frozen=True)
class EventTable(Generic[PieceType]):
    """Pieces that each hold some whole ids, encoded once. A table in memory has one piece.

    Functions for the pieces take the piece and a `Context` as their last arguments. They must be
    importable, or a `partial` of such a function. Each piece numbers its items and groups
    separately, and `item_codes` and `group_codes` turn those numbers into the whole table's.
    """

    store: Store
    handles: Sequence[Handle]
    contents: Sequence[Contents]
    runs: Sequence[range] = ()  # of pieces that share no group with the others, if they were cut so
    extent: Extent | None = None  # if the encoding asked for it, and some row has a time

    @classmethod
    def of(cls, piece: PieceType, contents: Contents, context: Context) -> "EventTable[PieceType]":
        """The table of one piece in memory."""
        return cls(MemoryStore(context), [piece], [contents])

    def __len__(self) -> int:
        return len(self.handles)

    @property
    def context(self) -> Context:
        return self.store.context

    def map(
        self, function: Callable[..., Result], *each: Iterable[Any], note: str = "counting"
    ) -> Iterator[Result]:
        """Call a function on each piece, and give the results in order.

        Each of `each` has a value for every piece, and those values are the first arguments.
        """
        return self.store.map(self._tasks(function, each), note)

    def fold(
        self,
        function: Callable[..., Result],
        combine: Callable[[Result, Result], Result],
        *each: Iterable[Any],
    ) -> Result:
        """Combine the results of `map` as they come, so that few are held at a time."""
        return reduce(combine, self.map(function, *each))

    def transform(
        self, function: Callable[..., Result], *each: Iterable[Any]
    ) -> "EventTable[Result]":
        """The table whose pieces are the results of `map`. They stay where the pieces are."""
        tasks = [(partial(_as_piece, work), handle) for work, handle in self._tasks(function, each)]
        handles = [handle for handle, _ in self.store.keep(tasks)]
        return EventTable(self.store, handles, self.contents, self.runs, self.extent)

    def subset(self, pieces: range) -> "EventTable[PieceType]":
        """The table of just the pieces with these numbers."""
        chosen = slice(pieces.start, pieces.stop)
        return EventTable(self.store, self.handles[chosen], self.contents[chosen], (), self.extent)

    def ungrouped(self) -> "EventTable[PieceType]":
        """The same pieces, with all their sequences taken for one group."""
        merged = [
            contents._replace(groups=pl.DataFrame(), group_sizes=np.array([size]))
            for contents, size in zip(self.contents, self.piece_sizes, strict=True)
        ]
        return EventTable(self.store, self.handles, merged, (), self.extent)

    def by_group(
        self, function: Callable[["EventTable[PieceType]"], pl.DataFrame], max_rows: int | None
    ) -> pl.DataFrame:
        """Call a function on each run of pieces, and join its results.

        The table must have been opened with its groups kept together. A run is then either one
        piece with some whole groups, or several pieces with one group.
        """
        if len(self.runs) <= 1:
            return function(self)
        results = []
        rows = 0
        for result in self._by_run(function):
            results.append(result)
            rows += len(result)
            if max_rows is not None and rows > max_rows:
                raise too_many_in_groups(max_rows)
        return pl.concat(results)

    @property
    def labels(self) -> pl.Series:
        """The items of all pieces, in order."""
        return self._items[1]

    @property
    def item_codes(self) -> list[Int32s]:
        """For each piece, the place in `labels` of each of its items."""
        return self._items[0]

    @property
    def groups(self) -> pl.DataFrame:
        """The groups of all pieces, in order. Without `by`, it has no columns."""
        return self._groups[1]

    @property
    def group_codes(self) -> list[UInt32s]:
        """For each piece, the row in `groups` of each of its groups."""
        return self._groups[0]

    @cached_property
    def group_sizes(self) -> Int64s:
        """The number of ids in each group. Without `by`, the table is one group."""
        sizes = np.zeros(len(self.groups) if self.groups.width else 1, np.int64)
        for codes, contents in zip(self.group_codes, self.contents, strict=True):
            sizes[codes] += contents.group_sizes
        return sizes

    @cached_property
    def piece_sizes(self) -> list[int]:
        """The number of sequences in each piece."""
        return [int(contents.group_sizes.sum()) for contents in self.contents]

    @property
    def longest(self) -> int:
        """No sequence has more tokens than this."""
        return max(contents.longest for contents in self.contents)

    @cached_property
    def _items(self) -> tuple[list[Int32s], pl.Series]:
        return shared_codes([contents.labels for contents in self.contents])

    @cached_property
    def _groups(self) -> tuple[list[UInt32s], pl.DataFrame]:
        groups = [contents.groups for contents in self.contents]
        if len(groups) == 1 or not groups[0].width:
            sizes = [len(contents.group_sizes) for contents in self.contents]
            return [np.arange(size, dtype=np.uint32) for size in sizes], groups[0]
        ranks, distinct = rank_rows(pl.concat(groups))
        return np.split(ranks, offsets_of(list(map(len, groups)))[1:-1]), distinct

    def _tasks(
        self, function: Callable[..., Result], each: Sequence[Iterable[Any]]
    ) -> list[Task[Result]]:
        return [
            (partial(function, *arguments), handle)
            for handle, *arguments in zip(self.handles, *each, strict=True)
        ]

    def _by_run(
        self, function: Callable[["EventTable[PieceType]"], pl.DataFrame]
    ) -> Iterator[pl.DataFrame]:
        for is_single, runs in groupby(self.runs, lambda run: len(run) == 1):
            if is_single:  # then all of the work can be done where the piece is
                tasks = [
                    (partial(_as_table, function, self.contents[first]), self.handles[first])
                    for (first,) in runs
                ]
                yield from self.store.map(tasks, "mining")
            else:
                yield from (function(self.subset(run)) for run in runs)


def too_many_in_groups(limit: int) -> TooManyPatternsError:
    return TooManyPatternsError(
        Message(
            "The groups have more than {:,} patterns or traces in all. Raise the threshold, lower "
            "{top_k} or {max_length}, or raise {max_patterns}.",
            limit,
        )
    )


def _as_piece(
    function: Callable[[Any, Context], Result], piece: Any, context: Context
) -> tuple[Result, None]:
    """The function's result in the form that `Store.keep` takes."""
    return function(piece, context), None


def _as_table(
    function: Callable[[EventTable[Any]], Result], contents: Contents, piece: Any, context: Context
) -> Result:
    """Call a function of a table on one piece."""
    return function(EventTable.of(piece, contents, context))
