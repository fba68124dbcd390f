"""Groups an operation's arguments into named values, and checks the arguments that go together."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.arguments import Client, Items
from polars_seqmine.errors import Argument, InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, check_free, find, find_keys, schema_of
from polars_seqmine.events.layout import Layout, event_layout, sequence_layout
from polars_seqmine.events.times import Gap, Span, TimeLimits
from polars_seqmine.patterns.parse import given_items
from polars_seqmine.patterns.query import ItemConditions, Query
from polars_seqmine.runtime.context import Context

if TYPE_CHECKING:
    from polars_seqmine.events.encode import Encoding, Piece
    from polars_seqmine.tables.table import EventTable


def layout_of(
    frame: pl.LazyFrame,
    id: Columns,
    time: Column | None,
    item: Column,
    order: Column | None,
    sequence: Column | None,
    times: Column | None,
) -> Layout:
    """The layout of a frame with a row per event, or with `sequence` a row per sequence."""
    check_form(time, item, order, sequence, times)
    if sequence is None:
        return event_layout(frame, id, time, item, order)
    for column in id if isinstance(id, list | tuple) else [id]:
        if not _is_named(column, "id"):
            find(frame, "id", column)  # not used, as each row is one id; but it must be no typo
    return sequence_layout(frame, sequence, times)


def check_form(
    time: Column | None,
    item: Column,
    order: Column | None,
    sequence: Column | None,
    times: Column | None,
) -> None:
    """Refuse a mix of the arguments for a table of events and for a table of sequences."""
    if sequence is None:
        if times is not None:
            raise InputValueError(
                Message("{times} goes with {sequence}. For a table of events, pass {time}.")
            )
        return
    is_given = {
        "time": time is not None and not _is_named(time, "time"),
        "item": item is not None and not _is_named(item, "item"),
        "order": order is not None,
    }
    if misplaced := [name for name in is_given if is_given[name]]:
        raise InputValueError(
            Message(
                "{} is for a table of events. With {sequence}, leave it out; the steps' times go "
                "in {times}.",
                Argument(misplaced[0]),
            )
        )


def _is_named(column: object, name: str) -> bool:
    return isinstance(column, str) and column == name  # `==` on an expression gives an expression


def with_groups(
    frame: pl.LazyFrame, layout: Layout, by: Columns | None, schema: Mapping[str, pl.DataType]
) -> tuple[Layout, pl.Schema]:
    """The layout with the groups of `by`, and the result's schema with their columns in front."""
    fields = find_keys(frame, "by", by)
    check_free(fields, schema)
    return replace(layout, by=fields), pl.Schema(dict(schema_of(fields)) | dict(schema))


def time_limits(
    layout: Layout | None,
    min_gap: Span | None,
    max_gap: Span | None,
    max_span: Span | None,
    max_skip: int | None,
) -> TimeLimits:
    """The four limits, checked against the layout's times if the layout is known."""
    spans = {"min_gap": min_gap, "max_gap": max_gap, "max_span": max_span}
    gaps = {name: Gap.parse(name, gap) for name, gap in spans.items() if gap is not None}
    limits = TimeLimits(**gaps, max_skip=max_skip)
    if layout is not None:
        layout.check_limits(limits)
    return limits


def item_conditions(
    layout: Layout,
    items: Items,
    exclude: Items,
    with_items: Items = None,
    first_item: Items = None,
    last_item: Items = None,
    *,
    repeats: bool,
) -> ItemConditions:
    """The conditions on a pattern's items, with labels of the table's type."""
    return ItemConditions(
        items=given_items("items", items, layout.label_dtype),
        exclude=given_items("exclude", exclude, layout.label_dtype),
        with_items=given_items("with_items", with_items, layout.label_dtype),
        first_item=given_items("first_item", first_item, layout.label_dtype),
        last_item=given_items("last_item", last_item, layout.label_dtype),
        repeats=repeats,
    )


def check_query(query: Query) -> None:
    """Refuse a query that has no threshold, or two, or lengths that no pattern can have."""
    if query.min_support is not None and query.min_count is not None:
        raise InputValueError(Message("Give {min_support} or {min_count}, but not both."))
    has_threshold = query.min_support is not None or query.min_count is not None
    if not has_threshold and (query.top_k is None or query.kind == "maximal"):
        raise InputValueError(
            Message(
                "Say how often a pattern must occur, with either {min_support} (a share of the "
                "ids, such as 0.01) or {min_count} (a number of ids). {}",
                "What is maximal depends on it."
                if query.kind == "maximal"
                else Message("Or ask for {top_k=}.", top_k=20),
            )
        )
    checks.lengths(query.min_length, query.max_length)


@dataclass(frozen=True)
class Storage:
    """Where a table's pieces are held: in memory, on disk past `memory_limit`, or on a cluster."""

    memory_limit: int | str | None = None
    client: Client | None = None

    @property
    def is_chosen(self) -> bool:
        """Whether the caller gave either argument."""
        return self.memory_limit is not None or self.client is not None

    @property
    def memory_bytes(self) -> int | None:
        return None if self.memory_limit is None else int(self.memory_limit)  # the check parsed it

    def open(
        self,
        frame: pl.LazyFrame,
        layout: Layout,
        encoding: "Encoding",
        context: Context,
        *,
        keeps_groups_together: bool = False,
    ) -> AbstractContextManager["EventTable[Piece]"]:
        """The frame's events as an encoded table, until the `with` block ends."""
        from polars_seqmine.tables.opening import open_table

        return open_table(
            frame,
            layout,
            encoding,
            context,
            memory_limit=self.memory_bytes,
            client=self.client,
            keeps_groups_together=keeps_groups_together,
        )
