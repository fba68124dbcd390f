"""Exact quantiles of lists of values that lie in several pieces, without bringing them together.

Each piece sorts a long list and sends about √n of its n values, evenly spaced. Those samples give a
*bracket*: two values that a wanted rank surely lies between. Each piece then counts its values
below the bracket and sends those inside it, again about √n, among which the rank is found.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from polars_seqmine.events.codes import number_rows, rows_by_code
from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.kernels.analysis import selection
from polars_seqmine.kernels.jit import Booleans, Floats, Int64s, UInt32s
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

SHORT_LIST = 32  # values. Sending so few is quicker than sorting or bracketing them
_VALUES_PER_TASK = 2**18


@dataclass(frozen=True)
class Lists:
    """A list of one or more values for each of some distinct keys. The lists lie end to end."""

    keys: pl.DataFrame
    offsets: Int64s
    values: Floats


AnyLists = TypeVar("AnyLists", bound=Lists)


def group_rows(keys: pl.DataFrame, context: Context) -> tuple[pl.DataFrame, Int64s, UInt32s]:
    """The distinct keys, and `offsets` and `rows`: key i is in `rows[offsets[i]:offsets[i + 1]]`.

    The rows of each key rise.
    """
    codes, distinct = number_rows(keys, context)
    return distinct, *_rows_by_code(codes, len(distinct))


def merge_lists(parts: Sequence[Lists], context: Context) -> Lists:
    """Join the lists that have the same key. There is at least one part."""
    if len(parts) == 1:
        return parts[0]
    keys, codes = _shared_keys([part.keys for part in parts], context)
    coded = list(map(_CodedLists, codes, map(_arrays, parts)))
    return Lists(keys, *_merged(coded, len(keys), context))


def quantiles(table: EventTable[AnyLists], **shares: float) -> pl.DataFrame:
    """Each key with the `size` of its lists, and a column with each of some rising quantiles.

    A quantile between two values is interpolated, as SQL's `quantile_cont` does.
    """
    if len(table) == 1:
        ((keys, sizes, found),) = table.map(partial(_select_in_piece, list(shares.values())))
    else:
        keys, sizes, found = _select_across_pieces(table, list(shares.values()))
    columns = {"size": sizes}
    for number, (name, share) in enumerate(shares.items()):
        lower, upper = found[:, 2 * number : 2 * number + 2].T
        weight = share * (sizes - 1) % 1
        with np.errstate(invalid="ignore"):  # infinite times
            columns[name] = np.where(lower == upper, lower, lower + (upper - lower) * weight)
    return keys.hstack(pl.DataFrame(columns))


class _FlatLists(NamedTuple):
    """Lists without their keys, as the kernels take them. A list may be empty."""

    offsets: Int64s
    values: Floats


class _CodedLists(NamedTuple):
    codes: UInt32s  # of each list's key
    lists: _FlatLists


def _arrays(lists: Lists) -> _FlatLists:
    """Arrays that came from Polars or from another process may be read-only, and are copied."""
    writable = partial(np.require, requirements=["C", "W"])
    return _FlatLists(writable(lists.offsets), writable(lists.values))


def _rows_by_code(codes: UInt32s, size: int) -> tuple[Int64s, UInt32s]:
    """As `rows_by_code`, with the wider offsets that `Lists` has."""
    offsets, rows = rows_by_code(codes, size)
    return offsets.astype(np.int64), rows


def _shared_keys(
    parts: Sequence[pl.DataFrame], context: Context
) -> tuple[pl.DataFrame, list[UInt32s]]:
    """The distinct keys of all parts, and each part's codes among them."""
    codes, keys = number_rows(pl.concat(parts, rechunk=True), context)
    return keys, np.split(codes, offsets_of([len(part) for part in parts])[1:-1])


def _merged(parts: Sequence[_CodedLists], keys: int, context: Context) -> _FlatLists:
    """One list for each code, with that code's values from all parts."""
    sizes = np.zeros(keys, np.int64)
    places = []
    for codes, lists in parts:
        places.append(sizes[codes])
        sizes[codes] += np.diff(lists.offsets)
    offsets = offsets_of(sizes)
    merged = np.empty(offsets[-1])

    def copy(number: int) -> None:
        codes, lists = parts[number]
        selection.copy_lists(lists.values, lists.offsets, offsets[codes] + places[number], merged)

    context.map(copy, range(len(parts)))
    return _FlatLists(offsets, merged)


def _ranks(sizes: Int64s, shares: Sequence[float]) -> Int64s:
    """A row for each list, with the rank just below and the rank just above each quantile."""
    places = [share * (sizes - 1) for share in shares]
    ranks = [rounded(place) for place in places for rounded in (np.floor, np.ceil)]
    return np.stack(ranks, axis=1).astype(np.int64)


