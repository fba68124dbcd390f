"""Finds where pattern text occurs, a stage at a time (kernels/analysis/stages.py)."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
import polars as pl

from polars_seqmine.events.codes import fits_int64, gathered, sort_keys
from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.times import Gap, Ticks, TimeLimits
from polars_seqmine.events.windows import keys_and_reach
from polars_seqmine.kernels.analysis.stages import (
    Ends,
    Link,
    Reach,
    follow,
    keep_disjoint,
    list_steps,
)
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Int64s, UInt32s, read_only
from polars_seqmine.matching.text import Absence, Label, Pattern, Range, Test

Occurrences: TypeAlias = Literal["first", "all", "disjoint"]

_NO_REACH = Reach(read_only(np.empty(0, np.int64)), read_only(np.empty(0, np.int64)))
_NO_LIMITS = TimeLimits()


@dataclass(frozen=True)
class Timeline:
    """Where the steps of some sequences lie: each one's sequence begins at `floors`."""

    floors: UInt32s
    times: pl.Series  # of the type Null if none are needed

    @cached_property
    def reach(self) -> Callable[[Ticks], Reach]:
        """What lies within a gap of each step. The last few gaps are remembered."""
        times = self.times
        assert len(times) == len(self.floors), "the encoding did not ask for times"
        return lru_cache(4)(lambda gap: Reach(*keys_and_reach(times, gap)))

    @cached_property
    def is_last(self) -> Booleans:
        return np.append(self.floors[1:] != self.floors[:-1], True)[: len(self.floors)]

    def reversed(self) -> Self:
        """The same steps from the last to the first, with time running the other way."""
        opens, times = self.is_last[::-1], self.times
        floors = np.maximum.accumulate(np.arange(len(opens), dtype=np.uint32) * opens)
        if times.dtype.is_float():
            times = -times.reverse()
        elif times.dtype != pl.Null:  # −1 − t, which cannot overflow
            whole = pl.Series(sort_keys(times)) if fits_int64(times.dtype) else times.to_physical()
            times = whole.reverse().not_()
        return type(self)(floors, times)


class Steps:
    """The steps of a run of sequences. Steps, and the sequences, are numbered through from 0."""

    def __init__(
        self, whole: Encoded, run: range, codes: Mapping[Label, Int64s], items: int
    ) -> None:
        """`codes` has those of each label, all below `items`."""
        self.run, self._codes, self._items = run, codes, items
        encoded = whole.between(run.start, run.stop)
        steps, self.firsts = np.empty((4, len(encoded.tokens)), "u4"), np.empty(len(run), "u4")
        size = list_steps(encoded.tokens, steps, self.firsts)
        tokens, self.sequences, floors, self._item_codes = steps[:, :size]
        first = whole.start_of(run.start)
        self.tokens = np.add(tokens, first, dtype=np.int64)  # among the whole's
        self.stop, self._step_of_item = first + len(encoded.tokens), None
        if len(encoded.tokens) - len(run) > size:
            items = encoded.tokens[encoded.tokens != END]
            self._item_codes = items >> ITEM_SHIFT
            self._step_of_item = np.cumsum(items & NEW_STEP, dtype=np.int64) - 1
        times = (
            pl.Series(dtype=pl.Null)
            if encoded.times is None
            else gathered(encoded.token_times(), tokens)
        )
        self.timeline = Timeline(floors, times)
        self.time_dtype = times.dtype
        self._tested: dict[Test, Booleans] = {}

    def __len__(self) -> int:
        return len(self.tokens)

    def passing(self, test: Test) -> Booleans:
        """Whether each step passes a test. The last answer is remembered."""
        if test not in self._tested:
            self._tested = {test: self._passing(test)}
        return self._tested[test]

    def _passing(self, test: Test) -> Booleans:
        if frozenset() in test:
            return np.ones(len(self), np.bool_)
        singles = [label for own in test if len(own) == 1 for label in own]
        passing = self._holding(singles)
        for several in (own for own in test if len(own) > 1):
            holding = np.ones(len(self), np.bool_)
            for label in several:
                holding &= self._holding([label])
            passing |= holding
        return passing

    def _holding(self, labels: list[Label]) -> Booleans:
        """Whether each step has one of the labels."""
        codes = np.concatenate([np.empty(0, np.int64), *(self._codes[own] for own in labels)])
        if len(codes) == 1:
            found: Booleans = self._item_codes == int(codes[0])
        else:
            marks = np.zeros(self._items, np.bool_)
            marks[codes] = True
            found = marks.take(self._item_codes)
        if self._step_of_item is None:
            return found
        holding = np.zeros(len(self), np.bool_)
        holding[self._step_of_item[found]] = True
        return holding


class Found(NamedTuple):
    """Some matches, in order. Each has a column of `stages`, its matched steps, if asked for."""

    starts: UInt32s
    ends: UInt32s
    stages: UInt32s


