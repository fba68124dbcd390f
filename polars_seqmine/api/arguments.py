"""The table of arguments: for each name, its help, its check and its role at the doors.

An argument's type and default are in the signature of each function that takes it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.events.columns import Column

if TYPE_CHECKING:
    import distributed

    Client: TypeAlias = distributed.Client
else:
    Client = Any

Items: TypeAlias = str | int | date | dict[str, Any] | Sequence[Any] | pl.Series | None
Moment: TypeAlias = int | float | Decimal | str | date | datetime | time | timedelta
Definitions: TypeAlias = Mapping[str, Column] | None

MAX_SHUFFLES = 10_000
SPAN_HELP = 'a number for numeric time, otherwise a duration such as "30m"'


class Role(Enum):
    """What an argument is, for a door that must translate it from text or from SQL."""

    VALUE = auto()  # a number, a flag, a choice or plain text
    GAP = auto()  # a span of time: a number, or text such as "30m"
    GAPS = auto()  # one gap, or several
    MOMENT = auto()  # a point in time: a number, a date, a datetime or ISO text
    ITEMS = auto()  # one label, or several
    IDS = auto()  # one or more columns of ids
    KEYS = auto()  # one or more columns of labels, such as groups
    TIME = auto()  # a column of times
    ITEM = auto()  # a column of items
    ORDER = auto()  # a column that breaks ties
    LISTS = auto()  # a column with a list in each row
    COHORT = auto()  # one or more columns or expressions
    CONDITIONS = auto()  # Boolean columns by name
    TABLE = auto()  # a second frame
    PATTERNS = auto()  # a second frame, a list of patterns, or text
    PATTERN = auto()  # one pattern: a list of steps, or text
    ANCHOR = auto()  # one pattern, which commands and macros take only as text
    SIZE = auto()  # an amount of memory
    CLIENT = auto()  # a Dask client


@dataclass(frozen=True)
class Option:
    """An entry of the table."""

    help: str
    role: Role = Role.VALUE
    # By default a `VALUE` is checked by its type: an int is from 1 up, and a float is a share.
    check: Callable[[str, Any], Any] | None = None
    replaces: tuple[str, ...] = ()  # the arguments whose columns are not read if this is given
    flag_help: str | None = None  # where `help` speaks of things that only Python has
    flag_repeats: bool = False  # whether the flag of a `VALUE` may be given several times


ARGUMENTS: dict[str, Option] = {
    # The columns of the table
    "id": Option(
        "Who: a column name or expression, or a list of them.",
        Role.IDS,
        flag_help="Who: a column. Repeat the flag for an id of several columns.",
    ),
    "time": Option(
        "When: a numeric or temporal column. None takes the rows in order, a step each.",
        Role.TIME,
        flag_help="When: a column of numbers, dates or times. Repeat the flag for a date and a "
        "time of day in two columns.",
    ),
    "item": Option(
        "What: a column of labels, or of lists of labels (a basket per row).", Role.ITEM
    ),
    "order": Option(
        "A column that breaks ties in time. A step is then one time and order.", Role.ORDER
    ),
    "time_end": Option("When each event ends, for events that last.", Role.TIME),
    "sequence": Option(
        "In place of id, time, item and order, a column with a whole sequence in each row.",
        Role.LISTS,
        replaces=("id", "time", "item"),
    ),
    "times": Option("With sequence, the column with the times of its steps.", Role.LISTS),
    "by": Option(
        "Columns whose groups of rows are each taken as a separate table. They lead the result.",
        Role.KEYS,
    ),
    # Limits on the time within a match
    "min_gap": Option(
        f"The least time between consecutive matched steps: {SPAN_HELP}. Any one match may meet "
        "the time limits.",
        Role.GAP,
    ),
    "max_gap": Option("The most time between consecutive matched steps.", Role.GAP),
    "max_span": Option("The most time from the first matched step to the last.", Role.GAP),
    "max_skip": Option(
        "The most steps passed over between matched steps. 0 means adjacent.",
        check=checks.from_zero,
    ),
    # Which patterns are mined
    "min_support": Option(
        "The share of the ids, above 0 and at most 1, in which a pattern must occur.",
        check=partial(checks.share, as_count="min_count"),
    ),
    "min_count": Option(
        "In place of min_support, the number of ids in which a pattern must occur.",
        check=partial(checks.count, as_share="min_support"),
    ),
    "top_k": Option("Keep only this many rows. It needs no threshold, but for maximal patterns."),
    "min_length": Option("The fewest items in a pattern."),
    "max_length": Option("The most items in a pattern."),
    "max_step_size": Option("The most items in one step of a pattern."),
    "items": Option("Patterns hold only these items. All ids and steps still count.", Role.ITEMS),
    "exclude": Option("Patterns hold none of these items.", Role.ITEMS),
    "with_items": Option("Patterns hold all of these items.", Role.ITEMS),
    "first_item": Option("Patterns hold one of these items in their first step.", Role.ITEMS),
    "last_item": Option("Patterns hold one of these items in their last step.", Role.ITEMS),
    "repeats": Option("Whether a pattern may hold an item twice."),
    "kind": Option(
        '"closed" leaves out a pattern if a longer one contains it and has its count. "maximal" '
        "leaves it out if any longer one contains it."
    ),
    "max_patterns": Option(
        "Past this many rows, fail rather than fill the memory. None means no limit.",
        flag_help="Past this many rows, fail rather than fill the memory.",
    ),
    "truth": Option("The true result.", Role.TABLE),
    # Given patterns
    "pattern": Option(
        'Pattern text such as "cart -> !help -> pay[..1h]", or a list of steps such as ["a", '
        '["b", "c"]].',
        Role.PATTERN,
        flag_help="An item; repeat the flag for each step. Or JSON such as "
        """'["a", ["b", "c"]]'.""",
    ),
    "patterns": Option(
        'Pattern text such as "cart -> !pay", a list of texts, a list of lists such as [["a", '
        '["b", "c"]]], or a table with a `pattern` column of either.',
        Role.PATTERNS,
        flag_help="""A file with a pattern column, or JSON such as '[["a", ["b", "c"]]]'.""",
    ),
    "define": Option(
        'Names for conditions on rows, such as {"dear": pl.col("price") > 100}, for pattern text '
        "to use as it does items.",
        Role.CONDITIONS,
        flag_help="A name for an SQL condition on rows, such as 'dear=price > 100', for pattern "
        "text to use as it does an item.",
    ),
    "same": Option(
        "Columns in which all rows of a match must have the same value, such as the product.",
        Role.KEYS,
    ),
    "since": Option(
        "When the recording of events began: a number, a date, a datetime or ISO text. Earlier "
        "rows are left out. By default, the table's earliest time.",
        Role.MOMENT,
        checks.moment,
    ),
    "until": Option(
        "When the recording of events ended. A date means through that day. Later rows are left "
        "out. By default, the table's latest time.",
        Role.MOMENT,
        checks.moment,
    ),
    "occurrences": Option(
        'Which of an id\'s matches: the one that ends "first"; "all" that hold no other match; or '
        'of those the "disjoint" ones, from the left.'
    ),
    "attempt": Option(
        "An attempt is a step that matches the pattern's first stage. Take each id's \"best\" "
        '(deepest) attempt, its "first", or "each" one. By default "best", or with cohort "first".'
    ),
    "cohort": Option(
        "One or more columns or expressions. Attempts are grouped by the values at their first "
        "step, so unlike by this splits no id.",
        Role.COHORT,
        flag_help="A column or an SQL expression; repeat the flag for several. Attempts are "
        "grouped by the values at their first step, so unlike --by this splits no id.",
    ),
    "at": Option(
        f"One or more gaps at which to read the curve, each {SPAN_HELP}. By default, every time "
        "at which some ids convert.",
        Role.GAPS,
        flag_help="A gap at which to read the curve, such as 30d; repeat the flag for several. By "
        "default, every time at which some ids convert.",
    ),
    "start": Option(
        "A pattern. An id joins the cohort of the period in which its first match ends.",
        Role.ANCHOR,
    ),
    "again": Option("The pattern that counts as coming back. By default, start.", Role.ANCHOR),
    "every": Option(
        'The length of a period, such as "1w" or "1mo", or a number for numeric time.', Role.GAP
    ),
    "before": Option(
        'Keep only this many steps before each match, or a gap such as "8w". By default, all.',
        Role.GAP,
        checks.steps_or_gap,
    ),
    "after": Option(
        "Keep only this many steps after each match, or a gap. By default, all.",
        Role.GAP,
        checks.steps_or_gap,
    ),
    "prefix": Option("Text to put in front of the new columns' names, if the table has them too."),
    # Paths, rules and contrasts
    "stop": Option(
        "A pattern. The run ends at the last step of its first match that begins after the start. "
        "By default, at the id's last step.",
        Role.ANCHOR,
    ),
    "max_steps": Option(
        "Keep only this many steps of a run: the first, or the last if only stop is given."
    ),
    "collapse": Option("Merge equal neighbouring steps first."),
    "min_confidence": Option(
        "The least share of the ids with the antecedent that go on to the consequent.",
        check=checks.share_or_zero,
    ),
    "shuffles": Option(
        "How many times the steps are shuffled for order_lift. With 0, order_lift is null.",
        check=partial(checks.whole, least=0, most=MAX_SHUFFLES),
    ),
    "strata": Option("Compare only ids that are alike in these columns.", Role.KEYS),
    "match_lengths": Option(
        "Whether to compare only ids with about as many distinct events. It must be given, either "
        "way, if the groups' histories differ in length."
    ),
    "max_p_value": Option("The chance of any false finding at all. At 1, every test is listed."),
    "redundant": Option(
        "Whether to list a pattern that adds no evidence beyond a shorter or stronger one that is "
        "listed."
    ),
    # Traces
    "edges": Option(
        "In place of max_gap, any graph without cycles: a table whose `source` and `target` are "
        "row numbers of the events, from 0. Only item is then read.",
        Role.TABLE,
        replaces=("id", "time"),
    ),
    "max_edges": Option(
        "Past this many edges within max_gap, fail before any is made.", check=checks.from_zero
    ),
    "min_frequency": Option(
        "In place of min_count, a share of all paths of up to max_length events.",
        check=partial(checks.share, as_count="min_count"),
    ),
    "method": Option(
        '"exact" searches without listing paths. "sample" estimates from a sample of them.'
    ),
    "oversampling": Option(
        "When sampling, how often a trace on the threshold is expected in the sample. By default "
        "so often that, at confidence, no frequent trace is missed.",
        check=checks.from_one,
    ),
    "probability": Option("The chance of each path. At 1, all paths are listed."),
    "max_paths": Option(
        "If more paths than this are to be expected, fail rather than fill the memory."
    ),
    # Samples
    "error": Option("Mine a sample of the ids, large enough that no support is off by more."),
    "confidence": Option(
        "The chance that the result's bounds hold, such as 0.95.", check=checks.confidence
    ),
    "guarantee": Option(
        'With error. "all": every bound holds, and no frequent pattern is missing. "each": that is '
        "so for any one pattern chosen in advance, from a smaller sample."
    ),
    "verify": Option(
        "With error, count the sample's patterns in all the data, for the exact result."
    ),
    "seed": Option("The same seed gives the same random choices.", check=checks.seed),
    "n": Option(
        "The number of ids, or all if there are fewer.",
        check=partial(checks.count, as_share="fraction"),
    ),
    "fraction": Option(
        "In place of n, a share of the ids, rounded to at least one.",
        check=partial(checks.share, as_count="n"),
    ),
    "capacity": Option("The most ids that the reservoir holds."),
    "bias": Option(
        '"none" keeps a uniform sample of all ids, as `sample` does. "recent" admits each new id '
        "in place of a random one, so the sample follows the stream."
    ),
    "window_size": Option("Keep only this many of each id's latest steps. By default, all."),
    # Streams
    "max_nodes": Option("The most patterns that are kept between batches."),
    "batch_size": Option(
        "How many sequences are mined at a time. By default at least 10,000, and enough that a "
        "pattern needs 100 of them."
    ),
    "batch_support": Option(
        "The support at which a batch is mined: at most error, by default 0.9 of it."
    ),
    "prune_every": Option("After how many batches the tree is pruned."),
    "close_after": Option(
        "For live streams: an id's events may come in many frames, and a silence longer than this "
        f"ends its sequence. It is {SPAN_HELP}.",
        Role.GAP,
    ),
    "keep": Option(
        'Cover only this much of the latest time, such as "28d": a whole number of periods. Older '
        "sequences leave the state.",
        Role.GAP,
    ),
    "period": Option(
        'With keep, the unit by which the window moves, such as "1d". A sequence belongs to the '
        "period of its last event.",
        Role.GAP,
    ),
    "returning": Option(
        'With "new", an id that an earlier update had starts a new sequence. By default, such an '
        "update is refused unless close_after is set."
    ),
    "report": Option(
        '"possible" lists the patterns whose upper bound reaches the threshold. "published" lists '
        "the patterns that the paper's rule does."
    ),
    "by_period": Option(
        "With keep, give a result for each period, under a leading column `period`: its start."
    ),
    # Files
    "format": Option("The files' format. By default it is told from their content and names."),
    "encoding": Option(
        'The encoding of text files, such as "cp1252". By default UTF-8, or UTF-16 if the file '
        "begins with its mark."
    ),
    "header": Option(
        "Whether a text file or a sheet has a header. Without one, the columns are column_1, "
        "column_2 and so on."
    ),
    "time_format": Option(
        'How times are written: "day-first", "month-first", "year-first", "epoch-s", "epoch-ms", '
        '"epoch-us", "epoch-ns", "excel", "number", or a strftime format such as '
        '"%d.%m.%Y %Hh%M".'
    ),
    "lifecycle": Option(
        'Of an XES log, keep the events of this kind, or "all". By default "complete", if the '
        "log has such events.",
        check=checks.texts,
        flag_repeats=True,
    ),
    "where": Option(
        "Keep the rows that meet this SQL condition, such as \"country = 'DE'\".",
        check=checks.condition,
        flag_help="Keep the rows that meet this SQL condition, such as \"country = 'DE'\". If "
        "the flag is repeated, a row must meet all.",
        flag_repeats=True,
    ),
    "table": Option(
        "The table or view of a DuckDB file, or the sheet of a workbook, if there are several."
    ),
    "path": Option("The file, which is replaced whole or not at all.", check=checks.path),
    "with_times": Option("Open each step with its time, as `<5>`. Times must be whole numbers."),
    # How the work is run
    "threads": Option(
        "How many threads work. By default, as many as Polars uses.", check=checks.threads
    ),
    "progress": Option(
        "Whether a run of over two seconds shows a bar. By default, only on a terminal or in a "
        "notebook.",
        flag_help="Show a bar once a run passes two seconds. By default, only on a terminal.",
    ),
    "memory_limit": Option(
        'Cut a table that needs more than this, such as "2GB", into pieces on disk. The result is '
        "the same. By default, a lazy table is cut if it would not fit.",
        Role.SIZE,
        checks.size_in_bytes,
    ),
    "client": Option(
        "A `dask.distributed.Client`, whose workers then read the files and do the work.",
        Role.CLIENT,
        checks.client,
        flag_help="A Dask scheduler, whose workers then read the files and do the work.",
    ),
}
