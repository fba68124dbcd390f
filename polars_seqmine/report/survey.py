"""The report's table: how to ask it questions, and its size, its times and a sample of it.

Nothing here holds the whole table. The operations work in pieces, and the census in batches.
"""

import math
import shlex
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from polars_seqmine.api.journeys import paths, transitions
from polars_seqmine.api.sampling import sample
from polars_seqmine.events.layout import Layout, event_layout
from polars_seqmine.events.recording import Recording
from polars_seqmine.plot.sankey import Flow, count_flow
from polars_seqmine.tables.source import event_batches

MIN_IDS = 5  # the report shows nothing that fewer ids do
MOST_COHORTS = 20
_PATH_STEPS = 5
SAMPLE_ROWS = 2_000_000
VISIT_GAP = timedelta(minutes=30)  # a longer silence ends a visit
_NAMED_PATHS = 30  # the Sankey diagram can name the steps of this many paths
_MOST_BARS = 100  # in the chart of events over time


class CalendarUnit(NamedTuple):
    """A unit of the calendar."""

    every: str  # as `dt.truncate` takes it
    name: str
    length: timedelta  # about


_UNITS = [
    CalendarUnit("1s", "second", timedelta(seconds=1)),
    CalendarUnit("10s", "10 seconds", timedelta(seconds=10)),
    CalendarUnit("1m", "minute", timedelta(minutes=1)),
    CalendarUnit("10m", "10 minutes", timedelta(minutes=10)),
    CalendarUnit("1h", "hour", timedelta(hours=1)),
    CalendarUnit("1d", "day", timedelta(days=1)),
    CalendarUnit("1w", "week", timedelta(weeks=1)),
    CalendarUnit("1mo", "month", timedelta(days=30.4)),
    CalendarUnit("1q", "quarter", timedelta(days=91.3)),
    CalendarUnit("1y", "year", timedelta(days=365.2)),
]


class Journeys(NamedTuple):
    """What is kept of the result of `paths`, which may have a row for every id."""

    flow: Flow
    common: pl.DataFrame  # the paths of `MIN_IDS` ids or more


class Census(NamedTuple):
    """Exact counts of the whole table. Items and bars of fewer than `MIN_IDS` ids are left out."""

    events: int
    distinct_items: int
    dropped: Counter[str]  # the missing values of each column
    items: pl.DataFrame  # `item` and `events`, the commonest first
    bars: pl.DataFrame  # `time` and `events`, in order
    span: pl.Series  # the earliest and the latest time


