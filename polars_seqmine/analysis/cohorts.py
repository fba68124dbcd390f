"""Sorts attempts into cohorts: by their id's group, and by values at their first step."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.codes import inverse, rank_rows, take
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.steps import Steps


class Cohorts:
    """Numbers the pairs of a group of `by` and a value of `cohort` in one piece."""

    def __init__(self, given: GivenPatterns, piece: Piece) -> None:
        self._first_test = given[0].stages[0].test
        self._groups = piece.contents.groups
        sizes = piece.contents.group_sizes
        self._group_of_sequence = np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes)
        self._values = pl.DataFrame(height=1)
        if given.scope.other_columns:
            codes, values = rank_rows(piece.rows.select(given.scope.other_columns))
            nulls = np.sum([column.is_null().to_numpy() for column in values], axis=0)
            nulls_last = np.argsort(nulls, kind="stable").astype(np.uint32)
            self._value_of_row = inverse(nulls_last).take(codes)
            self._values = take(values, nulls_last)

    def of(self, steps: Steps, starts: UInt32s) -> NDArray[Any]:
        """The cohort of the attempts that begin at these steps.

        It is read from the rows that the first stage names. If those rows differ, the smallest
        value is taken.
        """
        groups = self._group_of_sequence.take(steps.sequences_at(starts))
        if not self._values.width:  # in few bytes, as a funnel holds several for each attempt
            return groups.astype(np.min_scalar_type(len(self._groups)))
        assert steps.event_rows is not None
        named = steps.events_named_by(self._first_test)
        least = np.full(len(steps), len(self._values), np.uint32)
        np.minimum.at(least, steps.steps_of(named), self._value_of_row[steps.event_rows[named]])
        return groups.astype(np.int64) * len(self._values) + least.take(starts)

    def columns(self, cohorts: Int64s) -> pl.DataFrame:
        """The columns of `by` and then those of `cohort`, for each of these numbers."""
        groups, values = np.divmod(cohorts, max(len(self._values), 1))
        return take(self._groups, groups).hstack(take(self._values, values))


def refuse_null_cohorts(given: GivenPatterns, cohorts: pl.DataFrame) -> None:
    """Refuse a column of `cohort` that no attempt has a value in."""
    fields = given.scope.layout.carried[given.scope.same_count :]
    for name, field in zip(given.scope.other_columns, fields, strict=True):
        if len(cohorts) and cohorts[name].null_count() == len(cohorts):
            raise InputValueError(
                Message(
                    "{cohort} is read at the pattern's first step, and {!r} is null there for "
                    "every id. Copy the value to the id's other rows first, or choose a column "
                    "that the first step has.",
                    field.name,
                )
            )
