"""Decides how many pieces a table needs, and sends each event to the piece of its id."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.batch import Batch
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout
from polars_seqmine.kernels.jit import UInt32s
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.reading import RowsRead

LEAST_ROWS = 1_000  # of the query, for each piece
MOST_PIECES = 4_096
_MOST_EVENTS = 2**30  # in a piece: well below what the encoded form can number
_ROUNDS = 4  # pieces for each slot of a cluster, so that a slow or lost worker holds up little
_WORTH_A_PIECE = 2**21  # events
_SEED = 0x5EC  # not one that users pick for samples, whose ids would all land in few pieces


@dataclass(frozen=True)
class Routes:
    """Which pieces each group's ids are spread over.

    Where groups are kept together, small ones share a piece and a large one has some to itself.
    Otherwise the whole table is taken for one group.
    """

    layout: Layout
    groups: pl.DataFrame  # in order: the columns `by0`, …, the `first` piece, and how many `pieces`

    def __len__(self) -> int:
        return self.runs()[-1].stop

    def runs(self) -> list[range]:
        """The runs of pieces that share no group with any others."""
        distinct = self.groups["first", "pieces"].unique(maintain_order=True)
        return [range(first, first + pieces) for first, pieces in distinct.rows() or [(0, 1)]]

    def split(self, batches: Sequence[Batch]) -> list[Batch]:
        """A batch for each piece, with that piece's share of the given ones."""
        batch = Batch.joined(batches)
        routes = self.groups
        if by := routes.drop("first", "pieces").columns:
            routes = batch.keys[by].join(
                routes, by, "left", nulls_equal=True, maintain_order="left"
            )
        key_pieces = _spread(batch.keys[self.layout.id_columns], routes["pieces"].to_numpy())
        key_pieces += routes["first"].to_numpy()
        pieces = len(self)
        label_pieces = _spread(batch.labels.to_frame(), np.array([pieces], np.uint32))
        return batch.split(key_pieces, label_pieces, pieces)


def _spread(rows: pl.DataFrame, pieces: UInt32s) -> UInt32s:
    """For each row a number below `pieces`, which is the same for equal rows."""
    return ((hash_rows(rows, _SEED) >> 32) * pieces >> 32).astype(np.uint32)


def pieces_needed(tally: RowsRead, memory: int) -> int:
    """Into how many pieces the events must be cut, for each to be worked on in that memory."""
    to_fit = min(-(-tally.bytes // memory), -(-tally.rows // LEAST_ROWS))
    return max(to_fit, -(-tally.events // _MOST_EVENTS), 1)


def pieces_for_slots(tally: RowsRead, memory: int, slots: int) -> int:
    """As `pieces_needed`, raised to keep the task slots of a cluster equally busy."""
    to_fit = -(-pieces_needed(tally, memory) // slots)
    return slots * max(to_fit, min(_ROUNDS, tally.events // (_WORTH_A_PIECE * slots)))


def group_sizes(layout: Layout, batches: Sequence[Batch], _: Context) -> pl.DataFrame:
    """Each group of the batches with its `size`, which counts its events and its keys."""
    sized = [
        batch.keys.with_columns(size=np.bincount(batch.key_codes, minlength=len(batch.keys)) + 1)
        for batch in batches
    ]
    return pl.concat(sized).group_by(layout.by_columns).agg(pl.col("size").sum())


def plan_routes(layout: Layout, pieces: int, sizes: Sequence[pl.DataFrame]) -> Routes:
    """Routes to about that many pieces. With `sizes` from `group_sizes`, groups stay together."""
    groups = pl.DataFrame({"size": [pieces]})
    if sizes:
        groups = pl.concat(sizes).group_by(layout.by_columns).sum().sort(layout.by_columns)
    piece_size = max(-(-sum(groups["size"]) // pieces), 1)
    firsts = []
    counts = []
    used = 0  # pieces
    room = 0  # in the last piece
    for size in groups["size"]:
        counts.append(-(-size // piece_size))
        if size > room:
            used += counts[-1]
            room = piece_size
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
    routes = groups.drop("size").get_columns()
    routes += [pl.Series("first", firsts, pl.UInt32), pl.Series("pieces", counts, pl.UInt32)]
    return Routes(layout, pl.DataFrame(routes))


def free_memory() -> int:
    """The bytes that this process can still get, within its container if it has one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = int(Path("/sys/fs/cgroup", name).read_text())
            free = min(free, max(limit - psutil.Process().memory_info().rss, limit // 8))
    return free
