"""Finds flicker between two readers."""

from polars_seqmine.kernels.jit import Booleans, UInt32s, kernel


@kernel
def join_flicker(readers: UInt32s, linked: Booleans, opens: Booleans) -> None:
    """Clear `opens` for all but the first stay of each x y x y …, longest and leftmost first.

    A stay is `linked` if it follows the one before it closely. As in the paper's
    (x+y+)(x+y+)+, flicker is whole pairs: an x left over stays an event of its own.
    """
    start = 0
    while start < len(readers):
        stop = start + 1
        while stop < len(readers) and linked[stop]:
            if stop - start >= 2 and readers[stop] != readers[stop - 2]:
                break
            stop += 1
        size = (stop - start) // 2 * 2 if stop - start >= 4 else 1
        for stay in range(start + 1, start + size):
            opens[stay] = False
        start += size
