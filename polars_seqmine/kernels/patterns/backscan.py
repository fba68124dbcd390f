"""Sees that neither a pattern nor anything that starts with it can be closed, as BIDE does.

Take each sequence's earliest match of the pattern's steps but the last, and an end of the last.
That cuts it into *zones*: zone 2i lies before step i, and zone 2i + 1 is the step that matches it.
If one further item lies in the same zone everywhere, it can be put into the pattern there, whatever
is appended later, and no sequence is lost. This needs no time limits and no limit on the length.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.events.tokens import ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, inner
from polars_seqmine.kernels.patterns.ends import SEQUENCE, TOKEN, Sequences, step_end
from polars_seqmine.kernels.patterns.tree import JOINS


class Zones(NamedTuple):
    """Scratch, each twice as long as a sequence can be."""

    bounds: Int64s
    candidates: Int64s  # zone << 32 | item
    in_front: bool  # whether an item may be put before the first step
    in_steps: bool  # or into a step


@inner
def _cut(sequences: Sequences, start: int, end: int, path: Int32s, bounds: Int64s) -> int:
    """Find the zones for the match that ends at token `end`. Returns their number."""
    tokens = sequences.tokens
    bounds[0] = start
    zones = first = 0
    for stop in range(1, len(path)):
        if path[stop] & JOINS:
            continue
        matched = first
        while matched < stop:
            step = start
            matched = first
            start = step_end(sequences, step)
            for token in tokens[step:start]:
                matched += matched < stop and token >> ITEM_SHIFT == path[matched] >> 1
        bounds[zones + 1], bounds[zones + 2] = step, start
        zones += 2
        first = stop
    step = end
    while not tokens[step] & NEW_STEP:
        step -= 1
    bounds[zones + 1], bounds[zones + 2] = step, end + 1  # larger items would be appended
    return zones + 2


@inner
def _list_candidates(tokens: Int32s, path: Int32s, zone_count: int, zones: Zones) -> int:
    """List each item in one sequence's zones that the match does not use. Returns how many."""
    size = matched = 0
    for zone in range(zone_count):
        allowed = zones.in_steps if zone & 1 else zones.in_front or zone > 0
        first = matched
        for token in tokens[zones.bounds[zone] : zones.bounds[zone + 1]]:
            in_step = matched < len(path) and (matched == first or path[matched] & JOINS)
            if zone & 1 and in_step and token >> ITEM_SHIFT == path[matched] >> 1:
                matched += 1
            elif allowed:
                zones.candidates[size] = zone << 32 | np.int64(token) >> ITEM_SHIFT
                size += 1
    return size


@inner
def grows_backward(sequences: Sequences, entries: UInt32s, path: Int32s, zones: Zones) -> bool:
    """Whether some further item lies in the same zone of all the pattern's sequences."""
    tokens = sequences.tokens
    size = 0
    for entry in range(len(entries)):
        start = np.int64(sequences.starts[entries[entry, SEQUENCE]])
        zone_count = _cut(sequences, start, np.int64(entries[entry, TOKEN]), path, zones.bounds)  # type: ignore[arg-type]
        if entry == 0:
            size = _list_candidates(tokens, path, zone_count, zones)
        else:
            kept = 0
            for candidate in zones.candidates[:size]:
                zone = candidate >> 32
                for token in tokens[zones.bounds[zone] : zones.bounds[zone + 1]]:
                    if token >> ITEM_SHIFT == candidate & 2**32 - 1:
                        zones.candidates[kept] = candidate
                        kept += 1
                        break
            size = kept
        if size == 0:
            return False
    return True
