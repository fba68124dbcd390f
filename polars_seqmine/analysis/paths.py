"""The runs of consecutive steps that ids take, and how many take each."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.events.codes import number_rows, take
from polars_seqmine.events.decode import as_bytes, decode, from_bytes, offsets_of, positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.times import as_spans
from polars_seqmine.events.windows import elapsed
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, UInt32s
from polars_seqmine.matching.checks import prepare
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import find
from polars_seqmine.matching.pattern import Pattern
from polars_seqmine.matching.steps import PieceSteps, Steps
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.quantiles import Lists, group_rows, quantiles
from polars_seqmine.tables.table import EventTable

# A path is written as *words*: its item codes, with this flag on each item that joins the step of
# the item before. As bytes, the words of two paths sort as the paths do.
_JOINS = np.uint32(2**31)


@dataclass(frozen=True)
class PathQuery:
    """The checked options of `paths`."""

    anchors: GivenPatterns  # the pattern of `start` if there is one, then that of `stop`
    has_start: bool
    has_stop: bool
    max_steps: int | None
    collapse: bool


class _Shown(NamedTuple):
    """The part of each run that its path shows."""

    steps: Int64s  # of all runs, end to end. The first of some collapsed steps stands for them all
    sizes: Int64s  # by run: how many of `steps` it has
    firsts: Int64s  # by run: the first step that the path covers
    lasts: Int64s  # by run: the last step that it covers
    is_cut: Booleans  # by run: whether `max_steps` left steps out


def find_paths(query: PathQuery, time_dtype: pl.DataType, table: EventTable[Piece]) -> pl.DataFrame:
    """Count the ids that take each path, and the median time that it takes them."""
    query = replace(query, anchors=prepare(query.anchors, table))
    times = table.transform(partial(_times_by_path, query), table.group_codes, table.item_codes)
    rows = quantiles(times, median_time=0.5)
    rows = rows.sort("group", "size", "path", "cut", descending=[False, True, False, False])
    words, path_offsets = from_bytes(rows["path"])
    step_offsets = _step_offsets(words)
    figures = rows.select(
        path=decode(
            table.labels, words & ~_JOINS, step_offsets, step_offsets.searchsorted(path_offsets)
        ),
        cut="cut",
        count="size",
        support=pl.col("size") / pl.col("size").sum().over("group"),
        median_time=as_spans(rows["median_time"], time_dtype),
    )
    return take(table.groups, rows["group"].to_numpy()).hstack(figures)


def _times_by_path(
    query: PathQuery, group_codes: UInt32s, item_codes: Int32s, piece: Piece, context: Context
) -> Lists:
    """For each group and path in a piece, the time that each of its ids takes on it."""
    groups = np.repeat(group_codes, piece.contents.group_sizes)
    piece_steps = PieceSteps(query.anchors, piece)

    def describe(chunk: range) -> pl.DataFrame:
        steps = piece_steps.whole(chunk)
        firsts, lasts = _path_bounds(query, steps, piece_steps.split(steps))
        has_run = firsts <= lasts
        words = _words(piece.encoded.between(chunk.start, chunk.stop).tokens, item_codes)
        step_offsets = _step_offsets(words)
        shown = _shown(query, words, step_offsets, firsts[has_run], lasts[has_run])
        return pl.DataFrame(
            {
                "group": groups[chunk.start : chunk.stop][has_run],
                "path": _paths(words, step_offsets, shown),
                "cut": shown.is_cut,
                "time": elapsed(steps.times, shown.firsts, shown.lasts),
            }
        )

    runs = pl.concat(context.map(describe, piece_steps.chunks()))
    keys, offsets, rows = group_rows(runs.drop("time"), context)
    return Lists(keys, offsets, runs["time"].to_numpy().take(rows))


def _path_bounds(query: PathQuery, steps: Steps, by_value: Steps) -> tuple[Int64s, Int64s]:
    """The first and last step of each id's run. An id without a run has its first after its last.

    `by_value` has the same steps as the anchors see them, which under `same` is split by value.
    """
    bounds = steps.sequences.searchsorted(np.arange(len(steps.chunk) + 1, dtype=np.uint32))
    firsts = bounds[:-1]
    lasts = bounds[1:] - 1
    if query.has_start:
        start = _anchor_matches(query.anchors[0], steps, by_value)
        firsts = _earliest(steps, start.ends)
    if query.has_stop:
        stop = _anchor_matches(query.anchors[len(query.anchors) - 1], steps, by_value)
        ends = stop.ends
        if query.has_start:
            opens_run = start.ends == firsts[steps.sequences[start.ends]]
            is_after = stop.starts > firsts[steps.sequences[stop.starts]]
            ends = ends[is_after & np.isin(stop.histories, start.histories[opens_run])]
        lasts = _earliest(steps, ends)
        lasts[lasts == len(steps)] = -1
    return firsts, lasts


class _AnchorMatches(NamedTuple):
    starts: Int64s  # among the steps of whole ids
    ends: Int64s
    histories: UInt32s  # equal for the matches of one id, and under `same` of one value


def _anchor_matches(pattern: Pattern, steps: Steps, by_value: Steps) -> _AnchorMatches:
    """All minimal matches of `start` or `stop`, located among the steps of whole ids."""
    matches = find(by_value, pattern, "all")
    starts, ends = steps.tokens.searchsorted(by_value.tokens[matches])
    return _AnchorMatches(starts, ends, by_value.history_starts[matches[0]])


def _earliest(steps: Steps, candidates: Int64s) -> Int64s:
    """Each id's first step among some candidates, or the number of steps if it has none."""
    earliest = np.full(len(steps.chunk), len(steps))
    np.minimum.at(earliest, steps.sequences[candidates], candidates)
    return earliest


