"""Lists each attempt at a pattern, with how far it got and when."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.analysis.cohorts import (
    Cohorts,
    refuse_null_cohorts,
)
from polars_seqmine.analysis.splits import refuse_split_ids_naming_cohort
from polars_seqmine.events.codes import take
from polars_seqmine.events.decode import nest
from polars_seqmine.events.encode import Piece
from polars_seqmine.matching.attempts import Attempt, Attempts, check_size
from polars_seqmine.matching.checks import prepare
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.steps import PieceSteps, Steps
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.ordered import sorted_rows
from polars_seqmine.tables.table import EventTable


def list_attempts(
    given: GivenPatterns, attempt: Attempt, table: EventTable[Piece]
) -> Iterator[pl.DataFrame]:
    """A row for each attempt, in batches, with the columns that `sm.attempts` describes."""
    check_size(given[0], table.longest, attempt)
    refuse_split_ids_naming_cohort(table, given.scope.layout)
    given = prepare(given, table, attempt)
    rows = table.transform(partial(_attempt_rows, given, attempt))
    if cohort_columns := given.scope.other_columns:
        refuse_null_cohorts(given, pl.concat(rows.map(partial(_distinct, cohort_columns))))
    layout = given.scope.layout
    batches = sorted_rows(rows, _unchanged, [*layout.by_columns, *layout.id_columns])
    return (given.scope.without_row_numbers(batch) for batch in batches)


def _attempt_rows(
    given: GivenPatterns, attempt: Attempt, piece: Piece, context: Context
) -> pl.DataFrame:
    """A row for each attempt in one piece."""
    piece_steps = PieceSteps(given, piece)
    cohorts = Cohorts(given, piece)

    def in_chunk(steps: Steps) -> pl.DataFrame:
        attempts = Attempts(steps, given[0], attempt)
        outcomes = attempts.outcomes()
        rows = take(piece.keys, steps.sequences_at(attempts.starts)).with_columns(
            depth=pl.Series(outcomes.depths),
            times=nest(steps.times_at(outcomes.matched_steps), outcomes.offsets),
            pending=pl.Series(outcomes.is_pending),
        )
        if given.scope.other_columns:
            rows = rows.hstack(cohorts.columns(cohorts.of(steps, attempts.starts)))
        if steps.values is not None:
            first_steps = outcomes.matched_steps.take(outcomes.offsets[:-1])
            rows = rows.hstack(take(piece_steps.values, np.take(steps.values, first_steps)))
        return rows

    return pl.concat(piece_steps.map(in_chunk, context), rechunk=False)


def _distinct(columns: list[str], rows: pl.DataFrame, _: Context) -> pl.DataFrame:
    return rows.select(columns).unique()


def _unchanged(rows: pl.DataFrame, _: Context) -> pl.DataFrame:
    return rows
