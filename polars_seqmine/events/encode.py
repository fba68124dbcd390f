"""Encodes a table of events as the arrays that every pattern miner reads."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.codes import id_codes, rank_codes, sort_keys
from polars_seqmine.kernels.jit import Int32s, UInt32s
from polars_seqmine.kernels.tokens import END, Rows, group_by_id, tokenize
from polars_seqmine.workers import map_tasks

_ROWS_PER_TASK = 2**18


@dataclass(frozen=True)
class Encoded:
    """Sequences in id order, in the form that kernels/tokens.py describes."""

    tokens: Int32s
    starts: UInt32s  # each sequence's first token
    labels: pl.Series  # by item code

    def __len__(self) -> int:
        return len(self.starts)


def encode(events: pl.DataFrame, threads: int) -> Encoded:
    """Encode what `Layout.events` gave."""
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

    def tokenize_ids(bounds: tuple[int, int]) -> tuple[Int32s, UInt32s]:
        own = offsets[bounds[0] : bounds[1] + 1]
        size = int(own[-1] - own[0])
        tokens = np.empty(size + len(own), np.int32)
        tokens = tokens[: tokenize(table, own, rows, tokens, np.empty(size, np.uint32))]
        return tokens, np.diff(np.flatnonzero(tokens == END), prepend=-1).astype(np.uint32)

    cuts = offsets.searchsorted(np.arange(0, len(rows), _ROWS_PER_TASK, dtype=np.uint32)[1:])
    parts = map_tasks(tokenize_ids, pairwise([0, *cuts, len(offsets) - 1]), threads)
    sizes = np.concatenate([sizes for _, sizes in parts])
    starts = np.cumsum(sizes, dtype=np.uint32) - sizes
    return Encoded(np.concatenate([tokens for tokens, _ in parts]), starts, labels)