def _select(lists: _FlatLists, ranks: Int64s, context: Context) -> Floats:
    """The values of each list's row of ranks. The lists are reordered."""
    found = np.empty(ranks.shape)
    _, cuts = np.unique(lists.offsets[:-1] // _VALUES_PER_TASK, return_index=True)

    def select(bounds: tuple[int, int]) -> None:
        rows = slice(*bounds)
        selection.select_ranks(lists.values, lists.offsets[rows.start :], ranks[rows], found[rows])

    context.map(select, pairwise([*cuts.tolist(), len(ranks)]))
    return found


def _select_in_piece(
    shares: Sequence[float], lists: Lists, context: Context
) -> tuple[pl.DataFrame, Int64s, Floats]:
    sizes = np.diff(lists.offsets)
    return lists.keys, sizes, _select(_arrays(lists), _ranks(sizes, shares), context)


def _select_across_pieces(
    table: EventTable[AnyLists], shares: Sequence[float]
) -> tuple[pl.DataFrame, Int64s, Floats]:
    piece_keys, piece_sizes = zip(*table.map(_keys_and_sizes), strict=True)
    keys, codes = _shared_keys(piece_keys, table.context)
    sizes = np.zeros(len(keys), np.int64)
    np.add.at(sizes, np.concatenate(codes), np.concatenate(piece_sizes))
    ranks = _ranks(sizes, shares)
    brackets = _brackets(table, codes, sizes, ranks)

    found = np.empty(ranks.shape)
    every_key = np.arange(len(keys), dtype=np.uint32)
    for first in range(0, ranks.shape[1], 2):
        columns = slice(first, first + 2)
        ends = np.ascontiguousarray(brackets[:, columns])
        # The bracket's own two ends stand in for all the values below and above it.
        parts = [_CodedLists(every_key, _FlatLists(2 * np.arange(len(keys) + 1), ends.ravel()))]
        below = np.zeros(len(keys), np.int64)
        sifted = table.map(_sift, (ends[piece_codes] for piece_codes in codes))
        for piece_codes, (piece_below, offsets, inside) in zip(codes, sifted, strict=True):
            below[piece_codes] += piece_below
            parts.append(_CodedLists(piece_codes, _FlatLists(offsets.copy(), inside.copy())))
        merged = _merged(parts, len(keys), table.context)
        last_ranks = np.diff(merged.offsets)[:, None] - 1
        merged_ranks = np.clip(ranks[:, columns] - below[:, None] + 1, 0, last_ranks)
        found[:, columns] = _select(merged, merged_ranks, table.context)
    return keys, sizes, found


def _keys_and_sizes(lists: Lists, _: Context) -> tuple[pl.DataFrame, Int64s]:
    return lists.keys, np.diff(lists.offsets)


def _brackets(
    table: EventTable[AnyLists], codes: Sequence[UInt32s], sizes: Int64s, ranks: Int64s
) -> Floats:
    """In place of each pair of `ranks`, a value at most the first's, and one at least the second's.

    A key with few values in each piece is not sampled, and its brackets are infinite.
    """
    brackets = np.tile([-np.inf, np.inf], (len(sizes), ranks.shape[1] // 2))
    is_long = sizes > SHORT_LIST * len(table)
    if not is_long.any():
        return brackets
    samples = pl.concat(table.map(_sample, codes, (is_long[piece_codes] for piece_codes in codes)))
    samples = samples.sort("code", "value")
    values = samples["value"].to_numpy()
    ranks_past = samples["weight"].to_numpy().cumsum()
    first_ranks = offsets_of(sizes[is_long])[:-1, None]

    def sampled_at(wanted: Int64s) -> Floats:
        return values[ranks_past.searchsorted(first_ranks + wanted, side="right")]

    # Up to `slack` more values than the samples stand for may lie at or below any one value.
    slack = samples.group_by("code", maintain_order=True).agg(pl.sum("slack"))["slack"].to_numpy()
    safe_ranks = ranks[is_long, ::2] - slack[:, None]
    brackets[is_long, ::2] = np.where(safe_ranks < 0, -np.inf, sampled_at(safe_ranks.clip(0)))
    brackets[is_long, 1::2] = sampled_at(ranks[is_long, 1::2])
    return brackets


def _sample(codes: UInt32s, is_wanted: Booleans, lists: Lists, context: Context) -> pl.DataFrame:
    """Evenly spaced values of the wanted lists, each standing for the `weight` values up to it.

    A list's first sample has its `slack`: the most values that lie between two of its samples.
    """
    sizes = np.diff(lists.offsets)[is_wanted]
    starts = lists.offsets[:-1][is_wanted]
    strides = np.where(sizes > SHORT_LIST, np.sqrt(sizes), 1).astype(np.int64)
    values = lists.values.copy()  # another task may be reading the piece
    bounds = np.stack([starts, starts + sizes], axis=1)[strides > 1].tolist()
    unsorted = [values[low:high] for low, high in bounds]
    context.map(_sort_each, (unsorted[part :: context.threads] for part in range(context.threads)))

    counts = -(-sizes // strides)
    list_of = np.repeat(np.arange(len(sizes)), counts)
    before = positions_of(np.zeros_like(counts), counts) * strides[list_of]
    weights = np.minimum(strides[list_of], sizes[list_of] - before)
    return pl.DataFrame(
        {
            "code": codes[is_wanted][list_of],
            "value": values[starts[list_of] + before + weights - 1],
            "weight": weights,
            "slack": (strides[list_of] - 1) * (before == 0),
        }
    )


def _sort_each(lists: list[Floats]) -> None:
    for values in lists:
        values.sort()


def _sift(brackets: Floats, lists: Lists, _: Context) -> selection.Bracketed:
    offsets, values = _arrays(lists)
    sifted = selection.Bracketed(
        np.empty(len(brackets), np.int64),
        np.zeros(len(brackets) + 1, np.int64),
        np.empty(len(values) + 1),
    )
    selection.sift_lists(values, offsets, np.require(brackets, requirements=["C", "W"]), sifted)
    return sifted._replace(inside=sifted.inside[: sifted.offsets[-1]].copy())
