"""Finds where a pattern occurs, a stage at a time (kernels/analysis/stages.py).

Matches are arrays of steps, with a column for each match and a row for each matched step.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias

import numpy as np

from polars_seqmine.events.times import Gap, TimeLimits
from polars_seqmine.kernels.analysis.stages import (
    Frontier,
    Link,
    Reach,
    extend_backwards,
    extend_forwards,
    keep_disjoint,
)
from polars_seqmine.kernels.jit import Booleans, Int64s, UInt32s, read_only
from polars_seqmine.matching.pattern import (
    ANY_STEP,
    Absence,
    Pattern,
    Range,
    Stage,
    Test,
    labels_of,
)
from polars_seqmine.matching.steps import Steps, first_of_each

Occurrences: TypeAlias = Literal["first", "all", "disjoint"]

_NO_REACH = Reach(read_only(np.empty(0, np.int64)), read_only(np.empty(0, np.int64)))
_NO_LIMITS = TimeLimits()


def find(
    steps: Steps, pattern: Pattern, occurrences: Occurrences, with_stages: bool = False
) -> UInt32s:
    """The minimal matches that `occurrences` asks for, by id and time.

    Without `with_stages` there are two rows: each match's first step, and its last.
    """
    history = list(deque(frontiers(steps, pattern), maxlen=None if with_stages else 1))
    starts = history[-1].origins
    ends = history[-1].steps
    chosen = np.flatnonzero(may_close(steps, pattern, ends))
    if occurrences == "first":
        chosen = chosen[first_of_each_id(steps, starts[chosen], ends[chosen])]
    else:
        chosen = chosen[first_of_each(starts[chosen])]  # the others hold a match that ends sooner
        if occurrences == "disjoint":
            kept = np.empty(len(chosen), np.int64)
            chosen = chosen[kept[: keep_disjoint(starts[chosen], ends[chosen], kept)]]
        chosen = chosen[in_time_order(steps, starts[chosen], ends[chosen])]
    if with_stages:
        return trace_back(history, chosen)
    return np.stack([starts[chosen], ends[chosen]])


def match_ends(steps: Steps, pattern: Pattern) -> tuple[UInt32s, UInt32s]:
    """For each step at which a match ends: the latest start of such a match, and that step."""
    (last,) = deque(frontiers(steps, pattern), maxlen=1)
    if pattern.closing is None:
        return last.origins, last.steps
    closes = may_close(steps, pattern, last.steps)
    return last.origins[closes], last.steps[closes]


def frontiers(steps: Steps, pattern: Pattern) -> Iterator[Frontier]:
    """For each stage, the steps at which the pattern up to it ends, with their latest starts.

    A closing absence is left to `may_close`.
    """
    frontier = _starting_at(candidates(steps, pattern, 0))
    yield frontier
    for number in range(1, len(pattern.stages)):
        stage = pattern.stages[number]
        link = _with_stage_rules(_link(steps, stage.within, pattern.limits), steps, stage)
        is_barred = _holds_excluded_item(steps, pattern, number - 1)
        if is_barred is None:
            frontier = _forwards(frontier, candidates(steps, pattern, number), link)
        else:
            places = np.flatnonzero(~is_barred.take(frontier.steps)).astype(np.uint32)
            allowed = Frontier._make(array[places] for array in frontier)
            frontier = _forwards(allowed, candidates(steps, pattern, number), link)
            frontier = frontier._replace(links=places[frontier.links])
        yield frontier


def trace_back(history: Sequence[Frontier], places: Int64s | UInt32s) -> UInt32s:
    """The matches that end at these places in the last frontier, with a row for each frontier."""
    matches = np.empty((len(history), len(places)), np.uint32)
    if len(places):
        for number in reversed(range(len(history))):
            matches[number] = history[number].steps.take(places)
            places = history[number].links.take(places)
    return matches


def earliest_matches(
    steps: Steps, pattern: Pattern, choices: Sequence[UInt32s], closes: bool
) -> UInt32s:
    """From each start, the match of the first few stages whose steps are all earliest.

    `choices` has the candidate steps of each of those stages. With `closes`, the closing absence
    must hold too. The matches are in the order of their starts.
    """
    ends = choices[-1][may_close(steps, pattern, choices[-1])] if closes else choices[-1]
    history = [_starting_at(ends)]
    for number in reversed(range(len(choices) - 1)):
        is_barred = _holds_excluded_item(steps, pattern, number)
        earlier = choices[number]
        if is_barred is not None:
            earlier = earlier[~is_barred.take(earlier)]
        stage = pattern.stages[number + 1]
        link = _with_stage_rules(_link(steps, stage.within, pattern.limits), steps, stage)
        history.append(_backwards(history[-1], earlier, link))
    return trace_back(history, np.arange(len(history[-1].steps)))[::-1]


def candidates(steps: Steps, pattern: Pattern, number: int) -> UInt32s:
    """The steps that could fill a stage, whatever fills the other stages."""
    stage = pattern.stages[number]
    passing = np.flatnonzero(steps.passing(stage.test)).astype(np.uint32)
    if stage.is_first:
        passing = passing[steps.history_starts.take(passing) == passing]
    if stage.is_last:
        passing = passing[steps.is_last.take(passing)]
    if number == 0 and stage.absence is not None:
        passing = passing[_may_open(steps, stage.absence, passing)]
    return passing


def may_close(steps: Steps, pattern: Pattern, ends: UInt32s) -> Booleans:
    """Whether the pattern's closing absence, if it has one, holds after each of these steps."""
    if pattern.closing is None:
        return np.ones(len(ends), np.bool_)
    within = pattern.closing.within
    blockers = _starting_at(_steps_passing(steps, pattern.closing.test))
    is_barred = _holds_excluded_item(steps, pattern, len(pattern.stages) - 1)
    if is_barred is None:
        is_barred = np.zeros(len(steps), np.bool_)
    is_barred[_backwards(blockers, ends, _link(steps, within, _NO_LIMITS)).steps] = True
    holds = ~is_barred.take(ends)
    if within.high is not None:
        gap = within.high.at_most(steps.times.dtype)
        holds &= steps.recording.covers_after(steps.times_at(ends), gap).to_numpy()
    return holds


