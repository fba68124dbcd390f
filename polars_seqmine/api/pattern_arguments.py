"""Reads the arguments that give patterns, and those that say which events they are matched in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.arguments import Definitions, Moment
from polars_seqmine.api.plan import Frame, as_lazy
from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message, warn
from polars_seqmine.events.columns import Columns, Field, find, find_keys, inner_dtype, is_text
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.recording import Recording
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.matching import text
from polars_seqmine.matching.pattern import Stage
from polars_seqmine.matching.scope import Scope
from polars_seqmine.patterns import parse
from polars_seqmine.patterns.format import format_patterns, label_texts
from polars_seqmine.patterns.limits import parse_limits

if TYPE_CHECKING:
    from polars_seqmine.matching.given import GivenPatterns

OnePattern: TypeAlias = str | Sequence[Any] | pl.Series
Patterns: TypeAlias = Frame | pl.Series | str | Sequence[str] | Sequence[Sequence[Any]]


def quote(label: object) -> str:
    """Write a label so that pattern text takes it for an item, whatever characters it has.

    Examples:
        >>> sm.quote("BOUQUET (NON ROSE)") + " -> " + sm.quote('say "hi"')
        '"BOUQUET (NON ROSE)" -> "say ""hi\"\"\"'
    """
    if label is None or parse.is_several(label):
        raise InputTypeError(checks.must_be("label", "one item", label))
    return text.quote(label if isinstance(label, str) else label_texts(pl.Series([label])).item())


def scope_of(
    frame: pl.LazyFrame,
    layout: Layout,
    define: Definitions,
    same: Columns | None,
    since: Moment | None,
    until: Moment | None,
    carried: tuple[Field, ...] = (),
) -> Scope:
    """The events that patterns are matched in. `carried` are columns that the operation reads."""
    same_fields = find_keys(frame, "same", same)
    for name, is_given in {"define": bool(define), "same": bool(same_fields)}.items():
        if is_given and not layout.ids:
            raise InputValueError(
                Message(
                    "{} reads the rows of events, so it cannot go with {sequence}.", Argument(name)
                )
            )
    recording = Recording.parse(layout, since, until)
    layout = replace(
        recording.applied_to(layout),
        conditions=_conditions(frame, define),
        carried=same_fields + carried,
        numbers_rows=bool(same_fields + carried),
    )
    return Scope(layout, recording, len(same_fields))


@dataclass(frozen=True)
class PatternTable:
    """Patterns whose type has been checked. A lazy table of lists is read when the call runs."""

    rows: pl.LazyFrame  # `pattern`, as text or as lists of lists, and maybe `limits`
    scope: Scope
    limits: TimeLimits  # those that the call names
    is_handwritten: bool
    label_dtype: pl.DataType  # that the items of lists are cast to
    already_read: "GivenPatterns | None" = None

    @property
    def is_text(self) -> bool:
        return self.rows.collect_schema()["pattern"] == pl.String

    @property
    def dtype(self) -> pl.DataType:
        """The type of the patterns in a result."""
        return pl.String() if self.is_text else pl.List(pl.List(self.label_dtype))

    @property
    def has_limits(self) -> bool:
        return "limits" in self.rows.collect_schema()

    def read(self) -> "GivenPatterns":
        """Collect and parse the patterns, and check their time limits against the table."""
        from polars_seqmine.events.codes import number_rows
        from polars_seqmine.matching.given import GivenPatterns

        if self.already_read is not None:
            return self.already_read
        rows = self.rows.collect()
        patterns = rows["pattern"]
        if not self.is_text:
            patterns = parse.normalise(patterns, self.label_dtype)
        elif patterns.has_nulls():
            raise InputValueError("A pattern is null.")
        given = GivenPatterns.of(patterns, self.scope, self.limits)
        if self.has_limits and len(rows):
            numbers, texts = number_rows(rows.select("limits"))
            limits = [_overridden(parse_limits(cell), self.limits) for cell in texts["limits"]]
            given = replace(given, limits=limits, limit_numbers=numbers)

        layout = self.scope.layout
        layout.check_gaps([gap for stage in given.stages for gap in stage.gaps])
        for row_limits in given.limits:
            layout.check_limits(row_limits)
        scope = replace(
            self.scope,
            layout=replace(layout, numbers_rows=layout.numbers_rows or given.has_repeats),
        )
        return replace(given, scope=scope, is_handwritten=self.is_handwritten)


def read_pattern(pattern: object, scope: Scope, limits: TimeLimits) -> "GivenPatterns":
    """One pattern, as text or as a list of steps."""
    parse.check_is_pattern(pattern)
    table = _pattern_table([pattern], scope, limits)
    check_names_are_usable(scope, table.is_text)
    return replace(table.read(), is_handwritten=not isinstance(pattern, pl.Series))


def read_pattern_pair(
    first: object, second: object, scope: Scope, limits: TimeLimits
) -> "GivenPatterns":
    """Two patterns, of which each may be text or a list of steps."""
    texts = []
    for pattern in (first, second):
        parse.check_is_pattern(pattern)
        shown = _pattern_table([pattern], scope, limits).read().shown
        texts.append(pl.select(format_patterns(pl.lit(shown))).item())
    check_names_are_usable(scope, isinstance(first, str) or isinstance(second, str))
    return _pattern_table(pl.Series(texts), scope, limits).read()


def read_patterns(
    patterns: object, scope: Scope, limits: TimeLimits, *, casts_items: bool = True
) -> PatternTable:
    """Several patterns. Without `casts_items`, an item that the column cannot hold is no error."""
    table = _pattern_table(patterns, scope, limits, casts_items)
    check_names_are_usable(scope, table.is_text)
    if table.is_text or not isinstance(patterns, pl.LazyFrame):
        # Mistakes then show at once, and the result's columns are known.
        return replace(table, already_read=table.read())
    return table


def check_names_are_usable(scope: Scope, has_text: bool) -> None:
    """Refuse `define` unless some pattern is text, since a list cannot use its names."""
    if scope.names and not has_text:
        raise InputValueError(
            Message(
                "{define} gives names for pattern text. A label in a list is always an item, so "
                "write the pattern as text, such as 'cart -> dear'."
            )
        )


def refuse_missing_ends(
    stages: Sequence[Stage], since: Moment | None, until: Moment | None, subject: str
) -> None:
    """Refuse a timed absence that lacks its `since` or `until`.

    This is for an operation that must answer for an id whatever other ids stand beside it, and so
    cannot take the ends from the table. `subject` names that operation.
    """
    lacks_since = since is None and any(stage.needs_since for stage in stages)
    lacks_until = until is None and any(stage.needs_until for stage in stages)
    if lacks_since or lacks_until:
        raise InputValueError(
            Message(
                "A pattern has an absence with a time limit, which holds only if all of that time "
                "was recorded. {} looks at each id alone, so say when the data {} with {}.",
                subject,
                "begins" if lacks_since else "ends",
                Argument("since" if lacks_since else "until", is_keyword=True),
            )
        )


def has_timed_absence(patterns: object) -> bool:
    """Whether a caller's patterns may have an absence with a time limit. Any table of text may."""
    if isinstance(patterns, pl.DataFrame):
        return is_text(patterns.schema.get("pattern", pl.Null()))
    listed = patterns if isinstance(patterns, list | tuple) else [patterns]
    texts = [pattern for pattern in listed if isinstance(pattern, str)]
    stages = [stage for pattern in texts for stage in text.parse(pattern)]
    return any(stage.needs_since or stage.needs_until for stage in stages)


