"""Exact quantiles of values that lie in several pieces, without bringing them all together.

Each piece sorts its values and sends every so many. That brackets each wanted rank. Each piece then
clips its values to the bracket and sends how often each is left, which is enough to find the rank.
For n values in a piece, both messages are of about √n.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.events.codes import number_rows, take
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.kernels.analysis.selection import select_ranks
from polars_seqmine.kernels.events.tokens import sort_by_code
from polars_seqmine.kernels.jit import Floats, Int64s, UInt32s, read_only
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

_VALUES_PER_TASK = 2**18


class Lists(NamedTuple):
    """A list of one or more values for each of some distinct keys."""

    keys: pl.DataFrame
    offsets: Int64s
    values: Floats


def group_rows(keys: pl.DataFrame, context: Context) -> tuple[pl.DataFrame, Int64s, UInt32s]:
    """The distinct keys, and offsets into the numbers of their rows, which rise for each key."""
    codes, distinct = number_rows(keys, context)
    offsets, rows = np.zeros(len(distinct) + 1, np.uint32), np.empty(len(codes), np.uint32)
    sort_by_code(read_only(codes), offsets, rows)
    return distinct, offsets.astype(np.int64), rows


def quantiles(table: EventTable[Lists], **shares: float) -> pl.DataFrame:
    """Each key with the `size` of its lists, and a quantile for each of some rising shares.

    A quantile between two values is interpolated, as SQL's `quantile_cont` has it.
    """
    if len(table) == 1:
        ((keys, sizes, found),) = table.map(partial(_select, list(shares.values())))
    else:
        each = list(table.map(_keys))
        codes, keys = number_rows(pl.concat(each))
        cells = np.split(codes.astype(np.int64), offsets_of([len(own) for own in each])[1:-1])
        sizes, found = _select_across(table.transform(_sort, cells), list(shares.values()))
    columns = {"size": sizes}
    for number, (name, share) in enumerate(shares.items()):
        low, high, weight = found[:, 2 * number], found[:, 2 * number + 1], share * (sizes - 1) % 1
        with np.errstate(invalid="ignore"):  # infinite times
            columns[name] = np.where(low == high, low, low + (high - low) * weight)
    return keys.hstack(pl.DataFrame(columns))


def _keys(lists: Lists, _: Context) -> pl.DataFrame:
    return lists.keys


def _ranks(sizes: Int64s, shares: Sequence[float]) -> Int64s:
    """For each list, the ranks just below and just above each quantile."""
    places = [share * (sizes - 1) for share in shares]
    return np.stack([end(own) for own in places for end in (np.floor, np.ceil)], 1).astype(np.int64)


def _select(
    shares: Sequence[float], lists: Lists, context: Context
) -> tuple[pl.DataFrame, Int64s, Floats]:
    offsets = np.require(lists.offsets, requirements=["C", "W"])
    values = np.require(lists.values, requirements=["C", "W"])
    ranks = _ranks(np.diff(offsets), shares)
    found = np.empty(ranks.shape)
    cuts = np.unique(offsets[:-1] // _VALUES_PER_TASK, return_index=True)[1].tolist()

    def select(rows: tuple[int, int]) -> None:
        own = slice(*rows)
        select_ranks(values, offsets[own.start :], ranks[own], found[own])

    context.map(select, pairwise([*cuts, len(ranks)]))
    return lists.keys, np.diff(offsets), found


def _select_across(
    table: EventTable[pl.DataFrame], shares: Sequence[float]
) -> tuple[Int64s, Floats]:
    samples = pl.concat(table.map(_sample))
    totals = samples.group_by("cell").agg(pl.col("weight", "slack").sum()).sort("cell")
    cells, sizes, slack = (column.to_numpy() for column in totals)
    ranks = _ranks(sizes, shares)
    # Up to `slack` more values than the samples stand for may lie at or below any one value.
    lows = _at_ranks(samples, sizes, np.maximum(ranks[:, ::2] - slack[:, None], 0))
    lows[ranks[:, ::2] < slack[:, None]] = -np.inf
    highs = _at_ranks(samples, sizes, ranks[:, 1::2])
    found = np.empty(ranks.shape)
    for number in range(len(shares)):
        brackets = pl.DataFrame({"cell": cells, "low": lows[:, number], "high": highs[:, number]})
        own = slice(2 * number, 2 * number + 2)
        clipped = pl.concat(table.map(partial(_clip, brackets)))
        found[:, own] = _at_ranks(clipped, sizes, ranks[:, own])
    return sizes, found


def _at_ranks(weighted: pl.DataFrame, sizes: Int64s, ranks: Int64s) -> Floats:
    """The values of those ranks in each cell, where each row stands for `weight` equal values."""
    ordered = weighted.sort("cell", "value")
    ends = ordered["weight"].to_numpy().cumsum()
    rows = ends.searchsorted(offsets_of(sizes)[:-1, None] + ranks, side="right")
    return ordered["value"].to_numpy()[rows]


def _sort(cells: Int64s, lists: Lists, _: Context) -> pl.DataFrame:
    cells = np.repeat(cells, np.diff(lists.offsets))
    return pl.DataFrame({"cell": cells, "value": lists.values}).sort("cell", "value")


def _sample(ordered: pl.DataFrame, _: Context) -> pl.DataFrame:
    """Each sample stands for the `weight` values up to it. A cell's first has the cell's slack."""
    sizes = ordered["cell"].rle().struct.field("len").cast(pl.Int64).to_numpy()
    strides = np.sqrt(sizes).astype(np.int64)
    counts = -(-sizes // strides)
    size, stride, start, first = (
        np.repeat(own, counts)
        for own in (sizes, strides, offsets_of(sizes)[:-1], offsets_of(counts)[:-1])
    )
    before = (np.arange(len(size)) - first) * stride
    weights = np.minimum(stride, size - before)
    rows = take(ordered, start + before + weights - 1)
    return rows.with_columns(weight=weights, slack=(stride - 1) * (before == 0))


def _clip(brackets: pl.DataFrame, ordered: pl.DataFrame, _: Context) -> pl.DataFrame:
    value = pl.col("value").clip("low", "high")
    counted = ordered.lazy().join(brackets.lazy(), "cell").group_by("cell", value).len("weight")
    return counted.cast({"weight": pl.Int64}).collect()
