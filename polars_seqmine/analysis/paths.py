"""The runs of consecutive steps that ids take, and how many take each."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.events.codes import number_rows, take
from polars_seqmine.events.decode import as_bytes, decode, from_bytes, offsets_of, positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.times import as_spans
from polars_seqmine.events.windows import elapsed
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Steps, find, first_of_each
from polars_seqmine.matching.piece import map_runs, steps_of
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, group_rows, quantiles
from polars_seqmine.tables.table import EventTable

# A path is bytes of item codes, with this flag on those that join a step. They sort as paths do.
_JOINS = np.uint32(2**31)


@dataclass(frozen=True)
class PathQuery:
    """Checked options. None means the id's own start or end, and no limit."""

    start: GivenPatterns | None
    stop: GivenPatterns | None
    max_steps: int | None
    collapse: bool


def find_paths(query: PathQuery, time_dtype: pl.DataType, table: EventTable[Piece]) -> pl.DataFrame:
    """What `sm.paths` returns."""
    for given in filter(None, (query.start, query.stop)):
        given.check(table)
    runs = table.transform(partial(_runs, query), table.group_codes, table.item_codes)
    rows = quantiles(runs, median_time=0.5)
    rows = rows.sort("group", "size", "path", "cut", descending=[False, True, False, False])
    words, offsets = from_bytes(rows["path"])
    steps = np.append(np.flatnonzero(words < _JOINS), len(words))
    figures = rows.select(
        path=decode(table.labels, words & ~_JOINS, steps, steps.searchsorted(offsets)),
        cut="cut",
        count="size",
        support=pl.col("size") / pl.col("size").sum().over("group"),
        median_time=as_spans(rows["median_time"], time_dtype),
    )
    return take(table.groups, rows["group"].to_numpy()).hstack(figures)


def _runs(
    query: PathQuery, groups: UInt32s, items: Int32s, piece: Piece, context: Context
) -> Lists:
    """For each group and path, how long the runs that take it last."""
    start, stop = (given and steps_of(given, piece) for given in (query.start, query.stop))
    group_of = np.repeat(groups, piece.contents.group_sizes)

    def describe(run: range) -> pl.DataFrame:
        steps = Steps(piece.encoded, run, {}, 0)
        firsts = steps.firsts.astype(np.int64)
        lasts = np.append(firsts[1:], len(steps))[: len(firsts)] - 1
        if query.start and start:
            found = find(start(run), query.start.patterns[0], query.start.limits, "first")
            firsts = _by_sequence(steps, found.ends, len(steps))
        if query.stop and stop:
            found = find(stop(run), query.stop.patterns[0], query.stop.limits, "all")
            is_after = found.starts >= firsts[steps.sequences[found.ends]] + bool(start)
            lasts = _by_sequence(steps, found.ends[is_after], -1)
        sequences = np.flatnonzero(firsts <= lasts)
        firsts, lasts = firsts[sequences], lasts[sequences]
        tokens = piece.encoded.tokens[steps.tokens[0] if len(steps) else 0 : steps.stop]
        # Neither `END` nor the name of a condition is an item.
        is_item = (tokens != END) & (tokens >> ITEM_SHIFT < len(items))
        paths = _paths(query, tokens[is_item], items, firsts, lasts)
        times = elapsed(steps.timeline.times, firsts, lasts)
        return paths.hstack(pl.DataFrame({"group": group_of[sequences + run.start], "time": times}))

    runs = pl.concat(map_runs(describe, piece, context))
    keys, offsets, rows = group_rows(runs.drop("time"), context)
    return Lists(keys, offsets, runs["time"].to_numpy().take(rows))


def _by_sequence(steps: Steps, ends: UInt32s, missing: int) -> Int64s:
    """Each sequence's first of some rising steps."""
    found, sequences = np.full(len(steps.firsts), missing), steps.sequences[ends]
    chosen = first_of_each(sequences)
    found[sequences[chosen]] = ends[chosen]
    return found


def _paths(
    query: PathQuery, tokens: Int32s, items: Int32s, firsts: Int64s, lasts: Int64s
) -> pl.DataFrame:
    """The `path` and `cut` of each run from a first step to a last, among the tokens of items."""
    if not len(firsts):
        return pl.DataFrame(schema={"path": pl.Binary, "cut": pl.Boolean})
    words = items.take(tokens >> ITEM_SHIFT).astype(np.uint32) | _JOINS * (
        ~tokens & NEW_STEP
    ).astype(np.uint32)
    bounds = np.append(np.flatnonzero(tokens & NEW_STEP), len(tokens))  # of the steps
    has_itemsets, sizes = len(bounds) <= len(tokens), lasts - firsts + 1
    chosen = positions_of(firsts, sizes)
    if query.collapse:
        kinds = number_rows(as_bytes(words, bounds).to_frame())[0] if has_itemsets else words
        differs = kinds[chosen] != kinds[chosen - 1]
        differs[offsets_of(sizes)[:-1]] = True
        chosen, sizes = (
            chosen[differs],
            np.add.reduceat(differs, offsets_of(sizes)[:-1], dtype=np.int64),
        )
    kept = np.minimum(sizes, min(query.max_steps or len(chosen), len(chosen)))
    if query.max_steps is not None:
        skipped = (sizes - kept) * (query.start is None and query.stop is not None)
        chosen = chosen[positions_of(offsets_of(sizes)[:-1] + skipped, kept)]
    offsets = offsets_of(kept)
    if has_itemsets:
        widths = np.diff(bounds)[chosen]
        chosen, offsets = positions_of(bounds[chosen], widths), offsets_of(widths)[offsets]
    return pl.DataFrame({"path": as_bytes(words.take(chosen), offsets), "cut": kept < sizes})