def stage_ends(steps: Steps, pattern: Pattern, limits: TimeLimits) -> Iterator[Ends]:
    """The ends of each stage in turn. A closing absence is left to `closing`."""
    timeline, ends = steps.timeline, None
    numbers = np.arange(len(steps), dtype=np.uint32)
    for stage in pattern.stages:
        passing = steps.passing(stage.test)
        if stage.is_first:
            passing = passing & (timeline.floors == numbers)
        if stage.is_last:
            passing = passing & timeline.is_last
        candidates = np.flatnonzero(passing).astype(np.uint32)
        if ends is None:
            if stage.absence is not None:
                blockers = steps.passing(stage.absence.test)
                candidates = candidates[
                    ~_come_after(steps, timeline, blockers, stage.absence)[passing]
                ]
            ends = Ends(candidates, candidates, candidates)
        else:
            link = _link(steps, timeline, stage.within, limits)
            if stage.is_next:
                link = link._replace(max_skip=0)
            if (
                stage.absence is not None
            ):  # the step before may be the last blocker, but none earlier
                latest = np.maximum.accumulate(numbers * steps.passing(stage.absence.test))
                link = link._replace(
                    floors=np.maximum(link.floors, np.roll(latest, 1) * (numbers > 0))
                )
            ends = _follow(ends, candidates, link)
        yield ends


def closing(steps: Steps, pattern: Pattern, ends: Ends) -> Int64s:
    """Those of the last stage's ends that the pattern's closing absence allows."""
    if pattern.closing is None:
        return np.arange(len(ends.steps))
    blockers = steps.passing(pattern.closing.test)[::-1]
    blocked = _come_after(steps, steps.timeline.reversed(), blockers, pattern.closing)[::-1]
    return np.flatnonzero(~blocked.take(ends.steps))


def last(stages: Iterator[Ends]) -> list[Ends]:
    """Just the last stage's ends, without holding the others."""
    return list(deque(stages, 1))


def first_of_each(sequences: UInt32s) -> Int64s:
    """Where each sequence first appears among some that are in order."""
    differs = np.ones(len(sequences), np.bool_)
    np.not_equal(sequences[1:], sequences[:-1], out=differs[1:])
    return np.flatnonzero(differs)


def find(
    steps: Steps,
    pattern: Pattern,
    limits: TimeLimits,
    occurrences: Occurrences,
    with_stages: bool = False,
) -> Found:
    """The minimal matches that `occurrences` asks for."""
    history = (list if with_stages else last)(stage_ends(steps, pattern, limits))
    ends = history[-1]
    chosen = closing(steps, pattern, ends)
    if occurrences == "first":
        chosen = chosen[first_of_each(steps.sequences.take(ends.steps[chosen]))]
    else:  # a match holds the one before it unless it starts later
        chosen = chosen[first_of_each(ends.starts[chosen])]
    if occurrences == "disjoint":
        kept = np.empty(len(chosen), np.int64)
        chosen = chosen[kept[: keep_disjoint(ends.starts[chosen], ends.steps[chosen], kept)]]
    found = Found(ends.starts[chosen], ends.steps[chosen], np.empty((0, 0), np.uint32))
    if with_stages:
        stages, rows = np.empty((len(history), len(chosen)), np.uint32), chosen.astype(np.uint32)
        for number in reversed(range(len(history))):
            stages[number], rows = history[number].steps[rows], history[number].links[rows]
        found = found._replace(stages=stages)
    return found


def _come_after(steps: Steps, timeline: Timeline, blockers: Booleans, absence: Absence) -> Booleans:
    """Whether each step has a blocker before it in its sequence, within the absence's range."""
    numbers = np.arange(len(blockers), dtype=np.uint32)
    before, link = numbers[blockers], _link(steps, timeline, absence.within, _NO_LIMITS)
    blocked = np.zeros(len(blockers), np.bool_)
    blocked[_follow(Ends(before, before, before), numbers, link).steps] = True
    return blocked


def _link(steps: Steps, timeline: Timeline, within: Range, limits: TimeLimits) -> Link:
    def reach(choose: Callable[[list[Ticks]], Ticks], gaps: list[Ticks | None]) -> Reach:
        given = [gap for gap in gaps if gap is not None]
        return timeline.reach(choose(given)) if given else _NO_REACH

    def at_most(*gaps: Gap | None) -> list[Ticks | None]:
        return [gap.at_most(steps.time_dtype) for gap in gaps if gap]

    return Link(
        timeline.floors,
        len(steps) if limits.max_skip is None else min(limits.max_skip, len(steps)),
        reach(max, [gap.below(steps.time_dtype) for gap in (within.low, limits.min_gap) if gap]),
        reach(min, at_most(within.high, limits.max_gap)),
        reach(min, at_most(limits.max_span)),
    )


def _follow(before: Ends, candidates: UInt32s, link: Link) -> Ends:
    found = Ends(*np.empty((3, len(candidates)), np.uint32))
    size = follow(before, candidates, link, found)
    return Ends._make(array[:size] for array in found)