def has_limits_column(patterns: object) -> bool:
    return isinstance(patterns, pl.DataFrame) and "limits" in patterns.columns


def with_id_columns(frame: pl.LazyFrame, layout: Layout, id: Columns) -> Layout:
    """The layout for a result that names ids.

    Where each row is a sequence, the id columns are read as columns of `by`.
    """
    if layout.ids:
        return layout
    return replace(layout, by=layout.by + find_keys(frame, "id", id))


def check_definitions(define: object) -> None:
    """Check the names in `define`."""
    if define is not None and not isinstance(define, Mapping):
        raise InputTypeError(checks.must_be("define", "a dict of names and conditions", define))
    for name in define or {}:
        if not (isinstance(name, str) and name == name.strip() != "" and text.is_bare_label(name)):
            raise InputValueError(
                Message(
                    "A name in {define} is a label that needs no quotes, and {!r} is not.", name
                )
            )


def _conditions(frame: pl.LazyFrame, define: Definitions) -> tuple[Field, ...]:
    """The checked conditions of `define`, as Boolean fields under their names."""
    check_definitions(define)
    fields = []
    for name, condition in (define or {}).items():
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
    return tuple(fields)


def _pattern_table(
    patterns: object, scope: Scope, limits: TimeLimits, casts_items: bool = True
) -> PatternTable:
    """Bring patterns in any form, or rules, to a table with the column `pattern`."""
    label_dtype = scope.layout.label_dtype
    rows = _as_frame(patterns, label_dtype)
    schema = rows.collect_schema()
    if "pattern" not in schema and {"antecedent", "consequent"} <= schema.keys():
        rows = rows.with_columns(pattern=_whole_rule(schema["antecedent"]))
    elif "pattern" not in schema:
        raise InputValueError(
            f"patterns has no column 'pattern', but {', '.join(map(repr, schema))}. Rename one."
        )
    dtype = rows.collect_schema()["pattern"]
    pattern = pl.col("pattern").cast(pl.String)
    if not is_text(dtype):
        pattern = parse.as_lists_of_steps(dtype, label_dtype)
    rows = rows.select(pattern, pl.col("^limits$").cast(pl.String))
    if not casts_items and not is_text(dtype) and label_dtype != pl.Struct:
        # The items keep the type that they came in. A flat list's steps are its items.
        step_dtype = inner_dtype(dtype) or dtype
        label_dtype = inner_dtype(step_dtype) or step_dtype
    is_handwritten = is_text(dtype) or isinstance(patterns, list | tuple | Mapping)
    return PatternTable(rows, scope, limits, is_handwritten, label_dtype)