@dataclass
class Survey:
    """A table of events, and the facts about it that several parts of the report use."""

    frame: pl.LazyFrame
    columns: Mapping[str, Any]  # the arguments id, time, item and order
    ends: Mapping[str, Any]  # the arguments since and until, if they were given
    memory_limit: int | str
    input_words: Sequence[str]  # the files and flags with which a command reads the same table
    commands: list[str] = field(default_factory=list)  # that give the results asked for so far

    def __post_init__(self) -> None:
        """Leave out the rows beyond the ends, also for the operations that know none."""
        recording = Recording.parse(self.layout, self.ends.get("since"), self.ends.get("until"))
        bounds = recording.applied_to(self.layout)
        if self.layout.time is not None:
            time = self.layout.time.expr
            if bounds.since is not None:
                self.frame = self.frame.remove(time < pl.lit(bounds.since).first())
            if bounds.until is not None:
                self.frame = self.frame.remove(time > pl.lit(bounds.until).first())

    def ask(
        self, operation: Callable[..., Any], flags: Sequence[str], *arguments: str, **options: Any
    ) -> pl.DataFrame:
        """Run an operation on the whole table. `flags` say the same to its command."""
        self.note_command(operation.__name__, flags)
        plan = operation(
            self.frame, *arguments, **self.columns, **options, memory_limit=self.memory_limit
        )
        result: pl.DataFrame = plan.collect()
        return result

    def follow(
        self, operation: Callable[..., Any], flags: Sequence[str], pattern: str, **options: Any
    ) -> pl.DataFrame:
        """As `ask`, for an operation that takes a pattern, and so needs the ends of the data."""
        end_flags = [word for name, end in self.ends.items() for word in (f"--{name}", str(end))]
        return self.ask(operation, [*flags, *end_flags], pattern, **self.ends, **options)

    def note_command(self, operation: str, flags: Sequence[str]) -> None:
        """Record the command line that gives a result, for the end of the report."""
        name = operation.replace("_", "-")
        self.commands.append(shlex.join(["seqmine", name, *self.input_words, *flags]))

    @cached_property
    def layout(self) -> Layout:
        return event_layout(self.frame, **self.columns)

    @property
    def has_dates(self) -> bool:
        return self.layout.time_dtype in (pl.Date, pl.Datetime)

    @cached_property
    def journeys(self) -> Journeys:
        """The first steps of every id: added up for the Sankey diagram, and the common paths."""
        flags = ["--max-steps", str(_PATH_STEPS), "--collapse"]
        every_path = self.ask(paths, flags, max_steps=_PATH_STEPS, collapse=True)
        flow = count_flow(every_path, _NAMED_PATHS, _PATH_STEPS, "start", MIN_IDS)
        return Journeys(flow, every_path.filter(pl.col("count") >= MIN_IDS))

    @cached_property
    def transitions(self) -> pl.DataFrame:
        return self.ask(transitions, ["--min-count", str(MIN_IDS)], min_count=MIN_IDS)

    @property
    def ids(self) -> int:
        return self.journeys.flow.ids

    @cached_property
    def sample_ids(self) -> int:
        """How many ids the sample has: all, or as many as have about `SAMPLE_ROWS` rows."""
        rows: int = self.frame.select(pl.len()).collect(engine="streaming").item()
        return min(self.ids, math.ceil(self.ids * SAMPLE_ROWS / max(rows, 1)))

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The events of a uniform sample of the ids, under the names of `Layout`."""
        rows = self.layout.select(self.frame)
        if self.sample_ids < self.ids:
            rows = sample(rows, id=self.layout.id_columns, n=self.sample_ids)
        return self.layout.with_times(self.layout.events(rows.collect()))

    @cached_property
    def bulk(self) -> tuple[Any, Any]:
        """The times between which nearly all events lie, which a stray date does not move."""
        times = self.sample["time"].sort()
        return times[len(times) // 1_000], times[-1 - len(times) // 1_000]

    def period(self, most: int, shortest: str = "1s") -> CalendarUnit:
        """The shortest unit of the calendar that cuts the bulk of the times into at most `most`."""
        first, last = self.bulk
        shortest = "1d" if self.layout.time_dtype == pl.Date else shortest
        allowed = _UNITS[[unit.every for unit in _UNITS].index(shortest) :]
        return next((unit for unit in allowed if last - first <= most * unit.length), allowed[-1])

    @cached_property
    def bar_size(self) -> CalendarUnit | float | None:
        """The time that one bar of events spans, unless times are neither dates nor numbers."""
        if self.has_dates:
            return self.period(_MOST_BARS)
        if not self.layout.timed or not self.layout.time_dtype.is_numeric():
            return None
        least = float(self.bulk[1] - self.bulk[0]) / _MOST_BARS
        if not 0 < least < math.inf:
            return None
        power = 10.0 ** math.floor(math.log10(least))
        size = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        return max(size, 1) if self.layout.time_dtype.is_integer() else size

    @cached_property
    def census(self) -> Census:
        """Count the events by item and by bar of time, in one pass over the table."""
        time = pl.col("time")
        if isinstance(self.bar_size, CalendarUnit):
            bar = time.dt.truncate(self.bar_size.every)
        elif self.bar_size:
            bar = (time.cast(pl.Float64) / self.bar_size).floor() * self.bar_size
        else:
            bar = pl.lit(0)
        dropped = Counter[str]()
        items = _ValueCounts("item")
        bars = _ValueCounts("time")
        spans = []
        for batch in event_batches(self.layout.select(self.frame), self.layout, dropped):
            batch = batch.drop_nulls("item").with_columns(
                id=pl.struct(self.layout.id_columns).hash()
            )
            items.add(batch)
            bars.add(batch.with_columns(time=bar))
            spans.append(batch.select(time.min().append(time.max())))
        return Census(
            events=int(items.total()["events"].sum()),
            distinct_items=len(items.total()),
            dropped=+dropped,
            items=items.shown().sort("events", "item", descending=[True, False]),
            bars=bars.shown().sort("time"),
            span=pl.concat(spans).select(time.min().append(time.max())).to_series(),
        )

    @cached_property
    def typical_id(self) -> dict[str, Any]:
        """For a table with dates: the medians of an id's `steps`, `visits` and `lifetime`."""
        time = pl.col("time")
        each_id = self.sample.group_by(self.layout.id_columns).agg(
            steps=time.n_unique(),
            visits=(time.sort().diff() > VISIT_GAP).sum() + 1,
            lifetime=time.max() - time.min(),
        )
        return each_id.select(pl.col("steps", "visits", "lifetime").median()).row(0, named=True)

    @property
    def ids_are_many_visits(self) -> bool:
        """Whether ids are clearly no single journeys, so that their first steps say nothing.

        The typical id then has several visits of several steps, or is active all through the table.
        """
        if not self.has_dates:
            return False
        steps, visits, lifetime = self.typical_id.values()
        first, last = self.bulk
        return bool(
            (visits >= 3 and steps >= 3 * visits) or (visits >= 5 and lifetime > (last - first) / 2)
        )


class _ValueCounts:
    """Counts the events of each value of a column, and keeps up to `MIN_IDS` of the value's ids."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._parts: list[pl.DataFrame] = []

    def add(self, batch: pl.DataFrame) -> None:
        some_ids = pl.col("id").unique().head(MIN_IDS)
        self._parts.append(
            batch.group_by(self._column).agg(some_ids, events=pl.len().cast(pl.Int64))
        )
        if sum(map(len, self._parts)) > 2 * len(self._parts[0]):
            self.total()

    def total(self) -> pl.DataFrame:
        """Add up the batches so far, to a row for each value."""
        if len(self._parts) > 1:
            some_ids = pl.col("id").list.explode(empty_as_null=False).unique().head(MIN_IDS)
            self._parts = [
                pl.concat(self._parts).group_by(self._column).agg(some_ids, pl.sum("events"))
            ]
        return self._parts[0]

    def shown(self) -> pl.DataFrame:
        """The counts of the values that at least `MIN_IDS` ids have."""
        return self.total().filter(pl.col("id").list.len() == MIN_IDS).drop("id")
