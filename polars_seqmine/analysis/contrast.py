"""Patterns whose support differs between groups of ids.

The patterns are mined from all ids together, blind to the groups. So choosing them biases no test.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.analysis.design import Design, design_of
from polars_seqmine.analysis.significance import holm, log_p_values, odds_ratios
from polars_seqmine.events.codes import take
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.layout import Layout
from polars_seqmine.kernels.jit import Floats, Int64s, UInt64s
from polars_seqmine.matching import piece as matching
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.patterns.mine import pattern_rows, searchable
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.trie import count_runs
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

COUNTS_AT_ONCE = 2**23
_LEVEL_OF_EVIDENCE = 0.05  # the most that `redundant=False` lets a p-value be


@dataclass(frozen=True)
class ContrastQuery:
    """The layout's first `group_columns` of `by` make the groups, and the others the strata."""

    layout: Layout
    patterns: Query
    group_columns: int
    match_lengths: bool
    max_p_value: float
    redundant: bool


def find_contrasts(query: ContrastQuery, table: EventTable[Piece]) -> pl.DataFrame | None:
    """What `sm.contrast` returns, or None for a table with no ids."""
    if not sum(table.piece_sizes):
        return None
    design = design_of(table, query.layout, query.group_columns, query.match_lengths)
    found = pattern_rows(query.patterns, searchable(query.patterns, table.ungrouped()))
    given = GivenPatterns(found["pattern"], None, query.layout, query.patterns.limits)
    cells, size = (
        table.transform(_by_cell, design.cells_by_length),
        max(COUNTS_AT_ONCE // design.members.size, 1),
    )
    blocks = enumerate(given.blocks(size))
    tests = pl.concat(_test(cells, design, block, number * size) for number, block in blocks)
    level = math.log(min(query.max_p_value, _LEVEL_OF_EVIDENCE) / max(len(tests), 1))
    tests = tests.with_columns(p_value=holm(tests["log_p"].to_numpy()))
    # Rounded, so that the last digits of a logarithm do not decide the order.
    tests = tests.filter(pl.col("p_value") <= query.max_p_value).sort(
        pl.col("log_p").round(6), "row", "group"
    )
    rows = take(found, tests["row"].to_numpy())
    if not query.redundant:
        kept = _informative(cells, design, replace(given, column=rows["pattern"]), tests, level)
        tests, rows = take(tests, kept), take(rows, kept)
    group, count = tests["group"].to_numpy(), tests["count"].to_numpy()
    sizes = design.members.sum(axis=1)[group]
    rows = rows.with_columns(
        count=count,
        support=count / sizes,
        rest_support=(rows["count"].to_numpy() - count) / (design.members.sum() - sizes),
        odds_ratio=tests["odds_ratio"].fill_nan(None),
        p_value=tests["p_value"],
    )
    return take(design.groups, group).hstack(rows)


@dataclass(frozen=True)
class _Cells:
    """A piece whose sequences lie by cell, which is group × strata + stratum."""

    piece: Piece
    cells: Int64s  # those that it has
    offsets: Int64s  # of their sequences


def _by_cell(cells_by_length: pl.DataFrame, piece: Piece, _: Context) -> _Cells:
    sizes = piece.contents.group_sizes
    own = pl.DataFrame(
        {"key": np.repeat(np.arange(len(sizes)), sizes), "length": piece.encoded.sizes() - 1}
    )
    cells = own.join(cells_by_length, ["key", "length"], "left", maintain_order="left")[
        "cell"
    ].to_numpy()
    order = np.argsort(cells, kind="stable")
    distinct, firsts = np.unique(cells[order], return_index=True)
    return _Cells(
        replace(piece, encoded=piece.encoded.gathered(order)),
        distinct,
        np.append(firsts, len(cells)),
    )


def _count(given: GivenPatterns, own: _Cells, context: Context) -> tuple[Int64s, Int64s]:
    return own.cells, matching.counts(given, own.offsets, own.piece, context)


def _hits(counts: list[tuple[Int64s, Int64s]], design: Design) -> Int64s:
    """By group, pattern and stratum, from the counts of each piece's cells."""
    hits = np.zeros((len(counts[0][1]), design.members.size), np.int64)
    for cells, own in counts:
        hits[:, cells] += own
    return hits.reshape(len(hits), *design.members.shape).swapaxes(0, 1)


def _test(
    table: EventTable[_Cells], design: Design, given: GivenPatterns, first: int
) -> pl.DataFrame:
    """Each group against the rest. Of two groups, only the one with the higher odds."""
    members, hits = design.members, _hits(list(table.map(partial(_count, given))), design)
    ids, holders, tests = members.sum(axis=0), hits.sum(axis=0), []
    leaders = np.where(odds_ratios(ids, members[0], holders, hits[0]) < 1, 1, 0)
    for group, own in enumerate(members):
        rows = np.flatnonzero((leaders == group) | (len(members) > 2))
        counts = (ids, own, holders[rows], hits[group, rows])
        columns = {
            "row": rows + first,
            "group": np.full(len(rows), group),
            "count": hits[group, rows].sum(axis=1),
            "odds_ratio": odds_ratios(*counts),
            "log_p": log_p_values(*counts, table.context),
        }
        tests.append(pl.DataFrame(columns))
    return pl.concat(tests)


def _informative(
    table: EventTable[_Cells],
    design: Design,
    given: GivenPatterns,
    tests: pl.DataFrame,
    level: float,
) -> Int64s:
    """The tests that add evidence to each one kept that is shorter or stronger. They are in order.

    One adds none to another if, among ids that are alike in holding the other, its log p-value is
    above `level` and has lost half its size.
    """
    holders = table.transform(partial(_holders, given))
    group, log_p, lengths = (
        tests["group"].to_numpy(),
        tests["log_p"].to_numpy(),
        given.lengths.to_numpy(),
    )
    bar = np.maximum(level, log_p / 2)

    def hits(rows: Int64s, also: int | None = None) -> Int64s:
        return _hits(list(holders.map(partial(_count_with, rows, also))), design)

    def log_p_given(own: int, tested: Int64s, both: Int64s, condition: Int64s) -> Floats:
        """All of these count ids by group, pattern and stratum. Each stratum becomes two."""
        members = np.concatenate([condition, design.members[:, None] - condition], axis=2)
        split = np.concatenate([both, tested - both], axis=2)
        members = np.broadcast_to(members, split.shape)
        counts = (members.sum(axis=0), members[own], split.sum(axis=0), split[own])
        return log_p_values(*counts, table.context)

    kept = []
    for own in [0] if len(design.members) == 2 else np.unique(group).tolist():
        left = np.flatnonzero((group == own) | (len(design.members) == 2))
        while len(left):
            best, shorter = left[0], left[lengths[left] < lengths[left[0]]]
            if len(shorter):
                enough = shorter[
                    log_p_given(own, hits(left[:1]), hits(shorter, best), hits(shorter)) > bar[best]
                ]
                best = enough[lengths[enough].argmin()] if len(enough) else best
            kept.append(best)
            left = left[left != best]
            left = left[
                log_p_given(own, hits(left), hits(left, best), hits(np.array([best]))) <= bar[left]
            ]
    return np.sort(np.array(kept, np.int64))


def _holders(given: GivenPatterns, own: _Cells, context: Context) -> tuple[UInt64s, Int64s, Int64s]:
    return matching.holders(given, own.piece, context), own.cells, own.offsets


def _count_with(
    rows: Int64s, also: int | None, holders: tuple[UInt64s, Int64s, Int64s], _: Context
) -> tuple[Int64s, Int64s]:
    """The counts of some patterns by cell, or of the ids that hold another pattern as well."""
    bits, cells, offsets = holders
    return cells, count_runs(bits[rows] if also is None else bits[rows] & bits[also], offsets)
