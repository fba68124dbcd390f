"""Finds the sequences that hold one pattern, in time that is linear in each of the two."""

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.ends import (
    SEQUENCE,
    Offers,
    Sequences,
    Waiting,
    deliver_offers,
    reserve,
    tally_offers,
)
from polars_seqmine.kernels.jit import Int32s, kernel
from polars_seqmine.kernels.tree import JOINS


@kernel
def mark_matches(
    sequences: Sequences, pattern: Int32s, stack: Waiting, offers: Offers, found: NDArray[np.bool_]
) -> None:
    """`stack` starts with the root's entries."""
    size = len(found)
    for length in range(len(pattern)):
        extension, since = pattern[length], offers.tally.clock[0]
        joins = extension & JOINS != 0
        tally_offers(sequences, stack.entries[:size], length == 0, joins, 0, offers)
        if offers.tally.stamps[extension] <= since:
            return
        matches = reserve(sequences, offers, extension, 0)
        deliver_offers(sequences, stack, 0, size, matches, length == 0, joins, offers)
        offers.places[extension], size = 0, matches
    for entry in range(size):
        found[stack.entries[entry, SEQUENCE]] = True
