"""Operations that tell which ids went through given patterns, and when."""

from collections.abc import Callable, Sequence, Set
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import polars as pl

from polars_seqmine.analysis.schemas import funnel_schema, match_schema
from polars_seqmine.api import checks
from polars_seqmine.api.operation import Patterns, Plan, operation
from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.columns import Column, Columns, check_free, find_keys
from polars_seqmine.events.gaps import Gap
from polars_seqmine.events.layout import Layout, any_layout
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.io.names import unused
from polars_seqmine.patterns.format import format_patterns
from polars_seqmine.patterns.given import given_pattern, normalise, possible_patterns

if TYPE_CHECKING:
    from polars_seqmine.events.histories import Histories


@operation
def matches(
    frame: pl.LazyFrame,
    /,
    patterns: Patterns,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_gap: Gap | None = None,
    max_gap: Gap | None = None,
    max_span: Gap | None = None,
    max_skip: int | None = None,
    threads: int | None = None,
) -> Plan:
    """List the ids in which each of the given patterns occurs, and when.

    An id's match is the one that ends first. If several do, it is the one that starts last. The
    other arguments are those of `prefixspan`.

    Args:
        patterns: A table with a `pattern` column, or a list of patterns. A pattern is a list of
            items or of lists of items, such as ["a", ["b", "c"]].

    Returns:
        The id columns, `pattern`, and the times `start` and `end` of its first and last step. By
        pattern in the order given, then by id. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": [1, 4, 6, 9], "item": ["a", "a", "b", "b"]})
        >>> events.seq.matches([["a", "b"]]).rows()
        [(7, [['a'], ['b']], 4, 6)]
    """
    layout = _keeping_ids(frame, any_layout(frame, id, time, item, order, sequence, times), id)
    wanted = checks.patterns(patterns, layout.label_dtype)

    def run(histories: "Histories", ids: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.analysis.matches import find_matches

        given = normalise(wanted.collect().to_series(), layout.label_dtype)
        return find_matches(histories, ids, given)

    limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
    schema = match_schema(layout.label_dtype, layout.time_dtype)
    return _plan(frame, layout, limits, threads, run, schema, by_id=True)


@operation
def features(
    frame: pl.LazyFrame,
    /,
    patterns: Patterns,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_gap: Gap | None = None,
    max_gap: Gap | None = None,
    max_span: Gap | None = None,
    max_skip: int | None = None,
    threads: int | None = None,
) -> Plan:
    """Make a table for a model: a row for each id, and a Boolean column for each pattern.

    The columns depend on the patterns alone, so training data and new data get the same ones. The
    other arguments are those of `prefixspan`.

    Args:
        patterns: A table with a `pattern` column, or a list of patterns. A lazy one is collected
            at once, since it names the columns.

    Returns:
        The id columns, then a column for each pattern, named as in `a → (b, c)`. In id order.
        Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.features([["a", "b"], ["z"]]).to_dict(as_series=False)
        {'id': [1, 2], 'a → b': [True, False], 'z': [False, False]}
    """
    layout = _keeping_ids(frame, any_layout(frame, id, time, item, order, sequence, times), id)
    table = checks.patterns(patterns, layout.label_dtype).collect()
    wanted = possible_patterns(table.to_series(), layout.label_dtype)
    taken = dict.fromkeys(field.name for field in layout.ids or layout.by)
    for text in table.select(format_patterns(pl.nth(0))).to_series():
        taken[unused(text, taken)] = None
    names = list(taken)[len(taken) - len(wanted) :]

    def run(histories: "Histories", ids: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.analysis.matches import find_features

        return find_features(histories, ids, wanted, names)

    limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
    schema = pl.Schema(dict.fromkeys(names, pl.Boolean()))
    return _plan(frame, layout, limits, threads, run, schema, by_id=True)


@operation
def funnel(
    frame: pl.LazyFrame,
    /,
    pattern: Sequence[Any] | pl.Series,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_gap: Gap | None = None,
    max_gap: Gap | None = None,
    max_span: Gap | None = None,
    max_skip: int | None = None,
    by: Columns | None = None,
    threads: int | None = None,
) -> Plan:
    """Count the ids that get to each step of one pattern, and how long they take.

    An id gets to a step if the pattern up to there occurs in it. Times are those of the match that
    `matches` gives. The other arguments are those of `prefixspan`.

    Args:
        pattern: The steps: a list of items or of lists of items.
        by: Columns whose groups each get a funnel of their own. They lead the result.

    Returns:
        A row for each `step`, from 1: the `pattern` so far, its `count` of ids, that as a share of
        the step before (`conversion`) and of the first (`total_conversion`), and the median time
        since the step before (`median_gap`) and since the first (`median_time`). Lazy if the frame
        is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": ["a", "b", "a"]})
        >>> events.seq.funnel(["a", "b"]).select("count", "conversion", "median_gap").rows()
        [(2, 1.0, None), (1, 0.5, 3.0)]
    """
    layout = any_layout(frame, id, time, item, order, sequence, times).grouped(frame, by, [])
    if isinstance(pattern, Set):
        raise InputTypeError("pattern is a list of steps. A set has no order.")
    wanted = given_pattern(pattern, layout.label_dtype)

    def run(histories: "Histories", groups: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.analysis.matches import find_funnel

        return find_funnel(histories, groups, wanted)

    limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
    schema = funnel_schema(layout.label_dtype, layout.time_dtype)
    return _plan(frame, layout, limits, threads, run, schema, by_id=False)


def _keeping_ids(frame: pl.LazyFrame, layout: Layout, id: Columns) -> Layout:
    """Where each row is a sequence, its id columns travel as those of groups do."""
    return layout if layout.ids else replace(layout, by=tuple(find_keys(frame, "id", id)))


def _plan(
    frame: pl.LazyFrame,
    layout: Layout,
    limits: TimeLimits,
    threads: int | None,
    analyse: Callable[["Histories", pl.DataFrame], pl.DataFrame],
    schema: pl.Schema,
    by_id: bool,
) -> Plan:
    """`analyse` gets the columns that lead the result, with a row for each sequence."""
    limits.check(layout)
    workers = checks.threads(threads)
    fields, names = layout.by, layout.by_names
    if by_id and layout.ids:
        fields, names = layout.ids, layout.id_names
    check_free(fields, schema.names())

    def run(selected: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.events.histories import Histories

        histories = Histories(layout.events(selected), layout.timed, limits, workers)
        keys = pl.DataFrame({theirs: histories.keys[ours] for ours, theirs in names.items()})
        return analyse(histories, keys)

    leading = {field.name: field.dtype for field in fields}
    return Plan(layout.select(frame), run, pl.Schema(leading | schema))
