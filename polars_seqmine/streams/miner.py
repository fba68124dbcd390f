"""Feeds and merges stream miners. A miner is some named tables, which docs/states.md lists."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import GuaranteeWarning, InputTypeError, Message, warn
from polars_seqmine.events.encode import Contents
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.io.state import Tables
from polars_seqmine.kernels.jit import UInt64s
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.rows import SmallestHashes
from polars_seqmine.streams.periods import Periods
from polars_seqmine.streams.report import Report, report
from polars_seqmine.streams.sessions import as_sequences, count_late, split_sessions
from polars_seqmine.streams.settings import Settings
from polars_seqmine.tables.cutting import Needs
from polars_seqmine.tables.opening import Source
from polars_seqmine.tables.ordered import key_ranges
from polars_seqmine.tables.source import event_batches
from polars_seqmine.tables.table import EventTable

_WATCHED_IDS = 1_024
_WORKING_BYTES = 240  # for each event of a piece


def updated(
    tables: Tables, settings: Settings, frame: pl.LazyFrame, layout: Layout, context: Context
) -> Tables:
    """The tables of a miner that has also been given this frame."""
    dropped: Counter[str] = Counter()
    source = layout.select(frame)
    empty = layout.no_events(source)
    if layout.label_dtype == pl.Null and layout.events(source.collect()).is_empty():
        return tables  # an untyped frame must not fix the types
    gap = settings.close_after.at_most(layout.time_dtype) if settings.close_after else None
    # Only events that are held must keep all their types.
    held = empty.select("item", *["time"] * bool(settings.window)) if gap is None else empty
    _check_types(tables, held)
    held, ids = tables.get("open", held).with_columns(is_new=False), SmallestHashes(_WATCHED_IDS)
    periods, late = Periods.from_tables(tables, settings, layout.label_dtype), 0
    clock = periods.clock

    keys = layout.id_columns if gap is None else ["time"]
    for events in key_ranges(event_batches(source, layout, dropped), keys):
        if layout.ids:
            ids.add(hash_rows(events.select(layout.id_columns), 0))
        periods.advance(events["time"].drop_nulls())
        if gap is not None:
            events = events.with_columns(is_new=True)
            late += count_late(held, events, gap)
            events, held = split_sessions(pl.concat([held, events]), gap)
        periods.add(events, layout.timed, context)
        context.report(0, f"{sum(own.tree.sequences for own in periods.each()):,} sequences")

    periods.check_move_from(clock)
    warn_of_dropped(dropped)
    if late:
        message = Message(
            "{:,} events came more than {close_after} behind the latest time seen, {}. They were "
            "counted, but apart from any earlier events of their sequences.",
            late,
            str(held["time"].max()),
        )
        warn(message, GuaranteeWarning)
    advice = Message("Give each id's events in one frame, or set {close_after}.")
    watched = _watch(tables, ids.sorted(), advice if gap is None else None)
    return periods.tables() | {"open": held.drop("is_new"), "watched": watched}


def merged(tables: Tables, settings: Settings, other: Tables, context: Context) -> Tables:
    """The tables of a miner that has seen what two others have."""
    if "open" not in tables or "open" not in other:
        return other | tables
    _check_types(tables, other["open"])
    dtype = tables["open"].schema["item"]
    ours, theirs = (Periods.from_tables(side, settings, dtype) for side in (tables, other))
    clock = ours.clock
    ours.merge(theirs, context)
    ours.check_move_from(clock)
    watched = _watch(tables, other["watched"]["hash"].to_numpy(), "Shard a stream by id.")
    return ours.tables() | {"open": pl.concat([tables["open"], other["open"]]), "watched": watched}


def result(tables: Tables, settings: Settings, wanted: Report, context: Context) -> pl.DataFrame:
    """The answer for every sequence so far, also those that are still open."""
    dtype = tables["open"].schema["item"] if "open" in tables else pl.Null()
    periods = Periods.from_tables(tables, settings, dtype)
    if settings.close_after is not None and "open" in tables:
        periods.add(_whole_sequences(settings, tables["open"]), True, context, digests=False)
    return report(periods, wanted, context)


def mine_pieces(source: Source, settings: Settings, wanted: Report) -> pl.DataFrame:
    """The answer of a miner for each piece of a table, merged."""

    def merge_all(table: EventTable[_MinedPiece]) -> pl.DataFrame:
        each = table.map(_periods_of)
        whole = next(each)
        for periods in each:
            whole.merge(periods, table.context)
        whole.check_move_from(whole.clock)
        return report(whole, wanted, table.context)

    miner = partial(_mine_piece, source.layout.timed, settings)
    return source.run_encoded(merge_all, miner, Needs(source.layout, _WORKING_BYTES))


class _MinedPiece(NamedTuple):
    periods: Periods
    contents: Contents


def _mine_piece(
    timed: bool, settings: Settings, events: pl.DataFrame, context: Context
) -> _MinedPiece:
    periods = Periods.from_tables({}, settings, events.schema["item"])
    periods.advance(events["time"].drop_nulls())
    periods.add(_whole_sequences(settings, events), timed, context)
    return _MinedPiece(
        periods, Contents(events["item"].clear(), pl.DataFrame(), np.zeros(1, np.int64))
    )


def _periods_of(piece: _MinedPiece, _: Context) -> Periods:
    return piece.periods


def _whole_sequences(settings: Settings, events: pl.DataFrame) -> pl.DataFrame:
    """The events with an id for each sequence, as if no more of their ids were to come."""
    if settings.close_after is None:
        return events
    return as_sequences(events, settings.close_after.at_most(events.schema["time"]))


def _check_types(tables: Tables, events: pl.DataFrame) -> None:
    for name, dtype in tables.get("open", events).schema.items():
        if events.schema[name] != dtype:
            raise InputTypeError(
                f"The miner has seen {name.rstrip('0123456789')} as {dtype}, but here it is "
                f"{events.schema[name]}. Cast it to match."
            )


def _watch(tables: Tables, arrived: UInt64s, advice: str | None) -> pl.DataFrame:
    """The ids with the smallest hashes are a sample of all. Given advice, warn if one is back."""
    before = tables["watched"]["hash"].to_numpy() if "watched" in tables else arrived[:0]
    if advice and len(np.intersect1d(before, arrived)):
        message = Message(
            "Some ids were seen before, and now count as new sequences, so patterns that span the "
            "two are missed. {}",
            advice,
        )
        warn(message, GuaranteeWarning)
    both = SmallestHashes(_WATCHED_IDS)
    both.add(np.concatenate([before, arrived]))
    return pl.DataFrame({"hash": both.sorted()})
