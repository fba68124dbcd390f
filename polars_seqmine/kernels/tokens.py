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
BLOCK = 32  # rows that are sorted without merging
_AHEAD = 256  # an id's rows may lie anywhere, so up to this many are fetched in advance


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
        prefetch(offsets, ids[max(row - 32, 0)])
        prefetch(rows, offsets[ids[max(row - 16, 0)]] - 1)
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
def _sort_block(table: Rows, rows: UInt32s, keys: Int64s) -> None:
    """Each row goes to the place that the number of rows before it gives. No branch depends on
    the data, so this vectorises, and beats merging on a few rows."""
    times, orders, rests, given = keys[0], keys[1], keys[2], keys[3]
    for place in range(len(rows)):
        row = given[place] = rows[place]
        times[place], orders[place] = table.time[row], table.order[row]
        rests[place] = np.int64(table.item[row]) * BLOCK + place
    for place in range(len(rows), BLOCK):
        times[place] = orders[place] = rests[place] = 2**63 - 1
    for place in range(len(rows)):
        time, order, rest, before = times[place], orders[place], rests[place], 0
        for other in range(BLOCK):
            tied = (orders[other] < order) | (orders[other] == order) & (rests[other] < rest)
            before += (times[other] < time) | (times[other] == time) & tied
        rows[before] = given[place]


@inner
def _sort_rows(table: Rows, rows: UInt32s, spare: UInt32s, keys: Int64s) -> None:
    """A merge sort of sorted blocks, with one comparison per row when they are in order already."""
    for start in range(0, len(rows), BLOCK):
        block = rows[start : start + BLOCK]
        for place in range(1, len(block)):
            if _precedes(table, block[place], block[place - 1]):
                _sort_block(table, block, keys)
                break
    width = BLOCK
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
    table: Rows,
    offsets: UInt32s,
    rows: UInt32s,
    tokens: Int32s,
    sources: UInt32s,
    spare: UInt32s,
    keys: Int64s,
) -> int:
    """Write the sequences of the ids between these `offsets`; return the number of tokens.

    `sources`, unless it is empty, gets the row of each token, and for `END` any row of the id.
    `spare` and `keys`, four rows of a `BLOCK`, are scratch.
    """
    size = 0
    for code in range(len(offsets) - 1):
        own = rows[offsets[code] : offsets[code + 1]]
        if len(own) == 0:
            continue
        for row in rows[offsets[code + 1] :][: min(len(own), _AHEAD)]:
            prefetch(table.time, row)
            prefetch(table.item, row)
        _sort_rows(table, own, spare, keys)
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