def _whole_rule(dtype: pl.DataType) -> pl.Expr:
    """The pattern of each row of `rules`. A text file holds its two parts as text."""
    if is_text(dtype):
        return pl.concat_str("antecedent", "consequent", separator=" → ")
    return pl.concat_list("antecedent", "consequent")


def _as_frame(patterns: object, label_dtype: pl.DataType) -> pl.LazyFrame:
    """Text, a list, a dict, a Series or a frame of patterns, as a LazyFrame."""
    parse.refuse_expressions([patterns])
    if isinstance(patterns, pl.Series):
        return patterns.to_frame("pattern").lazy()
    if isinstance(patterns, Mapping):
        return _named_patterns(list(patterns.values()), label_dtype)
    listed = [patterns] if isinstance(patterns, str) else patterns
    if not isinstance(listed, list | tuple):
        return as_lazy(listed)
    if not listed or not all(isinstance(pattern, str) for pattern in listed):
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


def _named_patterns(patterns: list[object], label_dtype: pl.DataType) -> pl.LazyFrame:
    """A frame of the patterns in a dict. If some are text, the lists are written as text too."""
    lists = [pattern for pattern in patterns if not isinstance(pattern, str)]
    table = parse.listed_patterns(lists, label_dtype)
    if len(lists) == len(patterns):
        return table
    written = iter(table.select(format_patterns(pl.col("pattern"))).collect().to_series())
    texts = [pattern if isinstance(pattern, str) else next(written) for pattern in patterns]
    return pl.LazyFrame({"pattern": texts}, {"pattern": pl.String})


def _overridden(limits: TimeLimits, named: TimeLimits) -> TimeLimits:
    """The limits of a row of patterns, with each limit that the call names taking its place."""
    return replace(
        limits, **{name: limit for name, limit in vars(named).items() if limit is not None}
    )
