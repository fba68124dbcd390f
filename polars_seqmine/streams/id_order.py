"""Reads a table of any size as encoded sequences, in the order of their ids.

The order decides which sequences share a batch, so it must not depend on files or pieces. Events
are encoded before anything is sorted: there are far fewer sequences than events to put in order.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.decode import as_bytes, from_bytes
from polars_seqmine.events.encode import Encoded, Encoding, Piece
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.plans import as_scan
from polars_seqmine.streams.batches import WINDOW_COLUMNS, recoded_tokens
from polars_seqmine.tables.opening import open_table
from polars_seqmine.tables.ordered import sorted_rows
from polars_seqmine.tables.source import count_rows

MEMORY_LIMIT = 10**9  # bytes, for a table that is not in memory yet
_BYTES_PER_EVENT = 70  # that such a table takes, roughly


def is_quicker_to_sort(frame: pl.LazyFrame, layout: Layout) -> bool:
    """Whether to sort the events themselves: they go to disk anyway, and their id is an integer.

    On 20 million such events, that saves over a third of the time and of the memory.
    """
    if len(layout.ids) != 1 or not layout.ids[0].dtype.is_integer():
        return False
    selected = layout.select(frame)
    scan = as_scan(selected)
    if scan is None or not scan.paths or not scan.seeks:
        return False
    return count_rows(selected) * _BYTES_PER_EVENT > MEMORY_LIMIT


def sequences_in_id_order(
    frame: pl.LazyFrame, layout: Layout, limits: TimeLimits, context: Context
) -> Iterator[tuple[Encoded, pl.DataFrame]]:
    """Runs of sequences, each run with its ids. All of the frame is read before this returns."""
    scan = as_scan(layout.select(frame))
    memory_limit = None if scan is not None and not scan.paths else MEMORY_LIMIT
    encoding = Encoding(limits, keys=True, in_id_order=True)
    with open_table(frame, layout, encoding, context, memory_limit=memory_limit) as table:
        if len(table) == 1:
            return iter(list(table.map(_as_it_is)))
        # The pieces hold about equally many events, so the first shows the length of a sequence.
        (length,) = table.subset(range(1)).map(_mean_length)
        rows = sorted_rows(table, partial(_as_rows, table.labels), layout.id_columns, length)
        return map(partial(_from_rows, table.labels, layout.id_columns), rows)


def _as_it_is(piece: Piece, _: Context) -> tuple[Encoded, pl.DataFrame]:
    return piece.encoded, piece.keys


def _mean_length(piece: Piece, _: Context) -> int:
    return len(piece.encoded.tokens) // max(len(piece.encoded), 1) or 1


def _as_rows(labels: pl.Series, piece: Piece, _: Context) -> pl.DataFrame:
    """A row for each sequence, with its tokens as bytes, which are moved quicker than lists."""
    encoded = piece.encoded
    tokens = recoded_tokens(encoded.tokens, codes_among(encoded.labels, labels).astype(np.int32))
    offsets = np.append(encoded.starts, len(tokens)).astype(np.int64)
    rows = piece.keys.with_columns(tokens=as_bytes(tokens.view(np.uint32), offsets))
    if encoded.windows is None:
        return rows
    width = len(WINDOW_COLUMNS)
    return rows.with_columns(windows=as_bytes(encoded.windows.ravel(), width * offsets))


def _from_rows(
    labels: pl.Series, id_columns: list[str], rows: pl.DataFrame
) -> tuple[Encoded, pl.DataFrame]:
    """The sequences and their ids again, from rows that `_as_rows` made."""
    tokens, offsets = from_bytes(rows["tokens"])
    windows = None
    if "windows" in rows:
        windows = from_bytes(rows["windows"])[0].reshape(-1, len(WINDOW_COLUMNS))
    encoded = Encoded(tokens.view(np.int32), offsets[:-1].astype(np.uint32), labels, windows)
    return encoded, rows.select(id_columns)
