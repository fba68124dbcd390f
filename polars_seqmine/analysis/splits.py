"""Finds ids that `by` would cut in two, because their rows lie in several groups."""

from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.codes import number_rows, sorting_order, take
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout
from polars_seqmine.kernels.jit import UInt64s
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

_HASHES_CHECKED = 1_000


def refuse_split_ids(table: EventTable[Piece], layout: Layout) -> None:
    """Refuse groups that cut an id in two: it would seem to leave where it only changes group."""
    if (split_id := find_split_id(table, layout)) is not None:
        raise InputValueError(
            Message(
                "Id {} has rows in more than one group of {by}, so it would seem to leave where it "
                "only changes group. Give each id one group, such as that of its first row. To cut "
                "ids into parts on purpose, add the columns of {by} to {id} as well.",
                split_id,
            )
        )


def refuse_split_ids_naming_cohort(table: EventTable[Piece], layout: Layout) -> None:
    """As `refuse_split_ids`, for a question about a pattern, where `cohort` is a way out too."""
    if (split_id := find_split_id(table, layout)) is not None:
        raise InputValueError(
            Message(
                "Id {} has rows in more than one group of {by}, so what it did in one group would "
                "count as not done in another. To keep each id whole, in the group where it "
                "began, use {cohort} of funnel, attempts or time_to. To cut ids into parts on "
                "purpose, add the columns of {by} to {id} as well: {id=}.",
                split_id,
                id=[field.name for field in (*layout.ids, *layout.by)],
            )
        )


def find_split_id(table: EventTable[Piece], layout: Layout) -> str | None:
    """An id with rows in several groups, as text for a message. The pieces need their `keys`.

    An id's groups may lie in different pieces. So the pieces send only the hashes of their ids,
    and then the ids whose hash came twice.
    """
    if not (layout.ids and layout.by):
        return None
    hashes = np.sort(np.concatenate(list(table.map(partial(_hash_ids, layout)))))
    repeated = np.unique(hashes[1:][hashes[1:] == hashes[:-1]])[:_HASHES_CHECKED]
    if not len(repeated):
        return None
    suspects = pl.concat(table.map(partial(_ids_with_hash, layout, repeated)))
    codes, distinct = number_rows(suspects)
    split = take(distinct, np.flatnonzero(np.bincount(codes) > 1))
    if not len(split):
        return None
    return ", ".join(map(repr, split.row(int(sorting_order(split)[0]))))


def _hash_ids(layout: Layout, piece: Piece, _: Context) -> UInt64s:
    return hash_rows(piece.keys.select(layout.id_columns), seed=0)


def _ids_with_hash(layout: Layout, hashes: UInt64s, piece: Piece, _: Context) -> pl.DataFrame:
    ids = piece.keys.select(layout.id_columns)
    return ids.filter(np.isin(hash_rows(ids, seed=0), hashes))
