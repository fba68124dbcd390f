"""How many ids hold given patterns, which ids, and when."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.analysis.splits import refuse_split_ids_naming_cohort
from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import gathered, take
from polars_seqmine.events.decode import booleans, offsets_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.recording import Recording
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.matching import holders
from polars_seqmine.matching.checks import prepare
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Occurrences
from polars_seqmine.matching.steps import PieceSteps
from polars_seqmine.patterns.limits import limits_text
from polars_seqmine.patterns.query import check_rows
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.ordered import sorted_rows
from polars_seqmine.tables.table import EventTable

MAX_FEATURE_CELLS = 2**36  # in one piece


def count_patterns(
    given: GivenPatterns, shows_limits: bool, table: EventTable[Piece]
) -> pl.DataFrame:
    """A row for each group and pattern, with the columns that `sm.count` describes."""
    if any(stage.absences or stage.is_first or stage.is_last for stage in given.stages):
        refuse_split_ids_naming_cohort(table, given.scope.layout)
    given = prepare(given, table)
    if table.groups.width:
        check_rows(len(table.group_sizes), len(given))
    counts = _count_in_groups(given, table)
    group, pattern = np.divmod(np.arange(len(counts)), max(len(given), 1))
    columns = {
        "pattern": gathered(given.shown, pattern),
        "length": gathered(given.lengths, pattern),
        "count": pl.Series(counts),
        "support": pl.Series(counts / np.maximum(table.group_sizes, 1)[group]),
    }
    if given.has_timed_absence:
        without_ends = replace(given, scope=replace(given.scope, recording=Recording()))
        columns["undecided"] = pl.Series(_count_in_groups(without_ends, table) - counts)
    if shows_limits:
        texts = pl.Series([limits_text(limits) or None for limits in given.limits], dtype=pl.String)
        columns["limits"] = gathered(texts, given.limit_numbers[pattern])
    return take(table.groups, group).hstack(pl.DataFrame(columns))


def _count_in_groups(given: GivenPatterns, table: EventTable[Piece]) -> Int64s:
    """The count of each pattern in each group, by group and then by pattern."""
    counts = np.zeros((len(table.group_sizes), len(given)), np.int64)
    by_piece = table.map(partial(_count_in_piece, given))
    for groups, piece_counts in zip(table.group_codes, by_piece, strict=True):
        counts[groups] += piece_counts.T
    return counts.ravel()


def _count_in_piece(given: GivenPatterns, piece: Piece, context: Context) -> Int64s:
    return holders.counts(given, offsets_of(piece.contents.group_sizes), piece, context)


def find_matches(
    given: GivenPatterns, occurrences: Occurrences, table: EventTable[Piece]
) -> Iterator[pl.DataFrame]:
    """A row for each match, in batches, with the columns that `sm.matches` describes."""
    given = prepare(given, table)
    layout = given.scope.layout
    keys = ["pattern", *layout.by_columns, *layout.id_columns]
    batches = sorted_rows(table, partial(_matches, given, occurrences), keys)
    named = (rows.with_columns(pattern=given.shown.gather(rows["pattern"])) for rows in batches)
    return (given.scope.without_row_numbers(rows) for rows in named)


def _matches(
    given: GivenPatterns, occurrences: Occurrences, piece: Piece, context: Context
) -> pl.DataFrame:
    """A row for each match in one piece, with its pattern as a number."""
    piece_steps = PieceSteps(given, piece)
    bounds = holders.match_bounds(given, occurrences, piece_steps, context)
    times = piece.encoded.token_times()
    rows = take(piece.keys, bounds.sequences).with_columns(
        pattern=pl.Series(bounds.patterns),
        start=gathered(times, bounds.first_tokens),
        end=gathered(times, bounds.last_tokens),
    )
    return rows.hstack(take(piece_steps.values, bounds.values).get_columns())


def find_features(given: GivenPatterns, table: EventTable[Piece]) -> Iterator[pl.DataFrame]:
    """A row for each id, in batches: its id columns, and a Boolean column for each pattern."""
    given = prepare(given, table)
    if max(table.piece_sizes) * len(given) > MAX_FEATURE_CELLS:
        raise TooManyPatternsError(
            Message(
                "{:,} ids by {:,} patterns are too many to hold at once. Take fewer patterns, or "
                "set {memory_limit}.",
                max(table.piece_sizes),
                len(given),
            )
        )
    layout = given.scope.layout
    keys = [*layout.by_columns, *layout.id_columns]
    batches = sorted_rows(table, partial(_features, given), keys)
    return (given.scope.without_row_numbers(rows) for rows in batches)


def _features(given: GivenPatterns, piece: Piece, context: Context) -> pl.DataFrame:
    """A row for each id of one piece, with a Boolean column for each pattern."""
    bits = holders.holders(given, piece, context)
    columns = [booleans(row, len(piece.encoded)) for row in bits]
    return piece.keys.hstack([column.alias(str(place)) for place, column in enumerate(columns)])
