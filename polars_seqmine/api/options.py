"""The options that several operations share, each group with the function that reads it.

An operation lists its groups in the order of its SQL arguments, which keep their places. So a new
option is a new group, and goes last.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypedDict

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import Option, Role
from polars_seqmine.errors import Argument, InputValueError, Message
from polars_seqmine.events.columns import Column, Columns, check_free, find, find_keys
from polars_seqmine.events.layout import Layout, event_layout, sequence_layout
from polars_seqmine.events.times import Gap, Span, TimeLimits
from polars_seqmine.patterns.parse import given_items
from polars_seqmine.patterns.query import MAX_PATTERNS, ItemConditions, Query
from polars_seqmine.runtime.context import Context

if TYPE_CHECKING:
    import distributed

    from polars_seqmine.tables.opening import Source

    Client: TypeAlias = distributed.Client
else:
    Client = Any

Items: TypeAlias = str | int | date | dict[str, Any] | Sequence[Any] | pl.Series | None

SPAN_HELP = 'a number for numeric time, otherwise a duration such as "30m"'
ID = Option(
    "Who: a column name or expression, or a list of them.",
    "id",
    Role.IDS,
    flag_help="Who: a column. Repeat the flag for an id of several columns.",
)
TIME = Option(
    "When: a numeric or temporal column. None takes the rows in order, a step each.",
    "time",
    Role.TIME,
    flag_help="When: a column of numbers, dates or times. Repeat the flag for a date and a time "
    "of day in two columns.",
)
ITEM = Option(
    "What: a column of labels, or of lists of labels (a basket per row).", "item", Role.ITEM
)
ORDER = Option(
    "A column that breaks ties in time. A step is then one time and order.", role=Role.ORDER
)
SEQUENCE = Option(
    "In place of id, time, item and order, a column with a whole sequence in each row.",
    role=Role.LISTS,
    replaces=("id", "time", "item"),
)
TIMES = Option("With sequence, the column with the times of its steps.", role=Role.LISTS)
MIN_SUPPORT = Option(
    "The share of the ids, above 0 and at most 1, in which a pattern must occur.",
    check=partial(checks.share, as_count="min_count"),
)
MAX_LENGTH = Option("The most items in a pattern.")


class Ids(TypedDict, total=False):
    id: Annotated[Columns, ID]


class EventColumns(Ids, total=False):
    time: Annotated[Column | None, TIME]
    item: Annotated[Column, ITEM]
    order: Annotated[Column | None, ORDER]


class AnyColumns(EventColumns, total=False):
    sequence: Annotated[Column | None, SEQUENCE]
    times: Annotated[Column | None, TIMES]


def events_of(frame: pl.LazyFrame, options: EventColumns, time_end: Column | None = None) -> Layout:
    """The layout of a frame with a row per event or basket."""
    columns = options["id"], options["time"], options["item"], options["order"]
    return event_layout(frame, *columns, time_end)


def layout_of(frame: pl.LazyFrame, options: AnyColumns) -> Layout:
    """The layout of a frame with a row per event, or with `sequence` a row per sequence."""
    if options["sequence"] is None:
        if options["times"] is not None:
            raise InputValueError(
                Message("{times} goes with {sequence}. For a table of events, pass {time}.")
            )
        return events_of(frame, options)
    unused = {"time": options["time"], "item": options["item"], "order": options["order"]}
    for name, column in unused.items():
        if column is not None and not (isinstance(column, str) and column == name != "order"):
            raise InputValueError(
                Message(
                    "{} is for a table of events. With {sequence}, leave it out; the steps' times "
                    "go in {times}.",
                    Argument(name),
                )
            )
    for key in ids if isinstance(ids := options["id"], list | tuple) else [ids]:
        if not (isinstance(key, str) and key == "id"):
            find(frame, "id", key)  # not used, as each row is one id; but it must be no typo
    return sequence_layout(frame, options["sequence"], options["times"])


class Groups(TypedDict, total=False):
    by: Annotated[
        Columns | None,
        Option(
            "Columns whose groups of rows are each taken as a table of their own. They lead the "
            "result.",
            role=Role.KEYS,
        ),
    ]


def with_groups(
    frame: pl.LazyFrame, layout: Layout, by: Columns | None, schema: Mapping[str, pl.DataType]
) -> tuple[Layout, pl.Schema]:
    """The layout with groups, and the result's schema with their columns in front."""
    fields = find_keys(frame, "by", by)
    check_free(fields, schema)
    return replace(layout, by=fields), pl.Schema(
        {own.name: own.dtype for own in fields} | dict(schema)
    )


class GapLimits(TypedDict, total=False):
    min_gap: Annotated[
        Span | None,
        Option(
            f"The least time between consecutive matched steps: {SPAN_HELP}. Any one match may "
            "meet the time limits.",
            role=Role.GAP,
        ),
    ]
    max_gap: Annotated[
        Span | None, Option("The most time between consecutive matched steps.", role=Role.GAP)
    ]
    max_span: Annotated[
        Span | None, Option("The most time from the first matched step to the last.", role=Role.GAP)
    ]


MAX_SKIP = Option(
    "The most steps passed over between matched steps. 0 means adjacent.", check=checks.from_zero
)


class Limits(GapLimits, total=False):
    max_skip: Annotated[int | None, MAX_SKIP]


def limits_of(options: Limits, layout: Layout | None = None) -> TimeLimits:
    """The time limits, checked against the layout's times if it is known."""
    given = {
        "min_gap": options["min_gap"],
        "max_gap": options["max_gap"],
        "max_span": options["max_span"],
    }
    gaps = {name: Gap.parse(name, gap) for name, gap in given.items() if gap is not None}
    limits = TimeLimits(**gaps, max_skip=options["max_skip"])
    if layout is not None:
        layout.check_limits(limits)
    return limits


