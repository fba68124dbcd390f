"""Brings every form of input to one table of events.

That table has a row per event, with the columns `id0`, `id1`, …, `time` and `item`, and `order`
and `time_end` where given. A null `item` is an empty basket or sequence. The columns `by0`, `by1`,
… of groups come first, if there are any, and a null in them is a value like any other.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.columns import (
    Column,
    Columns,
    Field,
    check_free,
    check_label,
    check_order,
    check_time,
    find,
    find_keys,
    inner_dtype,
)
from polars_seqmine.events.missing import missing_rows, warn_of_dropped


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

    def grouped(self, frame: pl.LazyFrame, by: Columns | None, reserved: Sequence[str]) -> "Layout":
        """With the columns whose values cut the frame into tables of their own."""
        fields = [] if by is None else find_keys(frame, "by", by)
        check_free(fields, reserved)
        return replace(self, by=tuple(fields))

    @property
    def by_columns(self) -> list[str]:
        return [f"by{number}" for number in range(len(self.by))]

    @property
    def by_names(self) -> dict[str, str]:
        """The user's name for each of `by_columns`."""
        return {ours: field.name for ours, field in zip(self.by_columns, self.by, strict=True)}

    def with_groups(self, schema: pl.Schema) -> pl.Schema:
        return pl.Schema({field.name: field.dtype for field in self.by} | schema)

    def groups(self, events: pl.DataFrame) -> tuple[pl.DataFrame, list[int]]:
        """The groups in order, under the user's names, and the number of ids in each."""
        ids = events.select(*self.by_columns, *self.id_columns).unique()
        groups = ids.group_by(self.by_columns).len().sort(self.by_columns)
        return groups.drop("len").rename(self.by_names), groups["len"].to_list()

    @property
    def id_columns(self) -> list[str]:
        return [f"id{number}" for number in range(max(len(self.ids), 1))]

    @property
    def id_names(self) -> dict[str, str]:
        """The user's name for each of `id_columns`."""
        return {ours: field.name for ours, field in zip(self.id_columns, self.ids, strict=False)}

    @property
    def fields(self) -> dict[str, Field]:
        """The user's columns, by their names in the table of events."""
        others = {
            "time": self.time,
            "time_end": self.time_end,
            "order": self.order,
            "item": self.item,
        }
        named = dict(zip(self.id_columns, self.ids, strict=False)) | others
        return {name: field for name, field in named.items() if field is not None}

    @property
    def timed(self) -> bool:
        return self.time is not None

    @property
    def time_dtype(self) -> pl.DataType:
        return pl.Int64() if self.time is None else inner_dtype(self.time.dtype) or self.time.dtype

    def select(self, frame: pl.LazyFrame) -> pl.LazyFrame:
        """The columns that are needed, and no others, under our names."""
        fields = dict(zip(self.by_columns, self.by, strict=True)) | self.fields
        return frame.select(**{name: field.expr for name, field in fields.items()})

    def events(self, selected: pl.DataFrame) -> pl.DataFrame:
        """The table of events for what `select` gave, with a warning if anything was dropped."""
        dropped: Counter[str] = Counter()
        events = self.flatten(selected, dropped)
        warn_of_dropped(dropped)
        return events

    def no_events(self, selected: pl.LazyFrame) -> pl.DataFrame:
        """An empty table of events, with the right columns."""
        return self.flatten(selected.collect_schema().to_frame(), Counter())

    def with_times(self, events: pl.DataFrame) -> pl.DataFrame:
        """For work that measures gaps: without times, an id's steps are 1 apart."""
        if self.time is not None:
            return events
        step = pl.when(pl.col("item").is_not_null()).then("time").rank("dense").cast(pl.Int64) - 1
        return events.with_columns(time=step.over(*self.by_columns, *self.id_columns))

    def flatten(
        self, selected: pl.DataFrame, dropped: Counter[str], first_row: int = 0
    ) -> pl.DataFrame:
        """As `events`, for a batch that starts at `first_row`. It adds to `dropped`, unwarned."""
        missing = missing_rows(selected, self.fields, dropped)
        row = pl.int_range(first_row, first_row + len(selected), dtype=pl.Int64)
        table = selected
        if not self.ids:
            table = table.with_columns(id0=row)
        elif self.time is None:
            table = table.with_columns(time=row)
        if missing is not None:
            table = table.filter(~missing)
        if not self.ids:
            table = self._explode_steps(table, dropped)
        if inner_dtype(table.schema["item"]) is None:
            return table
        return self._explode_items(table, dropped)

    def _explode_steps(self, table: pl.DataFrame, dropped: Counter[str]) -> pl.DataFrame:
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
    time_field = None if time is None else find(frame, "time", time)
    if time_field is not None:
        check_time("time", time_field, time_field.dtype)
    check_order(time, order)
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
    return Layout(tuple(ids), time_field, order_field, item_field, label_dtype, end_field)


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


def any_layout(
    frame: pl.LazyFrame,
    id: Columns,
    time: Column | None,
    item: Column,
    order: Column | None,
    sequence: Column | None,
    times: Column | None,
) -> Layout:
    """The layout for the column arguments that every pattern miner takes."""
    if sequence is None:
        if times is not None:
            raise InputValueError("times goes with sequence. For a table of events, pass time.")
        return event_layout(frame, id, time, item, order)
    for argument, column in {"time": time, "item": item, "order": order}.items():
        if column is not None and not (isinstance(column, str) and column == argument != "order"):
            raise InputValueError(
                f"{argument} is for a table of events. With sequence, leave it out; "
                "the steps' times go in times."
            )
    for key in id if isinstance(id, list | tuple) else [id]:
        if not (isinstance(key, str) and key == "id"):
            find(frame, "id", key)  # not used, as each row is one id; but it must be no typo
    return sequence_layout(frame, sequence, times)


def _element_dtype(argument: str, field: Field) -> pl.DataType:
    dtype = inner_dtype(field.dtype)
    if dtype is None:
        raise InputTypeError(
            f"{argument} column {field.name!r} is {field.dtype}, not a list. "
            "For a table with a row per event, pass id, time and item instead."
        )
    return dtype


def _as_list(table: pl.DataFrame, name: str) -> pl.Expr:
    return pl.col(name).arr.to_list() if table.schema[name] == pl.Array else pl.col(name)