def first_of_each_id(steps: Steps, starts: UInt32s, ends: UInt32s) -> Int64s:
    """The place of each id's match that ends first. In a tie, the latest start wins.

    Within each history, the matches must come in the order of their ends.
    """
    if steps.values is None:
        return first_of_each(steps.sequences.take(ends))
    order = np.lexsort((-steps.tokens.take(starts), steps.tokens.take(ends)))
    return order[first_of_each(steps.sequences.take(ends[order]))]


def in_time_order(steps: Steps, starts: UInt32s, ends: UInt32s) -> Int64s | slice:
    """The order of some matches by id, start and end. Within each history they are in order."""
    if steps.values is None:
        return slice(None)
    return np.lexsort((steps.tokens.take(ends), steps.tokens.take(starts)))


def nearest_beyond(steps: Steps, chosen: UInt32s, gap: Gap, is_later: bool) -> Int64s:
    """For each chosen step, the nearest later or earlier step of its history beyond the gap.

    Where there is none, the answer lies outside all steps.
    """
    every_step = _starting_at(np.arange(len(steps), dtype=np.uint32))
    link = _link(steps, Range(), _NO_LIMITS)
    link = link._replace(too_soon=Reach(*steps.keys_and_reach(gap.at_most(steps.times.dtype))))
    reached = (_backwards if is_later else _forwards)(every_step, np.unique(chosen), link)
    nearest = np.full(len(steps), len(steps) if is_later else -1)
    nearest[reached.steps] = reached.origins
    return nearest.take(chosen)


def _may_open(steps: Steps, absence: Absence, starts: UInt32s) -> Booleans:
    """Whether an opening absence holds before each of these steps."""
    blockers = _starting_at(_steps_passing(steps, absence.test))
    is_barred = np.zeros(len(steps), np.bool_)
    is_barred[_forwards(blockers, starts, _link(steps, absence.within, _NO_LIMITS)).steps] = True
    holds = ~is_barred.take(starts)
    if absence.within.high is not None:
        gap = absence.within.high.at_most(steps.times.dtype)
        holds &= steps.recording.covers_before(steps.times_at(starts), gap).to_numpy()
    return holds


