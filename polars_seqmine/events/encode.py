"""Encodes a table of events as the arrays that every miner and matcher reads."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events import codes
from polars_seqmine.events.buckets import BUCKET_ROWS, Bucket, Columns, into_buckets
from polars_seqmine.events.codes import Coded
from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.events.windows import windows_of
from polars_seqmine.kernels.events import tokens as kernels
from polars_seqmine.kernels.events.tokens import END, NEW_STEP, NO_ITEM, TIME
from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, UInt32s, read_only
from polars_seqmine.runtime.context import Context

_NONE = np.empty(0, np.bool_)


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
        starts = np.append(0, np.flatnonzero(tokens == END) + 1)[:-1]
        return cls(tokens, starts.astype(np.uint32), labels, windows)

    def __len__(self) -> int:
        return len(self.starts)

    def sizes(self) -> Int64s:
        """The number of tokens in each sequence, with its `END`."""
        return np.diff(self.starts, append=len(self.tokens)).astype(np.int64)

    def longest(self) -> int:
        return int(self.sizes().max(initial=0))

    def token_times(self) -> pl.Series:
        assert self.times is not None, "the encoding did not ask for times"
        return self.times.rechunk()

    def has_itemsets(self) -> bool:
        """Whether some step holds several items."""
        return not np.bitwise_and.reduce(self.tokens, initial=END) & NEW_STEP

    def start_of(self, sequence: int) -> int:
        """Its first token. After the last sequence, that is the number of tokens."""
        return int(self.starts[sequence]) if sequence < len(self) else len(self.tokens)

    def between(self, first: int, stop: int) -> Self:
        """The sequences from `first` to `stop`, without a copy of their tokens."""
        low, high = self.start_of(first), self.start_of(stop)
        return self._taking(slice(low, high), self.starts[first:stop] - np.uint32(low))

    def gathered(self, sequences: Int64s) -> Self:
        """Those sequences, in that order."""
        sizes = self.sizes()[sequences]
        starts = offsets_of(sizes)[:-1].astype(np.uint32)
        return self._taking(positions_of(self.starts[sequences], sizes), starts)

    def longest_ones(self, count: int) -> Self:
        """So many of the longest sequences."""
        return self.gathered(np.argsort(-self.sizes(), kind="stable")[:count])

    def chunks(self, tokens: int) -> list[tuple[int, int]]:
        """Runs of sequences with about so many tokens. They start at multiples of 64."""
        places = np.arange(0, len(self.tokens), tokens, dtype=np.uint32)
        cuts: Int64s = self.starts.searchsorted(places) & -64
        return list(pairwise([*sorted({0, *cuts[cuts < len(self)].tolist()}), len(self)]))

    def keeping(self, kept: Booleans) -> Self:
        """With only those tokens. Every sequence stays, and windows still span the same steps."""
        positions = np.flatnonzero(kept | (self.tokens == END))
        steps = np.cumsum(self.tokens & NEW_STEP, dtype=np.uint32)[positions]
        tokens = self.tokens[positions] | (np.diff(steps, prepend=0) > 0)
        windows = None
        if self.windows is not None:
            moved = positions.searchsorted(self.windows[positions] + positions[:, None])
            windows = (moved - np.arange(len(positions))[:, None]).astype(np.uint32)
        return self.of_tokens(tokens, self.labels, windows)

    def _taking(self, tokens: slice | Int64s, starts: UInt32s) -> Self:
        windows = None if self.windows is None else self.windows[tokens]
        times = None if self.times is None else self.times[tokens]
        return type(self)(self.tokens[tokens], starts, self.labels, windows, times)


@dataclass(frozen=True)
class Encoding:
    """What an operation needs of its events beyond their tokens."""

    limits: TimeLimits = field(default_factory=TimeLimits)  # those that windows are made for
    times: bool = False
    keys: bool = False
    in_id_order: bool = False  # then `by` only sorts and tells sequences apart, and makes no groups
    rows: bool = False
    extent: bool = False  # whether the table is to know its earliest and latest time
    # Of the labels, those that need tokens. Steps with none of them are then lost.
    only: Callable[[pl.Series], Booleans] | None = None


class Contents(NamedTuple):
    """What is known of a piece without looking at it."""

    labels: pl.Series
    groups: pl.DataFrame  # a row for each group, in order
    group_sizes: Int64s  # the number of sequences in each, which lie together
    longest: int = 0  # no sequence has more tokens
    has_itemsets: bool = False
    collapsed: Booleans = _NONE  # by item, then by condition: whether some step held it twice


@dataclass(frozen=True)
class Piece:
    """Some whole ids, encoded. Under `by`, an id has a sequence in each of its groups.

    The layout's conditions are items too, with the codes that follow those of the labels.
    """

    encoded: Encoded
    contents: Contents
    keys: pl.DataFrame  # if asked for, the layout's `key_columns` for each sequence
    rows: pl.DataFrame  # if asked for, each event's `row` and carried columns, and its `token`


def encode(layout: Layout, encoding: Encoding, events: pl.DataFrame, context: Context) -> Piece:
    """Encode what `Layout.flatten` gave."""
    columns = [events[layout.key_columns], events[["item"]]]
    if len(events) * (2 + len(layout.conditions)) >= 2**32:
        _check_size(events, columns[0], layout)
    threads = context if len(events) > BUCKET_ROWS else Context()
    (ids, keys), (items, distinct) = threads.map(lambda own: codes.code_rows(own, threads), columns)
    ranks, labels = codes.sorted_labels(distinct.to_series())
    if encoding.only is not None:
        ranks[~np.append(encoding.only(labels), False)[np.minimum(ranks, len(labels))]] = NO_ITEM
    ids, keys, groups, group_sizes = _ordered(ids, keys, layout, encoding.in_id_order)

    clock = _Clock(events["time"])
    numbers = [clock.column, *([_Clock(events["order"]).column] if "order" in events else [])]
    tie = len(numbers)
    if encoding.rows:
        numbers.append(pl.int_range(len(events), eager=True))
    # A row that meets a condition is an event of that condition's item as well.
    forms = [items.recoded(ranks)] + [
        Coded(events[name].fill_null(False).cast(pl.UInt8), 0, np.array([NO_ITEM, code], "u4"))
        for code, name in enumerate(layout.condition_columns, len(labels))
    ]
    buckets = into_buckets(Columns(ids, forms, numbers), len(keys), threads)
    del ids, items, forms
    collapsed = np.zeros(len(labels) + len(layout.conditions), np.bool_)

    def tokenize(bucket: Bucket) -> tuple[Encoded, Int64s]:
        """Also the row and the token of each record, if those are wanted."""
        records = bucket.records()
        out, times, windows = _tokenized(records, tie, bucket, collapsed), None, None
        if encoding.times or encoding.limits:
            is_read = layout.timed and (encoding.times or encoding.limits.gaps)
            times = (
                clock.times(records[:, TIME].take(out.sources)) if is_read else _step_numbers(out)
            )
            windows = windows_of(out.tokens, encoding.limits, times) if encoding.limits else None
        starts = np.cumsum(out.sizes, dtype=np.uint32) - out.sizes
        encoded = Encoded(out.tokens, starts, labels, windows, times if encoding.times else None)
        wanted = slice(len(out.places) * encoding.rows)
        return encoded, np.stack([records[wanted, -1], out.places[wanted]])

    parts, places = zip(*threads.map(tokenize, buckets), strict=True)
    del buckets
    firsts = offsets_of([len(part.tokens) for part in parts])[:-1].astype(np.uint32)
    rows = pl.DataFrame()
    if encoding.rows:
        sources, tokens = np.concatenate(places, axis=1)
        tokens += firsts.repeat([own.shape[1] for own in places])
        rows = codes.take(events.select("row", *layout.carried_columns), sources)
        rows = rows.with_columns(token=tokens)
    encoded = _joined(parts, firsts)
    contents = Contents(
        labels, groups, group_sizes, encoded.longest(), encoded.has_itemsets(), collapsed
    )
    return Piece(encoded, contents, keys if encoding.keys else pl.DataFrame(), rows)


def _check_size(events: pl.DataFrame, keys: pl.DataFrame, layout: Layout) -> None:
    named = sum(int(events[name].sum()) for name in layout.condition_columns)
    if len(events) >= 2**32 or len(events) + named + keys.n_unique() >= 2**32:
        raise InputValueError(
            f"{len(events):,} events are too many to hold at once: events and ids together must "
            "be fewer than 2^32."
        )


def _ordered(
    ids: Coded, keys: pl.DataFrame, layout: Layout, in_id_order: bool
) -> tuple[Coded, pl.DataFrame, pl.DataFrame, Int64s]:
    """The id codes and their keys, renumbered by group; and the groups with their sizes."""
    groups, sizes, order = pl.DataFrame(), np.array([len(keys)]), None
    if layout.by and not in_id_order:
        group, groups = codes.rank_rows(keys.select(layout.by_columns))
        sizes, order = np.bincount(group), np.argsort(group, kind="stable").astype(np.uint32)
    if in_id_order:
        order = codes.sorting_order(keys)
    if order is not None and (order[1:] < order[:-1]).any():
        ids, keys = ids.recoded(codes.inverse(order)), codes.take(keys, order)
    return ids, keys, groups, sizes


class _Clock:
    """A column whose chunks `sort_keys` can take one by one, and the way back from the keys."""

    def __init__(self, times: pl.Series) -> None:
        self.column, self._dtype, self._distinct = times, times.dtype, None
        if not times.dtype.is_float() and not codes.fits_int64(times.dtype):
            ranks, self._distinct = codes.rank_codes(times)
            self.column = pl.Series(ranks)
        self._physical = self.column.clear().to_physical().to_numpy().dtype

    def times(self, keys: Int64s) -> pl.Series:
        if self._distinct is not None:
            known = len(self._distinct)
            return self._distinct.gather(keys) if known else self._distinct.clear(len(keys))
        values = codes.flip_negative(keys).view(np.float64) if self._dtype.is_float() else keys
        values = values.astype(self._physical, copy=False)  # so that the cast copies nothing
        return pl.Series(values).cast(self._dtype)


def _tokenized(records: Int64s, tie: int, bucket: Bucket, collapsed: Booleans) -> kernels.Tokenized:
    size = len(records) - 1
    codes = bucket.codes.take((records[:size, kernels.ID_AND_ITEM] >> 32) - bucket.low)
    offsets, rows = np.zeros(bucket.ids + 1, np.uint32), np.empty(size, np.uint32)
    kernels.sort_by_code(read_only(codes), offsets, rows)
    out = kernels.Tokenized(
        np.empty(size + bucket.ids, np.int32),
        np.empty(size + bucket.ids, np.uint32),
        np.empty(size, np.uint32),
        np.empty(bucket.ids, np.uint32),
        collapsed,
    )
    keys = np.empty((3, kernels.BLOCK), np.int64)
    used = kernels.tokenize(records, tie, offsets, rows, keys, out)
    return out._replace(tokens=out.tokens[:used], sources=out.sources[:used])


def _step_numbers(out: kernels.Tokenized) -> pl.Series:
    """For each token, the number of its step within its sequence, from 0."""
    steps = np.cumsum(out.tokens & NEW_STEP, dtype=np.int64)
    return pl.Series(steps - np.repeat(steps[offsets_of(out.sizes)[:-1]], out.sizes))


def _joined(parts: tuple[Encoded, ...], firsts: UInt32s) -> Encoded:
    if len(parts) == 1:
        return parts[0]
    whole: dict[str, Any] = {
        "tokens": np.concatenate([part.tokens for part in parts]),
        "starts": np.concatenate(
            [p.starts + first for p, first in zip(parts, firsts, strict=True)]
        ),
    }
    if parts[0].windows is not None:
        whole["windows"] = np.concatenate([p.windows for p in parts if p.windows is not None])
    if parts[0].times is not None:
        whole["times"] = pl.concat([p.times for p in parts if p.times is not None], rechunk=False)
    return replace(parts[0], **whole)
