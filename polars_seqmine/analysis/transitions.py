"""What comes directly after what: how often, in how many ids, and how soon.

Until the result is built, a `source` or `target` is the table's code for an item, or −1 for the
start or the end of an id. `END` is a step that stands for both: it ends one sequence, and lies
before the next. The last `END` lies before the first sequence.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import take
from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.events.times import as_spans
from polars_seqmine.events.windows import elapsed
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, UInt32s
from polars_seqmine.patterns.query import MAX_PATTERNS
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, group_rows, merge_lists, quantiles
from polars_seqmine.tables.table import EventTable

PAIRS_PER_EVENT = 20  # a table is refused if it has more pairs than this, and than `MAX_PATTERNS`
CHUNK_TOKENS = 2**17  # so that what is made from a chunk stays in the cache
_SOURCE = ["group", "source"]
_TRANSITION = ["group", "source", "target"]


@dataclass(frozen=True)
class _Gaps(Lists):
    """The gap of each occurrence of each transition."""

    ids: pl.DataFrame  # each transition, with the `count` of the ids that make it


def find_transitions(
    min_count: int, time_dtype: pl.DataType, table: EventTable[Piece]
) -> pl.DataFrame:
    """Count each pair of items in consecutive steps, with its ids and the quantiles of its gaps."""
    codes = table.group_codes, table.item_codes
    is_common = np.ones(len(table.labels), np.bool_)
    items = None
    if any(contents.has_itemsets for contents in table.contents):
        items = table.fold(_count_items, partial(_add, _SOURCE), *codes)
        is_common[:] = False
        is_common[items.filter(pl.col("count") >= min_count)["source"].to_numpy()] = True
        pairs = sum(table.map(partial(_count_pairs, is_common), table.item_codes))
        _check_pairs(pairs, events=int(items["steps"].sum()))

    gaps = table.transform(partial(_gaps_of_piece, is_common), *codes)
    rows = quantiles(gaps, median_gap=0.5, p90_gap=0.9)
    rows = rows.join(gaps.fold(_ids, partial(_add, _TRANSITION)), _TRANSITION)
    if items is None:  # each step is then the source of just one pair
        rows = rows.with_columns(steps=pl.col("size").sum().over(_SOURCE))
    else:
        rows = rows.join(items.drop("count"), _SOURCE, "left")
    rows = rows.filter(pl.col("count") >= min_count)
    rows = rows.sort("group", "size", "source", "target", descending=[False, True, False, False])
    return _result(rows, time_dtype, table)


def _result(rows: pl.DataFrame, time_dtype: pl.DataType, table: EventTable[Piece]) -> pl.DataFrame:
    """The result's frame, with labels in place of codes, and with shares and spans."""
    labels = table.labels.extend_constant(None, 1)  # so that −1 gives a null
    group_sizes = pl.Series(table.group_sizes).gather(rows["group"])
    has_source = pl.col("source") >= 0
    figures = rows.select(
        source=pl.lit(labels.gather(rows["source"])),
        target=pl.lit(labels.gather(rows["target"])),
        occurrences="size",
        count="count",
        share=pl.col("size") / pl.when(has_source).then("steps").otherwise(group_sizes),
    )
    gaps = rows.select(
        pl.when(has_source, pl.col("target") >= 0).then(pl.col("median_gap", "p90_gap"))
    )
    spans = [as_spans(column, time_dtype) for column in gaps]
    return take(table.groups, rows["group"].to_numpy()).hstack(figures).hstack(spans)


def _check_pairs(pairs: int, events: int) -> None:
    """Refuse a table whose wide steps make too many pairs of items."""
    if pairs > (most := max(MAX_PATTERNS, PAIRS_PER_EVENT * events)):
        raise TooManyPatternsError(
            Message(
                "The steps are so wide that their items make {:,} pairs, and the limit is {:,}. "
                "Raise {min_count}, which leaves out rare items first, or take coarser items.",
                pairs,
                most,
            )
        )


def _count_items(
    group_codes: UInt32s, item_codes: Int32s, piece: Piece, _: Context
) -> pl.DataFrame:
    """For each group, and each item as `source`: the `steps` and the `count` of ids with it."""
    encoded = piece.encoded
    positions = np.flatnonzero(encoded.tokens != END)
    items = item_codes.take(encoded.tokens[positions] >> ITEM_SHIFT)
    groups = np.repeat(group_codes, piece.contents.group_sizes)
    seen = _sightings(encoded, groups, positions, items.astype(np.int64))
    keys = seen.keys.select("group", source=pl.col("key").cast(pl.Int32))
    return keys.with_columns(steps=np.diff(seen.offsets), count=seen.ids)


def _count_pairs(is_common: Booleans, item_codes: Int32s, piece: Piece, _: Context) -> int:
    """The number of pairs of common items in consecutive steps of a piece."""
    _positions, steps = _common_tokens(piece.encoded.tokens, is_common[item_codes])
    sizes = np.bincount(steps)
    return int(sizes @ np.roll(sizes, 1))


