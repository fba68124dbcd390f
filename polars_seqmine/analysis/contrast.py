"""Patterns whose support differs between groups of ids.

The patterns are mined from all ids together, blind to the groups, so choosing them biases no test.
A pattern's *holders* are the ids that have it, and its *hits* are the holders within one cell.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.analysis.design import (
    Cells,
    Design,
    design_of,
    length_difference,
    sort_into_cells,
    unequal_lengths,
    warn_of_uncompared_ids,
    with_lengths_matched,
)
from polars_seqmine.analysis.significance import holm, log_p_values, odds_ratios
from polars_seqmine.analysis.splits import find_split_id
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.codes import take
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.jit import Floats, Int64s, UInt64s
from polars_seqmine.patterns import trie
from polars_seqmine.patterns.labels import check_item_conditions
from polars_seqmine.patterns.mine import pattern_rows, searchable
from polars_seqmine.patterns.query import Query
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

COUNTS_AT_ONCE = 2**23  # patterns times cells
_BITS_AT_ONCE = 2**30  # patterns times the ids of a piece
_SIGNIFICANT = 0.05  # the largest p-value that counts as evidence, whatever `max_p_value` lists
_BEYOND_DOUBT = 0.001


@dataclass(frozen=True)
class ContrastQuery:
    """The checked options of `contrast`."""

    layout: Layout
    patterns: Query
    group_columns: int  # the first columns of the layout's `by`. The others are the strata
    match_lengths: bool | None
    max_p_value: float
    redundant: bool

    @property
    def significant(self) -> float:
        return min(self.max_p_value, _SIGNIFICANT)


def find_contrasts(query: ContrastQuery, table: EventTable[Piece]) -> pl.DataFrame:
    """Mine a table that has some ids, and test each pattern in each group against the rest."""
    if (split_id := find_split_id(table, query.layout)) is not None:
        raise InputValueError(
            Message(
                "Id {} has rows in more than one group or stratum. {by} and {strata} must be the "
                "same on all rows of an id.",
                split_id,
            )
        )
    check_item_conditions(query.patterns.items, table.labels)
    design = design_of(table, query.group_columns, query.patterns.items.exclude)
    if query.match_lengths:
        design = with_lengths_matched(design)
    lengths = length_difference(design)
    if query.match_lengths is None and lengths.chance < _BEYOND_DOUBT:
        raise unequal_lengths(design, lengths.group)

    mined = pattern_rows(query.patterns, searchable(query.patterns, table.ungrouped()))
    cells = sort_into_cells(table, design)
    tests = _test_all(cells, design, mined["pattern"], query.patterns.limits)
    lengths_are_suspect = query.match_lengths is None and lengths.chance < _SIGNIFICANT
    if lengths_are_suspect and _hangs_on_length(query, table, design, mined["pattern"], tests):
        raise unequal_lengths(design, lengths.group)
    warn_of_uncompared_ids(design, bool(query.match_lengths))

    # The logarithm is rounded, so that its last digits do not decide the order.
    listed = tests.filter(pl.col("p_value") <= query.max_p_value)
    listed = listed.sort(pl.col("log_p").round(6), "row", "group")
    if not query.redundant and len(listed):
        rows = take(mined, listed["row"].to_numpy())
        holders = cells.transform(partial(_holders, rows["pattern"], query.patterns.limits))
        log_level = math.log(query.significant / len(tests))
        sieve = _Sieve(holders, design, rows["length"], listed["log_p"].to_numpy(), log_level)
        listed = take(listed, sieve.informative(listed["group"].to_numpy()))
    return _result(design, mined, listed)


def _result(design: Design, mined: pl.DataFrame, tests: pl.DataFrame) -> pl.DataFrame:
    """The result's rows for some tests: the group, the pattern, its supports and statistics."""
    rows = take(mined, tests["row"].to_numpy())
    group = tests["group"].to_numpy()
    count = tests["count"].to_numpy()
    group_sizes = design.members.sum(axis=1)[group]
    rows = rows.with_columns(
        count=count,
        support=count / group_sizes,
        rest_support=(rows["count"].to_numpy() - count) / (design.members.sum() - group_sizes),
        odds_ratio=tests["odds_ratio"].fill_nan(None),
        p_value=tests["p_value"],
    )
    return take(design.groups, group).hstack(rows)


def _hangs_on_length(
    query: ContrastQuery,
    table: EventTable[Piece],
    design: Design,
    patterns: pl.Series,
    tests: pl.DataFrame,
) -> bool:
    """Whether some finding is lost when only ids of about the same length are compared."""
    is_finding = pl.col("p_value") <= query.significant
    findings = tests.filter(is_finding)
    if not len(findings):
        return False
    matched = with_lengths_matched(design)
    retests = _test_all(sort_into_cells(table, matched), matched, patterns, query.patterns.limits)
    return len(findings.join(retests.filter(is_finding), ["row", "group"], "anti")) > 0


