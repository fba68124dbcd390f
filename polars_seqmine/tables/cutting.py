"""Decides how many pieces a table needs, and sends each row to the piece of its id."""

import pickle
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.source import count_rows, numbered_batches, runs

LEAST_ROWS = 1_000  # in a piece
MOST_PIECES = 4_096
_MOST_EVENTS = 2**30  # in a piece: well below what the encoded form can number
_SAMPLE_ROWS = 10_000
_ROWS_PER_PART = 2**17
_ROUNDS = 4  # pieces for each slot, so that a slow or lost worker holds up little
_WORTH_A_PIECE = 2**21  # rows
_SEED = 0x5EC  # not one that users pick for samples, whose ids would all land in few pieces


class QueryChangedError(InputValueError):
    """A query that had to be read again gave other rows."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "The table gave other rows when it was read again, so no answer would be that of one "
            "table. Write it to Parquet files that stay as they are, and scan those."
        )


@dataclass(frozen=True)
class Needs:
    """What an operation asks of the way that its table is cut."""

    layout: Layout
    working_bytes: int  # for each event, beyond the event itself
    keeps_groups_together: bool = False
    extent: bool = False

    def rows_within(self, memory: int, sample: pl.DataFrame) -> int:
        """How many rows like these fit in that memory."""
        sample = sample.head(_SAMPLE_ROWS)
        events = self.layout.flatten(self.layout.numbered(sample), Counter())
        views = 16 * sum(dtype in (pl.String, pl.Binary) for dtype in events.dtypes)
        each = 2 * (events.estimated_size() / max(len(events), 1) + views) + self.working_bytes
        events_per_row = max(len(events) / max(len(sample), 1), 1)
        return max(int(min(memory / each, _MOST_EVENTS) / events_per_row), LEAST_ROWS)

    def fits(self, scan: pl.LazyFrame, memory: int) -> bool:
        rows = count_rows(scan)
        return rows <= LEAST_ROWS or rows <= self.rows_within(memory, _sample(scan))


@dataclass(frozen=True)
class Routes:
    """Which pieces each group's ids are spread over.

    Where groups are kept together, small ones share a piece and a large one has some to itself.
    Otherwise the whole table is taken for one group.
    """

    layout: Layout
    groups: pl.DataFrame  # in order: the columns `by0`, …, the `first` piece, and how many `pieces`
    rows: int  # of the table

    def __len__(self) -> int:
        return self.runs()[-1].stop

    def runs(self) -> list[range]:
        """The runs of pieces that share no group with any others."""
        distinct = self.groups["first", "pieces"].unique(maintain_order=True)
        return [range(first, first + pieces) for first, pieces in distinct.rows() or [(0, 1)]]

    def parts(self, scan: pl.LazyFrame, rows: range) -> Iterator[tuple[int, pl.DataFrame]]:
        """Some rows of the table, in parts that each have the number of their piece."""
        own = scan if len(rows) == self.rows else scan.slice(rows.start, len(rows))
        empty = self.layout.numbered(scan.collect_schema().to_frame())
        yield from ((piece, empty) for piece in range(len(self)))
        routed, seen = map(self._with_pieces, numbered_batches(own, self.layout, rows.start)), 0
        for run in runs(routed, min(self.rows // len(self) // 2, _ROWS_PER_PART * len(self))):
            seen += len(run)
            for (piece,), part in run.partition_by("piece", as_dict=True).items():
                yield piece, part.drop("piece")
        if seen != len(rows):
            raise QueryChangedError

    def _with_pieces(self, rows: pl.DataFrame) -> pl.DataFrame:
        own, keys = self.groups, self.groups.drop("first", "pieces").columns
        if keys:
            own = rows[keys].join(own, keys, "left", nulls_equal=True, maintain_order="left")
            if own["first"].has_nulls():
                raise QueryChangedError
        first, pieces = (own[name].to_numpy().astype(np.uint64) for name in ("first", "pieces"))
        hashes = hash_rows(rows[self.layout.id_columns], _SEED) >> np.uint64(32)
        numbers = (first + (hashes * pieces >> np.uint64(32))).astype(np.uint16)
        return rows.hstack([pl.Series("piece", numbers)])


def plan_routes(needs: Needs, memory: int, slots: int, scan: pl.LazyFrame) -> Routes:
    """Routes to pieces that fit a task's memory, and are enough to keep so many tasks busy."""
    sizes = pl.DataFrame({"len": [count_rows(scan)]})
    if needs.keeps_groups_together and (keys := needs.layout.by_columns):
        sizes = scan.group_by(keys).len().collect(engine="streaming").sort(keys)
    rows, fitting = sum(sizes["len"]), needs.rows_within(memory, _sample(scan))
    rounds = max(-(-rows // (fitting * slots)), min(_ROUNDS, rows // (_WORTH_A_PIECE * slots)), 1)
    piece_rows = max(-(-rows // (rounds * slots)), 1)
    firsts, counts, used, room = [], [], 0, 0
    for size in sizes["len"]:
        counts.append(max(-(-size // piece_rows), 1))
        if size > room or not used:
            used, room = used + counts[-1], piece_rows
        firsts.append(used - counts[-1])
        room -= size
    if used > MOST_PIECES:
        raise InputValueError(
            Message(
                "The table would be cut into {:,} pieces, and {:,} is the most. Raise "
                "{memory_limit}.",
                used,
                MOST_PIECES,
            )
        )
    groups = sizes.with_columns(first=pl.Series(firsts), pieces=pl.Series(counts)).drop("len")
    return Routes(needs.layout, groups, rows)


def _sample(scan: pl.LazyFrame) -> pl.DataFrame:
    return scan.head(_SAMPLE_ROWS).collect()


def pack(value: object) -> bytes:
    """A piece or a part of one as bytes. They are only ever read back by the same call."""
    plain = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return len(plain).to_bytes(8) + bytes(pa.compress(plain, "lz4", asbytes=True))


def unpack(parts: Sequence[bytes], context: Context) -> Any:
    """What was packed. Several parts are frames, which are joined."""

    def value_of(part: bytes) -> Any:
        return pickle.loads(pa.decompress(memoryview(part)[8:], int.from_bytes(part[:8]), "lz4"))

    values = context.map(value_of, parts)
    return values[0] if len(values) == 1 else pl.concat(values)


def free_memory() -> int:
    """What this process can still get, within its container if it has one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = int(Path("/sys/fs/cgroup", name).read_text())
            free = min(free, max(limit - psutil.Process().memory_info().rss, limit // 8))
    return free
