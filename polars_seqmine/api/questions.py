"""Makes the expressions that ask about a pattern. They call the matcher for whole batches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import polars as pl

from polars_seqmine.api.arguments import Definitions, Moment
from polars_seqmine.api.pattern_arguments import (
    OnePattern,
    check_definitions,
    read_pattern,
    refuse_missing_ends,
    scope_of,
)
from polars_seqmine.errors import Advice, Argument, InputTypeError, InputValueError, Message
from polars_seqmine.events.columns import (
    Column,
    Columns,
    DecimalColumn,
    as_expr,
    check_order,
    inner_dtype,
)
from polars_seqmine.events.layout import event_layout, sequence_layout
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.matching import text
from polars_seqmine.matching.pattern import Stage, labels_of
from polars_seqmine.patterns.parse import check_is_pattern

if TYPE_CHECKING:
    from polars_seqmine.matching.given import GivenPatterns
    from polars_seqmine.matching.groups import Groups


@dataclass(frozen=True)
class GroupQuestion:
    """The arguments that all expressions on a group's events share."""

    pattern: OnePattern
    time: Column | None
    order: Column | None
    define: Definitions
    same: Columns | None
    since: Moment | None
    until: Moment | None
    limits: TimeLimits
    attempt: Literal["best", "first"] = "best"

    def __post_init__(self) -> None:
        check_order(self.time, self.order)
        check_definitions(self.define)
        stages = _stages_of_text(self.pattern)
        _refuse_operators(stages)
        if self.time is not None:
            subject = Message("{}", Advice("An expression", sql="An aggregate"))
            refuse_missing_ends(stages, self.since, self.until, subject)

    def for_each_group(
        self,
        items: pl.Expr,
        answer: Callable[["Groups"], pl.Series],
        dtype: pl.DataType | pl.DataTypeExpr,
        *,
        needs_times: bool = False,
    ) -> pl.Expr:
        """An aggregation. `answer` gives a value for each of a batch of groups."""

        def answer_batch(lists: pl.Series) -> pl.Series:
            return answer(self._groups(lists, times=needs_times))

        return self._packed(items).map_batches(answer_batch, dtype, is_elementwise=True)

    def for_each_row(self, items: pl.Expr, answer: Callable[["Groups"], pl.Series]) -> pl.Expr:
        """A window function. `answer` gives a number for each row of a batch of groups."""

        def answer_batch(lists: pl.Series) -> pl.Series:
            from polars_seqmine.events.decode import nest, offsets_of

            numbers = answer(self._groups(lists, every_row=True))
            return nest(numbers, offsets_of(lists.list.len().fill_null(0)))

        numbers = self._packed(items).map_batches(
            answer_batch, pl.List(pl.UInt32), is_elementwise=True
        )
        return numbers.explode(empty_as_null=False, keep_nulls=False)

    def given_for(self, rows: pl.LazyFrame) -> "GivenPatterns":
        """The pattern, for a batch with the columns `id`, `item` and those of `_columns`."""
        time = None if self.time is None else _renamed(self.time, "time")
        layout = event_layout(rows, "id", time, "item", None if self.order is None else "order")
        layout.check_limits(self.limits)
        define = {name: f"define {name}" for name in self.define or {}}
        scope = scope_of(rows, layout, define, self._same_names or None, self.since, self.until)
        return replace(read_pattern(self.pattern, scope, self.limits), is_handwritten=False)

    @property
    def _columns(self) -> dict[str, pl.Expr]:
        """The columns beside the items, under names that tell the user which argument is meant."""
        columns: dict[str, Column | None] = {"time": self.time, "order": self.order}
        columns |= dict(zip(self._same_names, self._same, strict=True))
        columns |= {f"define {name}": column for name, column in (self.define or {}).items()}
        return {
            name: as_expr(name, column) for name, column in columns.items() if column is not None
        }

    @property
    def _same(self) -> Sequence[Column]:
        if isinstance(self.same, str | pl.Expr):
            return [self.same]
        return self.same or []

    @property
    def _same_names(self) -> list[str]:
        return [f"same {number}" for number in range(len(self._same))]

    def _packed(self, items: pl.Expr) -> pl.Expr:
        """A group's rows as one list of structs. It keeps the name of the items' column."""
        if _may_move_rows(items) and not all(map(_may_move_rows, self._columns.values())):
            raise InputValueError(
                "The items are paired with their times row by row, so their expression must not "
                "sort, filter or look at other rows. Sorting is not needed. For anything else, "
                "use filter or with_columns on the frame first."
            )
        others = (column.alias(f"seq: {name}") for name, column in self._columns.items())
        return pl.struct(items, *others).implode()

    def _groups(
        self, lists: pl.Series, *, times: bool = False, every_row: bool = False
    ) -> "Groups":
        """Encode a batch that `_packed` made, which has a list of rows for each group."""
        from polars_seqmine.events.decode import unnest
        from polars_seqmine.matching.groups import Groups

        structs, groups = unnest(lists)
        rows = structs.struct.unnest()
        rows.columns = ["item", *self._columns]
        rows = rows.with_columns(id=groups)
        given = self.given_for(rows.lazy())
        return Groups.of_rows(
            given, rows, len(lists), times=times, every_row=every_row, attempt=self.attempt
        )


