"""Operations that follow ids through time: how far they get, how soon, and who comes back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Literal

import polars as pl

from polars_seqmine.api.argument_values import Storage, layout_of, time_limits, with_groups
from polars_seqmine.api.arguments import Client, Definitions, Moment
from polars_seqmine.api.pattern_arguments import (
    OnePattern,
    read_pattern,
    read_pattern_pair,
    scope_of,
    with_id_columns,
)
from polars_seqmine.api.plan import ForeignFrame, FrameT, Plan, as_lazy
from polars_seqmine.api.registry import ResultColumns, operation
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, Field, check_free, find_keys, schema_of
from polars_seqmine.events.periods import Period
from polars_seqmine.events.times import Gap, Span, span_dtype
from polars_seqmine.patterns.parse import as_list
from polars_seqmine.runtime.context import Context

_BOUNDS = ("conversion_lower", "conversion_upper")


def funnel_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {
        "step": pl.UInt32(),
        "pattern": pl.List(pl.List(label)),
        "count": pl.Int64(),
        "conversion": pl.Float64(),
        "total_conversion": pl.Float64(),
        "median_gap": span_dtype(time),
        "median_time": span_dtype(time),
        "pending": pl.Int64(),
        "base": pl.Int64(),
        **dict.fromkeys(_BOUNDS, pl.Float64()),
    }


@operation(
    ResultColumns(
        funnel_schema,
        leading=("by", "cohort"),
        optional=dict.fromkeys(_BOUNDS, lambda confidence: confidence is not None),
    ),
    confidence="Add an interval for each conversion that holds with this chance, such as 0.95.",
)
def funnel(
    frame: FrameT | ForeignFrame,
    /,
    pattern: OnePattern,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    attempt: Literal["best", "first", "each"] | None = None,
    cohort: Columns | None = None,
    confidence: float | None = None,
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    define: Definitions = None,
    same: Columns | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    by: Columns | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Count the ids that get to each step of one pattern, and how long they take.

    An id gets to a step if the pattern up to there occurs in it. An absence at the end is a step of
    its own. An id whose time for a step is not over when the data ends is no drop-out.

    By default an id counts if any of its attempts gets there. With `cohort`, and in `time_to`, only
    its first attempt is followed, so the shares are lower for ids that try often.

    Returns:
        A row for each `step`, from 1: the `pattern` so far; the `count` that got there; the
        `conversion` from the step before and the `total_conversion` from the first; the median
        time since the step before (`median_gap`) and since the first (`median_time`); how many
        are still `pending`; and the `base` that the conversion is a share of. Lazy if the frame
        is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2, 3], "time": [1, 4, 1, 9], "item": list("abaa")})
        >>> found = events.seq.funnel("a -> b[..5]")
        >>> found.select("pattern", "count", "pending", "base", "conversion").rows()
        [('a', 3, 0, 3, 1.0), ('a -> b[..5]', 1, 1, 2, 0.5)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    cohorts = find_keys(events, "cohort", cohort)
    chosen_attempt = attempt or ("first" if cohorts else "best")
    columns = funnel_schema(*layout.dtypes)
    if confidence is None:
        columns = {name: dtype for name, dtype in columns.items() if name not in _BOUNDS}
    elif chosen_attempt == "each":
        raise InputValueError(
            Message(
                "The attempts of one id are not independent, so {confidence} cannot go with "
                "{attempt=}. Take each id's first attempt, or its best.",
                attempt="each",
            )
        )
    check_free(cohorts, columns)
    layout, schema = with_groups(events, layout, by, schema_of(cohorts) | columns)
    scope = scope_of(events, layout, define, same, since, until, carried=cohorts)
    given = read_pattern(pattern, scope, time_limits(layout, min_gap, max_gap, max_span, max_skip))
    given = replace(given, needs_until=given[0].has_deadline)
    schema["pattern"] = given.shown.dtype
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.funnel import find_funnel

        with storage.open(events, given.scope.layout, given.encoding(times=True), context) as table:
            return find_funnel(given, chosen_attempt, confidence, table)

    return Plan("funnel", schema, run, threads=threads, client=client).result_for(frame)


def attempts_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {"depth": pl.UInt32(), "times": pl.List(time), "pending": pl.Boolean()}


@operation(ResultColumns(attempts_schema, leading=("by", "id"), trailing=("cohort", "same")))
def attempts(
    frame: FrameT | ForeignFrame,
    /,
    pattern: OnePattern,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    attempt: Literal["best", "first", "each"] | None = None,
    cohort: Columns | None = None,
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    define: Definitions = None,
    same: Columns | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    by: Columns | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """List the attempts that `funnel` counts, with how far each got and when.

    Returns:
        The id columns; `depth`, the number of steps reached; `times`, one for each matched step of
        one match; `pending`, whether the time for the next step is not over; and the columns of
        `cohort` and `same`. An id without an attempt has no row. By id, then by start. Lazy if the
        frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2, 3], "time": [1, 4, 1, 9], "item": list("abaa")})
        >>> events.seq.attempts("a -> b[..5]").rows()
        [(1, 2, [1, 4], False), (2, 1, [1], False), (3, 1, [9], True)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    cohorts = find_keys(events, "cohort", cohort)
    chosen_attempt = attempt or ("first" if cohorts else "best")
    layout, _ = with_groups(events, layout, by, {})
    layout = with_id_columns(events, layout, id)
    scope = scope_of(events, layout, define, same, since, until, carried=cohorts)
    given = read_pattern(pattern, scope, time_limits(layout, min_gap, max_gap, max_span, max_skip))
    given = replace(given, needs_until=given[0].has_deadline)
    leading = (*layout.by, *layout.ids)
    trailing = (*cohorts, *scope.same_fields)
    columns = attempts_schema(*layout.dtypes)
    check_free((*leading, *trailing), columns)
    _refuse_shared_names((*leading, *trailing))
    schema = schema_of(leading) | columns | schema_of(trailing)
    # A column that is given twice, as in id=["id", "device"] with by="device", is shown once.
    names = [*(field.name for field in leading), *columns, *(field.name for field in trailing)]
    shown = pl.nth([names.index(name) for name in schema])
    storage = Storage(memory_limit, client)

    def run(context: Context) -> Iterator[pl.DataFrame]:
        from polars_seqmine.analysis.attempts import list_attempts

        encoding = replace(given.encoding(times=True), keys=True, in_id_order=True)
        with storage.open(events, given.scope.layout, encoding, context) as table:
            return (rows.select(shown) for rows in list_attempts(given, chosen_attempt, table))

    plan = Plan("attempts", schema, run, threads=threads, client=client, streamed=True)
    return plan.result_for(frame)


def _refuse_shared_names(fields: Sequence[Field]) -> None:
    """Refuse two different columns of one name, such as the id and `pl.col("id") % 2`."""
    for earlier, later in combinations(fields, 2):
        if not earlier.expr.meta.eq(later.expr):
            check_free([later], [earlier.name])


def time_to_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {
        "elapsed": span_dtype(time),
        "at_risk": pl.Int64(),
        "converted": pl.Int64(),
        "share": pl.Float64(),
        "share_lower": pl.Float64(),
        "share_upper": pl.Float64(),
    }


@operation(
    ResultColumns(time_to_schema, leading=("by", "cohort")),
    confidence="The chance that the interval at a given time holds the true share.",
)
def time_to(
    frame: FrameT | ForeignFrame,
    /,
    pattern: OnePattern,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    at: Span | Sequence[Span] | None = None,
    cohort: Columns | None = None,
    confidence: float = 0.95,
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    define: Definitions = None,
    same: Columns | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    by: Columns | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Estimate the share of ids that complete a pattern within each time of their first attempt.

    This is the Kaplan–Meier curve. An id that has not completed the pattern counts for as long as
    it was followed, so those who began lately do not pull the share down.

    Returns:
        `elapsed`; `at_risk`, the ids that were followed that long without converting sooner; those
        `converted` so far; and the `share` that converts by then, between `share_lower` and
        `share_upper`. Past the longest follow-up, the share is null. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2, 3], "time": [1, 4, 1, 9], "item": list("abaa")})
        >>> events.seq.time_to("a -> b").select("elapsed", "at_risk", "converted", "share").rows()
        [(3.0, 2, 1, 0.5)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    cohorts = find_keys(events, "cohort", cohort)
    columns = time_to_schema(*layout.dtypes)
    check_free(cohorts, columns)
    layout, schema = with_groups(events, layout, by, schema_of(cohorts) | columns)
    scope = scope_of(events, layout, define, same, since, until, carried=cohorts)
    given = read_pattern(pattern, scope, time_limits(layout, min_gap, max_gap, max_span, max_skip))
    given = replace(given, needs_until=True)
    if given[0].closing is not None:
        raise InputValueError(
            "time_to measures the time to an event, so its pattern cannot end in an absence. For "
            "'a -> !b', ask for 'a -> b', and take one minus the share."
        )
    if given[0].depth == 1:
        raise InputValueError(
            "time_to measures the time from a pattern's first step to its last, so it needs two "
            "steps. For the time from an id's first event to b, write '* -> b'."
        )
    gaps = None
    if at is not None:
        gaps = [Gap.parse("at", gap) for gap in as_list(at)]
        if not gaps:
            raise InputValueError(Message("{at} is empty. Give a gap or more, or leave it out."))
        for gap in gaps:
            gap.check(layout.time_dtype)
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.time_to import find_curves

        with storage.open(events, given.scope.layout, given.encoding(times=True), context) as table:
            return find_curves(given, gaps, confidence, table)

    return Plan("time_to", schema, run, threads=threads, client=client).result_for(frame)


def retention_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {
        "cohort": time,
        "period": pl.UInt32(),
        "count": pl.Int64(),
        "ids": pl.Int64(),
        "share": pl.Float64(),
    }


@operation(ResultColumns(retention_schema, leading=("by",)))
def retention(
    frame: FrameT | ForeignFrame,
    /,
    start: OnePattern,
    again: OnePattern | None = None,
    *,
    every: Span,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    define: Definitions = None,
    same: Columns | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    by: Columns | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Count the ids of each cohort that come back in each later period.

    An id's cohort is the period in which its first match of `start` ends. It comes back with a
    match of `again` that begins after that. Period 0 counts returns too, so it is not 100%.

    Returns:
        `cohort`, the start of its period; `period`, from 0; the `count` of ids that come back in
        that period; the cohort's `ids`; and their `share`, which is null until the period is over.
        A period that has not begun has no row. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2, 2], "time": [0, 8, 3, 15], "item": "order"})
        >>> events.seq.retention("order", every=7).rows()
        [(0, 0, 0, 2, 0.0), (0, 1, 1, 2, 0.5), (0, 2, 1, 2, None)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    if not layout.timed:
        raise InputValueError(
            Message("retention cuts time into periods, so it needs {time}, or else {times}.")
        )
    period = Period.parse(every, layout.time_dtype)
    layout, schema = with_groups(events, layout, by, retention_schema(*layout.dtypes))
    scope = scope_of(events, layout, define, same, since, until)
    limits = time_limits(layout, min_gap, max_gap, max_span, max_skip)
    given = read_pattern_pair(start, start if again is None else again, scope, limits)
    given = replace(given, needs_until=True)
    first_stage = given[0].stages[0]
    if again is None and (first_stage.absence or first_stage.is_first):
        raise InputValueError(
            Message(
                "{start} opens with an absence or ^, which ordinary returns would not meet. Say "
                "what counts as coming back with {again}."
            )
        )
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.retention import find_retention

        encoding = replace(given.encoding(times=True), extent=True)
        with storage.open(events, given.scope.layout, encoding, context) as table:
            return find_retention(given, period, table)

    return Plan("retention", schema, run, threads=threads, client=client).result_for(frame)
