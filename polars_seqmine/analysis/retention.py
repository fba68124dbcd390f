"""Counts the ids of each cohort that come back, period by period."""

from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.analysis.splits import refuse_split_ids
from polars_seqmine.events.codes import gathered, take
from polars_seqmine.events.decode import positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.periods import Period
from polars_seqmine.events.recording import times_of
from polars_seqmine.events.times import Ticks
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.matching import matcher
from polars_seqmine.matching.checks import prepare
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.steps import PieceSteps, Steps, first_of_each
from polars_seqmine.patterns.query import check_rows
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

_JOINED = -1  # in place of a period: the id joins the cohort


def find_retention(given: GivenPatterns, period: Period, table: EventTable[Piece]) -> pl.DataFrame:
    """The columns that `sm.retention` describes. `given` has the patterns `start` and `again`."""
    refuse_split_ids(table, given.scope.layout)
    given = prepare(given, table)
    until = given.scope.recording.until
    bounds: list[Ticks] = []  # of the periods. There are none if the table has no rows
    if table.extent is not None and until is not None:
        bounds = period.starts(table.extent.earliest.to_physical().item(), until)
    starts = bounds[:-1]
    period_starts = times_of(starts, period.dtype)
    # A return that closes with a timed absence is known only once that time has passed too.
    _, again = given
    wait = sum(gap.at_most(period.dtype) for gap in again.upper_limits(len(again.stages)))
    last_tick = 0 if period.dtype.is_float() else 1
    periods_over = sum(end - last_tick + wait <= (until or 0) for end in bounds[1:])

    by_piece = table.map(partial(_count, given, period_starts), table.group_codes)
    counts = pl.concat(by_piece).group_by("group", "cohort", "period").agg(pl.col("count").sum())
    cohorts = counts.filter(period=_JOINED).sort("group", "cohort")
    periods_begun = len(starts) - cohorts["cohort"].to_numpy()
    check_rows(len(cohorts), int(periods_begun.sum()) // max(len(cohorts), 1))

    rows = take(cohorts, np.repeat(np.arange(len(cohorts)), periods_begun)).select(
        "group", "cohort", period=positions_of(0 * periods_begun, periods_begun), ids="count"
    )
    rows = rows.join(counts, ["group", "cohort", "period"], "left", maintain_order="left")
    is_over = pl.col("cohort") + pl.col("period") < periods_over
    count = pl.col("count").fill_null(0)
    figures = rows.select(
        cohort=gathered(period_starts, rows["cohort"].to_numpy()),
        period=pl.col("period").cast(pl.UInt32),
        count=count,
        ids="ids",
        share=pl.when(is_over).then(count / pl.col("ids")),
    )
    return take(table.groups, rows["group"].to_numpy()).hstack(figures)


def _count(
    given: GivenPatterns,
    period_starts: pl.Series,
    group_codes: UInt32s,
    piece: Piece,
    context: Context,
) -> pl.DataFrame:
    """The ids of a piece by `group`, `cohort` and `period`. A cohort is the number of a period."""
    group_of_sequence = np.repeat(group_codes, piece.contents.group_sizes)
    later_starts = period_starts[1:].to_physical()

    def period_of(steps: Steps, chosen: UInt32s) -> Int64s:
        periods = later_starts.search_sorted(steps.times_at(chosen).to_physical(), "right")
        return periods.to_numpy().astype(np.int64)

    def in_chunk(steps: Steps) -> pl.DataFrame:
        joins, returns = _joins_and_returns(given, steps)
        cohort_of_id = np.empty(len(steps.chunk), np.int64)
        cohort_of_id[steps.sequences.take(joins)] = period_of(steps, joins)
        # An id counts once in a period.
        visits = steps.sequences.take(returns).astype(np.int64) << 32 | period_of(steps, returns)
        visits = visits[first_of_each(visits)] if steps.values is None else np.unique(visits)
        returning_ids = visits >> 32
        periods = (visits & 2**32 - 1) - cohort_of_id.take(returning_ids)
        ids = np.concatenate([steps.sequences.take(joins), returning_ids])
        return pl.DataFrame(
            {
                "group": group_of_sequence.take(ids + steps.chunk.start),
                "cohort": cohort_of_id.take(ids),
                "period": np.concatenate([np.full(len(joins), _JOINED), periods]),
            }
        )

    ids = pl.concat(PieceSteps(given, piece).map(in_chunk, context), rechunk=False)
    return ids.group_by("group", "cohort", "period").agg(count=pl.len().cast(pl.Int64))


def _joins_and_returns(given: GivenPatterns, steps: Steps) -> tuple[UInt32s, UInt32s]:
    """The last step of each id's first match of `start`, and that of each later match of `again`.

    Under `same`, a return has a value with which the id joined.
    """
    start, again = given
    match_starts, match_ends = matcher.match_ends(steps, start)
    joins = match_ends[matcher.first_of_each_id(steps, match_starts, match_ends)]
    joining_steps = joins
    if steps.values is not None:
        token_of_id = np.empty(len(steps.chunk), np.int64)
        token_of_id[steps.sequences.take(joins)] = steps.tokens.take(joins)
        joined_at = token_of_id.take(steps.sequences.take(match_ends))
        joining_steps = match_ends[steps.tokens.take(match_ends) == joined_at]
    join_of_history = np.full(len(steps), len(steps), np.uint32)
    join_of_history[steps.history_starts.take(joining_steps)] = joining_steps

    if again != start:
        match_starts, match_ends = matcher.match_ends(steps, again)
    return joins, match_ends[
        match_starts > join_of_history.take(steps.history_starts.take(match_ends))
    ]
