"""A miner's state as one `MinerState` for each period of its window.

A sequence belongs to the period of its last event. Each period keeps SS-BE's guarantee for its own
sequences, and bounds add up, so any set of periods keeps it too. A miner with no window has the one
period None.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import reduce
from typing import Self, TypeAlias

import polars as pl

from polars_seqmine.errors import GuaranteeWarning, InputValueError, Message, warn
from polars_seqmine.io.state import Tables
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams.batches import MinerState
from polars_seqmine.streams.settings import Settings

Period: TypeAlias = int | float | None  # its start, as the time column holds it


@dataclass
class Periods:
    settings: Settings
    label_dtype: pl.DataType
    clock: pl.Series  # under a window, the latest time seen; otherwise empty
    states: dict[Period, MinerState] = field(default_factory=dict)
    arrived: Counter[Period] = field(default_factory=Counter)  # sequences, since it was loaded

    @classmethod
    def from_tables(cls, tables: Tables, settings: Settings, label_dtype: pl.DataType) -> Self:
        if settings.window is None:
            return cls(
                settings,
                label_dtype,
                pl.Series(),
                {None: MinerState.from_tables(tables, label_dtype)},
            )
        periods = cls(
            settings, label_dtype, tables["clock"]["time"] if "clock" in tables else pl.Series()
        )
        for number, start in enumerate(
            tables["periods"]["start"].to_physical() if "periods" in tables else ()
        ):
            own = {
                name.partition("/")[2]: table
                for name, table in tables.items()
                if name.startswith(f"{number}/")
            }
            periods.states[start] = MinerState.from_tables(own, label_dtype)
        return periods

    def tables(self) -> Tables:
        if self.settings.window is None:
            return self.states[None].tables()
        tables = {"clock": self.clock.to_frame("time"), "periods": self.starts().to_frame("start")}
        for number, start in enumerate(self._in_order()):
            tables |= {f"{number}/{name}": own for name, own in self.states[start].tables().items()}
        return tables

    def starts(self) -> pl.Series:
        """Those of the periods that have sequences, in order."""
        physical = pl.Series(self._in_order(), dtype=self.clock.to_physical().dtype)
        return physical.cast(self.clock.dtype)

    def each(self) -> list[MinerState]:
        return [self.states[start] for start in self._in_order()]

    def whole(self) -> MinerState:
        nothing = MinerState.from_tables({}, self.label_dtype)
        return reduce(MinerState.joined, self.each() or [nothing])

    def advance(self, times: pl.Series) -> None:
        """Move the clock on to the latest of these, and drop the periods that leave the window."""
        if self.settings.window is None or not len(times):
            return
        self.settings.window.check_times(times)
        self.clock = pl.concat([self.clock.cast(times.dtype), times.top_k(1)]).top_k(1)
        self.states = {start: own for start, own in self.states.items() if self._keeps(start)}

    def add(
        self, events: pl.DataFrame, timed: bool, context: Context, digests: bool = True
    ) -> None:
        """Take in whole sequences, none of which is later than the clock.

        If they have a column `is_new`, only a sequence with such an event has just `arrived`.
        """
        parts: dict[Period, pl.DataFrame] = {None: events}
        if (window := self.settings.window) is not None:
            ids = events.select("^id[0-9]+$").columns
            starts = window.starts(events.select(pl.col("time").max().over(ids)).to_series())
            split = events.with_columns(period=starts.to_physical()).partition_by(
                "period", as_dict=True
            )
            parts = {start: own for (start,), own in split.items()}
            for start, own in parts.items():
                self.arrived[start] += (own.filter("is_new") if "is_new" in own else own).n_unique(
                    ids
                )
        for start, own in parts.items():
            if self._keeps(start):
                state = MinerState.of_events(own, timed, self.settings, context)
                state = self.states[start].joined(state) if start in self.states else state
                self.states[start] = state.digested(self.settings, context) if digests else state

    def merge(self, other: Self, context: Context) -> None:
        self.advance(other.clock)
        for start, theirs in other.states.items():
            self.arrived[start] += theirs.tree.sequences + len(theirs.buffer)
            if self._keeps(start):
                ours = self.states.get(start)
                self.states[start] = ours.merged(theirs, self.settings, context) if ours else theirs
        self.arrived.update(
            {start: n for start, n in other.arrived.items() if start not in other.states}
        )

    def check_move_from(self, clock: pl.Series) -> None:
        """Refuse to have left an earlier clock's whole window behind, and warn of losses."""
        if (window := self.settings.window) is None or not len(self.clock):
            return
        # A window of one period can only move on by dropping itself.
        if len(clock) and window.starts(clock)[0] < window.first_start(self.clock, least=2)[0]:
            raise InputValueError(
                Message(
                    "The time {} is more than {keep=} after the latest one so far, {}, so the "
                    "whole "
                    "window would be dropped. Nothing was changed. If that time is wrong, leave it "
                    "out. If not, take the days between in smaller steps, or start a new miner.",
                    self.clock[0],
                    clock[0],
                    keep=window.keep,
                )
            )
        if old := sum(size for start, size in self.arrived.items() if not self._keeps(start)):
            message = Message(
                "{:,} sequences ended before {}, and are too old to count under {keep=}. The "
                "latest "
                "time seen is {}.",
                old,
                window.first_start(self.clock)[0],
                self.clock[0],
                keep=window.keep,
            )
            warn(message, GuaranteeWarning)

    def _in_order(self) -> list[Period]:
        return sorted(self.states, key=lambda start: start or 0)

    def _keeps(self, start: Period) -> bool:
        if start is None or self.settings.window is None:
            return True
        return bool(start >= self.settings.window.first_start(self.clock).to_physical()[0])
