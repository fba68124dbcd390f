"""The rows of each id that matches a pattern, with where each row lies beside the match."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import take
from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.encode import Encoding, Piece
from polars_seqmine.events.times import Gap
from polars_seqmine.kernels.jit import Booleans, Int64s, UInt32s
from polars_seqmine.matching import matcher
from polars_seqmine.matching.attempts import check_size
from polars_seqmine.matching.checks import prepare
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Occurrences
from polars_seqmine.matching.pattern import ANY_STEP, Pattern, labels_of
from polars_seqmine.matching.steps import PieceSteps, Steps, first_of_each, places_among_equals
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.cutting import free_memory
from polars_seqmine.tables.ordered import sorted_rows
from polars_seqmine.tables.table import EventTable

MAX_ROWS = 50_000_000  # in one piece, or `MAX_COPIES` times its events if that is more
MAX_COPIES = 20


@dataclass(frozen=True)
class Surroundings:
    """Which matches are taken, and how many steps or how much time on each side. None is all."""

    occurrences: Occurrences
    before: int | Gap | None
    after: int | Gap | None


class _Windows(NamedTuple):
    """The matches in a chunk of ids, and the steps around each. Steps are those of whole ids."""

    matches: UInt32s
    firsts: Int64s
    lasts: Int64s
    values: UInt32s | None  # of `same`
    events: int  # in all the windows together


def encoding_for(given: GivenPatterns, surroundings: Surroundings) -> Encoding:
    """What `rows_around` needs of the events: every row of the ids that could match."""
    has_gap = isinstance(surroundings.before, Gap) or isinstance(surroundings.after, Gap)
    encoding = replace(given.encoding(times=has_gap, every_step=True), keys=True, in_id_order=True)
    last_test = given[0].stages[-1].test
    needs_an_item = ANY_STEP not in last_test and not any(map(given.is_name, labels_of(last_test)))
    # The checks of itemsets and of `same` speak of the whole table, and so must see all its ids.
    if needs_an_item and not given.asks_for_itemsets and not given.scope.same_columns:
        return replace(encoding, ids_with=partial(_named_by_last_stage, given))
    return encoding


def _named_by_last_stage(given: GivenPatterns, items: pl.Series) -> Booleans:
    """Whether the pattern's last stage names each item."""
    is_named = np.zeros(len(items), np.bool_)
    codes = given.codes(items)
    for label in labels_of(given[0].stages[-1].test):
        is_named[codes[label]] = True
    return is_named


def rows_around(
    given: GivenPatterns, surroundings: Surroundings, table: EventTable[Piece]
) -> Iterator[pl.DataFrame]:
    """The rows around each match, in batches, with the columns that `sm.around` describes."""
    check_size(given[0], table.longest)
    given = prepare(given, table)
    keys = given.scope.layout.id_columns
    return (
        rows.drop(keys)
        for rows in sorted_rows(table, partial(_rows_of_piece, given, surroundings), keys)
    )


def _rows_of_piece(
    given: GivenPatterns, surroundings: Surroundings, piece: Piece, context: Context
) -> pl.DataFrame:
    """The rows around each match in one piece, after their ids."""
    piece_steps = PieceSteps(given, piece)
    chunks = piece_steps.chunks()
    windows = context.map(partial(_windows, given[0], surroundings, piece_steps), chunks)
    _check_rows(sum(chunk_windows.events for chunk_windows in windows), piece.rows)
    input_rows = piece.rows["row"].to_numpy()
    carried = piece.rows.select(given.scope.other_columns)

    def list_rows(chunk: int) -> pl.DataFrame:
        steps = piece_steps.whole(chunks[chunk])
        rows = _rows(given[0], piece_steps, steps, windows[chunk], input_rows)
        assert steps.event_rows is not None
        first, stop = (steps.event_rows[0], steps.event_rows[-1] + 1) if len(steps) else (0, 0)
        columns = take(carried[first:stop].rechunk(), rows["row"].to_numpy() - first)
        ids = take(piece.keys, rows["sequence"].to_numpy())
        return ids.hstack(columns).hstack(rows.drop("row", "sequence"))

    return pl.concat(context.map(list_rows, range(len(chunks))), rechunk=False)


