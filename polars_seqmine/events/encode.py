"""Encodes a table of events as the arrays that every miner and matcher reads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events import codes
from polars_seqmine.events.batch import Batch
from polars_seqmine.events.buckets import BUCKET_ROWS, Coded, Events, into_buckets
from polars_seqmine.events.decode import decode, nest, offsets_of, positions_of
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.events.tokenizing import Clock, Wanted, tokenize
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP, NO_ITEM
from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, UInt32s
from polars_seqmine.runtime.context import Context


@dataclass(frozen=True)
class Encoded:
    """Sequences in the form that kernels/events/tokens.py describes."""

    tokens: Int32s
    starts: UInt32s  # the first token of each sequence
    labels: pl.Series  # the item of each code, in sort order
    windows: UInt32s | None = None  # under time limits: see windows.py
    times: pl.Series | None = None  # the time of each token, where it is needed

    @classmethod
    def of_tokens(cls, tokens: Int32s, labels: pl.Series, windows: UInt32s | None) -> Self:
        """The sequences that these tokens hold."""
        starts = np.append(0, np.flatnonzero(tokens == END) + 1)[:-1]
        return cls(tokens, starts.astype(np.uint32), labels, windows)

    def __len__(self) -> int:
        return len(self.starts)

    def sizes(self) -> Int64s:
        """The number of tokens in each sequence, with its `END`."""
        return np.diff(self.starts, append=len(self.tokens)).astype(np.int64)

    def longest(self) -> int:
        """The number of tokens in the longest sequence."""
        return int(self.sizes().max(initial=0))

    def token_times(self) -> pl.Series:
        """The time of each token. That of an `END` means nothing."""
        assert self.times is not None, "the encoding did not ask for times"
        return self.times.rechunk()

    def has_itemsets(self) -> bool:
        """Whether some step holds several items."""
        return not np.bitwise_and.reduce(self.tokens, initial=END) & NEW_STEP

    def start_of(self, sequence: int) -> int:
        """The place of a sequence's first token. Past the last sequence, the number of tokens."""
        return int(self.starts[sequence]) if sequence < len(self) else len(self.tokens)

    def between(self, first: int, stop: int) -> Self:
        """The sequences from `first` to `stop`, without a copy of their tokens."""
        low, high = self.start_of(first), self.start_of(stop)
        return self._taking(slice(low, high), self.starts[first:stop] - np.uint32(low))

    def gathered(self, sequences: Int64s) -> Self:
        """The sequences with these numbers, in this order."""
        sizes = self.sizes()[sequences]
        starts = offsets_of(sizes)[:-1].astype(np.uint32)
        return self._taking(positions_of(self.starts[sequences], sizes), starts)

    def longest_ones(self, count: int) -> Self:
        """The `count` longest sequences."""
        return self.gathered(np.argsort(-self.sizes(), kind="stable")[:count])

    def chunks(self, tokens: int) -> list[tuple[int, int]]:
        """The first and the stop of runs of sequences, each with about that many tokens.

        A run starts at a multiple of 64, so that runs share no word of a bitmap.
        """
        places = np.arange(0, len(self.tokens), tokens, dtype=np.uint32)
        cuts: Int64s = self.starts.searchsorted(places) & -64
        return list(pairwise([*sorted({0, *cuts[cuts < len(self)].tolist()}), len(self)]))

    def keeping(self, kept: Booleans) -> Self:
        """Only the tokens that are marked. All sequences stay, and windows span the same steps."""
        positions = np.flatnonzero(kept | (self.tokens == END))
        steps = np.cumsum(self.tokens & NEW_STEP, dtype=np.uint32)[positions]
        tokens = self.tokens[positions] | (np.diff(steps, prepend=0) > 0)
        windows = None
        if self.windows is not None:
            moved = positions.searchsorted(self.windows[positions] + positions[:, None])
            windows = (moved - np.arange(len(positions))[:, None]).astype(np.uint32)
        return self.of_tokens(tokens, self.labels, windows)

    def as_lists(self) -> pl.DataFrame:
        """The column `sequence`, with a list of steps for each sequence, and `times` if known."""
        places = np.flatnonzero(self.tokens != END)
        tokens = self.tokens.take(places)
        steps = np.flatnonzero(tokens & NEW_STEP != 0)  # the first item of each
        first_items = self.starts - np.arange(len(self))
        first_steps = first_items if len(steps) == len(tokens) else steps.searchsorted(first_items)
        offsets = np.append(first_steps, len(steps))
        items = (tokens >> ITEM_SHIFT).view(np.uint32)
        lists = {"sequence": decode(self.labels, items, np.append(steps, len(tokens)), offsets)}
        if self.times is not None:
            lists["times"] = nest(codes.gathered(self.token_times(), places.take(steps)), offsets)
        return pl.DataFrame(lists)

    def _taking(self, tokens: slice | Int64s, starts: UInt32s) -> Self:
        """The tokens at these places, which hold sequences that begin at `starts`."""
        windows = None if self.windows is None else self.windows[tokens]
        times = None if self.times is None else self.times[tokens]
        return type(self)(self.tokens[tokens], starts, self.labels, windows, times)


