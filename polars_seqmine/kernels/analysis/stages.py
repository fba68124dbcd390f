"""Moves the matches of pattern text on by one matched step.

A stage's *ends* are the steps at which a match of the pattern so far can end, each with the latest
step at which such a match starts. Every limit only bounds how far apart two steps are, so of two
matches, the one that takes the later step at each stage is a match too. The latest end that may
come before a step is then the best in every way. One pass finds it, and nothing is tried twice.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, kernel


class Reach(NamedTuple):
    """Step v is within reach of step u where `keys[v] <= reach[u]`. Both are empty for no limit."""

    keys: Int64s
    reach: Int64s


class Link(NamedTuple):
    """How a stage must follow the one before."""

    floors: UInt32s  # by step: the earliest step that may come before it
    max_skip: int
    too_soon: Reach
    in_time: Reach
    in_span: Reach  # from the start of the match


class Ends(NamedTuple):
    steps: UInt32s  # rising
    starts: UInt32s
    links: UInt32s  # the end of the stage before that each follows


@kernel
def list_steps(tokens: Int32s, steps: UInt32s, firsts: UInt32s) -> int:
    """Fill in the rows of `steps`, and each sequence's first step. Returns the number of steps.

    The rows are each step's first token, its sequence, the first step of that, and its first item.
    """
    size = sequence = floor = np.uint64(0)
    for position in range(len(tokens)):
        token = tokens[position]
        steps[0, size], steps[1, size], steps[2, size] = position, sequence, floor
        steps[3, size], firsts[sequence] = token >> ITEM_SHIFT, floor
        size += np.uint64(token & NEW_STEP) - np.uint64(token == END)
        sequence += np.uint64(token == END)
        floor = size if token == END else floor
    return int(np.int64(size))


@kernel
def follow(before: Ends, candidates: UInt32s, link: Link, found: Ends) -> int:
    """Find the candidate steps that can follow one of the ends before. Returns their number."""
    size = passed = np.uint64(0)
    one, soon, late, span = np.uint64(1), link.too_soon, link.in_time, link.in_span
    for place in range(len(candidates)):
        step = candidates[place]
        floor = link.floors[step]
        while passed < len(before.steps) and before.steps[passed] < step:
            last = before.steps[passed]
            if len(soon.keys) and last >= floor and soon.keys[step] <= soon.reach[last]:
                break
            passed += one
        if passed:
            last, start = before.steps[passed - one], before.starts[passed - one]
            follows = (last >= floor) & (np.int64(step) - np.int64(last) <= link.max_skip + 1)
            if len(late.keys):
                follows &= late.keys[step] <= late.reach[last]
            if len(span.keys):
                follows &= span.keys[step] <= span.reach[start]
            found.steps[size], found.starts[size], found.links[size] = step, start, passed - one
            size += np.uint64(follows)  # no branch: a step that fails is written over
    return int(np.int64(size))


@kernel
def keep_disjoint(starts: UInt32s, steps: UInt32s, kept: Int64s) -> int:
    """Of matches in order, list those that start after the last one taken has ended."""
    size, free = 0, 0
    for match in range(len(starts)):
        if starts[match] >= free:
            kept[size], free = match, steps[match] + 1
            size += 1
    return size
