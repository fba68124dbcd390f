"""The arguments that give patterns: as lists, as a table, or as text with names for conditions."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias, TypedDict

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.operation import Frame, Option, Role, as_lazy
from polars_seqmine.errors import InputTypeError, InputValueError, Message, warn
from polars_seqmine.events.columns import Column, DecimalColumn, as_expr, find, inner_dtype, is_text
from polars_seqmine.events.layout import Layout, sequence_layout
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.matching import text
from polars_seqmine.patterns import parse
from polars_seqmine.patterns.format import label_texts

if TYPE_CHECKING:
    from polars_seqmine.matching.given import GivenPatterns

Pattern: TypeAlias = str | Sequence[Any] | pl.Series
Patterns: TypeAlias = Frame | pl.Series | str | Sequence[str] | Sequence[Sequence[Any]]

PATTERN = Option(
    'Pattern text such as "cart -> !help -> pay[..1h]", or a list of steps such as ["a", ["b", '
    '"c"]].',
    role=Role.PATTERN,
    flag_help="""An item; repeat the flag for each step. Or JSON such as '["a", ["b", "c"]]'.""",
)
PATTERNS = Option(
    'Pattern text such as "cart -> !pay", a list of texts, a list of lists such as [["a", ["b", '
    '"c"]]], or a table with a `pattern` column of either.',
    role=Role.PATTERNS,
    flag_help="""A file with a pattern column, or JSON such as '[["a", ["b", "c"]]]'.""",
)


class Definitions(TypedDict, total=False):
    define: Annotated[
        Mapping[str, Column] | None,
        Option(
            'Names for conditions on rows, such as {"dear": pl.col("price") > 100}, for pattern '
            "text to use as it does items.",
            role=Role.CONDITIONS,
            flag_help=(
                "A name for an SQL condition on rows, such as 'dear=price > 100', for pattern "
                "text to use as it does an item."
            ),
        ),
    ]


class Given(NamedTuple):
    """Patterns whose type has been checked. A lazy table of them is read by `load`."""

    dtype: pl.DataType
    load: Callable[[], "GivenPatterns"]


def quote(label: object) -> str:
    """Write a label so that pattern text takes it for an item, whatever characters it has.

    Examples:
        >>> sm.quote("BOUQUET (NON ROSE)") + " -> " + sm.quote('say "hi"')
        '"BOUQUET (NON ROSE)" -> "say ""hi\"\"\"'
    """
    if label is None or parse.is_several(label):
        raise InputTypeError(checks.must_be("label", "one item", label))
    return text.quote(label if isinstance(label, str) else label_texts(pl.Series([label])).item())


def with_conditions(frame: pl.LazyFrame, layout: Layout, options: Definitions) -> Layout:
    """The layout with the conditions that `define` names."""
    define = options["define"]
    if define is not None and not isinstance(define, Mapping):
        raise InputTypeError(checks.must_be("define", "a dict of names and conditions", define))
    if define and not layout.ids:
        raise InputValueError(
            Message("{define} names conditions on events, so it cannot go with {sequence}.")
        )
    fields = []
    for name, condition in (define or {}).items():
        if not (isinstance(name, str) and name == name.strip() != "" and text.is_bare_label(name)):
            raise InputValueError(
                Message(
                    "A name in {define} is a label that needs no quotes, and {!r} is not.", name
                )
            )
        if isinstance(condition, str) and condition not in frame.collect_schema():
            raise InputValueError(
                Message(
                    "{!r} in {define} is no column. For SQL, pass pl.sql_expr({!r}).",
                    condition,
                    condition,
                )
            )
        field = find(frame, "define", condition)
        if field.dtype not in (pl.Boolean, pl.Null):
            raise InputTypeError(
                Message("{!r} in {define} is {}, and not a condition.", name, field.dtype)
            )
        fields.append(replace(field, expr=field.expr.cast(pl.Boolean), name=name))
    return replace(layout, conditions=tuple(fields))


def one_pattern(pattern: object, layout: Layout, limits: TimeLimits) -> Given:
    if isinstance(pattern, Set):
        raise InputTypeError("pattern is a list of steps. A set has no order.")
    if not isinstance(pattern, str):
        parse.check_is_pattern(pattern)
    return patterns_of([pattern], layout, limits, were_typed=not isinstance(pattern, pl.Series))


def patterns_of(
    patterns: object,
    layout: Layout,
    limits: TimeLimits,
    were_typed: bool = True,
    may_not_fit: bool = False,
) -> Given:
    """If they `may_not_fit`, an item that the type cannot hold is no error, and never occurs."""
    were_typed &= isinstance(patterns, str | list | tuple)
    table = _as_table(patterns, layout.label_dtype)
    is_written = is_text(table.collect_schema().get("pattern", pl.Null()))
    if not is_written:
        table = parse.check_patterns(table, layout.label_dtype)

    def load() -> "GivenPatterns":
        from polars_seqmine.matching.given import GivenPatterns

        column = table.select("pattern").collect().to_series()
        if not is_written:
            lists = (parse.possible_patterns if may_not_fit else parse.normalise)(
                column, layout.label_dtype
            )
            return GivenPatterns(lists, None, layout, limits, were_typed, column)
        if column.has_nulls():
            raise InputValueError("A pattern is null.")
        texts = [text.parse(own) for own in column]
        layout.check_gaps([gap for own in texts for gap in own.gaps])
        return GivenPatterns(column.cast(pl.String), texts, layout, limits, were_typed, column)

    dtype = pl.String() if is_written else pl.List(pl.List(layout.label_dtype))
    if isinstance(patterns, pl.LazyFrame):
        return Given(dtype, load)
    given = load()
    return Given(dtype, lambda: given)


def check_names_can_be_used(layout: Layout, *given: Given | None) -> None:
    if layout.conditions and not any(own and own.dtype == pl.String for own in given):
        raise InputValueError(
            Message(
                "{define} gives names for pattern text. A label in a list is always an item, so "
                "write the pattern as text, such as 'cart -> dear'."
            )
        )


def _as_table(patterns: object, label_dtype: pl.DataType) -> pl.LazyFrame:
    if isinstance(patterns, pl.Series):
        return patterns.to_frame("pattern").lazy()
    listed = [patterns] if isinstance(patterns, str) else patterns
    if not isinstance(listed, list | tuple):
        return as_lazy(listed)
    if not listed or not all(isinstance(own, str) for own in listed):
        return parse.listed_patterns(listed, label_dtype)
    if len(listed) > 1 and all(map(text.is_bare_label, listed)):
        warn(
            Message(
                "These are {} patterns of one item each. For one pattern with these steps, write "
                "{!r}. To keep them apart without this warning, put them in double quotes.",
                len(listed),
                " -> ".join(listed[:9]) + " -> …" * (len(listed) > 9),
            )
        )
    try:
        return pl.LazyFrame({"pattern": listed}, {"pattern": pl.String})
    except (UnicodeError, TypeError) as error:
        raise InputValueError(f"A pattern is not valid Unicode text: {error}") from None


def contains(
    sequence: pl.Expr, pattern: Pattern, times: Column | None, limits: TimeLimits
) -> pl.Expr:
    """The expression behind `.seq.contains`."""
    if isinstance(pattern, str):
        gaps = limits.gaps + text.parse(pattern).gaps
    else:
        gaps = limits.gaps
        parse.check_is_pattern(pattern)
    if times is None and gaps:
        raise InputValueError(Message("{} needs {times=}, the steps' times.", gaps[0].name))
    columns = {"sequence": sequence} | ({} if times is None else {"times": as_expr("times", times)})

    name = DecimalColumn("times") if isinstance(times, DecimalColumn) else "times"

    def run(batch: Sequence[pl.Series]) -> pl.Series:
        from polars_seqmine.matching.contains import contains

        rows = pl.DataFrame(dict(zip(columns, batch, strict=True)))
        if inner_dtype(rows.schema["sequence"]) is None:
            raise InputTypeError(
                f"seq.contains() takes a column of sequences, not {rows.schema['sequence']}. "
                "Make one with sequences(), or with sm.sequence() in a group_by."
            )
        layout = sequence_layout(rows.lazy(), "sequence", None if times is None else name)
        layout.check_limits(limits)
        # A batch cannot tell which items the whole column lacks, so nothing is warned of.
        return contains(patterns_of([pattern], layout, limits, were_typed=False).load(), rows)

    return pl.map_batches(list(columns.values()), run, pl.Boolean, is_elementwise=True)