@dataclass(frozen=True)
class Encoding:
    """What an operation needs of its events beyond their tokens, and what it can do without."""

    limits: TimeLimits = field(default_factory=TimeLimits)  # those that windows are made for
    times: bool = False
    keys: bool = False
    in_id_order: bool = False  # then `by` only sorts and tells sequences apart, and makes no groups
    rows: bool = False
    extent: bool = False  # whether the table is to know its earliest and latest time
    # Says for each of some labels whether its events need tokens. Steps with none are then lost.
    # It is called for each batch, so its answer for one label must not depend on the others.
    only: Callable[[pl.Series], Booleans] | None = None
    every_id: bool = True  # if not, and without `by`, an id that `only` leaves empty may be lost
    # Likewise picks labels. An id is lost unless it has an event with one of them.
    ids_with: Callable[[pl.Series], Booleans] | None = None


class Contents(NamedTuple):
    """What is known of a piece without looking at it."""

    labels: pl.Series  # of its items, in order, with those that `Encoding.only` left out
    groups: pl.DataFrame  # a row for each group, in order
    group_sizes: Int64s  # the number of sequences in each, which lie together
    longest: int = 0  # no sequence has more tokens
    has_itemsets: bool = False


@dataclass(frozen=True)
class Piece:
    """Some whole ids, encoded. Under `by`, an id has a sequence in each of its groups.

    The layout's conditions are items too, with the codes that follow those of the labels.
    """

    encoded: Encoded
    contents: Contents
    keys: pl.DataFrame  # if asked for, the layout's `key_columns` for each sequence
    rows: pl.DataFrame  # if asked for, each event's `row`, carried columns and `token`, by token


def encode(layout: Layout, encoding: Encoding, events: pl.DataFrame, context: Context) -> Piece:
    """Encode what `Layout.flatten` gave."""
    batch = Batch.of(layout, events, context, encoding.only, encoding.every_id)
    return encode_batches(layout, encoding, [batch], context)


def encode_batches(
    layout: Layout, encoding: Encoding, batches: list[Batch], context: Context
) -> Piece:
    """Encode one or more batches that hold whole ids. It empties the list, to free their memory."""
    batches[:] = [batch for batch in batches if len(batch.keys) or len(batch.labels)] or batches[:1]
    if sum(map(len, batches)) <= BUCKET_ROWS:
        context = Context()
    label_codes, labels = codes.shared_codes([batch.labels for batch in batches])
    needs_keys = encoding.keys or encoding.in_id_order or bool(layout.by)
    ids, keys = _shared_ids(batches, needs_keys, context)
    if encoding.ids_with is not None:
        is_wanted = encoding.ids_with(labels)
        wanted_items = [np.append(is_wanted[table], False) for table in label_codes]
        ids, keys = _keep_ids_with(wanted_items, batches, ids, keys, context)
    order, groups, group_sizes = _sequence_order(keys, layout, encoding.in_id_order)
    if order is not None:
        places = codes.inverse(order)
        ids = [coded.recoded(places) for coded in ids]
        keys = codes.take(keys, order) if encoding.keys else keys

    columns = pl.concat([batch.columns for batch in batches], rechunk=False)
    _check_size(columns, len(keys), layout)
    if layout.order and columns["order"].has_nulls():
        id_codes = np.concatenate([coded.of(slice(None)) for coded in ids])
        layout.check_ties(columns.with_columns(id0=id_codes), ["id0"])
    clock, time_numbers = Clock.of(columns["time"])
    numbers = [time_numbers]  # the columns of a record, after its id and item
    if "order" in columns:
        numbers.append(Clock.of(columns["order"])[1])
    tie_column = len(numbers)
    carried = None
    if encoding.rows:
        numbers.append(pl.int_range(len(columns), dtype=pl.UInt32, eager=True))
        names = ["row", *layout.carried_columns]
        carried = pl.DataFrame(context.map(pl.Series.rechunk, [columns[name] for name in names]))
    first_rows = offsets_of([len(batch) for batch in batches]).tolist()
    events = [
        Events(
            ids[number],
            _items_of(batch, label_codes[number], len(labels), layout),
            [column.slice(first_rows[number], len(batch)) for column in numbers],
        )
        for number, batch in enumerate(batches)
    ]
    buckets = into_buckets(events, len(keys), context)
    keys = keys if encoding.keys else pl.DataFrame()
    batches.clear()
    del events, ids, numbers, time_numbers, columns

    wanted = Wanted(encoding.times, encoding.limits, not layout.timed, carried)
    found = tokenize(buckets, tie_column, clock, wanted, context)
    encoded = Encoded(found.tokens, found.starts, labels, found.windows, found.times)
    contents = Contents(labels, groups, group_sizes, found.longest, found.has_itemsets)
    return Piece(encoded, contents, keys, found.rows)


