"""Feeds a frame of any size to a miner, a range of ids or of times at a time."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.codes import rank_rows
from polars_seqmine.events.encode import Contents, Encoding, encode
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.layout import Layout, warn_of_dropped
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams import jumps
from polars_seqmine.streams.id_order import is_quicker_to_sort, sequences_in_id_order
from polars_seqmine.streams.live import MARKS, cut
from polars_seqmine.streams.miner import MinerState
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.watched import WatchedIds
from polars_seqmine.tables.opening import open_table_with
from polars_seqmine.tables.ordered import key_ranges
from polars_seqmine.tables.source import event_batches

_WORKING_BYTES = 240  # for each event of a piece on a cluster


@dataclass
class _Update:
    """A miner in the course of one update, with what must be checked when the update ends."""

    miner: MinerState
    layout: Layout
    earlier_ids: WatchedIds | None = None  # those that must not come back
    remembers_ids: bool = False
    timelines: list[jumps.Timeline] = field(default_factory=list)

    def read(self, frame: pl.LazyFrame, context: Context) -> None:
        """Add all rows of a frame."""
        settings = self.miner.settings
        needs_times = settings.close_after is not None or settings.window is not None
        if not needs_times and not is_quicker_to_sort(frame, self.layout):
            runs = sequences_in_id_order(frame, self.layout, settings.limits, context)
            for sequences, ids in runs:
                self._watch(ids)
                self.miner = self.miner.with_sequences(sequences, pl.Series(), context)
            return
        dropped: Counter[str] = Counter()
        batches = event_batches(self.layout.select(frame), self.layout, dropped)
        keys = self.layout.id_columns if settings.close_after is None else ["time"]
        for events in key_ranges(batches, keys):
            self.add(events, context)
        warn_of_dropped(dropped)

    def add(self, events: pl.DataFrame, context: Context) -> None:
        """Add whole ids, or under close_after any events that are later than those just added."""
        if events.is_empty():
            return
        if self.miner.sessions is None:
            self._add_whole_ids(events, context)
        else:
            self._add_live_events(events, context)

    def finish(self, before: MinerState, refuses_jumps: bool) -> MinerState:
        """Check the update for jumps in time, warn of expired sequences, and return the miner."""
        if refuses_jumps and self.layout.until is None:
            held = before.ends() if before.settings.window and len(before.clock) else None
            jumps.check_update(before.clock, held, self.timelines, before.settings)
        if (start := self.miner.window_start()) is not None:
            expired = (int((part.sequences["last"] < start).sum()) for part in self.timelines)
            self.miner.warn_of_expired(sum(expired))
        return self.miner

    def _add_whole_ids(self, events: pl.DataFrame, context: Context) -> None:
        """Add each id's events as one sequence, and move the clock of a window on."""
        settings = self.miner.settings
        encoding = Encoding(settings.limits, in_id_order=True)
        if settings.window is None:
            piece = encode(self.layout, replace(encoding, keys=True), events, context)
            self._watch(piece.keys)
            self.miner = self.miner.with_sequences(piece.encoded, pl.Series(), context)
            return
        numbers, ids = rank_rows(events.select(self.layout.id_columns), context)
        self._watch(ids)
        events = events.drop(self.layout.id_columns).with_columns(id0=numbers)
        self.layout.check_ties(events, ["id0"])
        sequences = encode(Layout.of(events), encoding, events, context).encoded
        lasts = events.group_by("id0").agg(pl.col("time").max()).sort("id0")["time"]
        arrived = pl.DataFrame({"hash": hash_rows(ids, 0), "last": lasts})
        self.timelines.append(jumps.timeline_of(events["time"], arrived, settings))
        self.miner = self.miner.at(_latest(lasts)).with_sequences(sequences, lasts, context)

    def _add_live_events(self, events: pl.DataFrame, context: Context) -> None:
        """Add events to their sessions, and mine the sessions that have then ended."""
        miner = self.miner
        assert miner.sessions is not None
        sessions, reopened = miner.sessions.reopening(events)
        pending = cut(sessions.open, events.with_columns(**MARKS), sessions.gap)
        if "order" in events:
            real_events = pending.events.filter(~pl.col("partial"))
            self.layout.check_ties(real_events, ["session"])
        arrived = pending.sessions.filter(pl.col("new") > 0)
        self.timelines.append(jumps.timeline_of(events["time"], arrived, miner.settings))
        # Close by these events' latest time, not by the clock: more of a backfill may follow.
        latest = _latest(events["time"])
        sessions, ended = sessions.closing(pending, latest)
        watched = miner.watched.including(arrived["hash"].to_numpy())
        miner = replace(miner.with_reopened(reopened), sessions=sessions, watched=watched)
        self.miner = miner.at(latest).with_sessions(ended, context)

    def _watch(self, ids: pl.DataFrame) -> None:
        """Remember these ids, and refuse any that an earlier update had."""
        if not (self.remembers_ids and self.layout.ids):
            return
        hashes = hash_rows(ids, 0)
        in_order = np.sort(hashes)
        returning = in_order[self.earlier_ids.holds(in_order)] if self.earlier_ids else in_order[:0]
        if len(returning):
            example = ids.row(int(np.argmax(np.isin(hashes, returning))))
            raise InputValueError(
                Message(
                    "The id {} was seen before{}, so its events would be counted as two "
                    "sequences. Nothing was changed. Give all events of an id at once, or use a "
                    "miner with {close_after}. If a returning id does start a new sequence, say so "
                    "with {returning=}.",
                    ", ".join(map(repr, example)),
                    f" (one of at least {len(returning):,})" * (len(returning) > 1),
                    returning="new",
                )
            )
        self.miner = replace(self.miner, watched=self.miner.watched.including(in_order))