def sequences_contain(
    sequences: pl.Expr,
    pattern: OnePattern,
    times: Column | None,
    since: Moment | None,
    until: Moment | None,
    limits: TimeLimits,
) -> pl.Expr:
    """Whether each sequence holds the pattern. It is null where the sequence or its times are."""
    stages = _stages_of_text(pattern)
    columns = {"sequence": sequences}
    if times is not None:
        refuse_missing_ends(stages, since, until, "An expression")
        columns["times"] = as_expr("times", times)
    elif gaps := [*limits.gaps, *(gap for stage in stages for gap in stage.gaps)]:
        raise InputValueError(
            Message(
                "{} needs times. Pass {times=}, a list column such as sequences() makes.",
                Argument(gaps[0].name),
                times="times",
            )
        )

    def answer_batch(batch: Sequence[pl.Series]) -> pl.Series:
        from polars_seqmine.matching.groups import Groups

        rows = pl.DataFrame(dict(zip(columns, batch, strict=True)))
        if inner_dtype(rows.schema["sequence"]) is None:
            raise InputTypeError(
                f"seq.contains() takes a column of sequences, not {rows.schema['sequence']}. For a "
                "column of items, use seq.occurs() in agg or over."
            )
        frame = rows.lazy()
        layout = sequence_layout(
            frame, "sequence", None if times is None else _renamed(times, "times")
        )
        layout.check_limits(limits)
        given = read_pattern(pattern, scope_of(frame, layout, None, None, since, until), limits)
        answers = Groups.of_rows(replace(given, is_handwritten=False), rows, len(rows)).occurs()
        is_known = pl.all_horizontal(pl.all().is_not_null())
        return rows.select(pl.when(is_known).then(answers)).to_series()

    return pl.map_batches(list(columns.values()), answer_batch, pl.Boolean, is_elementwise=True)


def _may_move_rows(column: pl.Expr) -> bool:
    """Whether an expression is known to look beyond its own row."""
    try:
        return not (column.meta.is_row_separable() and column.meta.is_length_preserving())
    except (AttributeError, pl.exceptions.PolarsError):  # Polars 1, or it would need the schema
        return False


def _refuse_operators(stages: Sequence[Stage]) -> None:
    """Refuse `b+` and `b?`. A batch cannot tell whether some other batch has such an item."""
    for label in (label for stage in stages for test in stage.tests for label in labels_of(test)):
        if not label.is_quoted and (advice := text.OPERATOR_ADVICE.get(label.text[-1])):
            raise InputValueError(f"{advice} If it is one item, write {text.quote(label.text)}.")


def _stages_of_text(pattern: OnePattern) -> Sequence[Stage]:
    """Check a pattern as far as that can be done without the columns. A list has no stages yet."""
    check_is_pattern(pattern)
    return text.parse(pattern) if isinstance(pattern, str) else ()


def _renamed(column: Column, name: str) -> str:
    """The name that a column has in a batch, which still says whether it may be Decimal."""
    return DecimalColumn(name) if isinstance(column, DecimalColumn) else name