def _words(tokens: Int32s, item_codes: Int32s) -> UInt32s:
    """The word of each token that is an item, and neither `END` nor the name of a condition."""
    tokens = tokens[(tokens != END) & (tokens >> ITEM_SHIFT < len(item_codes))]
    joins = (~tokens & NEW_STEP).astype(np.uint32)
    return item_codes.take(tokens >> ITEM_SHIFT).astype(np.uint32) | joins * _JOINS


def _step_offsets(words: UInt32s) -> Int64s:
    return np.append(np.flatnonzero(words < _JOINS), len(words))


def _shown(
    query: PathQuery, words: UInt32s, step_offsets: Int64s, firsts: Int64s, lasts: Int64s
) -> _Shown:
    """Apply `collapse` and `max_steps` to the runs from `firsts` to `lasts`."""
    sizes = lasts - firsts + 1
    steps = positions_of(firsts, sizes)
    if query.collapse and len(steps):
        contents = words
        if len(step_offsets) <= len(words):  # some step has several items
            contents, _ = number_rows(as_bytes(words, step_offsets).to_frame())
        run_starts = offsets_of(sizes)[:-1]
        differs = contents[steps] != contents[steps - 1]
        differs[run_starts] = True
        steps = steps[differs]
        sizes = np.add.reduceat(differs, run_starts, dtype=np.int64)
    if query.max_steps is None:
        return _Shown(steps, sizes, firsts, lasts, np.zeros(len(sizes), np.bool_))

    kept = np.minimum(sizes, min(query.max_steps, len(steps)))
    is_cut = kept < sizes
    places = offsets_of(sizes)[:-1]  # of each run's first kept step, in `steps`
    if query.has_stop and not query.has_start:
        places += sizes - kept
        firsts = steps[places]
    else:
        first_left_out = steps.take(places + kept, mode="clip")
        lasts = np.where(is_cut, first_left_out - 1, lasts)
    return _Shown(steps[positions_of(places, kept)], kept, firsts, lasts, is_cut)


def _paths(words: UInt32s, step_offsets: Int64s, shown: _Shown) -> pl.Series:
    """Each run's path, as the bytes of its words."""
    chosen = shown.steps
    path_offsets = offsets_of(shown.sizes)
    if len(step_offsets) <= len(words):  # some step has several items
        step_sizes = np.diff(step_offsets)[shown.steps]
        chosen = positions_of(step_offsets[shown.steps], step_sizes)
        path_offsets = offsets_of(step_sizes)[path_offsets]
    return as_bytes(words.take(chosen), path_offsets)
