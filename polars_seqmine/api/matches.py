"""Operations that ask about given patterns: how many ids, which, when, and what happened around."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal, TypedDict, Unpack

import polars as pl

from polars_seqmine.api import checks, schemas
from polars_seqmine.api import options as shared
from polars_seqmine.api.given import (
    PATTERN,
    PATTERNS,
    Definitions,
    Given,
    Pattern,
    Patterns,
    check_names_can_be_used,
    one_pattern,
    patterns_of,
    with_conditions,
)
from polars_seqmine.api.operation import Option, Plan, Result, Role, operation
from polars_seqmine.api.options import events_of, layout_of, limits_of, source_of, with_groups
from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import Column, Field, check_free, find_keys, schema_of, unused
from polars_seqmine.events.layout import Layout
from polars_seqmine.patterns.format import format_patterns
from polars_seqmine.runtime.context import Context

# A macro's columns are fixed, so it gives those of `features` as one map, by their names.
FEATURES = pl.List(pl.Struct({"key": pl.String(), "value": pl.Boolean()}))


class _Matching(shared.AnyColumns, shared.Limits): ...


class _Occurrences(TypedDict, total=False):
    occurrences: Annotated[
        Literal["first", "all", "disjoint"],
        Option(
            'Which of an id\'s matches: the one that ends "first"; "all" that hold no other '
            'match; or of those the "disjoint" ones, from the left.',
            "first",
        ),
    ]


class CountOptions(_Matching, shared.Threads, shared.Pieces, shared.Groups, Definitions): ...


@operation(Result(schemas.patterns, ("by",)))
def count(
    frame: pl.LazyFrame, /, patterns: Annotated[Patterns, PATTERNS], **options: Unpack[CountOptions]
) -> Plan:
    """Count the ids in which each of the given patterns occurs.

    Returns:
        `pattern`, `length`, `count` and `support`: a row for each pattern, in the order given.
        Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.count(["a -> b", "a -> !b"]).rows()
        [('a -> b', 2, 1, 0.5), ('a -> !b', 1, 1, 0.5)]
    """
    layout = with_conditions(frame, layout_of(frame, options), options)
    layout, schema = with_groups(frame, layout, options["by"], schemas.patterns(*layout.dtypes))
    wanted = _checked(patterns_of(patterns, layout, limits_of(options, layout)), layout)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.matches import count_patterns

        given = wanted.load()
        encoding = given.encoding(given.suit_a_trie, times=False)
        return source_of(frame, layout, options, context).run(
            partial(count_patterns, given), encoding
        )

    return Plan(schemas.with_pattern_type(schema, wanted.dtype), run)


class MatchesOptions(_Matching, shared.Threads, shared.Pieces, _Occurrences, Definitions): ...


@operation(Result(schemas.matches, ("id",)))
def matches(
    frame: pl.LazyFrame,
    /,
    patterns: Annotated[Patterns, PATTERNS],
    **options: Unpack[MatchesOptions],
) -> Plan:
    """List the ids in which each of the given patterns occurs, and when.

    By default, an id's match is the one that ends first. If several do, it is the one that starts
    last.

    Returns:
        The id columns, `pattern`, and the times `start` and `end` of its first and last step. By
        pattern in the order given, then by id, then by time. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": [1, 4, 6, 9, 12], "item": list("aabab")})
        >>> events.seq.matches("a -> b", occurrences="all").rows()
        [(7, 'a -> b', 4, 6), (7, 'a -> b', 9, 12)]
    """
    layout = with_conditions(frame, _keeping_ids(frame, options), options)
    wanted = _checked(patterns_of(patterns, layout, limits_of(options, layout)), layout)
    schema, ids = schemas.matches(*layout.dtypes), layout.ids or layout.by
    check_free(ids, schema)

    def run(context: Context) -> Iterator[pl.DataFrame]:
        from polars_seqmine.analysis.matches import find_matches

        given, occurrences = wanted.load(), options["occurrences"]
        encoding = given.encoding(given.suit_a_trie and occurrences == "first", times=True)
        return source_of(frame, layout, options, context).run(
            partial(find_matches, given, occurrences),
            replace(encoding, keys=True, in_id_order=True),
        )

    return Plan(
        schema_of(ids) | schemas.with_pattern_type(schema, wanted.dtype), run, streamed=True
    )


class FeaturesOptions(_Matching, shared.Threads, shared.Pieces, Definitions): ...


@operation(Result(lambda *_: {"features": FEATURES}, ("id",)))
def features(
    frame: pl.LazyFrame,
    /,
    patterns: Annotated[Patterns, PATTERNS],
    **options: Unpack[FeaturesOptions],
) -> Plan:
    """Make a table for a model: a row for each id, and a Boolean column for each pattern.

    The columns depend on the patterns alone, so training data and new data get the same ones. A
    lazy table of patterns is collected at once, since it names the columns.

    Returns:
        The id columns, then a column for each pattern, named by its text or as in `a → (b, c)`.
        In id order. Lazy if the frame is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 2, 1], "item": ["a", "b", "a"]})
        >>> events.seq.features([["a", "b"], ["a"]]).to_dict(as_series=False)
        {'id': [1, 2], 'a → b': [True, False], 'a': [True, True]}
    """
    layout = with_conditions(frame, _keeping_ids(frame, options), options)
    wanted = patterns_of(patterns, layout, limits_of(options, layout), may_not_fit=True)
    given, schema = _checked(wanted, layout).load(), dict(schema_of(layout.ids or layout.by))
    for name in pl.select(format_patterns(pl.lit(given.written))).to_series():
        schema[unused(name, schema)] = pl.Boolean()

    def run(context: Context) -> Iterator[pl.DataFrame]:
        from polars_seqmine.analysis.matches import find_features

        encoding = replace(
            given.encoding(given.suit_a_trie, times=False), keys=True, in_id_order=True
        )
        return source_of(frame, layout, options, context).run(
            partial(find_features, given), encoding
        )

    return Plan(schema, run, streamed=True)


class _Cohort(TypedDict, total=False):
    cohort: Annotated[
        Column | None,
        Option(
            "A column or expression. Ids are grouped by its value where they first reach the "
            "funnel, so unlike by it splits no id.",
            role=Role.COHORT,
            flag_help=(
                "A column or an SQL expression. Ids are grouped by its value where they first "
                "reach the funnel, so unlike --by it splits no id."
            ),
        ),
    ]


class FunnelOptions(
    _Matching, shared.Groups, shared.Threads, shared.Pieces, _Cohort, Definitions
): ...


@operation(Result(schemas.funnel, ("by", "cohort")))
def funnel(
    frame: pl.LazyFrame, /, pattern: Annotated[Pattern, PATTERN], **options: Unpack[FunnelOptions]
) -> Plan:
    """Count the ids that get to each step of one pattern, and how long they take.

    An id gets to a step if the pattern up to there occurs in it. An absence at the end is a step of
    its own. Times are those of the match that `matches` gives.

    Returns:
        A row for each `step`, from 1: the `pattern` so far, its `count` of ids, that as a share of
        the step before (`conversion`) and of the first (`total_conversion`), and the median time
        since the step before (`median_gap`) and since the first (`median_time`). Lazy if the frame
        is.

    Examples:
        >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": ["a", "b", "a"]})
        >>> found = events.seq.funnel("a -> b")
        >>> found.select("pattern", "count", "conversion", "median_gap").rows()
        [('a', 2, 1.0, None), ('a -> b', 1, 0.5, 3.0)]
    """
    layout = with_conditions(frame, layout_of(frame, options), options)
    cohort = find_keys(frame, "cohort", None if options["cohort"] is None else [options["cohort"]])
    schema = schemas.funnel(*layout.dtypes)
    check_free(cohort, schema)
    layout, whole = with_groups(frame, layout, options["by"], schema_of(cohort) | schema)
    layout = replace(layout, carried=cohort, numbers_rows=bool(cohort))
    wanted = _checked(one_pattern(pattern, layout, limits_of(options, layout)), layout)

    def run(context: Context) -> pl.DataFrame:
        from polars_seqmine.analysis.funnel import find_funnel

        given = wanted.load()
        encoding = given.encoding(by_trie=False, times=True, keeps_steps=bool(cohort))
        encoding = replace(encoding, keys=bool(layout.by), rows=bool(cohort))
        return source_of(frame, layout, options, context).run(partial(find_funnel, given), encoding)

    return Plan(schemas.with_pattern_type(whole, wanted.dtype), run)


class _Window(TypedDict, total=False):
    before: Annotated[
        int | None,
        Option(
            "Keep only so many steps before each match. By default, all.", check=checks.from_zero
        ),
    ]
    after: Annotated[
        int | None, Option("Keep only so many steps after it.", check=checks.from_zero)
    ]
    prefix: Annotated[
        str, Option("Text to put in front of the new columns' names, if the table has those.", "")
    ]


class AroundOptions(
    shared.EventColumns,
    _Occurrences,
    _Window,
    shared.Limits,
    shared.Threads,
    shared.Pieces,
    Definitions,
): ...


@operation(Result(schemas.surroundings, keeps_rows=True))
def around(
    frame: pl.LazyFrame, /, pattern: Annotated[Pattern, PATTERN], **options: Unpack[AroundOptions]
) -> Plan:
    """Give the rows of the ids that match a pattern, with where each lies beside the match.

    An id's rows come once for each of its matches. To mine each match apart, pass on
    `id=["id", "occurrence"]`.

    Returns:
        All columns, then `occurrence` (from 1 within the id), `distance` (in steps: negative before
        the match, 0 from its first step to its last, positive after) and `stage` (from 1: which
        matched step the row's step is; else null). By id, occurrence and step, then in the order
        of the input. Lazy if the frame is.

    Raises:
        TooManyPatternsError: If the result would not fit in memory.

    Examples:
        >>> events = pl.DataFrame({"id": 7, "time": range(5), "item": list("xaybz")})
        >>> events.seq.around("a -> b", before=0).drop("id", "time").rows()
        [('a', 1, 0, 1), ('y', 1, 0, None), ('b', 1, 0, 2), ('z', 1, 1, None)]
    """
    own = frame.collect_schema()
    added = {options["prefix"] + name: dtype for name, dtype in schemas.surroundings().items()}
    if clashing := [name for name in added if name in own]:
        raise InputValueError(
            Message(
                "The table has a column {!r} already. Give the new columns a {prefix=}.",
                clashing[0],
                prefix="m_" + options["prefix"],
            )
        )
    columns = tuple(Field(pl.nth(place), *column) for place, column in enumerate(own.items()))
    layout = with_conditions(frame, events_of(frame, options), options)
    layout = replace(layout, carried=columns, numbers_rows=True)
    wanted = _checked(one_pattern(pattern, layout, limits_of(options, layout)), layout)

    def run(context: Context) -> Iterator[pl.DataFrame]:
        from polars_seqmine.analysis.matches import Surroundings, rows_around

        given = wanted.load()
        window = Surroundings(options["occurrences"], options["before"], options["after"])
        encoding = given.encoding(by_trie=False, times=False, keeps_steps=True)
        return source_of(frame, layout, options, context).run(
            partial(rows_around, given, window),
            replace(encoding, keys=True, in_id_order=True, rows=True),
        )

    return Plan(own | added, run, streamed=True)


def _checked(given: Given, layout: Layout) -> Given:
    check_names_can_be_used(layout, given)
    return given


def _keeping_ids(frame: pl.LazyFrame, options: shared.AnyColumns) -> Layout:
    """Where each row is a sequence, its id columns travel as those of groups do."""
    layout = layout_of(frame, options)
    return layout if layout.ids else replace(layout, by=find_keys(frame, "id", options["id"]))
