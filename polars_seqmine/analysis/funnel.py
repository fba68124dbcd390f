"""Counts the attempts that reach each stage of one pattern, and their median times."""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import polars as pl

from polars_seqmine.analysis.cohorts import (
    Cohorts,
    refuse_null_cohorts,
)
from polars_seqmine.analysis.splits import refuse_split_ids_naming_cohort
from polars_seqmine.events.codes import rank_rows, take
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.times import as_spans
from polars_seqmine.events.windows import elapsed
from polars_seqmine.kernels.jit import Floats, Int64s
from polars_seqmine.matching import text
from polars_seqmine.matching.attempts import Attempt, Attempts, check_size
from polars_seqmine.matching.checks import prepare
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.pattern import Pattern
from polars_seqmine.matching.steps import PieceSteps
from polars_seqmine.patterns.query import MAX_PATTERNS, check_items, check_rows
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, quantiles
from polars_seqmine.tables.table import EventTable

Figure = TypeVar("Figure")

_MEDIANS = ("median_gap", "median_time")


class _Counted(NamedTuple, Generic[Figure]):
    """The four sets of attempts that are counted at a stage."""

    arrived: Figure
    pending: Figure  # at the stage before, with time left for this one
    old_enough: Figure  # at the stage before, and even the slowest way here would be over
    old_and_arrived: Figure


class _AtStage(NamedTuple):
    """The attempts of a chunk of ids at one stage."""

    cohorts: _Counted[Int64s]  # the cohort of each attempt in each set
    # For each attempt that arrived, the spans that go into "median_gap" and "median_time".
    spans: dict[str, Floats]


class _PieceFunnels(NamedTuple):
    """A piece's share of the funnels."""

    cohorts: pl.DataFrame
    counts: _Counted[Int64s]  # each by cohort and stage
    spans: Lists  # keyed by the cohort's columns, `stage`, and the `median` that they go into


def find_funnel(
    given: GivenPatterns, attempt: Attempt, confidence: float | None, table: EventTable[Piece]
) -> pl.DataFrame:
    """A row for each cohort and stage, with the columns that `sm.funnel` describes."""
    check_size(given[0], table.longest, attempt)
    refuse_split_ids_naming_cohort(table, given.scope.layout)
    given = prepare(given, table, attempt)
    pieces = table.transform(partial(_funnels_of_piece, given, attempt))
    piece_cohorts, piece_counts = zip(*pieces.map(_counts_of), strict=True)
    medians = quantiles(pieces.transform(_spans_of), value=0.5)

    # A group of `by` has a funnel even if it has no attempt. A cohort has one only if it does.
    listed = [*piece_cohorts, medians.drop("stage", "median", "size", "value")]
    if not listed[0].width:
        cohorts = pl.DataFrame(height=1)
        codes = np.zeros(
            sum(len(counts.arrived) for counts in piece_counts) + len(medians), np.uint32
        )
    else:
        codes, cohorts = rank_rows(
            pl.concat(listed if given.scope.other_columns else [*listed, table.groups])
        )
    refuse_null_cohorts(given, cohorts)
    depth = given[0].depth
    check_rows(len(cohorts), depth)

    counts = _no_counts(len(cohorts), depth)
    for some_counts in piece_counts:
        piece_codes, codes = np.split(codes, [len(some_counts.arrived)])
        for total, part in zip(counts, some_counts, strict=True):
            total[piece_codes] += part
    spans = {name: np.full((len(cohorts), depth), np.nan) for name in _MEDIANS}
    for name, values in spans.items():
        rows = medians.with_columns(cohort=codes[: len(medians)]).filter(median=name)
        values[rows["cohort"], rows["stage"]] = rows["value"]

    cohort, stage = np.divmod(np.arange(len(cohorts) * depth), depth)
    stages = pl.DataFrame(
        {"step": (stage + 1).astype(np.uint32), "pattern": _prefixes(given).gather(stage)}
    )
    figures = _figures(counts, spans, confidence, given.scope.layout.time_dtype)
    return take(cohorts, cohort).hstack(stages).hstack(figures)


def _figures(
    counts: _Counted[Int64s],
    spans: dict[str, Floats],
    confidence: float | None,
    time_dtype: pl.DataType,
) -> pl.DataFrame:
    """The result's columns from `count` on."""
    arrived, pending, old_enough, old_and_arrived = counts
    at_stage_before = np.concatenate([arrived[:, :1], arrived[:, :-1]], axis=1)
    is_settled = pending.cumsum(axis=1) == 0
    base = np.where(is_settled, at_stage_before, old_enough)
    converted = np.where(is_settled, arrived, old_and_arrived)
    with np.errstate(invalid="ignore"):
        conversion = converted / base
        product = conversion.cumprod(axis=1)
        product[np.logical_or.accumulate(product == 0, axis=1)] = 0  # whatever may follow
        total = np.where(is_settled, arrived / arrived[:, :1], product)  # the same, less rounding

    def column(values: Floats) -> pl.Series:
        return pl.Series(values.ravel(), nan_to_null=True)

    columns = {
        "count": pl.Series(arrived.ravel()),
        "conversion": column(conversion),
        "total_conversion": column(total),
        **{name: as_spans(column(spans[name]), time_dtype) for name in _MEDIANS},
        "pending": pl.Series(pending.ravel()),
        "base": pl.Series(base.ravel()),
    }
    if confidence is not None:
        lower, upper = _wilson_interval(conversion, base, confidence)
        columns |= {"conversion_lower": column(lower), "conversion_upper": column(upper)}
    return pl.DataFrame(columns)


