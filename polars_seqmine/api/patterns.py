"""Operations that find sequential patterns."""

from typing import TYPE_CHECKING, Literal

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import BatchedPlan, Plan, operation
from polars_seqmine.api.query import Items, checked_query
from polars_seqmine.api.scaling import Client, checked_scale, plan_job
from polars_seqmine.errors import InputValueError
from polars_seqmine.estimates import BOUNDS
from polars_seqmine.events.columns import Column, Columns
from polars_seqmine.events.gaps import Gap
from polars_seqmine.events.layout import any_layout
from polars_seqmine.patterns.query import MAX_PATTERNS, Query, pattern_schema
from polars_seqmine.progress import Progress
from polars_seqmine.sampling.sizes import Accuracy

if TYPE_CHECKING:
    from polars_seqmine.scale.job import Job


_NEEDS_ALL_IDS = {
    "kind": "estimates cannot tell which counts are equal, or which longer patterns are frequent",
    "top_k": "estimates cannot tell close counts apart",
    "by": "a small group would have too few ids in it",
}


@operation
def prefixspan(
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
) -> Plan | BatchedPlan:
    """Find the sequential patterns that occur in the most ids, or in enough of them.

    A pattern is a list of steps. It occurs in an id if its steps are subsets of that id's steps,
    each later than the one before. Counts are exact unless you give `error`.

    Args:
        frame: A DataFrame, a LazyFrame or an Arrow stream, with its rows in any order.
        id: Who: a column name or expression, or a list of them.
        time: When: a numeric or temporal column. None takes the rows in order, a step each.
        item: What: a column of labels, or of lists of labels (a basket per row).
        order: A column that breaks ties in time. A step is then one time and order.
        sequence: In place of those four, a column with a whole sequence in each row.
        times: With `sequence`, the column with the times of its steps.
        min_support: The share of the ids, above 0 and at most 1, in which a pattern must occur.
        min_count: The same as a number of ids.
        top_k: Keep only this many rows. It needs no threshold, except for maximal patterns.
        min_length: The fewest items in a pattern.
        max_length: The most items in a pattern.
        max_step_size: The most items in one step of a pattern.
        min_gap: The least time between consecutive matched steps: a number for numeric time,
            otherwise a duration such as "30m". Any one match may meet the time limits.
        max_gap: The most time between consecutive matched steps.
        max_span: The most time from the first matched step to the last.
        max_skip: The most steps passed over between matched steps. 0 means adjacent.
        items: Patterns hold only these items. All ids and steps still count.
        exclude: Patterns hold none of these items.
        with_items: Patterns hold all of these items.
        first_item: Patterns hold one of these items in their first step.
        last_item: Patterns hold one of these items in their last step.
        repeats: Whether a pattern may hold an item twice.
        kind: "closed" leaves out a pattern if a longer one contains it and has its count.
            "maximal" leaves it out if any longer one contains it.
        by: Columns whose groups are each mined as a table of their own. They lead the result.
        error: Mine a sample of the ids, large enough that supports are off by at most this.
        confidence: With error, the chance that the guarantee holds.
        guarantee: With error. "all": every bound holds, and no frequent pattern is missing.
            "each": that is so for any one pattern chosen in advance, from a smaller sample.
        verify: With error, count the sample's patterns in all the data, for the exact result.
        seed: With error, the same seed gives the same sample.
        max_patterns: Past this many patterns, fail rather than fill the memory. None: no limit.
        threads: How many threads search. By default, as many as Polars uses.
        progress: Whether a run of over two seconds shows a bar. By default, only on a terminal
            or in a notebook.
        memory_limit: Cut a table that needs more than this, such as "2GB", into pieces on disk.
            The result is the same. By default, a scan of files is cut if it would not fit.
        client: A `dask.distributed.Client`, whose workers then read the files and do the work.

    Returns:
        `pattern`, `length` (its items), `count` (of ids) and `support` (count over all ids),
        by count descending, then length, then pattern. Estimates add `count_lower`,
        `count_upper` and `certain`. Lazy if the frame is.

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
    layout = any_layout(frame, id, time, item, order, sequence, times)
    schema = pattern_schema(layout.label_dtype)
    layout = layout.grouped(frame, by, schema.names())
    query = checked_query(layout, locals())
    scale, bar = checked_scale(memory_limit, client, threads), checks.progress(progress)
    accuracy = _accuracy(query, error, confidence, guarantee, checks.flag("verify", verify), seed)

    def job() -> "Job":
        from polars_seqmine.scale.operations import pattern_job

        return pattern_job(layout, query, accuracy)

    if accuracy is None or verify:
        return plan_job("prefixspan", frame, layout, job, layout.with_groups(schema), scale, bar)
    if scale.is_asked_for:
        raise InputValueError(
            "memory_limit and client are for exact results. With error, only the sample is held "
            "anyway: leave them out, or add verify=True."
        )
    for name, given in {"kind": kind != "all", "top_k": top_k, "by": layout.by}.items():
        if given:
            raise InputValueError(
                f"{name} cannot be honoured on a sample: {_NEEDS_ALL_IDS[name]}. Add verify=True, "
                "or leave out error."
            )

    def from_samples(source: pl.LazyFrame) -> pl.DataFrame:
        from polars_seqmine.sampling.estimate import estimate

        with Progress("prefixspan", bar) as shown:
            return estimate(source, layout, query, accuracy, scale.threads, shown)

    return BatchedPlan(layout.select(frame), from_samples, pl.Schema(schema | BOUNDS))


def _accuracy(
    query: Query, error: float | None, confidence: float, guarantee: str, verify: bool, seed: int
) -> Accuracy | None:
    risk, stream = 1 - checks.confidence(confidence), checks.seed(seed)
    all_at_once = checks.choice("guarantee", guarantee, "all", "each") == "all"
    if error is None:
        if verify:
            raise InputValueError(
                "verify goes with error. Without error the result is exact anyway."
            )
        return None
    return Accuracy(checks.error(error, query.min_support), risk, all_at_once, stream)