def _windows(
    pattern: Pattern, surroundings: Surroundings, piece_steps: PieceSteps, chunk: range
) -> _Windows:
    """Find the matches in a chunk of ids, and the first and last step to keep around each."""
    whole = piece_steps.whole(chunk)
    steps = piece_steps.split(whole)
    matches = matcher.find(steps, pattern, surroundings.occurrences, with_stages=True)
    values = None
    if steps.values is not None:
        values = steps.values.take(matches[0])
        matches = whole.tokens.searchsorted(steps.tokens[matches]).astype(np.uint32)

    firsts = whole.history_starts.take(matches[0]).astype(np.int64)
    last_steps = np.flatnonzero(whole.is_last)
    lasts = last_steps[last_steps.searchsorted(matches[-1])]
    if isinstance(surroundings.before, Gap):
        too_early = matcher.nearest_beyond(whole, matches[0], surroundings.before, is_later=False)
        firsts = np.maximum(firsts, too_early + 1)
    elif surroundings.before is not None:
        firsts = np.maximum(firsts, matches[0] - np.int64(min(surroundings.before, len(whole))))
    if isinstance(surroundings.after, Gap):
        too_late = matcher.nearest_beyond(whole, matches[-1], surroundings.after, is_later=True)
        lasts = np.minimum(lasts, too_late - 1)
    elif surroundings.after is not None:
        lasts = np.minimum(lasts, matches[-1] + np.int64(min(surroundings.after, len(whole))))
    assert whole.event_steps is not None
    events = whole.event_steps.searchsorted(lasts, "right") - whole.event_steps.searchsorted(firsts)
    return _Windows(matches, firsts, lasts, values, int(events.sum()))


def _rows(
    pattern: Pattern, piece_steps: PieceSteps, steps: Steps, windows: _Windows, input_rows: Int64s
) -> pl.DataFrame:
    """The new columns, with the `row` in `Piece.rows` and the `sequence` that each belongs to."""
    assert steps.event_rows is not None
    assert steps.event_steps is not None
    # A row of the input has several events if it holds a basket, or meets a condition.
    event_inputs = input_rows.take(steps.event_rows)
    order: Int64s | slice = slice(None)
    if len(event_inputs) > len(steps):
        order = np.lexsort((event_inputs, steps.event_steps))
    first_events = first_of_each(event_inputs[order])
    row_steps = steps.event_steps[order][first_events]
    piece_rows = steps.event_rows[order][first_events]

    first_rows = row_steps.searchsorted(windows.firsts)
    sizes = row_steps.searchsorted(windows.lasts, "right") - first_rows
    rows = positions_of(first_rows, sizes)
    match = np.repeat(np.arange(len(sizes)), sizes)
    step = row_steps.take(rows)

    stages = np.zeros(len(rows), np.uint32)
    is_matched = np.zeros(len(rows), np.bool_)
    shifts = offsets_of(sizes)[:-1] - first_rows  # from a row of the chunk to one of the result
    for number, matched_steps in enumerate(windows.matches):
        firsts = row_steps.searchsorted(matched_steps)
        counts = row_steps.searchsorted(matched_steps, "right") - firsts
        places = positions_of(firsts + shifts, counts)
        named_events = steps.events_named_by(pattern.stages[number].test)[order]
        is_named: Booleans = np.logical_or.reduceat(named_events, first_events)
        stages[places] = number + 1
        is_matched[places] = is_named.take(rows[places])
    if windows.values is not None:
        is_matched &= piece_steps.row_values.take(piece_rows[rows]) == windows.values.take(match)

    sequences = steps.sequences_at(windows.matches[0])
    return pl.DataFrame(
        {
            "row": piece_rows.take(rows),
            "sequence": sequences.take(match),
            "occurrence": (places_among_equals(sequences) + 1).astype(np.uint32).take(match),
            "distance": step - step.clip(windows.matches[0][match], windows.matches[-1][match]),
            "stage": pl.Series(stages).set(pl.Series(stages == 0), None),
            "matched": is_matched,
        }
    )


def _check_rows(rows: int, events: pl.DataFrame) -> None:
    """Refuse a result that repeats so many rows that it would not fit in memory."""
    row_bytes = events.estimated_size() / max(len(events), 1) + 16 * events.width + 80
    is_large = rows > max(MAX_ROWS, MAX_COPIES * len(events))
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
