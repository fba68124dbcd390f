"""The Kaplan–Meier curve of the time from an id's first attempt to its complete match.

An id that has not converted by `until` is not known never to convert. It counts as "at risk" for
as long as it was followed, and then leaves the calculation.
"""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist

import numpy as np
import polars as pl

from polars_seqmine.analysis.cohorts import (
    Cohorts,
    refuse_null_cohorts,
)
from polars_seqmine.analysis.splits import refuse_split_ids_naming_cohort
from polars_seqmine.events.codes import rank_rows, take
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.times import Gap, as_spans, nanoseconds_per_tick
from polars_seqmine.events.windows import elapsed
from polars_seqmine.matching.attempts import Attempts, check_size
from polars_seqmine.matching.checks import prepare
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.steps import PieceSteps, Steps
from polars_seqmine.patterns.query import check_rows
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable


def find_curves(
    given: GivenPatterns, at: Sequence[Gap] | None, confidence: float, table: EventTable[Piece]
) -> pl.DataFrame:
    """A curve for each cohort, with the columns that `sm.time_to` describes."""
    check_size(given[0], table.longest, "first")
    refuse_split_ids_naming_cohort(table, given.scope.layout)
    given = prepare(given, table, "first")
    ids = pl.concat(table.map(partial(_follow, given)))
    cohorts = ids.drop("elapsed", "converted", "followed")
    codes = np.zeros(len(ids), np.uint32)
    if cohorts.width:
        codes, cohorts = rank_rows(cohorts)
        refuse_null_cohorts(given, cohorts)
    ids = ids.select("elapsed", "converted", "followed", cohort=codes)

    time_dtype = given.scope.layout.time_dtype
    curves = _kaplan_meier(ids)
    if at is not None:
        check_rows(len(cohorts) if cohorts.width else 1, len(at))
        curves = _read_at(curves, ids, [_in_ticks(gap, time_dtype) for gap in at])
    figures = curves.select(
        elapsed=as_spans(curves["elapsed"], time_dtype),
        at_risk="at_risk",
        converted="converted",
        share=1 - pl.col("remaining"),
        **_log_log_interval(confidence),
    )
    return take(cohorts, curves["cohort"].to_numpy()).hstack(figures)


def _follow(given: GivenPatterns, piece: Piece, context: Context) -> pl.DataFrame:
    """For each id with an attempt: its cohort, whether it `converted`, and two spans in ticks.

    `followed` runs to `until`. `elapsed` runs to the conversion, or else to `until` too.
    """
    cohorts = Cohorts(given, piece)
    pattern = given[0]

    def in_chunk(steps: Steps) -> pl.DataFrame:
        attempts = Attempts(steps, pattern, "first")
        done, matches = attempts.arrivals(pattern.depth - 1)
        followed = steps.recording.time_left(steps.times_at(attempts.starts)).to_numpy()
        spans = followed.copy()
        spans[done] = elapsed(steps.times, matches[0], matches[-1])
        converted = np.zeros(len(attempts), np.bool_)
        converted[done] = True
        figures = pl.DataFrame({"elapsed": spans, "converted": converted, "followed": followed})
        return cohorts.columns(cohorts.of(steps, attempts.starts)).hstack(figures)

    return pl.concat(PieceSteps(given, piece).map(in_chunk, context))


def _kaplan_meier(ids: pl.DataFrame) -> pl.DataFrame:
    """A row for each cohort and time at which some ids convert.

    `remaining` is the estimated share that has not converted, and `greenwood` is the variance of
    its logarithm.
    """
    at_risk = pl.col("at_risk")
    converting = pl.col("converting")
    return (
        ids.lazy()
        .group_by("cohort", "elapsed")
        .agg(leaving=pl.len().cast(pl.Int64), converting=pl.col("converted").sum().cast(pl.Int64))
        .sort("cohort", "elapsed")
        .with_columns(at_risk=pl.col("leaving").cum_sum(reverse=True).over("cohort"))
        .filter(converting > 0)
        .select(
            "cohort",
            "elapsed",
            "at_risk",
            converted=converting.cum_sum().over("cohort"),
            remaining=(1 - converting / at_risk).cum_prod().over("cohort"),
            greenwood=(converting / at_risk / (at_risk - converting)).cum_sum().over("cohort"),
        )
        .collect()
    )


def _read_at(curves: pl.DataFrame, ids: pl.DataFrame, gaps: list[float]) -> pl.DataFrame:
    """The curves at each of these gaps, in their order."""
    longest = ids.group_by("cohort").agg(pl.col("followed").max()).sort("cohort")
    readings = longest.join(
        pl.DataFrame({"elapsed": gaps}), how="cross", maintain_order="left_right"
    )
    readings = readings.with_row_index().sort("elapsed")
    still_there = ids.sort("elapsed").select(
        "cohort", "elapsed", at_risk=pl.int_range(pl.len(), 0, -1).over("cohort")
    )
    as_of = partial(pl.DataFrame.join_asof, on="elapsed", by="cohort", check_sortedness=False)
    rows = as_of(as_of(readings, curves.drop("at_risk")), still_there, strategy="forward")
    rows = rows.with_columns(
        pl.col("at_risk", "converted").fill_null(0), pl.col("remaining").fill_null(1)
    )
    all_converted = (pl.col("remaining") == 0) & (pl.col("elapsed") <= pl.col("followed"))
    is_known = (pl.col("at_risk") > 0) | all_converted
    return rows.sort("index").with_columns(remaining=pl.when(is_known).then("remaining"))


def _log_log_interval(confidence: float) -> dict[str, pl.Expr]:
    """The bounds of the share. They are null where it is 0 or 1, as the method gives none."""
    remaining = pl.col("remaining")
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    spread = z * pl.col("greenwood").sqrt() / remaining.log().abs()
    has_bounds = remaining.is_between(0, 1, closed="none")
    return {
        "share_lower": pl.when(has_bounds).then(1 - remaining ** (-spread).exp()),
        "share_upper": pl.when(has_bounds).then(1 - remaining ** spread.exp()),
    }


def _in_ticks(gap: Gap, time_dtype: pl.DataType) -> float:
    if isinstance(time_dtype, pl.Decimal):
        return float(gap.size * 10**time_dtype.scale)
    return float(gap.size / nanoseconds_per_tick(time_dtype))
