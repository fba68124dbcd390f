"""How far each id gets through one pattern, and how fast."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import GuaranteeWarning, Message, warn
from polars_seqmine.events.codes import number_rows, rank_codes, rank_rows, take
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.times import as_spans
from polars_seqmine.events.windows import elapsed
from polars_seqmine.kernels.events.tokens import NO_ITEM
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Steps, closing, first_of_each, stage_ends
from polars_seqmine.matching.piece import map_steps
from polars_seqmine.patterns.query import MAX_PATTERNS, check_items, check_rows
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, quantiles
from polars_seqmine.tables.table import EventTable

# Of the ids that get to a stage: their sequences, and the time since the stage before and since
# the first. For the first stage, the tokens at which its step starts and ends take their place.
_Reached = tuple[Int64s, NDArray[Any], NDArray[Any]]
_GAP, _TIME = range(2)


def find_funnel(given: GivenPatterns, table: EventTable[Piece]) -> pl.DataFrame:
    """What `sm.funnel` returns. A cohort is the layout's carried column."""
    given.check(table)
    layout, prefixes = given.layout, _prefixes(given)
    if layout.by and layout.ids:
        _warn_of_split_ids(sum(table.map(partial(_count_split_ids, layout.id_columns))))
    medians = quantiles(table.transform(partial(_times, given)), median=0.5)
    keys, stages = medians.drop("stage", "figure", "size", "median"), len(prefixes)
    funnels, funnel = table.groups, np.zeros(len(keys) if keys.width else len(medians), np.uint32)
    if keys.width:
        codes, funnels = rank_rows(keys if layout.carried else pl.concat([keys, funnels]))
        funnel = codes[: len(keys)]
    number = len(funnels) if funnels.width else 1
    check_rows(number, stages)

    counts, spans = np.zeros((number, stages), np.int64), np.full((2, number, stages), np.nan)
    stage, figure = medians["stage"].to_numpy(), medians["figure"].to_numpy()
    counts[funnel, stage], spans[figure, funnel, stage] = medians["size"], medians["median"]
    before = np.concatenate([counts[:, :1], counts[:, :-1]], axis=1)
    with np.errstate(invalid="ignore"):
        shares = [counts / before, counts / counts[:, :1]]
    conversion, total, gap, time = (
        pl.Series(own.ravel(), nan_to_null=True) for own in (*shares, *spans)
    )
    funnel, stage = np.divmod(np.arange(counts.size), stages)
    columns = {
        "step": (stage + 1).astype(np.uint32),
        "pattern": prefixes.gather(stage),
        "count": counts.ravel(),
        "conversion": conversion,
        "total_conversion": total,
        "median_gap": as_spans(gap, layout.time_dtype),
        "median_time": as_spans(time, layout.time_dtype),
    }
    return take(funnels, funnel).hstack(pl.DataFrame(columns))


def _prefixes(given: GivenPatterns) -> pl.Series:
    """The pattern up to each stage."""
    if given.texts is not None:
        return pl.Series(given.texts[0].prefixes())
    sizes = given.column.explode(empty_as_null=False).list.len().cast(pl.Int64).cum_sum()
    check_items(len(sizes), int(sizes.sum()), MAX_PATTERNS)
    heads = pl.col("pattern").list.head(pl.int_range(1, len(sizes) + 1))
    return (
        given.column.new_from_index(0, len(sizes))
        .alias("pattern")
        .to_frame()
        .select(heads)
        .to_series()
    )


def _times(given: GivenPatterns, piece: Piece, context: Context) -> Lists:
    """For each funnel and stage, the times of the ids that get there."""
    by_run = map_steps(lambda steps: list(_stages(given, steps, context)), given, piece, context)
    sizes = piece.contents.group_sizes
    funnels, funnel_of = (
        piece.contents.groups,
        np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes),
    )
    rows, counts, values = [], [], []
    for stage, parts in enumerate(zip(*by_run, strict=True)):
        sequences, *figures = (np.concatenate(own) for own in zip(*parts, strict=True))
        if stage == 0:
            if given.layout.carried:
                cohorts = _cohorts(piece, *figures)
                keys = take(funnels, funnel_of[sequences]).hstack([cohorts])
                funnel_of[sequences], funnels = number_rows(keys)
            figures = [np.empty(0), np.zeros(len(sequences))]
        funnel = funnel_of.take(sequences)
        order = np.argsort(funnel, kind="stable") if given.layout.carried else slice(None)
        firsts = first_of_each(funnel[order])
        for figure, own in enumerate(figures):
            if len(own) == len(sequences):
                rows.append(np.stack(np.broadcast_arrays(funnel[order][firsts], stage, figure)))
                counts.append(np.diff(firsts, append=len(sequences)))
                values.append(own[order])
    funnel, stage, figure = np.concatenate(rows, axis=1)
    keys = take(funnels, funnel).hstack(pl.DataFrame({"stage": stage, "figure": figure}))
    return Lists(keys, offsets_of(np.concatenate(counts)), np.concatenate(values))


def _stages(given: GivenPatterns, steps: Steps, context: Context) -> Iterator[_Reached]:
    (pattern,), times, before = given.patterns, steps.timeline.times, None
    for ends in stage_ends(steps, pattern, given.limits):
        chosen = first_of_each(steps.sequences.take(ends.steps))
        here = ends.steps.take(chosen)
        sequences = steps.sequences.take(here) + np.int64(steps.run.start)
        if before is None:
            yield sequences, steps.tokens[here], np.append(steps.tokens, steps.stop)[here + 1]
        else:
            gaps = elapsed(times, before.steps.take(ends.links.take(chosen)), here)
            yield sequences, gaps, elapsed(times, ends.starts.take(chosen), here)
        before = ends
        context.check()
    if pattern.closing is not None:
        allowed = closing(steps, pattern, ends)
        chosen = allowed[first_of_each(steps.sequences.take(ends.steps[allowed]))]
        sequences = steps.sequences.take(ends.steps[chosen]) + np.int64(steps.run.start)
        yield sequences, np.empty(0), elapsed(times, ends.starts[chosen], ends.steps[chosen])


def _cohorts(piece: Piece, firsts: Int64s, stops: Int64s) -> pl.Series:
    """The least carried value among the events from each first token to its stop."""
    tokens = piece.rows["token"].to_numpy()
    step = firsts.searchsorted(tokens, "right") - 1
    rows = np.flatnonzero(tokens < np.append(stops, 0)[step])
    codes, values = rank_codes(piece.rows["carried0"].gather(rows))
    least: UInt32s = np.full(len(firsts), NO_ITEM, np.uint32)
    np.minimum.at(least, step[rows], codes)
    return values.extend_constant(None, 1).gather(np.minimum(least, len(values)))


def _count_split_ids(id_columns: list[str], piece: Piece, context: Context) -> int:
    codes, _ = number_rows(piece.keys.select(id_columns), context)
    return int(np.count_nonzero(np.bincount(codes) > 1))


def _warn_of_split_ids(ids: int) -> None:
    if ids:
        message = Message(
            "{:,} ids have rows in more than one group of {by}. They were split, so one that goes "
            "on in another group counts as dropping out. To keep each id whole, in the group "
            "where it first reaches the funnel, use {cohort}.",
            ids,
        )
        warn(message, GuaranteeWarning)
