"""The few patterns that describe a table in the fewest bits.

Each group is described by a `Cover`, whose patterns `CoverSearch` chooses. This module makes the
result from them.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.analysis.cover import Cover, Extensions
from polars_seqmine.analysis.cover_search import CoverSearch
from polars_seqmine.errors import InputValueError, Message, TooManyPatternsError
from polars_seqmine.events.codes import codes_among, gathered, take
from polars_seqmine.events.decode import decode, offsets_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Int32s, UInt64s
from polars_seqmine.kernels.patterns.ends import CLOSES
from polars_seqmine.kernels.patterns.tree import JOINS, recoded
from polars_seqmine.patterns import trie
from polars_seqmine.patterns.labels import check_item_conditions
from polars_seqmine.patterns.query import ItemConditions
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

PAIRS_PER_EVENT = 2_000  # a group is refused if it has more pairs than this, and than `MAX_PAIRS`
MAX_PAIRS = 2**32


@dataclass(frozen=True)
class SummaryQuery:
    """The checked options of `summarize`."""

    limits: TimeLimits
    items: ItemConditions
    top_k: int | None
    seed: int


class _SummaryRow(NamedTuple):
    group: int
    pattern: Int32s  # extensions, in the table's codes
    holders: int
    uses: int
    coverage: float
    bits: float


def find_summary(query: SummaryQuery, table: EventTable[Piece]) -> pl.DataFrame:
    """Each group's patterns, with the bits that each saves. The table must have its windows."""
    if len(table) > 1:
        raise InputValueError(
            "A summary needs its table in memory, and this one does not fit. Take a sample of the "
            "ids first."
        )
    check_item_conditions(query.items, table.labels)
    return next(table.map(partial(_summary_of_piece, query)))


def cover_of(
    encoded: Encoded, query: SummaryQuery, is_allowed: Booleans, ranks: UInt64s, context: Context
) -> Cover:
    """A cover in which every pattern pays for itself. The items' `ranks` break ties."""
    _check_pairs(encoded)
    cover = Cover(encoded, is_allowed, context)
    CoverSearch(cover, query.items.repeats, query.limits.max_skip, ranks).run()
    return cover


def _summary_of_piece(query: SummaryQuery, piece: Piece, context: Context) -> pl.DataFrame:
    """Choose a cover for each group of a piece, and list the cover's best patterns."""
    labels = piece.encoded.labels
    is_allowed = _allowed_items(query.items, labels)
    ranks = hash_rows(pl.int_range(len(labels), eager=True).to_frame(), query.seed)
    rows = []
    for group, bounds in enumerate(pairwise(offsets_of(piece.contents.group_sizes).tolist())):
        encoded = piece.encoded.between(*bounds)
        if len(encoded) < len(piece.encoded):
            encoded, items = _without_absent_items(encoded)
        else:
            items = np.arange(len(labels), dtype=np.int32)
        cover = cover_of(encoded, query, is_allowed[items], ranks[: len(items)], context)
        bits = {
            pattern: cover.saving(uses, is_taken=True) for pattern, uses in cover.patterns.items()
        }
        best = sorted(bits, key=lambda pattern: (-bits[pattern], pattern))[: query.top_k]
        events = len(encoded.tokens) - len(encoded)
        for pattern, holders in zip(best, _counts(encoded, best, query, context), strict=True):
            uses = len(cover.patterns[pattern])
            extensions = recoded(np.array(pattern, np.int32), items)
            coverage = uses * len(pattern) / events
            rows.append(_SummaryRow(group, extensions, holders, uses, coverage, bits[pattern]))
    return _result(rows, piece)


def _allowed_items(conditions: ItemConditions, labels: pl.Series) -> Booleans:
    """Whether `items` and `exclude` let each label into a pattern."""
    is_allowed = np.full(len(labels) + 1, conditions.items is None)  # the last is for unknown items
    if conditions.items is not None:
        is_allowed[codes_among(conditions.items, labels)] = True
    if conditions.exclude is not None:
        is_allowed[codes_among(conditions.exclude, labels)] = False
    return is_allowed[:-1]


def _without_absent_items(encoded: Encoded) -> tuple[Encoded, Int32s]:
    """A group with codes for just the items that it has, and the table's code for each of them.

    A cover has arrays by item, so otherwise each group would pay for the items of all the others.
    """
    is_item = encoded.tokens != END
    items, codes = np.unique(encoded.tokens[is_item] >> ITEM_SHIFT, return_inverse=True)
    tokens = encoded.tokens.copy()
    tokens[is_item] = codes << ITEM_SHIFT | tokens[is_item] & NEW_STEP
    return replace(encoded, tokens=tokens, labels=gathered(encoded.labels, items)), items


def _check_pairs(encoded: Encoded) -> None:
    """Refuse a group with too many pairs of events within reach of each other."""
    assert encoded.windows is not None
    pairs = int(encoded.windows[:, CLOSES].clip(max=len(encoded.labels)).sum(dtype=np.int64))
    if pairs > (most := max(MAX_PAIRS, PAIRS_PER_EVENT * len(encoded.tokens))):
        raise TooManyPatternsError(
            Message(
                "{:,} pairs of events lie within reach of each other, and the limit is {:,}. Lower "
                "{max_skip}, set {max_gap}, or take coarser items.",
                pairs,
                most,
            )
        )


def _counts(
    encoded: Encoded, patterns: list[Extensions], query: SummaryQuery, context: Context
) -> list[int]:
    """How many ids hold each pattern, whether or not the cover uses it there."""
    if not patterns:
        return []
    tree, nodes = trie.build_trie(np.concatenate(patterns), offsets_of(list(map(len, patterns))))
    return list(trie.count_nodes(encoded, tree, query.limits, context)[nodes])


def _result(rows: list[_SummaryRow], piece: Piece) -> pl.DataFrame:
    """The rows as the result's frame, with labels in place of codes."""
    groups = np.array([row.group for row in rows], np.int64)
    lengths = np.array([len(row.pattern) for row in rows], np.uint32)
    counts = np.array([row.holders for row in rows], np.int64)
    extensions = np.concatenate([np.empty(0, np.int32), *(row.pattern for row in rows)])
    step_offsets = np.append(np.flatnonzero(~extensions & JOINS), len(extensions))
    pattern_offsets = step_offsets.searchsorted(offsets_of(lengths))
    codes = (extensions >> 1).astype(np.uint32)
    figures = {
        "pattern": decode(piece.encoded.labels, codes, step_offsets, pattern_offsets),
        "length": lengths,
        "count": counts,
        "support": counts / piece.contents.group_sizes[groups],
        "uses": np.array([row.uses for row in rows], np.int64),
        "coverage": np.array([row.coverage for row in rows], np.float64),
        "bits": np.array([row.bits for row in rows], np.float64),
    }
    return take(piece.contents.groups, groups).hstack(pl.DataFrame(figures))