def _shared_ids(
    batches: list[Batch], needs_keys: bool, context: Context
) -> tuple[list[Coded], pl.DataFrame]:
    """For each batch, its events' codes among the keys of all batches; and those keys.

    Unless it `needs_keys`, that frame may have a row for each key and no columns.
    """
    if len(batches) == 1 and not batches[0].repeats_keys:
        return [Coded(batches[0].key_codes, None)], batches[0].keys
    listed = pl.concat([batch.keys for batch in batches], rechunk=False)
    numbered = codes.number_close_integers(listed, context)
    shared, keys = numbered or codes.number_listed_keys(listed, context, needs_keys)
    tables = np.split(shared, offsets_of([len(batch.keys) for batch in batches])[1:-1])
    return list(map(Coded, (batch.key_codes for batch in batches), tables)), keys


def _keep_ids_with(
    wanted_items: list[Booleans],
    batches: list[Batch],
    ids: list[Coded],
    keys: pl.DataFrame,
    context: Context,
) -> tuple[list[Coded], pl.DataFrame]:
    """Take the ids with no wanted item out of `batches`, and return the new `ids` and `keys`.

    `wanted_items` says for each batch which of its item codes are wanted.
    """
    is_kept = np.zeros(len(keys), np.uint32)

    def mark(number: int) -> None:
        has_item = wanted_items[number].take(batches[number].item_codes, mode="clip")
        is_kept[ids[number].of(slice(None))[has_item]] = 1

    def thin(number: int) -> Coded:
        key_codes, table = ids[number]
        is_key_kept = is_kept if table is None else is_kept.take(table)
        batches[number] = batches[number].filtered(codes.recoded(key_codes, is_key_kept) != 0)
        return Coded(batches[number].key_codes, table).recoded(new_codes)

    context.map(mark, range(len(batches)))
    # A lost id's code stays in its batch's table, and so must be a valid one.
    new_codes = (np.cumsum(is_kept, dtype=np.uint32) - np.uint32(1)) * is_kept
    return context.map(thin, range(len(batches))), codes.take(keys, np.flatnonzero(is_kept))


def _check_size(columns: pl.DataFrame, ids: int, layout: Layout) -> None:
    if len(columns) * (1 + len(layout.conditions)) + ids < 2**32:
        return
    met = sum(int(columns[name].sum()) for name in layout.condition_columns)
    if len(columns) + met + ids >= 2**32:
        raise InputValueError(
            f"{len(columns):,} events are too many to hold at once: events and ids together must "
            "be fewer than 2^32."
        )


def _sequence_order(
    keys: pl.DataFrame, layout: Layout, in_id_order: bool
) -> tuple[UInt32s | None, pl.DataFrame, Int64s]:
    """The order for the keys, or None if they are in it; and the groups with their sizes."""
    groups = pl.DataFrame()
    sizes = np.array([len(keys)])
    if in_id_order:
        order = codes.sorting_order(keys)
    elif layout.by:
        group_codes, groups = codes.rank_rows(keys.select(layout.by_columns))
        sizes = np.bincount(group_codes)
        order = codes.rows_by_code(group_codes, len(groups))[1]
    else:
        return None, groups, sizes
    return order if (order[1:] < order[:-1]).any() else None, groups, sizes


def _items_of(batch: Batch, label_codes: Int32s, labels: int, layout: Layout) -> list[Coded]:
    """The item of each event. An event that meets a condition has that condition's item as well."""
    items = [Coded(batch.item_codes, np.append(label_codes, NO_ITEM).astype(np.uint32))]
    for code, name in enumerate(layout.condition_columns, labels):
        is_met = batch.columns[name].fill_null(False).to_numpy().view(np.uint8)
        items.append(Coded(is_met, np.array([NO_ITEM, code], np.uint32)))
    return items