def _holds_excluded_item(steps: Steps, pattern: Pattern, number: int) -> Booleans | None:
    """Whether each step holds what the absences on both sides of a stage exclude.

    So `!pay -> cart -> !pay` is "never paid", also where a payment ties with the cart. What the
    stage itself names does not count, and neither does `!*`. None means that no step does.
    """
    stage = pattern.stages[number]
    is_last = number == len(pattern.stages) - 1
    before = stage.absence
    after = stage.closing if is_last else pattern.stages[number + 1].absence
    if not (before and after and before.within.has_zero and after.within.has_zero):
        return None
    named = steps.codes_of(labels_of(stage.test))
    shared = np.intersect1d(_single_codes(steps, before.test), _single_codes(steps, after.test))
    holds = steps.holding(np.setdiff1d(shared, named))
    for test, other in ((before.test, after.test), (after.test, before.test)):
        for alternative in test:
            if len(alternative) > 1:
                codes = steps.codes_of(alternative)
                excluded_by_other = any(
                    part != ANY_STEP and np.isin(steps.codes_of(part), codes).all()
                    for part in other
                    if all(len(steps.codes[label]) for label in part)
                )
                if excluded_by_other and not np.isin(codes, named).all():
                    holds |= steps.passing(frozenset([alternative]))
    return holds


def _single_codes(steps: Steps, test: Test) -> Int64s:
    """The codes of the items that pass a test on their own."""
    return steps.codes_of(labels_of(frozenset(part for part in test if len(part) == 1)))


def _steps_passing(steps: Steps, test: Test) -> UInt32s:
    return np.flatnonzero(steps.passing(test)).astype(np.uint32)


def _with_stage_rules(link: Link, steps: Steps, stage: Stage) -> Link:
    """The link with the stage's `>>` or absence."""
    if stage.is_next:
        link = link._replace(max_skip=0)
    if stage.absence is not None:  # the step before may be the latest blocker, but none earlier
        blockers = np.arange(len(steps), dtype=np.uint32) * steps.passing(stage.absence.test)
        floors = link.floors.copy()
        np.maximum(floors[1:], np.maximum.accumulate(blockers[:-1]), out=floors[1:])
        link = link._replace(floors=floors)
    return link


def _link(steps: Steps, within: Range, limits: TimeLimits) -> Link:
    """The link for a range and the time limits. Of two bounds on one time, the tighter wins."""
    dtype = steps.times.dtype
    below = [gap.below(dtype) for gap in (within.low, limits.min_gap) if gap]
    too_short = [ticks for ticks in below if ticks is not None]
    longest = [gap.at_most(dtype) for gap in (within.high, limits.max_gap) if gap]
    span = limits.max_span
    return Link(
        steps.history_starts,
        max_skip=len(steps) if limits.max_skip is None else min(limits.max_skip, len(steps)),
        too_soon=Reach(*steps.keys_and_reach(max(too_short))) if too_short else _NO_REACH,
        in_time=Reach(*steps.keys_and_reach(min(longest))) if longest else _NO_REACH,
        in_span=Reach(*steps.keys_and_reach(span.at_most(dtype))) if span else _NO_REACH,
    )


def _starting_at(steps: UInt32s) -> Frontier:
    return Frontier(steps, origins=steps, links=steps)  # nothing reads the first frontier's links


def _forwards(before: Frontier, choices: UInt32s, link: Link) -> Frontier:
    """The next stage's frontier: the `choices` that can follow a step of `before`."""
    frontier = Frontier(*np.empty((3, len(choices)), np.uint32))
    size = extend_forwards(before, choices, link, frontier)
    return Frontier._make(array[:size] for array in frontier)


def _backwards(after: Frontier, choices: UInt32s, link: Link) -> Frontier:
    """The previous stage's frontier: the `choices` that a step of `after` can follow."""
    frontier = Frontier(*np.empty((3, len(choices)), np.uint32))
    size = extend_backwards(after, choices, link, frontier)
    return Frontier._make(array[:size] for array in frontier)