def _wilson_interval(share: Floats, trials: Int64s, confidence: float) -> tuple[Floats, Floats]:
    z_squared = NormalDist().inv_cdf((1 + confidence) / 2) ** 2
    centre = (trials * share + z_squared / 2) / (trials + z_squared)
    radius = np.sqrt(z_squared * (trials * share * (1 - share) + z_squared / 4))
    radius /= trials + z_squared
    return (centre - radius).clip(0, share), (centre + radius).clip(share, 1)


def _prefixes(given: GivenPatterns) -> pl.Series:
    """The pattern up to each stage."""
    if given.shown.dtype == pl.String:
        return pl.Series(text.prefixes(given.shown[0]))
    lengths = np.cumsum([stage.length for stage in given[0].stages])
    check_items(len(lengths), int(lengths.sum()), MAX_PATTERNS)
    copies = given.shown.new_from_index(0, len(lengths)).to_frame("pattern")
    return copies.select(pl.col("pattern").list.head(pl.int_range(1, pl.len() + 1))).to_series()


def _funnels_of_piece(
    given: GivenPatterns, attempt: Attempt, piece: Piece, context: Context
) -> _PieceFunnels:
    cohorts = Cohorts(given, piece)
    piece_steps = PieceSteps(given, piece)
    follow = partial(_follow, given[0], attempt, cohorts, piece_steps, context)
    by_chunk = context.map(follow, piece_steps.chunks())
    numbers = np.unique(np.concatenate([_distinct(chunk[0].cohorts.arrived) for chunk in by_chunk]))
    check_rows(len(numbers), given[0].depth)

    counts = _no_counts(len(numbers), given[0].depth)
    keys = []
    sizes = []
    spans = []  # in parts, which are joined only once
    for stage, chunks in enumerate(zip(*by_chunk, strict=True)):
        sets: _Counted[Sequence[Int64s]] = _Counted._make(
            zip(*(chunk.cohorts for chunk in chunks), strict=True)
        )
        for total, cohorts_by_chunk in zip(counts, sets, strict=True):
            total[:, stage] = _count_by_cohort(numbers, cohorts_by_chunk)
        reached = np.flatnonzero(counts.arrived[:, stage])
        by_cohort = None
        if len(numbers) > 1:
            by_cohort = np.argsort(np.concatenate(sets.arrived), kind="stable")
        for median in chunks[0].spans:
            parts = [chunk.spans[median] for chunk in chunks]
            spans += parts if by_cohort is None else [np.concatenate(parts)[by_cohort]]
            sizes.append(counts.arrived[reached, stage])
            keys.append(
                pl.DataFrame({"cohort": numbers[reached]}).with_columns(
                    stage=pl.lit(stage, pl.Int64), median=pl.lit(median)
                )
            )
    key_table = pl.concat(keys)
    key_table = cohorts.columns(key_table["cohort"].to_numpy()).hstack(key_table.drop("cohort"))
    lists = Lists(key_table, offsets_of(np.concatenate(sizes)), np.concatenate(spans))
    return _PieceFunnels(cohorts.columns(numbers), counts, lists)


def _no_counts(cohorts: int, depth: int) -> _Counted[Int64s]:
    return _Counted._make(np.zeros((cohorts, depth), np.int64) for _ in _Counted._fields)


def _distinct(listed: Int64s) -> Int64s:
    return listed[:1] if len(listed) and listed.min() == listed.max() else np.unique(listed)


def _count_by_cohort(numbers: Int64s, lists: Sequence[Int64s]) -> Int64s | int:
    """Count the attempts of each cohort. `numbers` has all cohorts of the lists, in order."""
    if len(numbers) == 1:
        return sum(map(len, lists))
    return np.bincount(numbers.searchsorted(np.concatenate(lists)), minlength=len(numbers))


def _follow(
    pattern: Pattern,
    attempt: Attempt,
    cohorts: Cohorts,
    piece_steps: PieceSteps,
    context: Context,
    chunk: range,
) -> list[_AtStage]:
    """Follow the attempts of a chunk of ids through each stage."""
    steps = piece_steps.split(piece_steps.whole(chunk))
    attempts = Attempts(steps, pattern, attempt)
    cohort_of = cohorts.of(steps, attempts.starts)
    everyone = _Counted(cohort_of, cohort_of[:0], old_enough=cohort_of, old_and_arrived=cohort_of)
    stages = [_AtStage(everyone, {"median_time": np.broadcast_to(0.0, len(attempts))})]
    before = attempts.arrivals(0)
    for number in range(1, pattern.depth):
        here = attempts.arrivals(number)
        arrived = cohort_of.take(here.attempts)
        waiting = cohort_of.take(before.attempts)
        if pattern.is_limited(number):
            has_arrived = np.zeros(len(attempts), np.bool_)
            has_arrived[here.attempts] = True
            goes_on = has_arrived.take(before.attempts)
            is_old = attempts.are_old_enough(before, number)
            pending = waiting[attempts.have_time_left(before, number) & ~goes_on]
            counted = _Counted(arrived, pending, waiting[is_old], waiting[is_old & goes_on])
        else:
            counted = _Counted(arrived, waiting[:0], waiting, arrived)
        spans = {"median_time": elapsed(steps.times, here.matches[0], here.matches[-1])}
        if number < len(pattern.stages):  # a closing absence has no time of its own
            spans["median_gap"] = elapsed(steps.times, here.matches[-2], here.matches[-1])
        stages.append(_AtStage(counted, spans))
        before = here
        context.check()
    return stages


def _counts_of(funnels: _PieceFunnels, _: Context) -> tuple[pl.DataFrame, _Counted[Int64s]]:
    return funnels.cohorts, funnels.counts


def _spans_of(funnels: _PieceFunnels, _: Context) -> Lists:
    return funnels.spans
