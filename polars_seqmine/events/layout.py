"""Brings every form of input to one table of events.

That table has a row per event, with the columns `id0`, `id1`, …, `time` and `item`, and `order`
and `time_end` where given. A null `item` is an empty basket or sequence. The columns `by0`, `by1`,
… of groups come first, if there are any, and a null in them is a value like any other. Then there
may be conditions `holds0`, …, columns `carried0`, … that only travel along, and the input's `row`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from polars_seqmine.errors import (
    Advice,
    Argument,
    DroppedRowsWarning,
    InputTypeError,
    InputValueError,
    Message,
    warn,
)
from polars_seqmine.events.columns import (
    Column,
    Columns,
    Field,
    check_label,
    check_order,
    check_time,
    check_time_of_day,
    find,
    find_keys,
    inner_dtype,
    missing_values,
)
from polars_seqmine.events.times import Gap, TimeLimits

DEFAULT_ORDER = "event_order"  # a column of this name breaks ties, unless `order` names another


@dataclass(frozen=True)
class Layout:
    """Which columns of a frame hold its events."""

    ids: tuple[Field, ...]  # none: each row is a sequence
    time: Field | None  # None: the order of the rows, or of a sequence's steps
    order: Field | None
    item: Field
    label_dtype: pl.DataType
    time_end: Field | None = None
    by: tuple[Field, ...] = ()
    conditions: tuple[Field, ...] = ()
    carried: tuple[Field, ...] = ()
    numbers_rows: bool = False  # whether events have the column `row`
    since: pl.Series | None = None  # one time, of the time column's type. Earlier rows are left out
    until: pl.Series | None = None  # likewise for later rows

    @classmethod
    def of(cls, events: pl.DataFrame) -> "Layout":
        """The layout of a frame that is a table of events already, and has no groups."""
        frame = events.lazy()
        ids = find_keys(frame, "id", events.select("^id[0-9]+$").columns)
        time = find(frame, "time", "time")
        item = find(frame, "item", "item")
        return cls(ids, time, None, item, item.dtype)

    @property
    def by_columns(self) -> list[str]:
        return _names("by", self.by)

    @property
    def id_columns(self) -> list[str]:
        return _names("id", self.ids) or ["id0"]

    @property
    def key_columns(self) -> list[str]:
        """The columns that together tell sequences apart."""
        return [*self.by_columns, *self.id_columns]

    @property
    def condition_columns(self) -> list[str]:
        return _names("holds", self.conditions)

    @property
    def carried_columns(self) -> list[str]:
        return _names("carried", self.carried)

    @property
    def timed(self) -> bool:
        return self.time is not None

    @property
    def time_dtype(self) -> pl.DataType:
        return pl.Int64() if self.time is None else inner_dtype(self.time.dtype) or self.time.dtype

    @property
    def dtypes(self) -> tuple[pl.DataType, pl.DataType]:
        """The types of an item and of a time."""
        return self.label_dtype, self.time_dtype

    def check_gaps(self, gaps: Sequence[Gap]) -> None:
        """Refuse gaps that do not fit the time column."""
        for gap in gaps:
            if self.time is None and not self.ids:
                raise InputValueError(
                    Message(
                        "{} needs the steps' times. Pass {times=} a list column such as "
                        "sequences() makes, or use {max_skip}.",
                        Argument(gap.name),
                    )
                )
            gap.check(self.time_dtype)

    def check_limits(self, limits: TimeLimits) -> None:
        """As `check_gaps`, and refuse limits that leave no room for a next step."""
        self.check_gaps(limits.gaps)
        if limits.min_gap and limits.max_gap and limits.min_gap.size > limits.max_gap.size:
            raise InputValueError(
                Message(
                    "{min_gap=} is more than {max_gap=}, so no step could follow another.",
                    min_gap=limits.min_gap.plain,
                    max_gap=limits.max_gap.plain,
                )
            )

    def select(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        """The columns that are needed, under their names in the table of events."""
        return frame.select(**{name: field.expr for name, field in self._fields().items()})

    def numbered(self, selected: pl.DataFrame, first_row: int = 0) -> pl.DataFrame:
        """Rows that `select` gave, with the row's number as `row`, or for a missing id or time."""
        uses = {"id0": not self.ids, "time": self.ids and not self.timed, "row": self.numbers_rows}
        if not any(uses.values()):
            return selected
        rows = pl.int_range(first_row, first_row + len(selected), dtype=pl.Int64, eager=True)
        return selected.hstack([rows.alias(name) for name, is_used in uses.items() if is_used])

    def flatten(self, numbered: pl.DataFrame, dropped: Counter[str]) -> pl.DataFrame:
        """The table of events for rows that `numbered` gave.

        Rows with a missing value are left out, and counted in `dropped` by the user's column.
        """
        if self.ids:
            numbered = self.within_ends(numbered)
        missing = missing_rows(numbered, self._required(), dropped)
        table = numbered if missing is None else numbered.filter(~missing)
        if self.order and self.order.dtype.is_float():
            table = table.with_columns(pl.col("order").fill_nan(None))
        if not self.ids:
            table = self.within_ends(self._explode_steps(table, dropped))
        if inner_dtype(table.schema["item"]) is None:
            return table
        return self._explode_items(table, dropped)

    def within_ends(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows without those whose `time` is before `since` or after `until`."""
        if self.since is not None:
            rows = rows.filter((rows["time"] >= self.since).fill_null(True))
        if self.until is not None:
            times = rows["time"].fill_nan(None) if self.time_dtype.is_float() else rows["time"]
            rows = rows.filter((times <= self.until).fill_null(True))
        return rows

    def events(self, selected: pl.DataFrame) -> pl.DataFrame:
        """The table of events for all that `select` gave, with a warning if any is dropped."""
        dropped: Counter[str] = Counter()
        events = self.flatten(self.numbered(selected), dropped)
        self.check_ties(events, self.key_columns)
        warn_of_dropped(dropped)
        return events

    def check_ties(self, events: pl.DataFrame, key_columns: list[str]) -> None:
        """Refuse events with no `order` at a time when other events of their id have one."""
        if self.order is None or not events["order"].has_nulls():
            return
        moments = events.lazy().select(*key_columns, "time", is_null=pl.col("order").is_null())
        ordered = moments.filter(~pl.col("is_null"))
        moment = [*key_columns, "time"]
        tied = moments.filter("is_null").join(ordered, moment, "semi", nulls_equal=True)
        time = tied.select(pl.col("time").min()).collect().item()
        if time is not None:
            raise InputValueError(
                Message(
                    "At {}, an id has events with a value in the {order} column {!r} and events "
                    "without, so their order is not known. Fill in the missing values{}, or leave "
                    "out those rows.",
                    str(time),
                    self.order.name,
                    Advice(
                        f", as with pl.col({self.order.name!r}).fill_null(0)", sql=" with coalesce"
                    ),
                )
            )

    def recorded_times(self, numbered: pl.DataFrame) -> pl.Series:
        """The times of all rows between the ends, whether or not they have an id and an item."""
        times = numbered["time"]
        if not self.ids:
            times = times.explode(empty_as_null=False)
        times = times.drop_nans() if times.dtype.is_float() else times
        times = times.drop_nulls() if times.has_nulls() else times
        return self.within_ends(times.to_frame()).to_series()

    def read(self, frame: pl.LazyFrame) -> pl.DataFrame:
        """The table of events for the whole of the user's frame."""
        return self.events(self.select(frame).collect())

    def no_events(self, selected: pl.LazyFrame) -> pl.DataFrame:
        """An empty table of events, with the right columns."""
        return self.events(selected.collect_schema().to_frame())

    def with_times(self, events: pl.DataFrame) -> pl.DataFrame:
        """The events with a `time` that gaps can measure: without times, steps are 1 apart."""
        if self.time is not None:
            return events
        step = pl.when(pl.col("item").is_not_null()).then("time").rank("dense").cast(pl.Int64) - 1
        return events.with_columns(time=step.over(self.key_columns))

    def _required(self) -> dict[str, Field]:
        """The columns in which an event needs a value, by their names in the table of events."""
        named = dict(zip(self.id_columns, self.ids, strict=False)) | {
            "time": self.time,
            "time_end": self.time_end,
            "item": self.item,
        }
        return {name: field for name, field in named.items() if field is not None}

    def _fields(self) -> dict[str, Field]:
        return {
            **dict(zip(self.by_columns, self.by, strict=True)),
            **self._required(),
            **({"order": self.order} if self.order else {}),
            **dict(zip(self.condition_columns, self.conditions, strict=True)),
            **dict(zip(self.carried_columns, self.carried, strict=True)),
        }

    def _explode_steps(self, table: pl.DataFrame, dropped: Counter[str]) -> pl.DataFrame:
        """Turn a row for each sequence into a row for each step."""
        table = table.with_columns(_as_list(table, "item"))
        positions = pl.int_ranges(pl.col("item").list.len(), dtype=pl.Int64)
        if self.time is None:
            return self._explode_items(table.with_columns(time=positions), dropped, "time")
        table = table.with_columns(_as_list(table, "time"), order=positions)
        self._check_times(table, self.time)
        return self._explode_items(table, dropped, "time", "order")

    def _check_times(self, table: pl.DataFrame, times: Field) -> None:
        time = pl.element()
        falls = (time < time.shift()).fill_null(False) | time.is_null()
        faults = {
            "one time for each step": pl.col("time").list.len() != pl.col("item").list.len(),
            "times that never fall and are never null or NaN": pl.col("time")
            .list.eval(falls | time.is_nan() if self.time_dtype.is_float() else falls)
            .list.any(),
        }
        for needs, fault in faults.items():
            if len(faulty := table.filter(fault)):
                raise InputValueError(
                    f"times column {times.name!r} must hold {needs}, but has "
                    f"{faulty['time'][0].to_list()} beside {faulty['item'][0].to_list()}."
                )

    def _explode_items(
        self, table: pl.DataFrame, dropped: Counter[str], *alongside: str
    ) -> pl.DataFrame:
        """Take one level of lists off `item`. Nulls in lists go; an empty list leaves a null."""
        table = table.with_columns(_as_list(table, "item"))
        filled = table.with_columns(filled=pl.col("item").list.len().fill_null(0) > 0)
        table = filled.explode("item", *alongside, empty_as_null=True, keep_nulls=True)
        null = pl.col("filled") & pl.col("item").is_null()
        if nulls := table.select(null.sum()).item():
            dropped[self.item.name] += nulls
            table = table.filter(~null)
        if self.conditions:  # an empty basket is no step, and so meets none
            table = table.with_columns(pl.col(self.condition_columns) & pl.col("filled"))
        return table.drop("filled")


def event_layout(
    frame: pl.LazyFrame,
    id: Columns,
    time: Column | None,
    item: Column,
    order: Column | None,
    time_end: Column | None = None,
) -> Layout:
    """The layout of a frame with a row per event or basket."""
    ids = find_keys(frame, "id", id)
    time_field = None if time is None else find_time(frame, time, ids)
    check_order(time, order)
    if order is None and time is not None and DEFAULT_ORDER in frame.collect_schema():
        order = DEFAULT_ORDER
    order_field = None if order is None else find_keys(frame, "order", [order])[0]
    item_field = find(frame, "item", item)
    label_dtype = inner_dtype(item_field.dtype) or item_field.dtype
    check_label("item", item_field, label_dtype)
    end_field = None if time_end is None else find(frame, "time_end", time_end)
    if end_field is not None and (time_field is None or end_field.dtype != time_field.dtype):
        raise InputTypeError(
            f"time_end column {end_field.name!r} is {end_field.dtype}, but time is "
            f"{time_field and time_field.dtype}. Give both the same type."
        )
    return Layout(ids, time_field, order_field, item_field, label_dtype, end_field)


def find_time(frame: pl.LazyFrame, time: Column, ids: Sequence[Field]) -> Field:
    """The checked time column. `ids` are the columns that tell sequences apart."""
    field = find(frame, "time", time)
    check_time("time", field, field.dtype)
    check_time_of_day(frame, field, ids)
    return field


def sequence_layout(frame: pl.LazyFrame, sequence: Column, times: Column | None) -> Layout:
    """The layout of a frame with a row per sequence."""
    steps = find(frame, "sequence", sequence)
    step_dtype = _element_dtype("sequence", steps)
    label_dtype = inner_dtype(step_dtype) or step_dtype
    check_label("sequence", steps, label_dtype)
    times_field = None if times is None else find(frame, "times", times)
    if times_field is not None:
        check_time("times", times_field, _element_dtype("times", times_field))
    return Layout((), times_field, None, steps, label_dtype)


def missing_rows(
    table: pl.DataFrame, fields: dict[str, Field], dropped: Counter[str]
) -> pl.Series | None:
    """The rows that lack a value in one of these columns, if any do. They are counted too."""
    masks = {
        name: mask
        for name, field in fields.items()
        if (mask := missing_values(table[name], field.is_id)) is not None
    }
    counts = {fields[name].name: int(mask.sum()) for name, mask in masks.items()}
    if not any(counts.values()):
        return None
    dropped.update(counts)
    return pl.select(pl.any_horizontal(masks.values())).to_series()


def warn_of_dropped(dropped: Counter[str]) -> None:
    """Give one warning for all missing values, if there were any."""
    if +dropped:
        counts = ", ".join(f"{count:,} in {name!r}" for name, count in (+dropped).items())
        warn(f"Dropped the events with missing values: {counts}.", DroppedRowsWarning)


def _names(prefix: str, fields: Sequence[Field]) -> list[str]:
    return [f"{prefix}{number}" for number in range(len(fields))]


def _element_dtype(argument: str, field: Field) -> pl.DataType:
    dtype = inner_dtype(field.dtype)
    if dtype is None:
        raise InputTypeError(
            Message(
                "{} column {!r} is {}, not a list. For a table with a row per event, pass {id}, "
                "{time} and {item} instead.",
                argument,
                field.name,
                field.dtype,
            )
        )
    return dtype


def _as_list(table: pl.DataFrame, name: str) -> pl.Expr:
    return pl.col(name).arr.to_list() if table.schema[name] == pl.Array else pl.col(name)
