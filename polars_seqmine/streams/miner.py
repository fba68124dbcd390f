"""All that a stream miner knows. It never changes: each step gives a new `MinerState`.

So a call that fails or is interrupted leaves its caller with the miner as it was.

A sequence belongs to the period of its last event. Each period keeps the paper's guarantee for its
sequences, and bounds add up, so any set of periods keeps it too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from polars_seqmine.errors import GuaranteeWarning, InputTypeError, InputValueError, Message, warn
from polars_seqmine.events.columns import is_text
from polars_seqmine.events.encode import Encoded, Encoding, encode
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import Ticks
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams import jumps
from polars_seqmine.streams.batches import Batches
from polars_seqmine.streams.live import ID_COLUMNS, Cut, Reopened, Sessions
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.sliding_window import PeriodStart, as_ticks, as_times
from polars_seqmine.streams.watched import WATCHED_IDS, WATCHED_LIVE_IDS, WatchedIds


class Doubt(NamedTuple):
    """How late events have made a period's counted sequences differ from the true sessions."""

    surplus: int = 0  # counted sequences that turned out to be parts of longer sessions
    partial: int = 0  # true sessions that were counted without some of their events
    # As many more of each may lie in this period or an earlier one, among forgotten sessions.
    unknown: int = 0

    def plus(self, other: Self) -> Self:
        return type(self)(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True)
