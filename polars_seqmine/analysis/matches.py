"""How many ids hold given patterns, which ones, when, and what they did around then."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import take
from polars_seqmine.events.decode import booleans, offsets_of, positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.matching import piece as matching
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Occurrences, Steps, find, first_of_each
from polars_seqmine.patterns.query import check_rows
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.cutting import free_memory
from polars_seqmine.tables.ordered import sorted_rows
from polars_seqmine.tables.table import EventTable

MAX_FEATURE_CELLS = 2**36  # in one piece
MAX_STAGE_CELLS = 2**27  # a pattern's steps times the longest id's, where all stages are kept
AROUND_ROWS = 50_000_000  # in one piece, or `AROUND_COPIES` times its events if that is more
AROUND_COPIES = 20


def count_patterns(given: GivenPatterns, table: EventTable[Piece]) -> pl.DataFrame:
    """What `sm.count` returns."""
    given.check(table)
    sizes = table.group_sizes
    if table.groups.width:
        check_rows(len(sizes), len(given))
    counts = np.zeros((len(sizes), len(given)), np.int64)
    for groups, own in zip(table.group_codes, table.map(partial(_count, given)), strict=True):
        counts[groups] += own.T
    group, pattern = np.divmod(np.arange(counts.size), max(len(given), 1))
    rows = take(pl.DataFrame({"pattern": given.column, "length": given.lengths}), pattern)
    figures = {"count": counts.ravel(), "support": counts.ravel() / np.maximum(sizes, 1)[group]}
    return take(table.groups, group).hstack(rows).hstack(pl.DataFrame(figures))


def _count(given: GivenPatterns, piece: Piece, context: Context) -> Int64s:
    return matching.counts(given, offsets_of(piece.contents.group_sizes), piece, context)


def find_matches(
    given: GivenPatterns, occurrences: Occurrences, table: EventTable[Piece]
) -> Iterator[pl.DataFrame]:
    """What `sm.matches` returns."""
    given.check(table)
    keys = ["pattern", *given.layout.by_columns, *given.layout.id_columns]
    frames = sorted_rows(table, partial(_matches, given, occurrences), keys)
    return (
        _without_row_numbers(given, rows).with_columns(pattern=given.column.gather(rows["pattern"]))
        for rows in frames
    )


def _matches(
    given: GivenPatterns, occurrences: Occurrences, piece: Piece, context: Context
) -> pl.DataFrame:
    numbers, sequences, starts, ends = matching.occurrences_of(given, occurrences, piece, context)
    times = piece.encoded.token_times()
    columns = {"pattern": numbers, "start": times.gather(starts), "end": times.gather(ends)}
    return take(piece.keys, sequences).hstack(pl.DataFrame(columns))


def find_features(given: GivenPatterns, table: EventTable[Piece]) -> Iterator[pl.DataFrame]:
    """What `sm.features` returns, with each pattern's column under a name of ours."""
    given.check(table)
    if max(table.piece_sizes) * len(given) > MAX_FEATURE_CELLS:
        raise TooManyPatternsError(
            Message(
                "{:,} ids by {:,} patterns are too many to hold at once. Take fewer patterns, or "
                "set {memory_limit}.",
                max(table.piece_sizes),
                len(given),
            )
        )
    keys = [*given.layout.by_columns, *given.layout.id_columns]
    frames = sorted_rows(table, partial(_features, given), keys)
    return (_without_row_numbers(given, rows) for rows in frames)


def _features(given: GivenPatterns, piece: Piece, context: Context) -> pl.DataFrame:
    bits, ids = matching.holders(given, piece, context), len(piece.encoded)
    return piece.keys.hstack([booleans(row, ids).alias(f"{n}") for n, row in enumerate(bits)])


def _without_row_numbers(given: GivenPatterns, rows: pl.DataFrame) -> pl.DataFrame:
    """Drops the ids that are only row numbers, as where each row of the input is a sequence."""
    return rows if given.layout.ids else rows.drop("id0")


@dataclass(frozen=True)
class Surroundings:
    """Which matches `around` takes, and how many steps on each side. None means all."""

    occurrences: Occurrences
    before: int | None
    after: int | None


