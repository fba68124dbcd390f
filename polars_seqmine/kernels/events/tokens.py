"""The encoded form of sequences, and how rows in any order become it.

Sequences lie end to end in one array of tokens, each closed by `END`. A token is an item's code
shifted left by `ITEM_SHIFT`, plus flags. Within a step, items rise and none repeats.

Rows get there in two moves, so that neither misses the cache. They are scattered as *records* into
buckets of neighbouring id codes, and each bucket is then sorted by id and time.
"""

from typing import Any, NamedTuple

import numpy as np

from polars_seqmine.kernels.jit import (
    Int32s,
    Int64s,
    Matrix,
    ReadOnly,
    UInt32s,
    inner,
    kernel,
)
from polars_seqmine.kernels.primitives import ONE

END = -1
NEW_STEP = 1  # flag: the first item of its step
JOINABLE = 2  # flag, in projections only: the item can join the last step of the prefix
ITEM_SHIFT = 2
NO_ITEM = 2**32 - 1  # the code of a row that gives no token, such as an empty basket

# The first columns of a record. Its order, if it has one, is the next.
ID_AND_ITEM, TIME = 0, 1
BLOCK = 64  # records that are sorted without merging


class Rows(NamedTuple):
    """Some rows of the input. An id's bucket is its code shifted right by `shift`."""

    ids: ReadOnly[UInt32s]
    items: ReadOnly[UInt32s]
    shift: int


class Tokenized(NamedTuple):
    """What `tokenize` writes."""

    tokens: Int32s
    sources: UInt32s  # by token: a record that it came from
    places: UInt32s  # for each record in sorted order: its token
    sizes: UInt32s  # by id: its tokens, with `END`.


@kernel
def count_buckets(rows: Rows, sizes: Int64s) -> None:
    """Add each bucket's number of records to `sizes`."""
    for row in range(len(rows.ids)):
        sizes[rows.ids[row] >> rows.shift] += rows.items[row] != NO_ITEM


@kernel
def scatter(
    rows: Rows, columns: Matrix[Int64s], cursors: Int64s, records: Matrix[Int64s], events: UInt32s
) -> None:
    """Write each row's record where its bucket's cursor points. `events` is scratch."""
    size = np.uint64(0)
    for row in range(len(rows.ids)):  # listed first, since a branch on the item is often mistaken
        events[size] = row
        size += np.uint64(rows.items[row] != NO_ITEM)
    for event in events[:size]:
        bucket = np.uint64(rows.ids[event] >> rows.shift)
        place = np.uint64(cursors[bucket])
        cursors[bucket] += 1
        records[place, ID_AND_ITEM] = np.int64(rows.ids[event]) << 32 | np.int64(rows.items[event])
        records[place, TIME] = columns[0, event]
        for column in range(1, len(columns)):
            records[place, TIME + column] = columns[column, event]


@kernel
def sort_by_code(codes: ReadOnly[UInt32s], offsets: UInt32s, rows: UInt32s) -> None:
    """Counting sort: code c gets `rows[offsets[c]:offsets[c + 1]]`. `offsets` starts as zeros."""
    for row in range(len(codes)):
        offsets[codes[row]] += 1
    for code in range(1, len(offsets)):
        offsets[code] += offsets[code - 1]
    for row in range(len(codes) - 1, -1, -1):
        offsets[codes[row]] -= 1
        rows[offsets[codes[row]]] = row


@inner
def _precedes(records: Int64s, tie: Any, left: Any, right: Any) -> bool:
    """Whether a record of an id comes before another: by time, then by `tie`, then by item."""
    time, other_time = records[left, TIME], records[right, TIME]
    order, other_order = records[left, tie], records[right, tie]
    by_item = records[left, ID_AND_ITEM] < records[right, ID_AND_ITEM]
    by_order = (order < other_order) | (order == other_order) & by_item
    return (time < other_time) | (time == other_time) & by_order  # type: ignore[no-any-return]