class MinerState:
    settings: Settings
    watched: WatchedIds
    types: Mapping[str, pl.DataType] = field(default_factory=dict)  # of its table of events
    clock: pl.Series = field(default_factory=pl.Series)  # the latest time, if it follows one
    periods: Mapping[PeriodStart, Batches] = field(default_factory=dict)
    doubts: Mapping[PeriodStart, Doubt] = field(default_factory=dict)
    sessions: Sessions | None = None  # under close_after, once the types are known

    @classmethod
    def blank(cls, settings: Settings) -> Self:
        return cls(settings, WatchedIds(WATCHED_LIVE_IDS if settings.close_after else WATCHED_IDS))

    @property
    def label_dtype(self) -> pl.DataType:
        return self.types.get("item", pl.Null())

    @property
    def sequences(self) -> int:
        """The number of sequences that were counted, which leaves out the open sessions."""
        return sum(batches.sequences for batches in self.periods.values())

    @property
    def nodes(self) -> int:
        return sum(len(batches.tree) for batches in self.periods.values())

    def window_start(self) -> pl.Series | None:
        """The start of the first period that is kept, if there is a window by now."""
        window = self.settings.window
        return window.first_start(self.clock) if window and len(self.clock) else None

    def ends(self) -> pl.DataFrame:
        """How many `sequences` of a window have each `last` time, as far as periods tell."""
        open_ids = len(self.sessions.open.select(ID_COLUMNS).unique()) if self.sessions else 0
        counts = [batches.sequences for batches in self.periods.values()]
        lasts = pl.concat([self.starts_of(list(self.periods)), self.clock.alias("")])
        sequences = pl.Series([*counts, open_ids][: len(lasts)], dtype=pl.Int64)
        return pl.DataFrame({"last": lasts, "sequences": sequences})

    def starts_of(self, periods: list[PeriodStart]) -> pl.Series:
        """The starts of these periods, as times."""
        physical = pl.Series(periods, dtype=self.clock.to_physical().dtype)
        return physical.cast(self.clock.dtype)

    def ordered_periods(self) -> list[PeriodStart]:
        return sorted(self.periods, key=lambda start: start or 0)

    def expecting(self, types: Mapping[str, pl.DataType]) -> Self:
        """The miner for events of these types, or an error if its events so far had others."""
        for name, dtype in self.types.items():
            if not self._allows_type_change(name, dtype, types.get(name, dtype)):
                raise self._type_change_error(name.rstrip("0123456789"), dtype, types[name])
        if self.types:
            return replace(self, types={**types, **self.types})
        sessions = None
        if self.settings.close_after is not None:
            gap = self.settings.close_after.at_most(types["time"])
            sessions = Sessions.empty(pl.DataFrame(schema=types), gap)
        clock = pl.Series(dtype=types["time"])
        return replace(self, types=dict(types), clock=clock, sessions=sessions)

    def at(self, time: pl.Series) -> Self:
        """With the clock moved on to this one time, and without the periods that then expire."""
        if not len(time) or (len(self.clock) and (time <= self.clock)[0]):
            return self
        if self.settings.window and time.dtype.is_float() and not time.is_finite()[0]:
            raise InputValueError(Message("Under {keep}, no time may be infinite."))
        return replace(self, clock=time)._without_expired()

    def with_sequences(
        self, sequences: Encoded, lasts: pl.Series, context: Context, mines: bool = True
    ) -> Self:
        """With more whole sequences. Under a window, `lasts` has the last time of each."""
        parts: dict[PeriodStart, Encoded] = {None: sequences}
        if (first := self._first_period()) is not None:
            starts = self._periods_of(lasts).to_frame("start").with_row_index()
            kept = starts.filter(starts["start"] >= first).group_by("start").agg("index")
            parts = {
                start: sequences.gathered(places.to_numpy().astype(np.int64))
                for start, places in zip(kept["start"], kept["index"], strict=True)
            }
        periods = dict(self.periods)
        for start, part in parts.items():
            earlier = [periods[start]] if start in periods else []
            batches = Batches.joined([*earlier, Batches.unmined(part)])
            periods[start] = batches.mined(self.settings, context) if mines else batches
        return replace(self, periods=periods)

    def with_sessions(self, ended: Cut, context: Context, mines: bool = True) -> Self:
        """With sessions that have ended counted as sequences."""
        if not len(ended.sessions):
            return self
        events = ended.events.drop("edge", "partial").rename({"session": "id0"})
        encoding = Encoding(self.settings.limits, in_id_order=True)
        sequences = encode(Layout.of(events), encoding, events, context).encoded
        lasts = ended.sessions["last"]
        miner = self.with_sequences(sequences, lasts, context, mines)
        return miner._doubting(lasts.filter(ended.sessions["partial"]), Doubt(partial=1))

    def with_reopened(self, reopened: Reopened) -> Self:
        """With the doubts that follow from reopening mined sessions."""
        lasts = reopened.known["last"]
        miner = self._doubting(lasts, Doubt(surplus=1))
        miner = miner._doubting(lasts.filter(reopened.known["partial"]), Doubt(partial=-1))
        if reopened.most_forgotten and self.sessions is not None:
            ticks = pl.Series([self.sessions.forgotten_until], dtype=as_ticks(self.clock).dtype)
            horizon = as_times(ticks, self.clock.dtype)
            miner = miner._doubting(horizon, Doubt(unknown=reopened.most_forgotten))
        return miner

    def merged(self, other: Self, context: Context, ids_may_return: bool = False) -> Self:
        """The miner that has seen what both have, or an error if their bounds would not add up."""
        if not other.types:
            return self
        miner = self.expecting(other.types)
        if self.sessions is not None or not ids_may_return:
            self._check_no_shared_ids(other)
        other_is_small = (
            len(other.watched.sorted()) == 1 or other.sequences * 1_000 < self.sequences
        )
        if self.settings.window and len(self.clock) and not other_is_small:
            ends = pl.concat([self.ends(), other.ends()])
            other_is_small = len(jumps.ruinous_jumps(self.clock, ends, self.settings)) > 0
        jumps.check_merge(self.clock, other.clock, other_is_small, self.settings)
        miner = miner.plus(other, context)
        lost = other.periods.keys() - miner.periods.keys()
        miner.warn_of_expired(sum(other.periods[start].sequences for start in lost))
        return miner

    def plus(self, other: Self, context: Context) -> Self:
        """As `merged`, with no checks, for a miner of other ids of the same table."""
        periods = dict(self.periods)
        for start, theirs in other.periods.items():
            ours = periods.get(start)
            periods[start] = ours.merged(theirs, self.settings, context) if ours else theirs
        doubts = dict(self.doubts)
        for start, doubt in other.doubts.items():
            doubts[start] = doubts.get(start, Doubt()).plus(doubt)
        sessions = self.sessions
        if sessions is not None and other.sessions is not None:
            sessions = sessions.merged(other.sessions)
        watched = self.watched.including(other.watched.sorted())
        both = replace(self, watched=watched, periods=periods, doubts=doubts, sessions=sessions)
        return both.at(other.clock)._without_expired()

    def warn_of_expired(self, sequences: int) -> None:
        """Warn that this many sequences ended before the window starts, and are not counted."""
        start = self.window_start()
        if sequences and start is not None and self.settings.window is not None:
            message = Message(
                "{:,} sequences ended before {}, and are too old to count under {keep=}. The "
                "latest time seen is {}.",
                sequences,
                start[0],
                self.clock[0],
                keep=self.settings.window.keep,
            )
            warn(message, GuaranteeWarning)

    def _allows_type_change(self, name: str, seen: pl.DataType, new: pl.DataType) -> bool:
        """Whether a column may change from the type `seen` to the type `new`.

        Whatever the miner holds must keep its type.
        """
        if seen == new:
            return True
        if name == "item" or self.settings.close_after is not None:
            return False
        if name.startswith("id"):  # of which only hashes are held
            return (seen.is_integer() and new.is_integer()) or (is_text(seen) and is_text(new))
        return name != "time" or self.settings.window is None

    def _type_change_error(self, role: str, held: pl.DataType, new: pl.DataType) -> InputTypeError:
        """The error for a column whose type has changed, with a way out where there is one."""
        other_way = ""
        if role == "id" and held.is_integer() and is_text(new):
            other_way = Message(
                " A nightly job can go on with text: if none of these ids came before, run it "
                "once with --returning new."
            )
        elif held == pl.Datetime and getattr(new, "time_zone", None) == "UTC":
            other_way = Message(
                " To pass over a Z in a text file, spell it out, as in {time_format=}.",
                time_format="%Y-%m-%dT%H:%M:%S%.fZ",
            )
        return InputTypeError(
            Message(
                "The miner has seen {} as {}, but here it is {}. Nothing was changed. Cast the "
                "new rows to match, or write their file again with that type.{}",
                role,
                held,
                new,
                other_way,
            )
        )

    def _check_no_shared_ids(self, other: Self) -> None:
        """Refuse to merge miners that have both seen some id, as far as their hashes tell."""
        is_shared = bool(self.watched.holds(other.watched.sorted()).any())
        if self.sessions is not None and other.sessions is not None:
            is_shared |= self.sessions.hashes().is_in(other.sessions.hashes().implode()).any()
        if is_shared:
            as_new = Message(", or pass {returning=} if they are new sequences", returning="new")
            raise InputValueError(
                Message(
                    "Cannot merge: both miners have seen some ids, so patterns that span the two "
                    "would be missed. Shard a stream by id{}.",
                    "" if self.settings.close_after else as_new,
                )
            )

    def _first_period(self) -> Ticks | None:
        start = self.window_start()
        return None if start is None else start.to_physical()[0]

    def _periods_of(self, times: pl.Series) -> pl.Series:
        if self.settings.window is None:
            return pl.repeat(None, len(times), eager=True)
        return self.settings.window.starts(times).to_physical()

    def _doubting(self, times: pl.Series, doubt: Doubt) -> Self:
        """With a doubt added once for each of these times, to the period of that time."""
        if not len(times):
            return self
        doubts = dict(self.doubts)
        for start, count in self._periods_of(times).value_counts().iter_rows():
            added = Doubt._make(count * number for number in doubt)
            doubts[start] = doubts.get(start, Doubt()).plus(added)
        return replace(self, doubts=doubts)._without_expired()

    def _without_expired(self) -> Self:
        """Drop the periods, doubts and closed sessions that lie before the window."""
        first = self._first_period()
        if first is None:
            return self

        def is_kept(start: PeriodStart) -> bool:
            return start is None or start >= first

        return replace(
            self,
            periods={start: part for start, part in self.periods.items() if is_kept(start)},
            doubts={start: doubt for start, doubt in self.doubts.items() if is_kept(start)},
            sessions=self.sessions and self.sessions.forgetting_before(first),
        )
