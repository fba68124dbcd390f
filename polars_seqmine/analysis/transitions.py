"""What comes directly after what: how often, in how many ids, and how soon."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import take
from polars_seqmine.events.decode import positions_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.events.times import as_spans
from polars_seqmine.events.windows import elapsed
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, UInt32s
from polars_seqmine.patterns.query import MAX_PATTERNS
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, group_rows, quantiles
from polars_seqmine.tables.table import EventTable

PAIRS_PER_EVENT = 20  # with more than this, and than `MAX_PATTERNS`, a table is refused
_PAIR = ["group", "source", "target"]


def find_transitions(
    min_count: int, time_dtype: pl.DataType, table: EventTable[Piece]
) -> pl.DataFrame:
    """What `sm.transitions` returns. Items are codes here, with −1 for the start or end."""
    codes, source, steps = (table.group_codes, table.item_codes), pl.col("source"), None
    if any(own.has_itemsets for own in table.contents):
        items = table.fold(_count_items, partial(_add, _PAIR[:2]), *codes)
        steps = items.select("group", "source", steps="size")
        if min_count > 1:
            common = items.filter(pl.col("ids") >= min_count)["source"].unique().to_numpy()
            table = table.transform(_with_only, [np.isin(own, common) for own in table.item_codes])
        _check_pairs(sum(table.map(_count_pairs)), int(items["size"].sum()))
    pairs = table.transform(_pairs, *codes)
    rows = quantiles(pairs.transform(_first), median_gap=0.5, p90_gap=0.9)
    rows = rows.join(pairs.fold(_second, partial(_add, _PAIR)), _PAIR)
    if steps is None:  # each step is then the source of one pair
        steps = rows.group_by("group", "source").agg(steps=pl.col("size").sum())
    rows = rows.join(steps, ["group", "source"], "left").filter(pl.col("ids") >= min_count)
    rows = rows.sort("group", "size", "source", "target", descending=[False, True, False, False])
    ids, labels = pl.Series(table.group_sizes).gather(rows["group"]), table.labels
    gaps = rows.select(pl.when(source >= 0, pl.col("target") >= 0).then(pl.col("^.*_gap$")))
    figures = rows.select(
        *(
            pl.lit(labels.extend_constant(None, 1).gather(rows[end])).alias(end)
            for end in _PAIR[1:]
        ),
        occurrences="size",
        count="ids",
        share=pl.col("size") / pl.when(source >= 0).then("steps").otherwise(ids),
    )
    spans = [as_spans(own, time_dtype) for own in gaps]
    return take(table.groups, rows["group"].to_numpy()).hstack(figures).hstack(spans)


def _count_items(groups: UInt32s, items: Int32s, piece: Piece, context: Context) -> pl.DataFrame:
    """For each group and item, the steps that hold it as `size`, and its `ids`."""
    tokens = np.flatnonzero(piece.encoded.tokens != END)
    codes = (piece.encoded.tokens[tokens] >> ITEM_SHIFT).astype(np.int64) + 1
    keys, offsets, _, ids = _cells(groups, items, piece, tokens, codes, 0, context)
    return keys.drop("target").with_columns(size=np.diff(offsets), ids=ids)


def _with_only(kept: Booleans, piece: Piece, _: Context) -> Piece:
    """Without the other items. A step that loses them all stays, with the code past the last."""
    encoded, tokens = piece.encoded, piece.encoded.tokens
    is_kept = np.append(kept, True)[tokens >> ITEM_SHIFT]
    positions = np.flatnonzero(is_kept | (tokens & NEW_STEP).astype(np.bool_))
    tokens = np.where(is_kept, tokens, len(kept) << ITEM_SHIFT | NEW_STEP)[positions]
    rest = Encoded.of_tokens(tokens.astype(np.int32), encoded.labels, None)
    return replace(piece, encoded=replace(rest, times=encoded.token_times().gather(positions)))


def _step_sizes(tokens: Int32s) -> tuple[Int64s, Int64s]:
    """The first token of each step, and its size. `END` is a step, of the start and the end."""
    firsts = np.flatnonzero(tokens & NEW_STEP)
    return firsts, np.diff(firsts, append=len(tokens))


def _count_pairs(piece: Piece, _: Context) -> int:
    """Of items in consecutive steps, other than those that `_with_only` left in place of others."""
    tokens = piece.encoded.tokens
    firsts, sizes = _step_sizes(tokens)
    sizes -= (tokens[firsts] == END) | (tokens[firsts] >> ITEM_SHIFT == len(piece.encoded.labels))
    return int(sizes[1:] @ sizes[:-1])


def _check_pairs(pairs: int, events: int) -> None:
    if pairs > (most := max(MAX_PATTERNS, PAIRS_PER_EVENT * events)):
        raise TooManyPatternsError(
            Message(
                "The steps are so wide that their items make {:,} pairs, and the limit is {:,}. "
                "Raise {min_count}, which leaves out rare items first, or take coarser items.",
                pairs,
                most,
            )
        )


def _pairs(
    groups: UInt32s, items: Int32s, piece: Piece, context: Context
) -> tuple[Lists, pl.DataFrame]:
    """Each transition's gaps, and its number of ids."""
    tokens = piece.encoded.tokens
    targets = np.arange(len(tokens))
    sources = targets - 1  # before the first token, that is the last `END`
    if piece.contents.has_itemsets:
        firsts, sizes = _step_sizes(tokens)
        before, size_before = (np.repeat(np.roll(own, 1), sizes) for own in (firsts, sizes))
        sources, targets = positions_of(before, size_before), np.repeat(targets, size_before)
    codes = (tokens >> ITEM_SHIFT) + 1
    source, target = codes.take(sources), codes.take(targets)
    # Neither an id with no steps nor an item that was left out makes a pair.
    is_pair = ((source | target) > 0) & (np.maximum(source, target) <= len(items))
    if not is_pair.all():
        sources, targets, source, target = (
            own[is_pair] for own in (sources, targets, source, target)
        )
    keys, offsets, rows, ids = _cells(groups, items, piece, targets, source, target, context)
    gaps = elapsed(piece.encoded.token_times(), sources, targets)
    gaps[(source == 0) | (target == 0)] = 0
    return Lists(keys, offsets, gaps.take(rows)), keys.with_columns(ids=ids)