@inner
def _sort_block(records: Int64s, tie: Any, rows: UInt32s, keys: Int64s) -> None:
    """Put each row at the place that the number of earlier ones gives.

    The counting has no branch that depends on the data, so it vectorises, and beats merging. Rows
    are ranked by time. If some tie, they are ranked by `tie`, and then by both ranks and the item.
    """
    values, given, ranks = keys[0], keys[1], keys[2]
    size = (len(rows) + 7) & -8
    for place in range(size):
        values[place] = 2**63 - 1
    for place in range(len(rows)):
        values[place] = records[rows[place], TIME]
        given[place] = rows[place]
        ranks[place] = 0
    most = 1 + (tie != TIME)
    for remaining in range(most, -1, -1):  # how many rankings may follow this one
        total = 0
        for place in range(len(rows)):
            value = values[place]
            before = 0
            for other in range(size):
                before += values[np.uint64(other)] < value
            ranks[place] = ranks[place] * BLOCK + before
            total += before
        has_no_ties = 2 * total == len(rows) * (len(rows) - 1)
        if not remaining or (remaining == most and has_no_ties):
            break
        for place in range(len(rows)):
            row = given[place]
            whole = (ranks[place] << 32 | records[row, ID_AND_ITEM] & NO_ITEM) * BLOCK + place
            values[place] = records[row, tie] if remaining == 2 else whole
    for place in range(len(rows)):
        rows[ranks[place] & BLOCK - 1] = given[place]


@inner
def _sort_rows(records: Int64s, tie: Any, rows: UInt32s, spare: UInt32s, keys: Int64s) -> None:
    """A merge sort of sorted blocks, with one comparison per row when they are in order already."""
    for start in range(0, len(rows), BLOCK):
        block = rows[start : start + BLOCK]
        for place in range(len(block) - 1):
            if _precedes(records, tie, block[place + 1], block[place]):
                _sort_block(records, tie, block, keys)
                break
    width = BLOCK
    while width < len(rows):
        for start in range(0, len(rows) - width, 2 * width):
            right = start + width
            stop = min(start + 2 * width, len(rows))
            if _precedes(records, tie, rows[right], rows[right - 1]):
                left, high = 0, width - 1
                while left < high:  # those before `left` stay where they are
                    middle = (left + high) // 2
                    moves = _precedes(records, tie, rows[right], rows[start + middle])
                    left, high = (left, middle) if moves else (middle + 1, high)
                for place in range(left, width):
                    spare[place] = rows[start + place]
                while left < width and right < stop:
                    takes_right = _precedes(records, tie, rows[right], spare[left])
                    rows[left + right - width] = rows[right] if takes_right else spare[left]
                    right += takes_right
                    left += 1 - takes_right
                for rest in range(left, width):
                    rows[rest + right - width] = spare[rest]
        width *= 2


@kernel
def tokenize(
    records: Matrix[Int64s],
    tie_column: int,
    offsets: UInt32s,
    rows: UInt32s,
    keys: Matrix[Int64s],
    out: Tokenized,
) -> int:
    """Write a sequence for each id of a bucket, and return the number of tokens.

    `tie_column` breaks ties in time. `offsets` and `rows` are what `sort_by_code` gave for the ids,
    and each id's `rows` are sorted in place. `keys`, three rows of a `BLOCK`, is scratch.
    """
    size = np.uint64(0)
    tie = np.uint64(tie_column)
    for code in range(len(out.sizes)):
        _sort_rows(records, tie, rows[offsets[code] : offsets[code + 1]], out.sources[size:], keys)
        first = size
        previous = np.uint32(0)
        for place in range(offsets[code], offsets[code + 1]):
            row = rows[np.uint64(place)]
            item = records[row, ID_AND_ITEM] & NO_ITEM
            new_step = (
                (size == first)
                | (records[row, TIME] != records[previous, TIME])
                | (records[row, tie] != records[previous, tie])
            )
            if new_step | (item != records[previous, ID_AND_ITEM] & NO_ITEM):
                out.tokens[size] = item << ITEM_SHIFT | new_step
                out.sources[size] = row
                size += ONE
            out.places[np.uint64(place)] = size - ONE
            previous = row
        out.tokens[size] = END
        out.sources[size] = previous
        size += ONE
        out.sizes[code] = size - first
    return int(np.int64(size))
