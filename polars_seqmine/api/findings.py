"""Operations that find patterns and weigh them."""

from dataclasses import replace
from functools import partial
from typing import Annotated, TypedDict, Unpack

import polars as pl

from polars_seqmine.api import checks, schemas
from polars_seqmine.api import options as shared
from polars_seqmine.api.operation import Option, Plan, Result, Role, operation
from polars_seqmine.api.options import layout_of, limits_of, query_of, source_of, with_groups
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import Columns, find_keys
from polars_seqmine.patterns.parse import given_items
from polars_seqmine.patterns.query import UNLIMITED, ItemConditions
from polars_seqmine.runtime.context import Context

MAX_SHUFFLES = 10_000


class _Summary(TypedDict, total=False):
    top_k: Annotated[int | None, Option("Keep only the first so many rows.")]
    repeats: Annotated[bool, replace(shared.REPEATS, default=False)]
    max_skip: Annotated[int | None, replace(shared.MAX_SKIP, default=8)]
    seed: Annotated[int, Option("Breaks ties between equally good choices.", 0, check=checks.seed)]


class SummarizeOptions(
    shared.AnyColumns, _Summary, shared.Groups, shared.GapLimits, shared.ItemChoice, shared.Running
): ...


@operation(Result(schemas.summary, ("by",)))
def summarize(frame: pl.LazyFrame, /, **options: Unpack[SummarizeOptions]) -> Plan:
    """Find the few patterns that together describe the table, with no threshold to guess.

    They are chosen to write the table in few bits. An event is explained by at most one use of one
    pattern, so no two rows say the same. The choice is a heuristic, and the figures are exact. The
    table is held in memory: for a larger one, take a `sample` first.

    Returns:
        `pattern`, `length`, `count` and `support`, as `count` gives them under the same limits;
        the pattern's `uses`; their `coverage`, as a share of all events; and the `bits` that it
        saves, which order the rows. Lazy if the frame is.

    Examples:
        >>> found = sm.datasets.shop().seq.summarize(top_k=1)
        >>> found.select(pl.col("pattern").seq.format()).item()
        'search → shoes → cart → checkout → pay'
    """
    layout = layout_of(frame, options)
    layout, schema = with_groups(frame, layout, options["by"], schemas.summary(*layout.dtypes))
    limits = limits_of(options, layout)
    items = ItemConditions(
        items=given_items("items", options["items"], layout.label_dtype),
        exclude=given_items("exclude", options["exclude"], layout.label_dtype),
        repeats=options["repeats"],
    )

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.summary import SummaryQuery, find_summary
        from polars_seqmine.events.encode import Encoding
        from polars_seqmine.tables.opening import Source

        query = SummaryQuery(limits, items, options["top_k"], options["seed"])
        windows = limits or replace(limits, max_skip=UNLIMITED)
        return Source(frame, layout, context).run(partial(find_summary, query), Encoding(windows))

    return Plan(schema, run)


class _MinConfidence(TypedDict, total=False):
    min_confidence: Annotated[
        float,
        Option(
            "The least share of the ids with the antecedent that go on to the consequent.",
            0.0,
            check=checks.share_or_zero,
        ),
    ]


class _RuleLength(TypedDict, total=False):
    min_length: Annotated[int, Option("The fewest items in a rule.", 2)]


class _Shuffles(TypedDict, total=False):
    shuffles: Annotated[
        int,
        Option(
            "How many times the steps are shuffled for order_lift. With 0, that is null.",
            5,
            check=partial(checks.whole, least=0, most=MAX_SHUFFLES),
        ),
    ]


class RulesOptions(
    shared.AnyColumns,
    shared.Thresholds,
    _MinConfidence,
    _RuleLength,
    shared.LongestPatterns,
    shared.Limits,
    shared.ItemRules,
    _Shuffles,
    shared.Seed,
    shared.MaxPatterns,
    shared.Running,
    shared.Pieces,
    shared.Groups,
): ...


@operation(Result(schemas.rules, ("by",)))
def rules(frame: pl.LazyFrame, /, **options: Unpack[RulesOptions]) -> Plan:
    """Find what ids go on to after a pattern, how many, how soon, and whether the order matters.

    A rule is a frequent pattern, cut before its last step. Thresholds, lengths and conditions speak
    of the whole pattern, and `top_k` counts the rules that reach `min_confidence`.
    All figures are of ids and of their first matches: for what comes next at each visit, use
    `transitions`.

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
    layout = layout_of(frame, options)
    layout, schema = with_groups(frame, layout, options["by"], schemas.rules(*layout.dtypes))
    patterns = query_of(options, layout)
    patterns = replace(patterns, min_length=max(patterns.min_length, 2))

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.rules import RuleQuery, find_rules
        from polars_seqmine.events.encode import Encoding

        settings = options["min_confidence"], options["shuffles"], options["seed"]
        find = partial(find_rules, RuleQuery(patterns, *settings, layout.time_dtype))
        encoding = Encoding(patterns.limits, times=True, keys=True)
        return source_of(frame, layout, options, context).run(
            find, encoding, keeps_groups_together=True
        )

    return Plan(schema, run)


class _Labels(TypedDict):
    by: Annotated[Columns, Option("The group of each id, such as whether it left.", role=Role.KEYS)]


class _Design(TypedDict, total=False):
    strata: Annotated[
        Columns | None, Option("Compare only ids that are alike in these columns.", role=Role.KEYS)
    ]
    match_lengths: Annotated[
        bool, Option("Compare only ids with about as many distinct events.", False)
    ]
    max_p_value: Annotated[
        float, Option("The chance of any false finding at all. At 1, every test is listed.", 0.05)
    ]


class _Redundant(TypedDict, total=False):
    redundant: Annotated[
        bool,
        Option(
            "Whether to list a pattern that adds no evidence beyond a shorter or stronger one "
            "that is listed.",
            True,
        ),
    ]


class ContrastOptions(
    shared.AnyColumns,
    _Labels,
    _Design,
    shared.Thresholds,
    shared.Lengths,
    shared.Limits,
    shared.ItemRules,
    shared.Kind,
    shared.MaxPatterns,
    shared.Running,
    shared.Pieces,
    _Redundant,
): ...


@operation(Result(schemas.contrasts, ("by",)))
def contrast(frame: pl.LazyFrame, /, **options: Unpack[ContrastOptions]) -> Plan:
    """Find the patterns whose support differs between groups of ids.

    The patterns that `prefixspan` finds in all ids together, under the same arguments, are each
    tested in each group against the rest.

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
    layout = layout_of(frame, options)
    patterns = query_of(options, layout, options["kind"])
    grouped, schema = with_groups(frame, layout, options["by"], schemas.contrasts(*layout.dtypes))
    if not grouped.by:
        raise InputValueError(Message("Say which group each id is in, with {by}."))
    layout = replace(layout, by=grouped.by + find_keys(frame, "strata", options["strata"]))

    def run(context: Context) -> list[pl.DataFrame]:
        from polars_seqmine.analysis.contrast import ContrastQuery, find_contrasts
        from polars_seqmine.events.encode import Encoding

        settings = options["match_lengths"], options["max_p_value"], options["redundant"]
        find = partial(find_contrasts, ContrastQuery(layout, patterns, len(grouped.by), *settings))
        found = source_of(frame, layout, options, context).run(
            find, Encoding(patterns.limits, times=bool(patterns.limits.gaps), keys=True)
        )
        return [] if found is None else [found]

    return Plan(schema, run)