def _cells(
    groups: UInt32s,
    items: Int32s,
    piece: Piece,
    tokens: Int64s,
    sources: Int32s | Int64s,
    targets: Int32s | int,
    context: Context,
) -> tuple[pl.DataFrame, Int64s, UInt32s, Int64s]:
    """Groups some pairs of item codes plus one, each seen at one of some rising tokens.

    Returns their keys in the table's codes, `group_rows`' offsets and rows, and each key's ids.
    """
    encoded, sizes = piece.encoded, piece.contents.group_sizes
    sequences = np.repeat(np.arange(len(encoded), dtype=np.uint32), encoded.sizes()).take(tokens)
    cells = {"pair": sources.astype(np.int64) << 32 | targets}
    if len(sizes) > 1:
        cells["group"] = np.repeat(np.arange(len(sizes)), sizes).take(sequences)
    distinct, offsets, rows = group_rows(pl.DataFrame(cells), context)
    sequences = sequences.take(rows)
    is_new = np.append(True, sequences[1:] != sequences[:-1])[: len(rows)]
    is_new[offsets[:-1]] = True
    pairs, codes = distinct["pair"].to_numpy(), np.append(-1, items)
    keys = {
        "group": groups[distinct["group"].to_numpy() if len(sizes) > 1 else np.zeros_like(pairs)],
        "source": codes[pairs >> 32],
        "target": codes[pairs & 2**32 - 1],
    }
    ids = np.add.reduceat(is_new, offsets[:-1], dtype=np.int64) if len(rows) else offsets[:0]
    return pl.DataFrame(keys), offsets, rows, ids


def _first(both: tuple[Lists, pl.DataFrame], _: Context) -> Lists:
    return both[0]


def _second(both: tuple[Lists, pl.DataFrame], _: Context) -> pl.DataFrame:
    return both[1]


def _add(keys: list[str], sums: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([sums, more]).group_by(keys).sum()
