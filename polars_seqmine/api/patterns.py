"""Operations that discover sequential patterns."""

from functools import partial
from typing import Literal

import polars as pl

from polars_seqmine.analysis.compare import COMPARISON, compare_results
from polars_seqmine.api import checks
from polars_seqmine.api.argument_values import (
    Storage,
    check_query,
    item_conditions,
    layout_of,
    time_limits,
    with_groups,
)
from polars_seqmine.api.arguments import Client, Items
from polars_seqmine.api.plan import ForeignFrame, Frame, FrameT, Plan, as_lazy
from polars_seqmine.api.registry import ResultColumns, operation
from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, find
from polars_seqmine.events.times import Span
from polars_seqmine.patterns.limits import LIMITS, LIMITS_IF_GIVEN, limits_schema, with_limits
from polars_seqmine.patterns.query import BOUNDS, MAX_PATTERNS, Query, pattern_schema
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.accuracy import Accuracy


@operation(
    ResultColumns(
        lambda label, _: pattern_schema(label) | BOUNDS | LIMITS,
        leading=("by",),
        optional=dict.fromkeys(BOUNDS, lambda error, verify: error is not None and not verify)
        | LIMITS_IF_GIVEN,
    ),
    confidence="With error, the chance that the guarantee holds.",
)
def prefixspan(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    min_support: float | None = None,
    min_count: int | None = None,
    top_k: int | None = None,
    min_length: int = 1,
    max_length: int | None = None,
    max_step_size: int | None = None,
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = None,
    items: Items = None,
    exclude: Items = None,
    with_items: Items = None,
    first_item: Items = None,
    last_item: Items = None,
    repeats: bool = True,
    kind: Literal["all", "closed", "maximal"] = "all",
    by: Columns | None = None,
    error: float | None = None,
    confidence: float = 0.99,
    guarantee: Literal["all", "each"] = "all",
    verify: bool = False,
    seed: int = 0,
    max_patterns: int | None = MAX_PATTERNS,
    threads: int | None = None,
    progress: bool | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Find the sequential patterns that occur in the most ids, or in enough of them.

    A pattern is a list of steps. It occurs in an id if its steps are subsets of that id's steps,
    each later than the one before. Counts are exact unless you give `error`.

    Returns:
        `pattern`, `length` (its items), `count` (of ids) and `support` (count over all ids),
        by count descending, then length, then pattern. Estimates add `count_lower`,
        `count_upper` and `certain`. Under time limits, a last column `limits` records them as
        text. Lazy if the frame is.

    Raises:
        TooManyPatternsError: If there are more than `max_patterns`.

    Examples:
        >>> events = pl.DataFrame(
        ...     {
        ...         "id": [1, 1, 1, 2, 2, 3],
        ...         "time": [1, 2, 3, 1, 2, 1],
        ...         "item": ["home", "cart", "pay", "home", "pay", "home"],
        ...     }
        ... )
        >>> events.seq.prefixspan(min_count=2).with_columns(pl.col("pattern").seq.format())
        shape: (3, 4)
        ┌────────────┬────────┬───────┬──────────┐
        │ pattern    ┆ length ┆ count ┆ support  │
        │ ---        ┆ ---    ┆ ---   ┆ ---      │
        │ str        ┆ u32    ┆ i64   ┆ f64      │
        ╞════════════╪════════╪═══════╪══════════╡
        │ home       ┆ 1      ┆ 3     ┆ 1.0      │
        │ pay        ┆ 1      ┆ 2     ┆ 0.666667 │
        │ home → pay ┆ 2      ┆ 2     ┆ 0.666667 │
        └────────────┴────────┴───────┴──────────┘
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    query = Query(
        min_support=min_support,
        min_count=min_count,
        top_k=top_k,
        min_length=min_length,
        max_length=max_length,
        max_step_size=max_step_size,
        max_patterns=max_patterns,
        limits=time_limits(layout, min_gap, max_gap, max_span, max_skip),
        items=item_conditions(
            layout, items, exclude, with_items, first_item, last_item, repeats=repeats
        ),
        kind=kind,
    )
    check_query(query)
    storage = Storage(memory_limit, client)

    accuracy = None
    if error is not None:
        checks.error_below_support(error, min_support)
        accuracy = Accuracy(error, 1 - confidence, guarantee == "all", seed)
    elif verify:
        raise InputValueError(
            Message("{verify} goes with {error}. Without it the result is exact anyway.")
        )
    is_estimate = accuracy is not None and not verify
    if is_estimate:
        _check_fits_a_sample(query, by, storage)
    columns = pattern_schema(layout.label_dtype) | (BOUNDS if is_estimate else {})
    layout, schema = with_groups(events, layout, by, columns | limits_schema(query.limits))

    def exactly(context: Context) -> pl.DataFrame:
        from polars_seqmine.events.encode import Encoding
        from polars_seqmine.patterns.mine import frequent_patterns

        encoding = Encoding(query.limits)
        with storage.open(events, layout, encoding, context, keeps_groups_together=True) as table:
            if accuracy is None:
                return with_limits(frequent_patterns(query, table), query.limits)
            from polars_seqmine.sampling.verify import verified

            return with_limits(verified(query, accuracy, table), query.limits)

    def from_a_sample(accuracy: Accuracy, context: Context) -> pl.DataFrame:
        from polars_seqmine.sampling.estimate import estimate

        estimates = estimate(layout.select(events), layout, query, accuracy, context)
        return with_limits(estimates, query.limits)

    run = exactly if accuracy is None or verify else partial(from_a_sample, accuracy)
    plan = Plan("prefixspan", schema, run, threads=threads, progress=progress, client=client)
    return plan.result_for(frame)


def _check_fits_a_sample(query: Query, by: Columns | None, storage: Storage) -> None:
    """Refuse the arguments that an estimate from a sample cannot honour."""
    if storage.is_chosen:
        raise InputValueError(
            Message(
                "{memory_limit} and {client} are for exact results. With {error}, only the sample "
                "is held anyway: leave them out, or add {verify=}.",
                verify=True,
            )
        )
    if query.kind != "all":
        name = "kind"
        reason = (
            "estimates cannot tell which counts are equal, or which longer patterns are frequent"
        )
    elif query.top_k is not None:
        name = "top_k"
        reason = "estimates cannot tell close counts apart"
    elif by is not None:
        name = "by"
        reason = "a small group would have too few ids in it"
    else:
        return
    raise InputValueError(
        Message(
            "{} cannot be honoured on a sample: {}. Add {verify=}, or leave out {error}.",
            Argument(name),
            reason,
            verify=True,
        )
    )


@operation(ResultColumns(lambda *_: COMPARISON))
def compare(found: FrameT | ForeignFrame, /, truth: Frame) -> FrameT:
    """Measure how far one set of patterns, or of traces, is from the true one.

    Returns:
        One row: `misses` (true, and not found), `false_finds`, `precision`, `recall`, and
        `max_support_error` over the patterns in both. Lazy if `found` is.

    Examples:
        >>> truth = pl.DataFrame({"pattern": [[["a"]], [["b"]]], "support": [0.5, 0.25]})
        >>> sm.compare(truth.head(1).with_columns(support=0.75), truth).rows()
        [(1, 0, 1.0, 0.5, 0.25)]
    """
    found_rows = as_lazy(found)
    true_rows = as_lazy(truth)
    key = "trace" if "trace" in found_rows.collect_schema() else "pattern"
    found_dtype = find(found_rows, "found", key).dtype
    true_dtype = find(true_rows, "truth", key).dtype
    if found_dtype not in (true_dtype, pl.List(pl.List(pl.Null))):
        raise InputTypeError(f"found has {found_dtype} as its {key}, but truth has {true_dtype}.")

    def keys_and_supports(result: pl.LazyFrame) -> pl.DataFrame:
        support = pl.col("support") if "support" in result.collect_schema() else pl.lit(None)
        return result.select(
            key=pl.col(key).cast(true_dtype), support=support.cast(pl.Float64)
        ).collect()

    def run(_: Context) -> pl.DataFrame:
        return compare_results(keys_and_supports(found_rows), keys_and_supports(true_rows))

    return Plan("compare", COMPARISON, run).result_for(found)
