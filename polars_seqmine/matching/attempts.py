"""Follows attempts through a pattern. `funnel`, `attempts`, `time_to` and `depth` all read this.

An *attempt* is a step that matches the pattern's first stage. Its *depth* is the number of stages
in the longest prefix of the pattern that has a match starting there.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from polars_seqmine.errors import InputValueError, Message, TooManyPatternsError
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.times import Ticks
from polars_seqmine.kernels.jit import Booleans, Int64s, UInt32s
from polars_seqmine.matching import matcher
from polars_seqmine.matching.pattern import Pattern
from polars_seqmine.matching.steps import Steps

Attempt: TypeAlias = Literal["best", "first", "each"]

MAX_STAGE_CELLS = 2**27  # a pattern's stages times the longest id's events, if all stages are kept
MAX_FOLLOWED_STAGES = 100  # from a fixed start, each prefix is matched anew


def check_size(pattern: Pattern, longest: int, attempt: Attempt = "best") -> None:
    """Refuse a pattern whose stages cannot all be kept for an id with this many events."""
    if len(pattern.stages) * longest > MAX_STAGE_CELLS:
        raise TooManyPatternsError(
            f"The pattern's steps times the longest id's events must be at most "
            f"{MAX_STAGE_CELLS:,} here. Shorten the pattern, or cut the id into sessions."
        )
    if attempt != "best" and len(pattern.stages) > MAX_FOLLOWED_STAGES:
        raise InputValueError(
            Message(
                "One attempt is followed through at most {} steps. Shorten the pattern, or take "
                "{attempt=}.",
                MAX_FOLLOWED_STAGES,
                attempt="best",
            )
        )


class Arrivals(NamedTuple):
    """The attempts that get to one stage, each with its first match of the stages so far."""

    attempts: Int64s
    matches: UInt32s  # a row for each matched step, and a column for each of the attempts


class Outcomes(NamedTuple):
    """How far each attempt gets."""

    depths: UInt32s
    is_pending: Booleans
    matched_steps: UInt32s  # of one match of the deepest prefix, for all attempts end to end
    offsets: Int64s  # into `matched_steps`


class Attempts:
    """The attempts in a chunk of ids, numbered in the order of id and start.

    Under "best" an id has one number, which stands for all of its attempts.
    """

    def __init__(self, steps: Steps, pattern: Pattern, attempt: Attempt) -> None:
        self._steps = steps
        self._pattern = pattern
        self._attempt = attempt
        if attempt == "best":
            self._frontiers = list(matcher.frontiers(steps, pattern))
            starts = self._frontiers[0].steps
        else:
            stages = range(len(pattern.stages))
            self._choices = [matcher.candidates(steps, pattern, number) for number in stages]
            starts = self._choices[0]

        self.starts: UInt32s = starts[self._counted(starts, starts)]  # each attempt's first step
        if attempt == "each":
            self._number_of = np.empty(len(steps), np.int64)
            self._number_of[self.starts] = np.arange(len(self))
        else:
            self._number_of = np.empty(len(steps.chunk), np.int64)
            self._number_of[steps.sequences.take(self.starts)] = np.arange(len(self))
        if attempt == "first":
            if steps.values is not None:
                self._choose_deepest_value(starts)
            self._choices[0] = np.sort(self.starts)

    def __len__(self) -> int:
        return len(self.starts)

    def arrivals(self, number: int) -> Arrivals:
        """The attempts that get to a stage, from 0. A closing absence is the last stage."""
        steps = self._steps
        closes = number == len(self._pattern.stages)
        if number == 0:
            return Arrivals(np.arange(len(self)), self.starts[None])
        if self._attempt == "best":
            history = self._frontiers[: number + 1]
            ends, starts, _ = history[-1]
            if closes:
                places = np.flatnonzero(matcher.may_close(steps, self._pattern, ends))
                places = places[matcher.first_of_each_id(steps, starts[places], ends[places])]
            else:
                places = matcher.first_of_each_id(steps, starts, ends)
            matches = matcher.trace_back(history, places)
        else:
            choices = self._choices[: number + 1]
            matches = matcher.earliest_matches(steps, self._pattern, choices, closes)
            matches = matches[:, self._counted(matches[0], matches[-1])]
        return Arrivals(self._attempt_numbers(matches[0]), matches)

    def depths(self) -> UInt32s:
        """The number of stages that each attempt reaches."""
        depths = np.ones(len(self), np.uint32)
        for number in range(1, self._pattern.depth):
            depths[self.arrivals(number).attempts] = number + 1
        return depths

    def outcomes(self) -> Outcomes:
        """Each attempt's depth, whether it is pending, and the steps of its deepest match."""
        depths = np.zeros(len(self), np.uint32)
        is_pending = np.zeros(len(self), np.bool_)
        stopped = []  # for each stage, the attempts that get no further
        for number in reversed(range(self._pattern.depth)):
            attempts, matches = self.arrivals(number)
            stops_here = depths.take(attempts) == 0
            last = Arrivals(attempts[stops_here], matches[:, stops_here])
            depths[last.attempts] = number + 1
            if number + 1 < self._pattern.depth:
                is_pending[last.attempts] = self.have_time_left(last, number + 1)
            stopped.append(last)

        offsets = offsets_of(np.minimum(depths, len(self._pattern.stages)))
        matched_steps = np.empty(offsets[-1], np.uint32)
        for attempts, matches in stopped:
            matched_steps[offsets.take(attempts) + np.arange(len(matches))[:, None]] = matches
        return Outcomes(depths, is_pending, matched_steps, offsets)

    def have_time_left(self, before: Arrivals, number: int) -> Booleans:
        """Whether the time for a stage runs past `until`, for each arrival at the stage before."""
        has_time = np.full(len(before.attempts), self._pattern.is_limited(number))
        if (gap := self._longest_wait(number)) is not None:
            has_time &= ~self._has_passed(before.matches[-1], gap)
        if (span := self._longest_span()) is not None and number < len(self._pattern.stages):
            has_time &= ~self._has_passed(before.matches[0], span)
        return has_time

    def are_old_enough(self, before: Arrivals, number: int) -> Booleans:
        """Whether even the slowest way to a stage would be over, for each arrival before it.

        The limits are added up from the last stage that has none. Counting from the stage just
        before would take in the quick sooner than the slow, and the quick may convert more often.
        """
        pattern = self._pattern
        if not pattern.is_limited(number):
            return np.ones(len(before.attempts), np.bool_)
        anchor = max(earlier for earlier in range(number) if not pattern.is_limited(earlier))
        waits = [self._longest_wait(later) for later in range(anchor + 1, number + 1)]
        closing_wait = waits.pop() if number == len(pattern.stages) else 0
        known_waits = [wait for wait in waits if wait is not None]
        bounds = [sum(known_waits)] if len(known_waits) == len(waits) else []
        if (span := self._longest_span()) is not None:
            bounds.append(span)
        return self._has_passed(before.matches[anchor], min(bounds) + (closing_wait or 0))

    def _choose_deepest_value(self, starts: UInt32s) -> None:
        """Under `same`, an id's earliest step has an attempt for each value. Take the deepest."""
        tokens = self._steps.tokens
        earliest = tokens.take(self.starts)[self._attempt_numbers(starts)]
        self._choices[0] = starts[tokens.take(starts) == earliest]
        for number in range(1, self._pattern.depth):
            attempts, matches = self.arrivals(number)
            self.starts[attempts] = matches[0]

    def _longest_wait(self, number: int) -> Ticks | None:
        dtype = self._steps.times.dtype
        return min((gap.at_most(dtype) for gap in self._pattern.upper_limits(number)), default=None)

    def _longest_span(self) -> Ticks | None:
        span = self._pattern.limits.max_span
        return None if span is None else span.at_most(self._steps.times.dtype)

    def _has_passed(self, steps: UInt32s, gap: Ticks) -> Booleans:
        """Whether the gap after each of these steps is over by `until`."""
        return self._steps.recording.covers_after(self._steps.times_at(steps), gap).to_numpy()

    def _counted(self, starts: UInt32s, ends: UInt32s) -> Int64s | slice:
        """The places, in order, of the matches that stand for an attempt. The starts differ."""
        if self._attempt == "each":
            return matcher.in_time_order(self._steps, starts, starts)
        return matcher.first_of_each_id(self._steps, starts, ends)

    def _attempt_numbers(self, starts: UInt32s) -> Int64s:
        """The number of the attempt that each of these first steps belongs to."""
        keys = starts if self._attempt == "each" else self._steps.sequences.take(starts)
        return self._number_of.take(keys)
