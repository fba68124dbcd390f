"""Operations that ask about given patterns: how many ids, which, when, and what happened around."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Literal

import polars as pl

from polars_seqmine.api.argument_values import Storage, layout_of, time_limits, with_groups
from polars_seqmine.api.arguments import Client, Definitions, Moment
from polars_seqmine.api.pattern_arguments import (
    OnePattern,
    Patterns,
    has_limits_column,
    has_timed_absence,
    read_pattern,
    read_patterns,
    refuse_missing_ends,
    scope_of,
    with_id_columns,
)
from polars_seqmine.api.plan import ForeignFrame, FrameT, Plan, as_lazy, kept_columns
from polars_seqmine.api.registry import ResultColumns, operation
from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message
from polars_seqmine.events.columns import (
    Column,
    Columns,
    check_free,
    find,
    schema_of,
    unused,
)
from polars_seqmine.events.layout import Layout, event_layout
from polars_seqmine.events.times import Gap, Span
from polars_seqmine.patterns.format import format_patterns
from polars_seqmine.patterns.limits import LIMITS
from polars_seqmine.patterns.query import pattern_schema
from polars_seqmine.runtime.context import Context

# A macro's columns are fixed, so it gives those of `features` as one map, by their names.
FEATURES = pl.List(pl.Struct({"key": pl.String(), "value": pl.Boolean()}))


def count_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {**pattern_schema(label), "undecided": pl.Int64(), **LIMITS}


@operation(
    ResultColumns(
        count_schema,
        leading=("by",),
        optional={"undecided": has_timed_absence, "limits": has_limits_column},
    )
)
def count(
    frame: FrameT | ForeignFrame,
    /,
    patterns: Patterns,
    *,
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
    """Count the ids in which each of the given patterns occurs.

    Returns:
        `pattern`, `length`, `count` and `support`: a row for each pattern, in the order given. If
        a pattern has an absence with a time limit, `undecided` counts the other ids that would
        match if nothing lay beyond the ends of the data. Patterns that came with a column `limits`
        keep it. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.count(["a -> b", "a -> !b"]).rows()
        [('a -> b', 2, 1, 0.5), ('a -> !b', 1, 1, 0.5)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    layout, _ = with_groups(events, layout, by, {})
    scope = scope_of(events, layout, define, same, since, until)
    limits = time_limits(layout, min_gap, max_gap, max_span, max_skip)
    asked = read_patterns(patterns, scope, limits)
    columns = count_schema(*layout.dtypes) | {"pattern": asked.dtype}
    if not (asked.is_text and asked.read().has_timed_absence):
        del columns["undecided"]
    if not asked.has_limits:
        del columns["limits"]
    check_free(layout.by, columns)
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.matches import count_patterns

        given = asked.read()
        encoding = given.encoding(by_trie=given.uses_trie, every_id=True)
        with storage.open(events, given.scope.layout, encoding, context) as table:
            return count_patterns(given, asked.has_limits, table)

    schema = schema_of(layout.by) | columns
    return Plan("count", schema, run, threads=threads, client=client).result_for(frame)


def matches_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {"pattern": pl.List(pl.List(label)), "start": time, "end": time}


@operation(ResultColumns(matches_schema, leading=("id",), trailing=("same",)))
def matches(
    frame: FrameT | ForeignFrame,
    /,
    patterns: Patterns,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    occurrences: Literal["first", "all", "disjoint"] = "first",
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    define: Definitions = None,
    same: Columns | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """List the ids in which each of the given patterns occurs, and when.

    By default, an id's match is the one that ends first. If several do, it is the one that starts
    last.

    Returns:
        The id columns, `pattern`, the times `start` and `end` of the match's first and last step,
        and the columns of `same`. By pattern in the order given, then by id, then by time. Lazy if
        the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": [1, 4, 6, 9, 12], "item": list("aabab")})
        >>> events.seq.matches("a -> b", occurrences="all").rows()
        [(7, 'a -> b', 4, 6), (7, 'a -> b', 9, 12)]
    """
    events = as_lazy(frame)
    layout = with_id_columns(events, layout_of(events, id, time, item, order, sequence, times), id)
    scope = scope_of(events, layout, define, same, since, until)
    limits = time_limits(layout, min_gap, max_gap, max_span, max_skip)
    asked = read_patterns(patterns, scope, limits)
    ids = (*layout.by, *layout.ids)
    columns = matches_schema(*layout.dtypes) | {"pattern": asked.dtype}
    check_free(ids, columns)
    check_free(scope.same_fields, schema_of(ids) | columns)
    storage = Storage(memory_limit, client)

    def run(context: Context) -> Iterator[pl.DataFrame]:
        from polars_seqmine.analysis.matches import find_matches

        given = asked.read()
        encoding = given.encoding(by_trie=given.uses_trie and occurrences == "first", times=True)
        encoding = replace(encoding, keys=True, in_id_order=True)
        with storage.open(events, given.scope.layout, encoding, context) as table:
            return find_matches(given, occurrences, table)

    schema = schema_of(ids) | columns | schema_of(scope.same_fields)
    plan = Plan("matches", schema, run, threads=threads, client=client, streamed=True)
    return plan.result_for(frame)


@operation(
    ResultColumns(lambda *_: {"features": FEATURES}, leading=("id",)),
    since="When the recording of events began. Earlier rows are left out.",
    until="When the recording of events ended. A date means through that day. Later rows are left "
    "out.",
)
def features(
    frame: FrameT | ForeignFrame,
    /,
    patterns: Patterns | Mapping[str, OnePattern],
    *,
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
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Make a table for a model: a row for each id, and a Boolean column for each pattern.

    The columns depend on the patterns alone, so training data and new data get the same ones. A
    lazy table of patterns is collected at once, since it names the columns. An id's row does not
    depend on other ids, so an absence with a time limit needs `since` or `until`.

    Returns:
        The id columns, then a column for each pattern. It is named by its key if `patterns` is a
        dict, and otherwise by the pattern's text. In id order. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.features([["a", "b"], ["a"]]).to_dict(as_series=False)
        {'id': [1, 2], 'a → b': [True, False], 'a': [True, True]}
        >>> events.seq.features({"stopped": "a -> !b"}).to_dict(as_series=False)
        {'id': [1, 2], 'stopped': [False, True]}
    """
    events = as_lazy(frame)
    layout = with_id_columns(events, layout_of(events, id, time, item, order, sequence, times), id)
    scope = scope_of(events, layout, define, same, since, until)
    limits = time_limits(layout, min_gap, max_gap, max_span, max_skip)
    given = read_patterns(patterns, scope, limits, casts_items=False).read()
    if layout.timed:
        refuse_missing_ends(given.stages, since, until, "features")
    schema = dict(schema_of((*layout.by, *layout.ids)))
    if isinstance(patterns, Mapping):
        for name in patterns:
            _check_feature_name(name, schema)
            schema[name] = pl.Boolean()
    else:
        for name in pl.select(format_patterns(pl.lit(given.shown))).to_series():
            schema[unused(name + " " * _selects_other_columns(name), schema)] = pl.Boolean()
    storage = Storage(memory_limit, client)

    def run(context: Context) -> Iterator[pl.DataFrame]:
        from polars_seqmine.analysis.matches import find_features

        encoding = given.encoding(by_trie=given.uses_trie, every_id=True)
        encoding = replace(encoding, keys=True, in_id_order=True)
        with storage.open(events, given.scope.layout, encoding, context) as table:
            return find_features(given, table)

    plan = Plan("features", schema, run, threads=threads, client=client, streamed=True)
    return plan.result_for(frame)


def _selects_other_columns(name: str) -> bool:
    """Whether Polars reads a column name as a wildcard or a regular expression."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def _check_feature_name(name: object, taken: Mapping[str, pl.DataType]) -> None:
    """Refuse a name that is not text, is taken, or would select other columns in Polars."""
    if not isinstance(name, str):
        raise InputTypeError(f"The name of a feature is text, not {name!r}.")
    if name in taken:
        raise InputValueError(f"{name!r} is the name of an id column. Give the feature another.")
    if _selects_other_columns(name):
        raise InputValueError(
            f"Polars would read the name {name!r} as a choice of columns. Give the feature another."
        )


def around_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {
        "occurrence": pl.UInt32(),
        "distance": pl.Int64(),
        "stage": pl.UInt32(),
        "matched": pl.Boolean(),
    }


@operation(ResultColumns(around_schema, keeps_rows=True, prefix="prefix"))
def around(
    frame: FrameT | ForeignFrame,
    /,
    pattern: OnePattern,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    occurrences: Literal["first", "all", "disjoint"] = "first",
    before: int | str | timedelta | None = None,
    after: int | str | timedelta | None = None,
    prefix: str = "",
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    define: Definitions = None,
    same: Columns | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    threads: int | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Give the rows of the ids that match a pattern, with where each lies beside the match.

    An id's rows come once for each of its matches. To mine each match apart, pass on
    `id=["id", "occurrence"]`.

    Returns:
        All columns, then `occurrence` (from 1 within the id), `distance` (in steps: negative before
        the match, 0 from its first step to its last, positive after), `stage` (from 1: which
        matched step the row's step is; else null) and `matched` (whether that stage names the
        row). By id, occurrence and step, then in the order of the input. Lazy if the frame is.

    Raises:
        TooManyPatternsError: If the result would not fit in memory.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": [0, 1, 1, 2, 3], "item": list("xaybz")})
        >>> events.seq.around("a -> b", before=0).select("item", "distance", "matched").rows()
        [('a', 0, True), ('y', 0, False), ('b', 0, True), ('z', 1, False)]
    """
    events = as_lazy(frame)
    layout = event_layout(events, id, time, item, order)
    schema = events.collect_schema()
    added = {prefix + name: dtype for name, dtype in around_schema(*layout.dtypes).items()}
    if clashing := [name for name in added if name in schema]:
        raise InputValueError(
            Message(
                "The table has a column {!r} already. Give the new columns a {prefix=}.",
                clashing[0],
                prefix="m_" + prefix,
            )
        )
    columns = tuple(find(events, "frame", name) for name in kept_columns(frame, schema))
    scope = scope_of(events, layout, define, same, since, until, carried=columns)
    given = read_pattern(pattern, scope, time_limits(layout, min_gap, max_gap, max_span, max_skip))
    reach_before = _steps_or_gap("before", before, layout)
    reach_after = _steps_or_gap("after", after, layout)
    storage = Storage(memory_limit, client)

    def run(context: Context) -> Iterator[pl.DataFrame]:
        from polars_seqmine.analysis.around import Surroundings, encoding_for, rows_around

        surroundings = Surroundings(occurrences, reach_before, reach_after)
        encoding = encoding_for(given, surroundings)
        with storage.open(events, given.scope.layout, encoding, context) as table:
            return rows_around(given, surroundings, table)

    plan = Plan(
        "around", schema_of(columns) | added, run, threads=threads, client=client, streamed=True
    )
    return plan.result_for(frame)


def _steps_or_gap(
    name: str, reach: int | str | timedelta | None, layout: Layout
) -> int | Gap | None:
    """Read `before` or `after`: a number of steps stays, and a duration becomes a `Gap`."""
    if not isinstance(reach, str | timedelta):
        return reach
    gap = Gap.parse(name, reach)
    if not layout.time_dtype.is_temporal() and layout.time_dtype != pl.Null:
        raise InputTypeError(
            Message(
                "Time is {}, so {} is a number of steps, and not a duration. To keep a range of "
                "numeric time, filter the result by its time column.",
                layout.time_dtype,
                Argument(name),
            )
        )
    return gap