def _gaps_of_piece(
    is_common: Booleans, group_codes: UInt32s, item_codes: Int32s, piece: Piece, context: Context
) -> _Gaps:
    """List the gaps of each transition in a piece, and count the ids that make it."""
    groups = np.repeat(group_codes, piece.contents.group_sizes)
    is_kept = is_common[item_codes]
    codes = np.append(item_codes, -1) + np.int64(1)  # by token >> ITEM_SHIFT. `END` gets 0

    def gaps_of_chunk(bounds: tuple[int, int]) -> _Gaps:
        chunk = piece.encoded.between(*bounds)
        sources, targets = _pairs(chunk, is_kept)
        token_codes = codes.take(chunk.tokens >> ITEM_SHIFT)
        keys = token_codes.take(sources) << 32 | token_codes.take(targets)
        if not keys.all():  # an id with no steps goes from start to end, which is no transition
            is_transition = keys != 0
            sources = sources[is_transition]
            targets = targets[is_transition]
            keys = keys[is_transition]
        seen = _sightings(chunk, groups[slice(*bounds)], targets, keys)
        gaps = elapsed(chunk.token_times(), sources, targets)
        gaps[(keys >> 32 == 0) | (keys << 32 == 0)] = 0  # `END` has no time
        distinct = seen.keys["key"].to_numpy()
        transitions = pl.DataFrame(
            {
                "group": seen.keys["group"],
                "source": (distinct >> 32).astype(np.int32) - 1,
                "target": distinct.astype(np.int32) - 1,
            }
        )
        ids = transitions.hstack([pl.Series("count", seen.ids)])
        return _Gaps(transitions, seen.offsets, gaps.take(seen.rows), ids)

    chunks = context.map(gaps_of_chunk, piece.encoded.chunks(CHUNK_TOKENS))
    gaps = merge_lists(chunks, context)
    ids = _add(_TRANSITION, *(chunk.ids for chunk in chunks))
    return _Gaps(gaps.keys, gaps.offsets, gaps.values, ids)


def _pairs(encoded: Encoded, is_kept: Booleans) -> tuple[Int64s, Int64s]:
    """The positions of the source and of the target of each pair. The targets rise."""
    if not encoded.has_itemsets():
        targets = np.arange(len(encoded.tokens))
        return targets - 1, targets
    positions, steps = _common_tokens(encoded.tokens, is_kept)
    sizes = np.bincount(steps)
    firsts_before = offsets_of(sizes)[:-1][steps - 1]
    sizes_before = sizes[steps - 1]
    return positions[positions_of(firsts_before, sizes_before)], np.repeat(positions, sizes_before)


def _common_tokens(tokens: Int32s, is_kept: Booleans) -> tuple[Int64s, Int64s]:
    """The positions of `END` and of the kept items, and the number of the step of each."""
    positions = np.flatnonzero(np.append(is_kept, True)[tokens >> ITEM_SHIFT])
    steps = np.cumsum(tokens & NEW_STEP, dtype=np.int64) - 1
    return positions, steps[positions]


class _Sightings(NamedTuple):
    """Sightings of some keys, sorted by group and key."""

    keys: pl.DataFrame  # each distinct `group` and `key`
    offsets: Int64s  # into `rows`
    rows: UInt32s  # the numbers of the sightings
    ids: Int64s  # by row of `keys`: how many sequences it is seen in


def _sightings(encoded: Encoded, groups: UInt32s, positions: Int64s, keys: Int64s) -> _Sightings:
    """Group sightings by group and key, and count the sequences that each key is seen in.

    `keys` are seen at the rising token `positions`. `groups` has the group of each sequence.
    """
    sequences = np.repeat(np.arange(len(encoded), dtype=np.uint32), encoded.sizes()).take(positions)
    if len(groups) and groups[0] == groups[-1]:  # a single column is quicker to number
        distinct, offsets, rows = group_rows(pl.DataFrame({"key": keys}), Context())
        distinct = distinct.hstack([pl.Series("group", np.full(len(distinct), groups[0]))])
    else:
        grouped_keys = pl.DataFrame({"key": keys, "group": groups.take(sequences)})
        distinct, offsets, rows = group_rows(grouped_keys, Context())
    is_first_of_id = np.diff(sequences.take(rows), prepend=np.uint32(0)) != 0
    is_first_of_id[offsets[:-1]] = True
    ids = np.add.reduceat(is_first_of_id, offsets[:-1], dtype=np.int64)
    return _Sightings(distinct, offsets, rows, ids)


def _ids(gaps: _Gaps, _: Context) -> pl.DataFrame:
    return gaps.ids


def _add(keys: list[str], *counts: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(counts).group_by(keys).sum()
