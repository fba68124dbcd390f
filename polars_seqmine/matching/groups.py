"""Answers a question about one pattern for each group in a batch. The expressions call this.

Groups are numbered from 0, and their numbers are the ids of the table of events.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.decode import nest, offsets_of, positions_of
from polars_seqmine.events.encode import encode
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.matching import checks, holders, matcher
from polars_seqmine.matching.attempts import Attempt, Attempts, check_size
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Occurrences
from polars_seqmine.matching.steps import PieceSteps, Steps, places_among_equals
from polars_seqmine.runtime.context import Context, pool_size


class Groups:
    """The events of some groups, encoded for one pattern."""

    def __init__(
        self,
        given: GivenPatterns,
        piece_steps: PieceSteps,
        group_of_sequence: NDArray[np.integer],
        group_count: int,
        row_count: int = 0,
    ) -> None:
        self._context = Context(pool_size())
        self._pattern = given[0]
        self._piece = piece_steps.piece
        self._piece_steps = piece_steps
        self._group_of_sequence = group_of_sequence
        self._group_count = group_count
        self._row_count = row_count

    @classmethod
    def of_rows(
        cls,
        given: GivenPatterns,
        rows: pl.DataFrame,
        group_count: int,
        *,
        times: bool = False,
        every_row: bool = False,
        attempt: Attempt = "best",
    ) -> Self:
        """Encode rows whose id is the number of their group.

        `times` is needed for `step_times`, and `every_row` for `stage` and `occurrence`.
        """
        layout = given.scope.layout
        encoding = given.encoding(times=times, every_step=every_row)
        encoding = replace(encoding, keys=True, rows=encoding.rows or every_row)
        layout = replace(layout, numbers_rows=encoding.rows)
        selected = layout.select(rows.lazy()).collect(engine="in-memory")
        events = layout.flatten(layout.numbered(selected), Counter())

        context = Context(pool_size())
        piece = encode(layout, encoding, events, context)
        checks.refuse_unquoted_labels(given, piece.encoded.labels)
        if given.has_repeats:
            checks.refuse_ambiguous_repeats(given, attempt, piece, context)
        groups = piece.keys["id0"].to_numpy()
        return cls(given, PieceSteps(given, piece), groups, group_count, len(rows))

    def occurs(self) -> pl.Series:
        return self._by_group(lambda steps: holders.holds(steps, self._pattern), np.bool_)

    def count_matches(self, occurrences: Occurrences) -> pl.Series:
        """The number of matches in each group."""

        def count(steps: Steps) -> Int64s:
            starts, _ = matcher.find(steps, self._pattern, occurrences)
            return np.bincount(steps.sequences.take(starts), minlength=len(steps.chunk))

        return self._by_group(count, np.uint32)

    def depth(self, attempt: Attempt) -> pl.Series:
        """The number of stages that each group reaches, or 0 if it has no attempt."""
        check_size(self._pattern, self._piece.contents.longest, attempt)

        def depth(steps: Steps) -> UInt32s:
            attempts = Attempts(steps, self._pattern, attempt)
            depths = np.zeros(len(steps.chunk), np.uint32)
            depths[steps.sequences.take(attempts.starts)] = attempts.depths()
            return depths

        return self._by_group(depth, np.uint32)

    def step_times(self, attempt: Attempt) -> pl.Series:
        """For each group, a list with the time of each matched step of its attempt."""
        check_size(self._pattern, self._piece.contents.longest, attempt)

        def matched_tokens(steps: Steps) -> tuple[Int64s, Int64s]:
            matched = Attempts(steps, self._pattern, attempt).outcomes().matched_steps
            return steps.sequences_at(matched), steps.tokens.take(matched)

        by_chunk = self._piece_steps.map(matched_tokens, self._context)
        sequences, tokens = np.concatenate(by_chunk, axis=1)
        groups = self._group_of_sequence.take(sequences).astype(np.int64)
        times = self._piece.encoded.token_times().gather(tokens[groups.argsort(kind="stable")])
        return nest(times, offsets_of(np.bincount(groups, minlength=self._group_count)))

    def stage(self, occurrences: Occurrences) -> pl.Series:
        """For each row, the stage that names it in a matched step."""
        check_size(self._pattern, self._piece.contents.longest)

        def stage_of_event(steps: Steps) -> UInt32s:
            matches = matcher.find(steps, self._pattern, occurrences, with_stages=True)
            stages = np.zeros(len(steps.event_items), np.uint32)
            for number, stage in enumerate(self._pattern.stages):
                is_matched = np.zeros(len(steps), np.bool_)
                is_matched[matches[number]] = True
                fills = is_matched[steps.event_steps] & steps.events_named_by(stage.test)
                stages[fills] = number + 1
            return stages

        return self._by_row(stage_of_event)

    def occurrence(self, occurrences: Occurrences) -> pl.Series:
        """For each row, the number of the match that reaches over it."""

        def occurrence_of_event(steps: Steps) -> UInt32s:
            starts, ends = matcher.find(steps, self._pattern, occurrences).astype(np.int64)
            numbers = places_among_equals(steps.sequences.take(starts)) + 1
            sizes = ends - starts + 1
            by_step = np.zeros(len(steps), np.uint32)
            by_step[positions_of(starts, sizes)] = np.repeat(numbers, sizes)
            return by_step[steps.event_steps]

        return self._by_row(occurrence_of_event)

    def _by_group(
        self, for_each_id: Callable[[Steps], NDArray[np.generic]], dtype: type[np.generic]
    ) -> pl.Series:
        """A column with a function's answer for each group. An empty group gets 0 or false."""
        answers = np.zeros(self._group_count, dtype)
        by_chunk = self._piece_steps.map(for_each_id, self._context)
        answers[self._group_of_sequence] = np.concatenate(by_chunk)
        return pl.Series(answers)

    def _by_row(self, for_each_event: Callable[[Steps], UInt32s]) -> pl.Series:
        """A column with a function's number for each row's events, or null where all are 0."""
        answers = np.zeros(self._row_count, np.uint32)
        input_rows = self._piece.rows["row"].to_numpy()

        def write(steps: Steps) -> None:
            assert steps.event_rows is not None
            numbers = for_each_event(steps)
            answers[input_rows[steps.event_rows[numbers > 0]]] = numbers[numbers > 0]

        self._piece_steps.map(write, self._context)
        return pl.Series(answers).set(pl.Series(answers == 0), None)
