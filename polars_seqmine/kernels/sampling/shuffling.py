"""Puts the steps of each sequence in a random order."""

import numpy as np

from polars_seqmine.kernels.events.tokens import END, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, UInt32s, UInt64s, allocating_kernel
from polars_seqmine.kernels.sampling.random import uniform


@allocating_kernel
def shuffle_steps(
    tokens: Int32s, starts: UInt32s, seeds: UInt64s, longest: int
) -> tuple[Int32s, UInt32s]:
    """The shuffled tokens, and for each the old position of the step whose place it has taken.

    A sequence's order depends only on that sequence's seed.
    """
    shuffled = np.empty(len(tokens), np.int32)
    places = np.empty(len(tokens), np.uint32)
    steps = np.empty(longest + 1, np.int64)
    order = np.empty(longest, np.int64)
    state = np.empty(2, np.uint64)
    for sequence in range(len(starts)):
        state[0] = seeds[sequence]
        state[1] = 0
        size = 0
        end = np.int64(starts[sequence])
        while tokens[end] != END:
            if tokens[end] & NEW_STEP:  # Fisher–Yates, inside out
                other = int(uniform(state) * (size + 1))
                order[size] = order[other]
                order[other] = size
                steps[size] = end
                size += 1
            end += 1
        steps[size] = end
        shuffled[end] = END
        places[end] = end
        written = np.int64(starts[sequence])
        for step in range(size):
            for position in range(steps[order[step]], steps[order[step] + 1]):
                shuffled[written] = tokens[position]
                places[written] = steps[step]
                written += 1
    return shuffled, places