def _test_all(
    table: EventTable[Cells], design: Design, patterns: pl.Series, limits: TimeLimits
) -> pl.DataFrame:
    """A row for each test: the `row` of its pattern, its `group`, and its figures."""
    most = min(COUNTS_AT_ONCE // design.members.size, _BITS_AT_ONCE // max(table.piece_sizes))
    block_size = max(most, 1)
    blocks = []
    for first in range(0, max(len(patterns), 1), block_size):
        block = patterns.slice(first, block_size)
        hits = _hits(design, len(block), table.map(partial(_count_in_cells, block, limits)))
        blocks.append(_test(design, hits, table.context).with_columns(pl.col("row") + first))
    tests = pl.concat(blocks)
    return tests.with_columns(p_value=holm(tests["log_p"].to_numpy()))


def _test(design: Design, hits: Int64s, context: Context) -> pl.DataFrame:
    """Test each group against the rest. Of two groups, test only the one with the higher odds."""
    ids = design.members.sum(axis=0)
    holders = hits.sum(axis=0)
    leaders = np.where(odds_ratios(ids, design.members[0], holders, hits[0]) < 1, 1, 0)
    tests = []
    for group, members in enumerate(design.members):
        rows = np.flatnonzero((leaders == group) | (len(design.members) > 2))
        counts = (ids, members, holders[rows], hits[group, rows])
        columns = {
            "row": rows,
            "group": np.full(len(rows), group),
            "count": hits[group, rows].sum(axis=1),
            "odds_ratio": odds_ratios(*counts),
            "log_p": log_p_values(*counts, context),
        }
        tests.append(pl.DataFrame(columns))
    return pl.concat(tests)


class _Holders(NamedTuple):
    """For each of some patterns, a bit for each sequence of a piece. The rest is as in `Cells`."""

    bits: UInt64s
    numbers: Int64s
    offsets: Int64s


class _CellCounts(NamedTuple):
    numbers: Int64s  # of a piece's cells
    counts: Int64s  # by pattern and cell


def _holders(patterns: pl.Series, limits: TimeLimits, cells: Cells, context: Context) -> _Holders:
    """Which sequences of a piece hold each pattern."""
    tree, nodes = trie.trie_of(patterns, cells.encoded.labels)
    bits = trie.holders(cells.encoded, tree, nodes, limits, context)
    return _Holders(bits, cells.numbers, cells.offsets)


def _count_in_cells(
    patterns: pl.Series, limits: TimeLimits, cells: Cells, context: Context
) -> _CellCounts:
    """Count the holders of each pattern in each cell of a piece."""
    bits = _holders(patterns, limits, cells, context).bits
    return _CellCounts(cells.numbers, trie.count_runs(bits, cells.offsets))


def _count_holders(rows: Int64s, also: int | None, holders: _Holders, _: Context) -> _CellCounts:
    """Count the holders of some patterns; with `also`, only those that hold that pattern too."""
    bits = holders.bits[rows] if also is None else holders.bits[rows] & holders.bits[also]
    return _CellCounts(holders.numbers, trie.count_runs(bits, holders.offsets))


def _hits(design: Design, patterns: int, pieces: Iterable[_CellCounts]) -> Int64s:
    """Add up the pieces' counts, by group, pattern and stratum."""
    hits = np.zeros((patterns, design.members.size), np.int64)
    for numbers, counts in pieces:
        hits[:, numbers] += counts
    return hits.reshape(patterns, *design.members.shape).swapaxes(0, 1)


@dataclass(frozen=True)
class _Sieve:
    """Leaves out the findings that a shorter or stronger one explains. They come strongest first.

    To see whether B explains A, A is tested again among ids that are alike in holding B. B explains
    it if its log p-value is then above `log_level`, and has lost half its size.
    """

    holders: EventTable[_Holders]  # of the findings' patterns
    design: Design
    lengths: pl.Series
    log_p: Floats
    log_level: float

    def informative(self, groups: Int64s) -> Int64s:
        """The numbers of the findings that stay, given the group of each."""
        if len(self.design.members) == 2:  # evidence for one group is evidence against the other
            groups = np.zeros_like(groups)
        lengths = self.lengths.to_numpy()
        bars = np.maximum(self.log_level, self.log_p / 2)
        kept = []
        for group in np.unique(groups).tolist():
            waiting = np.flatnonzero(groups == group)
            while len(waiting):
                best = waiting[0]
                shorter = waiting[lengths[waiting] < lengths[best]]
                if len(shorter):
                    both = self._hits(shorter, also=best)
                    log_p = self._retest(group, self._hits(waiting[:1]), self._hits(shorter), both)
                    if len(explaining := shorter[log_p > bars[best]]):
                        best = explaining[lengths[explaining].argmin()]
                kept.append(best)
                waiting = waiting[waiting != best]
                both = self._hits(waiting, also=best)
                log_p = self._retest(group, self._hits(waiting), self._hits(np.array([best])), both)
                waiting = waiting[log_p <= bars[waiting]]
        return np.sort(np.array(kept, np.int64))

    def _hits(self, findings: Int64s, also: int | None = None) -> Int64s:
        counts = self.holders.map(partial(_count_holders, findings, also))
        return _hits(self.design, len(findings), counts)

    def _retest(self, group: int, tested: Int64s, condition: Int64s, both: Int64s) -> Floats:
        """Log p-values with each stratum split into the ids that hold a condition and the others.

        The arguments are the hits of the tested patterns, of the conditions, and of both together.
        """
        hits = np.concatenate([both, tested - both], axis=2)
        members = np.concatenate([condition, self.design.members[:, None] - condition], axis=2)
        members = np.broadcast_to(members, hits.shape)
        return log_p_values(
            members.sum(axis=0), members[group], hits.sum(axis=0), hits[group], self.holders.context
        )
