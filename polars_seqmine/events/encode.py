"""Encodes a table of events as the arrays that every pattern miner reads."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.codes import id_codes, rank_codes, sort_keys
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.events.offsets import offsets_of, positions_of
from polars_seqmine.events.windows import windows_of
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s
from polars_seqmine.kernels.tokens import BLOCK, END, NEW_STEP, Rows, group_by_id, tokenize
from polars_seqmine.workers import map_tasks

_ROWS_PER_TASK = 2**18


@dataclass(frozen=True)
class Encoded:
    """Sequences in id order, in the form that kernels/tokens.py describes."""

    tokens: Int32s
    starts: UInt32s  # each sequence's first token
    labels: pl.Series  # by item code
    windows: UInt32s | None = None  # under time limits: see windows.py

    @classmethod
    def of_tokens(cls, tokens: Int32s, labels: pl.Series, windows: UInt32s | None) -> Self:
        starts = np.append(0, np.flatnonzero(tokens == END) + 1)[:-1]
        return cls(tokens, starts.astype(np.uint32), labels, windows)

    @classmethod
    def of_table(cls, table: pl.DataFrame, labels: pl.Series) -> Self:
        tokens, *columns = (column.to_numpy(writable=True) for column in table)
        return cls.of_tokens(tokens, labels, np.stack(columns, axis=1) if columns else None)

    def table(self) -> pl.DataFrame:
        """All but the labels, to be stored."""
        columns: dict[str, Any] = {"token": self.tokens}
        if self.windows is not None:
            columns |= zip(("opens", "closes", "spans"), self.windows.T.copy(), strict=True)
        return pl.DataFrame(columns)

    def __len__(self) -> int:
        return len(self.starts)

    def sizes(self) -> Int64s:
        """Each sequence's number of tokens, with its `END`."""
        return np.diff(self.starts, append=len(self.tokens)).astype(np.int64)

    def longest(self) -> int:
        return int(self.sizes().max(initial=0))

    def between(self, first: int, stop: int) -> Self:
        """The sequences from `first` to `stop`, without a copy of their tokens."""
        low, high = (self.starts[n] if n < len(self) else len(self.tokens) for n in (first, stop))
        windows = None if self.windows is None else self.windows[low:high]
        starts = self.starts[first:stop] - np.uint32(low)
        return replace(self, tokens=self.tokens[low:high], starts=starts, windows=windows)

    def gathered(self, sequences: Int64s) -> Self:
        """Those sequences, in that order."""
        sizes = self.sizes()[sequences]
        starts, positions = offsets_of(sizes)[:-1], positions_of(self.starts[sequences], sizes)
        windows = None if self.windows is None else self.windows[positions]
        return type(self)(self.tokens[positions], starts.astype(np.uint32), self.labels, windows)

    def keeping(self, kept: NDArray[np.bool_]) -> Self:
        """With only those tokens. Every sequence stays, and windows still span the same steps."""
        positions = np.flatnonzero(kept | (self.tokens == END))
        steps = np.cumsum(self.tokens & NEW_STEP, dtype=np.uint32)[positions]
        tokens = self.tokens[positions] | (np.diff(steps, prepend=0) > 0)
        windows = None
        if self.windows is not None:
            moved = positions.searchsorted(self.windows[positions] + positions[:, None])
            windows = (moved - np.arange(len(positions))[:, None]).astype(np.uint32)
        return self.of_tokens(tokens, self.labels, windows)


def encode(events: pl.DataFrame, timed: bool, limits: TimeLimits, threads: int) -> Encoded:
    """Encode what `Layout.events` gave. Unless it is `timed`, an id's steps are 1 apart."""
    return encode_rows(events, timed, limits, threads, with_rows=False)[0]


def encode_rows(
    events: pl.DataFrame, timed: bool, limits: TimeLimits, threads: int, with_rows: bool = True
) -> tuple[Encoded, UInt32s]:
    """As `encode`, with the row of `events` that each token came from."""
    ids, id_count = id_codes(events)
    if len(events) + id_count >= 2**32:
        raise InputValueError(
            f"{len(events):,} events are too many to mine at once: events and ids together "
            "must be fewer than 2^32."
        )
    offsets, rows = np.zeros(id_count + 1, np.uint32), np.empty(len(events), np.uint32)
    group_by_id(ids, offsets, rows)
    del ids

    items, labels = rank_codes(events["item"])
    time = sort_keys(events["time"])
    table = Rows(time, sort_keys(events["order"]) if "order" in events else time, items)
    timed &= bool(limits.gaps)

    def tokenize_ids(bounds: tuple[int, int]) -> tuple[Int32s, UInt32s, UInt32s]:
        own = offsets[bounds[0] : bounds[1] + 1]
        size = int(own[-1] - own[0])
        tokens = np.empty(size + len(own), np.int32)
        sources = np.zeros(len(tokens) if timed or with_rows else 0, np.uint32)
        scratch = np.empty(size, np.uint32), np.empty((4, BLOCK), np.int64)
        used = tokenize(table, own, rows, tokens, sources, *scratch)
        sizes = np.diff(np.flatnonzero(tokens[:used] == END), prepend=-1).astype(np.uint32)
        return tokens[:used], sources[:used], sizes

    cuts = offsets.searchsorted(np.arange(0, len(rows), _ROWS_PER_TASK, dtype=np.uint32)[1:])
    parts = map_tasks(tokenize_ids, pairwise([0, *cuts, len(offsets) - 1]), threads)
    tokens, sources, sizes = map(np.concatenate, zip(*parts, strict=True))
    windows = None
    if limits and len(tokens):
        windows = windows_of(tokens, limits, events["time"].gather(sources) if timed else None)
    return Encoded(tokens, np.cumsum(sizes, dtype=np.uint32) - sizes, labels, windows), sources
