"""Cuts a live stream's events into sessions, at each id's silences, and takes in late events.

A session stays *open*, with its events held, until the clock is two gaps past its last event. Then
it is mined, and only its id and its first and last time are kept. So an event that is up to one gap
behind the clock always finds its session open.

A later event may belong to a session that was mined. Counts cannot be taken back, so that session
is *reopened*: what was mined of it becomes surplus, and two rows without an item mark its first and
last time among the open events. The session that results has the right extent, but is *partial*:
some of its events are not known any more. `answer.py` widens the bounds for both.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from polars_seqmine.events.codes import gathered, inverse, rank_rows, sort_keys, take
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.sessions import opens_session
from polars_seqmine.events.times import Ticks
from polars_seqmine.streams.sliding_window import as_ticks

ID_COLUMNS = "^id[0-9]+$"
REMEMBERED_SESSIONS = 1_000_000
_MOST_CHUNKS = 64

# What an open event has beyond a table of events. `edge` is 1 on the row that marks the first time
# of a reopened session, and −1 on the row for its last time.
MARKS = {"edge": pl.lit(0, pl.Int8), "partial": pl.lit(False)}


class Cut(NamedTuple):
    """Events, cut into sessions.

    Sessions are numbered by their last time, then by id. So a stream in time order gives them in
    the same order, wherever it is cut into frames.
    """

    events: pl.DataFrame  # with `session` in place of the ids
    ids: pl.DataFrame  # the id columns of each session
    # For each session: the `hash` of its id, its `first` and `last` time, whether it is `partial`,
    # and how many of its events are `new`.
    sessions: pl.DataFrame


class Reopened(NamedTuple):
    """The mined sessions that late events belong to."""

    known: pl.DataFrame  # rows of `Sessions.closed`
    most_forgotten: int  # the most sessions that they can belong to among the forgotten ones


@dataclass(frozen=True)
class Sessions:
    gap: Ticks
    open: pl.DataFrame  # events, with the columns of `MARKS`
    closed: pl.DataFrame  # `hash`, `first`, `last` and `partial` of mined sessions, by `last`
    forgotten_until: Ticks | None = None  # no session that `closed` has lost ends after this

    @classmethod
    def empty(cls, no_events: pl.DataFrame, gap: Ticks) -> Self:
        time_dtype = no_events.schema["time"]
        closed = {
            "hash": pl.UInt64(),
            "first": time_dtype,
            "last": time_dtype,
            "partial": pl.Boolean(),
        }
        return cls(gap, no_events.with_columns(**MARKS), pl.DataFrame(schema=closed))

    def reopening(self, events: pl.DataFrame) -> tuple[Self, Reopened]:
        """Reopen the mined sessions that some new events belong to. The events are not added."""
        marks, is_reopened = self._marks_of_closed(events)
        suspects = self._near(events, self.forgotten_until).with_columns(**MARKS)
        if not len(marks) and not len(suspects):
            return self, Reopened(self.closed.clear(), 0)
        most_forgotten = 0
        if len(suspects):
            # Sessions are over a gap apart, so n events within gaps of each other reach n + 1.
            most_forgotten = len(suspects) + len(cut(suspects.clear(), suspects, self.gap).sessions)
        reopened = replace(
            self,
            open=_stacked(self.open, marks, _as_marks(suspects, pl.col("time"), edge=0)),
            closed=self.closed.filter(~is_reopened),
        )
        return reopened, Reopened(self.closed.filter(is_reopened), most_forgotten)

    def closing(self, pending: Cut, clock: pl.Series) -> tuple[Self, Cut]:
        """Close the sessions that are two gaps behind the clock, and hold the others open."""
        silences = as_ticks(clock) - as_ticks(pending.sessions["last"])
        ended = len(silences) - int(_at_most(silences, 2 * self.gap).sum())
        has_ended = pending.events["session"] < ended
        held = pending.events.filter(~has_ended)
        held = take(pending.ids, held["session"].to_numpy()).hstack(held.drop("session"))
        sessions = pending.sessions.head(ended)
        after = replace(self, open=held)._remembering(sessions.select(self.closed.columns))
        return after, Cut(pending.events.filter(has_ended), pending.ids.head(ended), sessions)

    def forgetting_before(self, start: Ticks) -> Self:
        """Without the closed sessions that ended before `start`."""
        lasts = self.closed["last"].to_physical()
        return self._forgetting(bisect_left(lasts, start))

    def forgetting_all(self) -> Self:
        return self._forgetting(len(self.closed))

    def merged(self, other: Self) -> Self:
        """The open and the remembered sessions of two miners together."""
        horizons = [side.forgotten_until for side in (self, other)]
        horizon = max((ticks for ticks in horizons if ticks is not None), default=None)
        both = replace(self, open=_stacked(self.open, other.open), forgotten_until=horizon)
        return both._remembering(other.closed)

    def hashes(self) -> pl.Series:
        """The hashes of the ids that have an open or a remembered session."""
        held = pl.Series("hash", hash_rows(self.open.select(ID_COLUMNS), 0))
        return pl.concat([self.closed["hash"], held])

    def _marks_of_closed(self, events: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
        """Find the closed sessions that events belong to: their marks, and a mask of `closed`."""
        latest = self.closed["last"].to_physical()[-1] if len(self.closed) else None
        late = self._near(events, latest).with_columns(**MARKS)
        if not len(late):
            return late, pl.Series([False])
        one_per_id = late.with_columns(hash=hash_rows(late.select(ID_COLUMNS), 0)).unique("hash")
        closed = self.closed.select("hash", "first", "last").with_row_index("place")
        of_late_ids = closed.join(one_per_id, on="hash", maintain_order="left")
        marks = pl.concat(
            [
                _as_marks(of_late_ids, pl.col("first"), edge=1),
                _as_marks(of_late_ids, pl.col("last"), edge=-1),
            ]
        ).drop("hash", "first", "last")
        together = cut(marks, late, self.gap)
        has_late_event = gathered(together.sessions["new"], together.events["session"].to_numpy())
        places = together.events["place"].filter(has_late_event > 0).drop_nulls().implode()
        reached = pl.col("place").is_in(places)
        return marks.filter(reached).drop("place"), closed.select(reached).to_series()

    def _near(self, events: pl.DataFrame, end: Ticks | None) -> pl.DataFrame:
        """The events that are not over a gap after `end`."""
        if end is None or not len(events):
            return events.clear()

        def is_near(times: pl.Series) -> pl.Series:
            ticks = as_ticks(times)
            return _at_most(ticks - pl.Series([end], dtype=ticks.dtype), self.gap)

        earliest = events.select(pl.col("time").min()).to_series()
        return events.filter(is_near(events["time"])) if is_near(earliest)[0] else events.clear()

    def _remembering(self, sessions: pl.DataFrame) -> Self:
        """With more closed sessions, which are in order of their last times."""
        if not len(sessions):
            return self
        closed = pl.concat([self.closed, sessions], rechunk=False)
        if len(self.closed) and (sessions["last"].head(1) < self.closed["last"].tail(1))[0]:
            closed = closed.sort("last", maintain_order=True)
        elif closed.n_chunks() > _MOST_CHUNKS:
            closed = closed.rechunk()
        return replace(self, closed=closed)._forgetting(len(closed) - REMEMBERED_SESSIONS)

    def _forgetting(self, count: int) -> Self:
        """Without the `count` closed sessions that ended first."""
        if count <= 0:
            return self
        last = self.closed["last"].to_physical()[count - 1]
        horizon = last if self.forgotten_until is None else max(last, self.forgotten_until)
        return replace(self, closed=self.closed[count:], forgotten_until=horizon)


def cut(held: pl.DataFrame, new: pl.DataFrame, gap: Ticks) -> Cut:
    """Cut held and new events into sessions. Both have the columns of `MARKS`."""
    events = _stacked(held.with_columns(new=False), new.with_columns(new=True))
    id_codes, distinct_ids = rank_rows(events.select(ID_COLUMNS))
    events = events.drop(ID_COLUMNS).with_columns(id=id_codes).sort("id", "time")
    opens = opens_session(pl.col("time"), events.schema["time"], gap, pl.col("id"))
    if held["edge"].cast(pl.Boolean).any():
        # Between the two marks of a reopened session, the events that are gone left no silence.
        opens &= pl.col("edge").cum_sum().shift(fill_value=0) == 0
    firsts = np.flatnonzero(events.select(opens).to_series().to_numpy())
    sizes = np.diff(firsts, append=len(events))
    lasts = firsts + sizes - 1
    order = np.argsort(sort_keys(gathered(events["time"], lasts)), kind="stable")

    def total(column: str) -> pl.Series:
        return pl.Series(np.add.reduceat(events[column].to_numpy(), firsts, dtype=np.int64)[order])

    session_ids = events["id"].to_numpy()[firsts[order]]
    sessions = pl.DataFrame(
        {
            "hash": hash_rows(distinct_ids, 0)[session_ids],
            "first": gathered(events["time"], firsts[order]),
            "last": gathered(events["time"], lasts[order]),
            "partial": total("partial") > 0,
            "new": total("new"),
        }
    )
    numbered = events.drop("id", "new").with_columns(
        session=inverse(order.astype(np.uint32)).repeat(sizes)
    )
    return Cut(numbered, take(distinct_ids, session_ids), sessions)


def _as_marks(events: pl.DataFrame, time: pl.Expr, edge: int) -> pl.DataFrame:
    """Rows with these events' ids and no item, which make their sessions partial."""
    no_item = pl.lit(None, events.schema["item"])
    return events.with_columns(time=time, item=no_item, edge=pl.lit(edge, pl.Int8), partial=True)


def _at_most(differences: pl.Series, gap: Ticks) -> pl.Series:
    """Whether each difference of times is within the gap. Infinity less itself counts as zero."""
    if differences.dtype.is_float():
        differences = differences.fill_nan(0)
    return differences <= pl.Series([gap], dtype=differences.dtype)


def _stacked(*events: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(events, how="diagonal")
