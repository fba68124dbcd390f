"""Extends the matches of a pattern by one matched step, forwards or backwards.

Every limit only bounds how far apart two steps are. So of two matches, the one that takes the
later step at each stage is a match too, and so is the one that takes the earlier. Going forwards,
the latest step that may come before a candidate is then the best in every way; going backwards,
the earliest that may come after it. One pass finds it, and nothing is tried twice.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, Int64s, Matrix, ReadOnly, UInt32s, kernel


class Reach(NamedTuple):
    """Step v is within reach of step u where `keys[v] <= reach[u]`. Both are empty for no limit."""

    keys: ReadOnly[Int64s]
    reach: ReadOnly[Int64s]


class Link(NamedTuple):
    """How a stage must follow the stage before."""

    floors: UInt32s  # by step: the earliest step that may come before it
    max_skip: int
    too_soon: Reach
    in_time: Reach
    in_span: Reach  # from the start of the match


class Frontier(NamedTuple):
    """The steps to which partial matches have got, each with the best partial match."""

    steps: UInt32s  # rising
    origins: UInt32s  # the step at the other end of that partial match
    links: UInt32s  # the place in the frontier that it was extended from


@kernel
def list_steps(tokens: Int32s, steps: Matrix[UInt32s]) -> int:
    """Fill in the four rows of `steps`, and return the number of steps.

    The rows are each step's first token, its sequence, that sequence's first step, and the step's
    first item.
    """
    size = sequence = floor = np.uint64(0)
    for position in range(len(tokens)):
        token = tokens[position]
        steps[0, size] = position
        steps[1, size] = sequence
        steps[2, size] = floor
        steps[3, size] = token >> ITEM_SHIFT
        size += np.uint64(token & NEW_STEP) - np.uint64(token == END)
        sequence += np.uint64(token == END)
        floor = size if token == END else floor
    return int(np.int64(size))


@kernel
def extend_forwards(before: Frontier, candidates: UInt32s, link: Link, found: Frontier) -> int:
    """Find the candidate steps that can follow a step of `before`. Returns their number."""
    size = passed = np.uint64(0)
    one = np.uint64(1)
    soon, late, span = link.too_soon, link.in_time, link.in_span
    for place in range(len(candidates)):
        step = candidates[place]
        floor = link.floors[step]
        while passed < len(before.steps) and before.steps[passed] < step:
            earlier = before.steps[passed]
            if len(soon.keys) and earlier >= floor and soon.keys[step] <= soon.reach[earlier]:
                break
            passed += one
        if passed:
            earlier = before.steps[passed - one]
            start = before.origins[passed - one]
            fits = (earlier >= floor) & (np.int64(step) - np.int64(earlier) <= link.max_skip + 1)
            if len(late.keys):
                fits &= late.keys[step] <= late.reach[earlier]
            if len(span.keys):
                fits &= span.keys[step] <= span.reach[start]
            found.steps[size] = step
            found.origins[size] = start
            found.links[size] = passed - one
            size += np.uint64(fits)  # no branch: a step that fails is written over
    return int(np.int64(size))


@kernel
def extend_backwards(after: Frontier, candidates: UInt32s, link: Link, found: Frontier) -> int:
    """Find the candidate steps that a step of `after` can follow. Returns their number."""
    size = passed = np.uint64(0)
    soon, late, span = link.too_soon, link.in_time, link.in_span
    for place in range(len(candidates)):
        step = candidates[place]
        while passed < len(after.steps):
            later = after.steps[passed]
            may_be_too_soon = len(soon.keys) > 0 and link.floors[later] <= step
            if later > step and not (may_be_too_soon and soon.keys[later] <= soon.reach[step]):
                break
            passed += np.uint64(1)
        if passed < len(after.steps):
            later = after.steps[passed]
            end = after.origins[passed]
            fits = link.floors[later] <= step
            fits &= np.int64(later) - np.int64(step) <= link.max_skip + 1
            if len(late.keys):
                fits &= late.keys[later] <= late.reach[step]
            if len(span.keys):
                fits &= span.keys[end] <= span.reach[step]
            found.steps[size] = step
            found.origins[size] = end
            found.links[size] = passed
            size += np.uint64(fits)
    return int(np.int64(size))


@kernel
def keep_disjoint(starts: UInt32s, ends: UInt32s, kept: Int64s) -> int:
    """Of matches in order, list those that start after the last one taken has ended."""
    size = 0
    first_free_step = 0
    for match in range(len(starts)):
        if starts[match] >= first_free_step:
            kept[size] = match
            first_free_step = ends[match] + 1
            size += 1
    return size
