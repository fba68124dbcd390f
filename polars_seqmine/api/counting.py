"""Operations on patterns that the caller already has."""

from functools import partial
from typing import TYPE_CHECKING

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import BatchedPlan, Frame, Patterns, Plan, as_lazy, operation
from polars_seqmine.api.scaling import Client, checked_scale, plan_job
from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.columns import Column, Columns, find
from polars_seqmine.events.gaps import Gap
from polars_seqmine.events.layout import any_layout
from polars_seqmine.patterns.compare import COMPARISON, compare_results
from polars_seqmine.patterns.given import normalise
from polars_seqmine.patterns.query import Query, pattern_schema

if TYPE_CHECKING:
    from polars_seqmine.scale.job import Job


@operation
def count(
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
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> Plan | BatchedPlan:
    """Count the ids in which each of the given patterns occurs.

    The other arguments are those of `prefixspan`.

    Args:
        patterns: A table with a `pattern` column, or a list of patterns. A pattern is a list of
            items or of lists of items, such as ["a", ["b", "c"]].

    Returns:
        `pattern`, `length`, `count` and `support`: a row for each pattern, in the order given.
        Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.count([["a", "b"], ["b", "a"]]).rows()
        [([['a'], ['b']], 2, 1, 0.5), ([['b'], ['a']], 2, 0, 0.0)]
    """
    layout = any_layout(frame, id, time, item, order, sequence, times)
    limits = checks.time_limits(min_gap, max_gap, max_span, max_skip)
    limits.check(layout)
    scale, label_dtype = checked_scale(memory_limit, client, threads), layout.label_dtype
    wanted = checks.patterns(patterns, label_dtype)

    def job() -> "Job":
        from polars_seqmine.analysis.table import count_patterns
        from polars_seqmine.scale.operations import table_job

        given = normalise(wanted.collect().to_series(), label_dtype)
        return table_job(layout, Query(limits=limits), partial(count_patterns, given))

    return plan_job("count", frame, layout, job, pattern_schema(label_dtype), scale, None)


@operation
def compare(found: pl.LazyFrame, /, truth: Frame) -> Plan:
    """Measure how far one set of patterns, or of traces, is from the true one.

    Args:
        found: The result to judge.
        truth: The true result.

    Returns:
        One row: `misses` (true, and not found), `false_finds`, `precision`, `recall`, and
        `max_support_error` over the patterns in both. Lazy if `found` is.

    Examples:
        >>> truth = pl.DataFrame({"pattern": [[["a"]], [["b"]]], "support": [0.5, 0.25]})
        >>> sm.compare(truth.head(1).with_columns(support=0.75), truth).rows()
        [(1, 0, 1.0, 0.5, 0.25)]
    """
    key = "trace" if "trace" in found.collect_schema() else "pattern"
    true = as_lazy(truth)
    ours, theirs = find(found, "found", key), find(true, "truth", key)
    if ours.dtype not in (theirs.dtype, pl.List(pl.List(pl.Null))):
        raise InputTypeError(f"found has {ours.dtype} as its {key}, but truth has {theirs.dtype}.")

    def keyed(result: pl.LazyFrame) -> pl.LazyFrame:
        support = pl.col("support") if "support" in result.collect_schema() else pl.lit(None)
        return result.select(key=pl.col(key).cast(theirs.dtype), support=support.cast(pl.Float64))

    return Plan(keyed(found), lambda rows: compare_results(rows, keyed(true).collect()), COMPARISON)
