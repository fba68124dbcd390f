"""Which sequences hold each of some patterns, and where."""

import numpy as np
import polars as pl
import pyarrow as pa

from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.events.offsets import offsets_of, positions_of
from polars_seqmine.kernels.counting import Notes
from polars_seqmine.kernels.ends import BEFORE
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.patterns.count import chunks_of, no_notes, tree_of, walk


def holders(
    encoded: Encoded, patterns: pl.Series, limits: TimeLimits, threads: int
) -> list[pl.Series]:
    """For each pattern, a Boolean for each sequence."""
    tree, leaves = tree_of(patterns, encoded.labels)
    bits = np.zeros((len(leaves) + 1, len(encoded) // 64 + 1), np.uint64)
    notes = no_notes(tree)._replace(holders=bits)
    notes.places[leaves] = np.arange(len(leaves)) + 1
    walk(encoded, tree, limits, threads, [notes] * len(chunks_of(encoded, tree)))
    return [
        pl.Series(pa.Array.from_buffers(pa.bool_(), len(encoded), [None, pa.py_buffer(bits[row])]))
        for row in notes.places[leaves]
    ]


def first_matches(
    encoded: Encoded, patterns: pl.Series, limits: TimeLimits, threads: int
) -> tuple[UInt32s, Int64s]:
    """The match that ends first in each sequence, as entries (kernels/ends.py), and their counts.

    They lie by pattern, then by sequence. Of several that end together, each step is the latest.
    """
    tree, leaves = tree_of(patterns, encoded.labels)
    by_chunk, _ = walk(encoded, tree, limits, threads)
    counts = by_chunk.sum(axis=0)[leaves]
    offsets, notes = offsets_of(counts), no_notes(tree)
    firsts = np.empty((offsets[-1], BEFORE + 1), np.uint32)
    notes.places[leaves] = offsets[:-1]
    if len(firsts):
        places = notes.places + (np.cumsum(by_chunk, axis=0) - by_chunk) * (notes.places >= 0)
        walk(encoded, tree, limits, threads, [Notes(own, notes.holders, firsts) for own in places])
    if (notes.places[leaves] != offsets[:-1]).any():  # some patterns share their node
        firsts = firsts[positions_of(notes.places[leaves], counts)]
    return firsts, counts
