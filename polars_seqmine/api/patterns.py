"""Operations that discover sequential patterns."""

from functools import partial
from typing import Annotated, Literal, TypedDict, Unpack

import polars as pl

from polars_seqmine.analysis.compare import COMPARISON, compare_results
from polars_seqmine.api import checks, schemas
from polars_seqmine.api import options as shared
from polars_seqmine.api.operation import Frame, Option, Plan, Result, Role, as_lazy, operation
from polars_seqmine.api.options import layout_of, query_of, source_of, with_groups
from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message
from polars_seqmine.events.columns import find
from polars_seqmine.patterns.query import BOUNDS, Query
from polars_seqmine.runtime.context import Context
from polars_seqmine.sampling.accuracy import Accuracy


class _Error(TypedDict, total=False):
    error: Annotated[
        float | None,
        Option("Mine a sample of the ids, large enough that supports are off by at most this."),
    ]


class _Guarantee(TypedDict, total=False):
    guarantee: Annotated[
        Literal["all", "each"],
        Option(
            'With error. "all": every bound holds, and no frequent pattern is missing. "each": '
            "that is so for any one pattern chosen in advance, from a smaller sample.",
            "all",
        ),
    ]
    verify: Annotated[
        bool,
        Option(
            "With error, count the sample's patterns in all the data, for the exact result.", False
        ),
    ]


class PrefixspanOptions(
    shared.AnyColumns,
    shared.Thresholds,
    shared.Lengths,
    shared.Limits,
    shared.ItemRules,
    shared.Kind,
    shared.Groups,
    _Error,
    shared.Confidence,
    _Guarantee,
    shared.Seed,
    shared.MaxPatterns,
    shared.Running,
    shared.Pieces,
): ...


@operation(
    Result(
        schemas.estimates,
        ("by",),
        optional=dict.fromkeys(BOUNDS, "error IS NOT NULL AND NOT verify"),
    )
)
def prefixspan(frame: pl.LazyFrame, /, **options: Unpack[PrefixspanOptions]) -> Plan:
    """Find the sequential patterns that occur in the most ids, or in enough of them.

    A pattern is a list of steps. It occurs in an id if its steps are subsets of that id's steps,
    each later than the one before. Counts are exact unless you give `error`.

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
    layout = layout_of(frame, options)
    layout, schema = with_groups(frame, layout, options["by"], schemas.patterns(*layout.dtypes))
    query = query_of(options, layout, options["kind"])
    accuracy = _accuracy(options, query)

    def exactly(context: Context) -> pl.DataFrame:
        from polars_seqmine.events.encode import Encoding
        from polars_seqmine.patterns.mine import frequent_patterns

        mine = partial(frequent_patterns, query)
        if accuracy is not None:
            from polars_seqmine.sampling.verify import verified

            mine = partial(verified, query, accuracy)
        source = source_of(frame, layout, options, context)
        return source.run(mine, Encoding(query.limits), keeps_groups_together=True)

    if accuracy is None or options["verify"]:
        return Plan(schema, exactly)
    _check_fits_a_sample(options)

    def from_samples(context: Context) -> pl.DataFrame:
        from polars_seqmine.sampling.estimate import estimate

        return estimate(layout.select(frame), layout, query, accuracy, context)

    return Plan(schema | BOUNDS, from_samples)


def _accuracy(options: PrefixspanOptions, query: Query) -> Accuracy | None:
    if options["error"] is None:
        if options["verify"]:
            raise InputValueError(
                Message("{verify} goes with {error}. Without it the result is exact anyway.")
            )
        return None
    checks.error_below_support(options["error"], query.min_support)
    all_at_once = options["guarantee"] == "all"
    return Accuracy(options["error"], 1 - options["confidence"], all_at_once, options["seed"])


def _check_fits_a_sample(options: PrefixspanOptions) -> None:
    if options["memory_limit"] is not None or options["client"] is not None:
        raise InputValueError(
            Message(
                "{memory_limit} and {client} are for exact results. With {error}, only the sample "
                "is held anyway: leave them out, or add {verify=}.",
                verify=True,
            )
        )
    reasons = {
        "kind": options["kind"] != "all"
        and "estimates cannot tell which counts are equal, or which longer patterns are frequent",
        "top_k": options["top_k"] is not None and "estimates cannot tell close counts apart",
        "by": options["by"] is not None and "a small group would have too few ids in it",
    }
    for name, reason in reasons.items():
        if reason:
            raise InputValueError(
                Message(
                    "{} cannot be honoured on a sample: {}. Add {verify=}, or leave out {error}.",
                    Argument(name),
                    reason,
                    verify=True,
                )
            )


@operation(Result(lambda *_: COMPARISON))
def compare(
    found: pl.LazyFrame, /, truth: Annotated[Frame, Option("The true result.", role=Role.TABLE)]
) -> Plan:
    """Measure how far one set of patterns, or of traces, is from the true one.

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

    def keyed(result: pl.LazyFrame) -> pl.DataFrame:
        support = pl.col("support") if "support" in result.collect_schema() else pl.lit(None)
        return result.select(
            key=pl.col(key).cast(theirs.dtype), support=support.cast(pl.Float64)
        ).collect()

    return Plan(COMPARISON, lambda _: compare_results(keyed(found), keyed(true)))
