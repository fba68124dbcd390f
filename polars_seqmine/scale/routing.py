"""Which piece each event belongs to."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.batches import event_batches, runs
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout

MOST_PIECES = 4_096
_ROWS_PER_FILE = 2**17
_SEED = 0x5EC  # not one that users pick for samples, whose ids would all land in few pieces


@dataclass(frozen=True)
class Routes:
    """Small groups share a piece, and a large one has `pieces` from its `first` on to itself.

    Without `by`, the table is one group.
    """

    layout: Layout
    groups: pl.DataFrame  # in order: the columns `by0`, …, `first` and `pieces`
    rows: int  # about how many a piece holds

    def __len__(self) -> int:
        return self.units()[-1].stop

    def units(self) -> list[range]:
        """The runs of pieces that can be answered apart from the others."""
        units = self.groups["first", "pieces"].unique(maintain_order=True)
        return [range(first, first + pieces) for first, pieces in units.rows() or [(0, 1)]]

    def routed(
        self, source: pl.LazyFrame, first_row: int, dropped: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        """Tables of events, each with the column `piece`."""
        batches = event_batches(source, self.layout, dropped, first_row)
        rows = min(self.rows // 2, _ROWS_PER_FILE * len(self))
        yield from runs(map(self._with_pieces, batches), rows)

    def _with_pieces(self, events: pl.DataFrame) -> pl.DataFrame:
        own, keys = self.groups, self.layout.by_columns
        if keys:
            own = events[keys].join(own, keys, "left", nulls_equal=True, maintain_order="left")
        first, pieces = (own[name].to_numpy().astype(np.uint64) for name in ("first", "pieces"))
        hashes = hash_rows(events[self.layout.id_columns], _SEED) >> np.uint64(32)
        return events.with_columns(piece=(first + (hashes * pieces >> np.uint64(32))).astype("u2"))


def group_sizes(source: pl.LazyFrame, layout: Layout) -> pl.DataFrame:
    keys = layout.by_columns
    return source.group_by(keys).len().collect(engine="streaming").sort(keys)


def plan_routes(sizes: pl.DataFrame, layout: Layout, rows: int) -> Routes:
    """`sizes` has a row for each group, with its `len`."""
    firsts, counts, used, room = [], [], 0, 0
    for size in sizes["len"]:
        counts.append(max(-(-size // rows), 1))
        if size > room or not used:
            used, room = used + counts[-1], rows
        firsts.append(used - counts[-1])
        room -= size
    if used > MOST_PIECES:
        raise InputValueError(
            f"The table would be cut into {used:,} pieces, and {MOST_PIECES:,} is the most. Raise "
            "memory_limit."
        )
    groups = sizes.with_columns(first=pl.Series(firsts), pieces=pl.Series(counts)).drop("len")
    return Routes(layout, groups, rows)
