"""Operations that mine patterns and then weigh them."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import polars as pl

from polars_seqmine.analysis.schemas import contrast_schema, rule_schema
from polars_seqmine.api import checks
from polars_seqmine.api.operation import BatchedPlan, Plan, operation
from polars_seqmine.api.query import Items, checked_query
from polars_seqmine.api.scaling import Client, checked_scale, plan_job
from polars_seqmine.events.columns import Column, Columns, check_free, find_keys
from polars_seqmine.events.gaps import Gap
from polars_seqmine.events.layout import any_layout
from polars_seqmine.patterns.query import MAX_PATTERNS
from polars_seqmine.progress import Progress

if TYPE_CHECKING:
    from polars_seqmine.scale.job import Job


@operation
def rules(
    frame: pl.LazyFrame,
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
    min_gap: Gap | None = None,
    max_gap: Gap | None = None,
    max_span: Gap | None = None,
    max_skip: int | None = None,
    items: Items = None,
    exclude: Items = None,
    with_items: Items = None,
    first_item: Items = None,
    last_item: Items = None,
    repeats: bool = True,
    shuffles: int = 5,
    seed: int = 0,
    max_patterns: int | None = MAX_PATTERNS,
    threads: int | None = None,
    progress: bool | None = None,
    memory_limit: int | str | None = None,
    client: Client | None = None,
) -> Plan | BatchedPlan:
    """Find what comes next after a pattern, how often, how soon, and whether the order matters.

    A rule is a frequent pattern, cut before its last step. The other arguments are those of
    `prefixspan`, and speak of the whole pattern.

    Args:
        top_k: Keep only the most frequent so many of the rules that reach min_confidence.
        min_confidence: The least share of the ids with the antecedent that go on to the consequent.
        shuffles: How many times the steps are shuffled for order_lift.
        seed: The same seed gives the same shuffles.

    Returns:
        `antecedent` and `consequent`; the `count` and `support` of the whole pattern; `confidence`
        (its count over the antecedent's); `lift` (that over the consequent's support);
        `median_gap` before the consequent; and `order_lift` (the count over its mean with each
        id's steps shuffled among its times). In the order of `prefixspan`. Lazy if the frame is.

    Examples:
        >>> found = sm.datasets.shop().seq.rules(top_k=1, first_item="returns", last_item="refund")
        >>> found.select(pl.col("antecedent", "consequent").seq.format(), "confidence").rows()
        [('returns', 'refund', 1.0)]
        >>> round(found["order_lift"].item())
        2
    """
    layout = any_layout(frame, id, time, item, order, sequence, times)
    query = checked_query(layout, locals())
    query = replace(query, min_length=max(query.min_length, 2))
    least = 0.0 if min_confidence == 0 else checks.share("min_confidence", min_confidence)
    settings = (query, least, checks.whole("shuffles", shuffles), checks.seed(seed))
    scale, bar = checked_scale(memory_limit, client, threads), checks.progress(progress)

    def job() -> "Job":
        from polars_seqmine.analysis.rules import find_rules
        from polars_seqmine.scale.operations import table_job

        return table_job(layout, query, partial(find_rules, *settings, layout.time_dtype))

    schema = rule_schema(layout.label_dtype, layout.time_dtype)
    return plan_job("rules", frame, layout, job, schema, scale, bar)


@operation
def contrast(
    frame: pl.LazyFrame,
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
    match_lengths: bool = False,
    max_p_value: float = 0.05,
    min_support: float | None = None,
    min_count: int | None = None,
    top_k: int | None = None,
    min_length: int = 1,
    max_length: int | None = None,
    max_step_size: int | None = None,
    min_gap: Gap | None = None,
    max_gap: Gap | None = None,
    max_span: Gap | None = None,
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
) -> Plan:
    """Find the patterns whose support differs between groups of ids.

    The patterns that `prefixspan` finds in all ids together, under the same arguments, are each
    tested in each group against the rest.

    Args:
        by: The group of each id, such as whether it left.
        strata: Compare only ids that are alike in these columns.
        match_lengths: Compare only ids with about as many events.
        max_p_value: The chance of any false finding at all. At 1, every test is listed.
        min_support: The share of all ids together in which a pattern must occur to be tested.
        top_k: Test only the most frequent so many patterns.

    Returns:
        The group; `pattern`, `length`, and its `count` and `support` there; `rest_support` among
        all other ids; `odds_ratio` within the strata; and `p_value`, corrected for the number of
        tests. The strongest evidence comes first. Of two groups, a pattern is listed under the one
        with the higher odds. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": range(20), "time": 1, "item": ["a", "b"] * 10})
        >>> found = events.seq.contrast(by=(pl.col("id") % 2).alias("odd"), min_count=5)
        >>> found.select("odd", "pattern", "support", "rest_support").rows()
        [(0, [['a']], 1.0, 0.0), (1, [['b']], 1.0, 0.0)]
    """
    layout = any_layout(frame, id, time, item, order, sequence, times)
    query = checked_query(layout, locals())
    layout, schema = (
        replace(layout, by=tuple(find_keys(frame, "by", by))),
        contrast_schema(layout.label_dtype),
    )
    check_free(layout.by, schema.names())
    schema, groups = layout.with_groups(schema), layout.by_names
    if strata is not None:
        layout = replace(layout, by=(*layout.by, *find_keys(frame, "strata", strata)))
    alike, risk = (
        checks.flag("match_lengths", match_lengths),
        checks.share("max_p_value", max_p_value),
    )
    workers, bar = checks.threads(threads), checks.progress(progress)

    def run(selected: pl.DataFrame) -> pl.DataFrame:
        from polars_seqmine.analysis.contrast import design_of, find_contrasts
        from polars_seqmine.events.histories import Histories
        from polars_seqmine.patterns.mine import mine_encoded

        histories = Histories(layout.events(selected), layout.timed, query.limits, workers)
        if not len(histories.encoded):
            return schema.to_frame()
        design = design_of(histories, groups, alike)
        with Progress("contrast", bar) as shown:
            found = mine_encoded(histories.encoded, query, workers, shown)
        return find_contrasts(histories, design, found, risk)

    return Plan(layout.select(frame), run, schema)
