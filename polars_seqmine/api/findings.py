"""Operations that find patterns and weigh them."""

from dataclasses import replace
from typing import Literal

import polars as pl

from polars_seqmine.api.argument_values import (
    Storage,
    check_query,
    item_conditions,
    layout_of,
    time_limits,
    with_groups,
)
from polars_seqmine.api.arguments import Client, Items
from polars_seqmine.api.journeys import BY_WHOLE_IDS
from polars_seqmine.api.plan import ForeignFrame, FrameT, Plan, as_lazy
from polars_seqmine.api.registry import ResultColumns, operation
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, find_keys
from polars_seqmine.events.times import Span, span_dtype
from polars_seqmine.patterns.limits import LIMITS, LIMITS_IF_GIVEN, limits_schema, with_limits
from polars_seqmine.patterns.query import MAX_PATTERNS, UNLIMITED, Query, pattern_schema
from polars_seqmine.runtime.context import Context


def summary_schema(label: pl.DataType) -> dict[str, pl.DataType]:
    return pattern_schema(label) | {
        "uses": pl.Int64(),
        "coverage": pl.Float64(),
        "bits": pl.Float64(),
    }


@operation(
    ResultColumns(
        lambda label, _: summary_schema(label) | LIMITS, leading=("by",), optional=LIMITS_IF_GIVEN
    ),
    top_k="Keep only this many rows.",
    seed="Breaks ties between equally good choices.",
)
def summarize(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    top_k: int | None = None,
    min_gap: Span | None = None,
    max_gap: Span | None = None,
    max_span: Span | None = None,
    max_skip: int | None = 8,
    items: Items = None,
    exclude: Items = None,
    repeats: bool = False,
    by: Columns | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> FrameT:
    """Find the few patterns that together describe the table, with no threshold to guess.

    They are chosen to write the table in few bits. An event is explained by at most one use of one
    pattern, so no two rows say the same. The choice is a heuristic, and the figures are exact. The
    table is held in memory: for a larger one, take a `sample` first.

    Returns:
        `pattern`, `length`, `count` and `support`, as `count` gives them under the same limits;
        the pattern's `uses`; their `coverage`, as a share of all events; and the `bits` that it
        saves, which order the rows. A last column `limits` records the time limits, if there are
        any. Lazy if the frame is.

    Examples:
        >>> found = sm.datasets.shop().seq.summarize(top_k=1)
        >>> found.select(pl.col("pattern").seq.format()).item()
        'search → shoes → cart → checkout → pay'
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    limits = time_limits(layout, min_gap, max_gap, max_span, max_skip)
    conditions = item_conditions(layout, items, exclude, repeats=repeats)
    columns = summary_schema(layout.label_dtype) | limits_schema(limits)
    layout, schema = with_groups(events, layout, by, columns)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.summary import SummaryQuery, find_summary
        from polars_seqmine.events.encode import Encoding

        query = SummaryQuery(limits, conditions, top_k, seed)
        windows = limits or replace(limits, max_skip=UNLIMITED)
        with Storage().open(events, layout, Encoding(windows), context) as table:
            return with_limits(find_summary(query, table), limits)

    return Plan("summarize", schema, run, threads=threads, progress=progress).result_for(frame)


def rules_schema(label: pl.DataType, time: pl.DataType) -> dict[str, pl.DataType]:
    return {
        "antecedent": pl.List(pl.List(label)),
        "consequent": pl.List(pl.List(label)),
        "count": pl.Int64(),
        "support": pl.Float64(),
        "confidence": pl.Float64(),
        "lift": pl.Float64(),
        "median_gap": span_dtype(time),
        "order_lift": pl.Float64(),
    }


@operation(
    ResultColumns(
        lambda label, time: rules_schema(label, time) | LIMITS,
        leading=("by",),
        optional=LIMITS_IF_GIVEN,
    ),
    min_length="The fewest items in a rule.",
    by=BY_WHOLE_IDS,
)
def rules(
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
    min_confidence: float = 0.0,
    min_length: int = 2,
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
    by: Columns | None = None,
    shuffles: int = 5,
    seed: int = 0,
    max_patterns: int | None = MAX_PATTERNS,
    threads: int | None = None,
    progress: bool | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Find what ids go on to after a pattern, how many, how soon, and whether the order matters.

    A rule is a frequent pattern, cut before its last step. Thresholds, lengths and conditions apply
    to the whole pattern, and `top_k` counts the rules that reach `min_confidence`. An id counts
    once, with its first match. For what comes next each time, use `transitions`.

    Returns:
        `antecedent` and `consequent`; the `count` and `support` of the whole pattern; `confidence`
        (its count over the antecedent's); `lift` (the confidence over the consequent's support);
        `median_gap` before the consequent; and `order_lift` (the count
        over its mean with each id's steps shuffled among its times). A last column `limits` records
        the time limits, if there are any. In the order of `prefixspan`. Lazy if the frame is.

    Examples:
        >>> found = sm.datasets.shop().seq.rules(top_k=1, first_item="returns", last_item="refund")
        >>> found.select(pl.col("antecedent", "consequent").seq.format(), "confidence").rows()
        [('returns', 'refund', 1.0)]
        >>> round(found["order_lift"].item())
        2
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    patterns = Query(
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
    )
    check_query(patterns)
    patterns = replace(patterns, min_length=max(min_length, 2))
    columns = rules_schema(*layout.dtypes) | limits_schema(patterns.limits)
    layout, schema = with_groups(events, layout, by, columns)
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.rules import RuleQuery, find_rules
        from polars_seqmine.analysis.splits import refuse_split_ids
        from polars_seqmine.events.encode import Encoding

        query = RuleQuery(patterns, min_confidence, shuffles, seed, layout.time_dtype)
        encoding = Encoding(patterns.limits, times=True, keys=True)
        with storage.open(events, layout, encoding, context, keeps_groups_together=True) as table:
            refuse_split_ids(table, layout)
            return with_limits(find_rules(query, table), patterns.limits)

    plan = Plan("rules", schema, run, threads=threads, progress=progress, client=client)
    return plan.result_for(frame)


def contrast_schema(label: pl.DataType) -> dict[str, pl.DataType]:
    return pattern_schema(label) | {
        "rest_support": pl.Float64(),
        "odds_ratio": pl.Float64(),
        "p_value": pl.Float64(),
    }


@operation(
    ResultColumns(
        lambda label, _: contrast_schema(label) | LIMITS, leading=("by",), optional=LIMITS_IF_GIVEN
    ),
    by="The group of each id, such as whether it left.",
)
def contrast(
    frame: FrameT | ForeignFrame,
    /,
    *,
    id: Columns = "id",
    time: Column | None = "time",
    item: Column = "item",
    order: Column | None = None,
    sequence: Column | None = None,
    times: Column | None = None,
    by: Columns,
    strata: Columns | None = None,
    match_lengths: bool | None = None,
    max_p_value: float = 0.05,
    redundant: bool = True,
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
    max_patterns: int | None = MAX_PATTERNS,
    threads: int | None = None,
    progress: bool | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> FrameT:
    """Find the patterns whose support differs between groups of ids.

    The patterns that `prefixspan` finds in all ids together, under the same arguments, are each
    tested in each group against the rest.

    Returns:
        The group; `pattern`, `length`, and its `count` and `support` there; `rest_support` among
        all other ids; `odds_ratio` within the strata; and `p_value`, corrected for the number of
        tests. A last column `limits` records the time limits, if there are any. The strongest
        evidence comes first. Of two groups, a pattern is listed under the one with the higher odds.
        Lazy if the frame is.

    Raises:
        InputValueError: If the groups' histories differ in length and `match_lengths` is not given.

    Examples:
        >>> events = pl.DataFrame({"id": range(20), "time": 1, "item": ["a", "b"] * 10})
        >>> found = events.seq.contrast(by=(pl.col("id") % 2).alias("odd"), min_count=5)
        >>> found.select("odd", "pattern", "support", "rest_support").rows()
        [(0, [['a']], 1.0, 0.0), (1, [['b']], 1.0, 0.0)]
    """
    events = as_lazy(frame)
    layout = layout_of(events, id, time, item, order, sequence, times)
    patterns = Query(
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
    check_query(patterns)
    columns = contrast_schema(layout.label_dtype) | limits_schema(patterns.limits)
    layout, schema = with_groups(events, layout, by, columns)
    groups = layout.by
    if not groups:
        raise InputValueError(Message("Say which group each id is in, with {by}."))
    layout = replace(layout, by=groups + find_keys(events, "strata", strata))
    storage = Storage(memory_limit, client)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.contrast import ContrastQuery, find_contrasts
        from polars_seqmine.events.encode import Encoding

        query = ContrastQuery(layout, patterns, len(groups), match_lengths, max_p_value, redundant)
        encoding = Encoding(patterns.limits, keys=True)
        with storage.open(events, layout, encoding, context) as table:
            if not sum(table.piece_sizes):
                return schema.to_frame()
            return with_limits(find_contrasts(query, table), patterns.limits)

    plan = Plan("contrast", schema, run, threads=threads, progress=progress, client=client)
    return plan.result_for(frame)