def updated(
    miner: MinerState, frame: pl.LazyFrame, layout: Layout, context: Context, ids_may_return: bool
) -> MinerState:
    """The miner that has also been given this frame."""
    selected = layout.select(frame)
    if _is_untyped_and_empty(selected, layout):
        return miner
    update = _Update(
        miner.expecting(layout.no_events(selected).schema),
        layout,
        earlier_ids=None if ids_may_return else miner.watched,
        remembers_ids=True,
    )
    update.read(frame, context)
    return update.finish(miner, refuses_jumps=True)


def with_ids_watched(miner: MinerState, frame: pl.LazyFrame, layout: Layout) -> MinerState:
    """The miner that remembers the ids of a frame which it has counted before."""
    watched = miner.watched
    if layout.ids and miner.sessions is None:
        for events in event_batches(layout.select(frame), layout, Counter()):
            watched = watched.including(hash_rows(events.select(layout.id_columns), 0))
    return replace(miner, watched=watched)


def mined_whole(
    settings: Settings, frame: pl.LazyFrame, layout: Layout, context: Context, client: Any
) -> MinerState:
    """A new miner that has been fed one whole table, on a cluster if there is a `client`.

    It will get no other table, so a jump in time is refused only under a window.
    """
    selected = layout.select(frame)
    miner = MinerState.blank(settings).expecting(layout.no_events(selected).schema)
    update = _Update(miner, layout)
    if client is None:
        update.read(frame, context)
    else:
        mine = partial(_mine_piece, miner, layout)
        with open_table_with(
            frame, layout, mine, context, working_bytes=_WORKING_BYTES, client=client
        ) as table:
            for piece in table.map(_fetch):
                update.miner = update.miner.plus(piece.miner, context)
                update.timelines += piece.timelines
    return update.finish(miner, refuses_jumps=settings.window is not None)


class _MinedPiece(NamedTuple):
    miner: MinerState
    timelines: list[jumps.Timeline]
    contents: Contents


def _mine_piece(
    blank: MinerState, layout: Layout, events: pl.DataFrame, context: Context
) -> _MinedPiece:
    """Feed one piece's events to a blank miner, on a worker."""
    update = _Update(blank, layout)
    update.add(events, context)
    contents = Contents(events["item"].clear(), pl.DataFrame(), np.zeros(1, np.int64))
    return _MinedPiece(update.miner, update.timelines, contents)


def _fetch(piece: _MinedPiece, _: Context) -> _MinedPiece:
    return piece


def _is_untyped_and_empty(selected: pl.LazyFrame, layout: Layout) -> bool:
    """Whether this is a frame like `pl.DataFrame(schema=names)`, which must not fix the types."""
    return pl.Null in layout.dtypes and layout.events(selected.collect()).is_empty()


def _latest(times: pl.Series) -> pl.Series:
    return times.to_frame("time").select(pl.col("time").max()).to_series()