class Thresholds(TypedDict, total=False):
    min_support: Annotated[float | None, MIN_SUPPORT]
    min_count: Annotated[
        int | None,
        Option("The same as a number of ids.", check=partial(checks.count, as_share="min_support")),
    ]
    top_k: Annotated[
        int | None,
        Option("Keep only this many rows. It needs no threshold, except for maximal patterns."),
    ]


class _MinLength(TypedDict, total=False):
    min_length: Annotated[int, Option("The fewest items in a pattern.", 1)]


class LongestPatterns(TypedDict, total=False):
    max_length: Annotated[int | None, MAX_LENGTH]
    max_step_size: Annotated[int | None, Option("The most items in one step of a pattern.")]


class Lengths(_MinLength, LongestPatterns): ...


class ItemChoice(TypedDict, total=False):
    items: Annotated[
        Items,
        Option("Patterns hold only these items. All ids and steps still count.", role=Role.ITEMS),
    ]
    exclude: Annotated[Items, Option("Patterns hold none of these items.", role=Role.ITEMS)]


REPEATS = Option("Whether a pattern may hold an item twice.", True)


class ItemRules(ItemChoice, total=False):
    with_items: Annotated[Items, Option("Patterns hold all of these items.", role=Role.ITEMS)]
    first_item: Annotated[
        Items, Option("Patterns hold one of these items in their first step.", role=Role.ITEMS)
    ]
    last_item: Annotated[
        Items, Option("Patterns hold one of these items in their last step.", role=Role.ITEMS)
    ]
    repeats: Annotated[bool, REPEATS]


class Kind(TypedDict, total=False):
    kind: Annotated[
        Literal["all", "closed", "maximal"],
        Option(
            '"closed" leaves out a pattern if a longer one contains it and has its count. '
            '"maximal" leaves it out if any longer one contains it.',
            "all",
        ),
    ]


class MaxPatterns(TypedDict, total=False):
    max_patterns: Annotated[
        int | None,
        Option(
            "Past this many rows, fail rather than fill the memory. None means no limit.",
            MAX_PATTERNS,
            flag_help="Past this many rows, fail rather than fill the memory.",
        ),
    ]


class QueryOptions(Thresholds, Lengths, Limits, ItemRules, MaxPatterns):
    """All that `query_of` reads."""


def query_of(options: QueryOptions, layout: Layout, kind: str = "all") -> Query:
    """Which patterns are to be mined."""
    if options["min_support"] is not None and options["min_count"] is not None:
        raise InputValueError(Message("Give {min_support} or {min_count}, but not both."))
    has_threshold = options["min_support"] is not None or options["min_count"] is not None
    if not has_threshold and (options["top_k"] is None or kind == "maximal"):
        raise InputValueError(
            Message(
                "Say how often a pattern must occur, with either {min_support} (a share of the "
                "ids, such as 0.01) or {min_count} (a number of ids). {}",
                "What is maximal depends on it."
                if kind == "maximal"
                else Message("Or ask for {top_k=}.", top_k=20),
            )
        )
    checks.lengths(options["min_length"], options["max_length"])
    labels = partial(given_items, label_dtype=layout.label_dtype)
    conditions = ItemConditions(
        items=labels("items", options["items"]),
        exclude=labels("exclude", options["exclude"]),
        with_items=labels("with_items", options["with_items"]),
        first_item=labels("first_item", options["first_item"]),
        last_item=labels("last_item", options["last_item"]),
        repeats=options["repeats"],
    )
    return Query(
        min_support=options["min_support"],
        min_count=options["min_count"],
        min_length=options["min_length"],
        max_length=options["max_length"],
        max_step_size=options["max_step_size"],
        max_patterns=options["max_patterns"],
        limits=limits_of(options, layout),
        items=conditions,
        kind=kind,
        top_k=options["top_k"],
    )


class Confidence(TypedDict, total=False):
    confidence: Annotated[
        float,
        Option("For a sample, the chance that its guarantee holds.", 0.99, check=checks.confidence),
    ]


class Seed(TypedDict, total=False):
    seed: Annotated[
        int, Option("The same seed gives the same random choices.", 0, check=checks.seed)
    ]


class Threads(TypedDict, total=False):
    threads: Annotated[
        int | None,
        Option("How many threads work. By default, as many as Polars uses.", check=checks.threads),
    ]


class Running(Threads, total=False):
    progress: Annotated[
        bool | None,
        Option(
            "Whether a run of over two seconds shows a bar. By default, only on a terminal or in "
            "a notebook.",
            flag_help="Show a bar once a run passes two seconds. By default, only on a terminal.",
        ),
    ]


CLIENT = Option(
    "A `dask.distributed.Client`, whose workers then read the files and do the work.",
    role=Role.CLIENT,
    check=checks.client,
    flag_help="A Dask scheduler, whose workers then read the files and do the work.",
)


class Pieces(TypedDict, total=False):
    memory_limit: Annotated[
        int | str | None,
        Option(
            'Cut a table that needs more than this, such as "2GB", into pieces on disk. The '
            "result is the same. By default, a lazy table is cut if it would not fit.",
            role=Role.SIZE,
            check=checks.size_in_bytes,
        ),
    ]
    client: Annotated[Client | None, CLIENT]


def source_of(frame: pl.LazyFrame, layout: Layout, options: Pieces, context: Context) -> "Source":
    """The frame's events, and where the work on them is to be done."""
    from polars_seqmine.tables.opening import Source

    limit = options["memory_limit"]
    return Source(frame, layout, context, None if limit is None else int(limit), options["client"])
