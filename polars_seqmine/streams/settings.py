"""The checked settings of a stream miner."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.layout import Layout, event_layout, sequence_layout
from polars_seqmine.events.recording import Recording
from polars_seqmine.events.times import Gap, TimeLimits
from polars_seqmine.streams.sliding_window import Window


@dataclass(frozen=True)
class Settings:
    """SS-BE has `prune_every`, and may have a `window`. SS-MB has `max_nodes`."""

    min_support: float
    error: float
    batch_size: int
    batch_support: float
    max_length: int | None
    limits: TimeLimits
    close_after: Gap | None
    prune_every: int | None = None
    max_nodes: int | None = None
    window: Window | None = None

    @property
    def kind(self) -> str:
        """The miner's name in a saved state."""
        return "SSBE" if self.max_nodes is None else "SSMB"

    def check_has_times(self, has_time_column: bool) -> None:
        if self.close_after is not None and not has_time_column:
            raise InputValueError(
                Message("{close_after} needs a table of events with a time column.")
            )
        if self.window is not None and not has_time_column:
            raise InputValueError(Message("{keep} needs a table of events with a time column."))

    def checked_layout(self, layout: Layout, until: object) -> Layout:
        """The layout that ends at `until`, or an error if its times do not fit these settings."""
        self.check_has_times(layout.timed and bool(layout.ids))
        layout.check_limits(self.limits)
        layout.check_gaps([self.close_after] if self.close_after else [])
        if self.window is not None:
            self.window.check_type(layout.time_dtype)
        return Recording.parse(layout, None, until).applied_to(layout)

    def as_arguments(self) -> dict[str, object]:
        """The constructor's arguments as plain values, with the defaults that applied."""
        arguments = {
            "min_support": self.min_support,
            "error": self.error,
            "batch_size": self.batch_size,
            "max_length": self.max_length,
            **vars(self.limits),
            "close_after": self.close_after,
        }
        if self.max_nodes is None:
            arguments["batch_support"] = self.batch_support
            arguments["prune_every"] = self.prune_every
            arguments["keep"] = self.window and self.window.keep
            arguments["period"] = self.window and self.window.period
        else:
            arguments["max_nodes"] = self.max_nodes
        return {
            name: value.plain if isinstance(value, Gap) else value
            for name, value in arguments.items()
        }


class Report(NamedTuple):
    """Which result is wanted."""

    published: bool  # whether the paper's rule says which patterns are listed
    by_period: bool

    @classmethod
    def parse(cls, report: str, by_period: bool, settings: Settings) -> Self:
        if by_period and settings.window is None:
            raise InputValueError(
                Message("{by_period} needs a window: SS-BE with {keep} and {period}.")
            )
        return cls(report == "published", by_period)


@dataclass(frozen=True)
class ColumnNames:
    """The columns that a miner reads. They are saved with it, and so are no expressions."""

    id: list[str]
    time: str | None
    item: str
    order: str | None
    sequence: str | None
    times: str | None

    def layout(self, frame: pl.LazyFrame) -> Layout:
        if self.sequence is not None:
            return sequence_layout(frame, self.sequence, self.times)
        return event_layout(frame, self.id, self.time, self.item, self.order)