def rows_around(
    given: GivenPatterns, wanted: Surroundings, table: EventTable[Piece]
) -> Iterator[pl.DataFrame]:
    """What `sm.around` returns, under our names."""
    given.check(table)
    if len(given.patterns[0].stages) * table.longest > MAX_STAGE_CELLS:
        raise TooManyPatternsError(
            f"The pattern's steps times the longest id's events must be at most "
            f"{MAX_STAGE_CELLS:,} here. Shorten the pattern, or cut the id into sessions."
        )
    keys = given.layout.id_columns
    return (rows.drop(keys) for rows in sorted_rows(table, partial(_around, given, wanted), keys))


def _around(
    given: GivenPatterns, wanted: Surroundings, piece: Piece, context: Context
) -> pl.DataFrame:
    def reaches(steps: Steps) -> tuple[Int64s, Int64s, Int64s, Int64s]:
        """The tokens of the steps; and each match's sequence, window and stages, by those."""
        found = find(steps, given.patterns[0], given.limits, wanted.occurrences, with_stages=True)
        starts, ends = found.starts.astype(np.int64), found.ends.astype(np.int64)
        sequences = steps.sequences.take(ends).astype(np.int64)
        before, after = (
            len(steps) if n is None else min(n, len(steps)) for n in (wanted.before, wanted.after)
        )
        low = np.maximum(starts - before, steps.firsts.take(sequences))
        high = np.minimum(ends + after, np.append(steps.firsts[1:], len(steps)).take(sequences) - 1)
        tokens = steps.tokens
        return (
            tokens,
            sequences + steps.run.start,
            tokens[np.stack([low, high])],
            tokens[found.stages],
        )

    parts = zip(*matching.map_steps(reaches, given, piece, context), strict=True)
    step_tokens, sequences, windows, stages = (np.concatenate(own, axis=-1) for own in parts)
    (low, high), stages = step_tokens.searchsorted(windows), step_tokens.searchsorted(stages)

    events = piece.rows.with_columns(
        step=step_tokens.searchsorted(piece.rows["token"], "right") - 1
    )
    events = events.sort("step", "row").filter(
        pl.col("row").diff().fill_null(1) != 0
    )  # a basket once
    step_of_row = events["step"].to_numpy()
    first_rows = step_of_row.searchsorted(low)
    sizes = step_of_row.searchsorted(high, "right") - first_rows
    _check_size(int(sizes.sum()), events)

    rows, match = positions_of(first_rows, sizes), np.repeat(np.arange(len(sizes)), sizes)
    step, firsts = step_of_row[rows], first_of_each(sequences)
    occurrence = np.arange(len(sizes)) - np.repeat(firsts, np.diff(firsts, append=len(sizes))) + 1
    # With each match's stages raised above those of the one before, one search finds them all.
    raised = (stages + np.arange(len(sizes)) * len(step_tokens)).T.ravel()
    places = raised.searchsorted(step + match * len(step_tokens)).clip(max=len(raised) - 1)
    is_matched = raised[places] == step + match * len(step_tokens)
    figures = {
        "occurrence": occurrence.astype(np.uint32)[match],
        "distance": step - step.clip(stages[0][match], stages[-1][match]),
        "stage": pl.Series((places % len(stages) + 1).astype(np.uint32)).set(
            pl.Series(~is_matched), None
        ),
    }
    carried = take(events.select(given.layout.carried_columns), rows)
    return take(piece.keys, sequences[match]).hstack(carried).hstack(pl.DataFrame(figures))


def _check_size(rows: int, events: pl.DataFrame) -> None:
    row_bytes = events.estimated_size() / max(len(events), 1) + 16 * events.width + 80
    is_large = rows > max(AROUND_ROWS, AROUND_COPIES * len(events))
    if is_large or (rows > 2 * len(events) and rows * row_bytes > free_memory()):
        raise TooManyPatternsError(
            Message(
                "The result would have {:,} rows, since an id's rows come once for each of its "
                "matches, and would not fit. Keep fewer steps with {before} and {after}, or take "
                "{occurrences=}.",
                rows,
                occurrences="first",
            )
        )
