"""The encoded form of sequences, and how rows in any order become it.

Sequences lie end to end in one array of tokens, each closed by `END`. A token is an item's code
shifted left by `ITEM_SHIFT`, plus flags. Within a step, items rise and none repeats.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.kernels.bits import prefetch
from polars_seqmine.kernels.jit import Int32s, Int64s, UInt32s, inner, kernel

END = -1
NEW_STEP = 1  # flag: the first item of its step
JOINABLE = 2  # flag, in projections only: the item can join the last step of the prefix
ITEM_SHIFT = 2
NO_ITEM = 2**32 - 1  # the code of an empty basket, which keeps its id among the sequences
_AHEAD = 256  # an id's rows may lie anywhere, so up to this many are fetched together


class Rows(NamedTuple):
    """Per row of the input, numbers that sort as its time, its tie-breaker and its item do."""

    time: Int64s
    order: Int64s
    item: UInt32s


@kernel
def group_by_id(ids: UInt32s, offsets: UInt32s, rows: UInt32s) -> None:
    """Counting sort: id i gets `rows[offsets[i]:offsets[i + 1]]`. `offsets` starts as zeros."""
    for row in range(len(ids)):
        offsets[ids[row]] += 1
    for code in range(1, len(offsets)):
        offsets[code] += offsets[code - 1]
    for row in range(len(ids) - 1, -1, -1):
        offsets[ids[row]] -= 1
        rows[offsets[ids[row]]] = row


@inner
def _precedes(table: Rows, left: int, right: int) -> bool:
    if table.time[left] != table.time[right]:
        return bool(table.time[left] < table.time[right])
    if table.order[left] != table.order[right]:
        return bool(table.order[left] < table.order[right])
    return bool(table.item[left] < table.item[right])


@inner
def _sort_rows(table: Rows, rows: UInt32s, spare: UInt32s) -> None:
    """A bottom-up merge sort, with one comparison per row when they are in order already."""
    width = 1
    while width < len(rows):
        for start in range(0, len(rows) - width, 2 * width):
            right, stop = start + width, min(start + 2 * width, len(rows))
            if not _precedes(table, rows[right], rows[right - 1]):
                continue
            for left in range(width):
                spare[left] = rows[start + left]
            left = 0
            while left < width:
                target = left + right - width
                if right < stop and _precedes(table, rows[right], spare[left]):
                    rows[target] = rows[right]
                    right += 1
                else:
                    rows[target] = spare[left]
                    left += 1
        width *= 2


@kernel
def tokenize(
    table: Rows, offsets: UInt32s, rows: UInt32s, tokens: Int32s, sources: UInt32s, spare: UInt32s
) -> int:
    """Write the sequences of the ids between these `offsets`; return the number of tokens.

    `sources`, unless it is empty, gets the row of each token, and for `END` any row of the id.
    """
    size = 0
    for code in range(len(offsets) - 1):
        own = rows[offsets[code] : offsets[code + 1]]
        if len(own) == 0:
            continue
        for row in own[:_AHEAD]:
            prefetch(table.time, row)
            prefetch(table.item, row)
        _sort_rows(table, own, spare)
        first, previous = size, own[0]
        for row in own:
            new_step = (
                size == first
                or table.time[row] != table.time[previous]
                or table.order[row] != table.order[previous]
            )
            if table.item[row] != NO_ITEM and (new_step or table.item[row] != table.item[previous]):
                tokens[size] = np.int64(table.item[row]) << ITEM_SHIFT | new_step
                if len(sources):
                    sources[size] = row
                size += 1
                previous = row
        tokens[size] = END
        if len(sources):
            sources[size] = own[0]
        size += 1
    return size
