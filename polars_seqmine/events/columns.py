"""Finds and checks the columns that a call names, from the schema alone."""

import difflib
import operator
import string
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count
from typing import TypeAlias

import polars as pl

from polars_seqmine.errors import Advice, Argument, InputTypeError, InputValueError, Message

Column: TypeAlias = str | pl.Expr
Columns: TypeAlias = Column | Sequence[Column]

_LABELS = (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Date, pl.Struct, pl.Null)
_DATE_NAMES = ("date", "day")  # a column with such a name holds dates, whatever its type
_STORE_IT = " A command takes no expression: store that column."


class DecimalColumn(str):
    """The name of a time column that may be Decimal, which only SQL has exact gaps for."""


@dataclass(frozen=True)
class Field:
    """A column of the input, as the user gave it."""

    expr: pl.Expr
    name: str
    dtype: pl.DataType
    is_id: bool = False  # then blank text is a missing value


def find(frame: pl.LazyFrame, argument: str, column: object) -> Field:
    """The one column that `argument=column` stands for."""
    schema = frame.collect_schema()
    if isinstance(column, str):
        if column not in schema:
            raise unknown_column(argument, column, schema)
        # By position, since `pl.col` reads "*" and "^…$" as patterns.
        return Field(pl.nth(schema.names().index(column)), column, schema[column])
    column = as_expr(argument, column)
    try:
        selected = frame.select(column).collect_schema()
    except pl.exceptions.PolarsError as error:
        for name in column.meta.root_names():
            if name not in schema:
                raise unknown_column(argument, name, schema) from None
        raise InputValueError(
            Message("The expression for {} fails: {}", Argument(argument), error)
        ) from error
    if len(selected) != 1:
        raise InputValueError(
            f"The expression for {argument} gives {len(selected)} columns, not one. "
            "Wrap several in pl.struct(...)."
        )
    return Field(column, selected.names()[0], selected.dtypes()[0])


def as_expr(argument: str, column: object) -> pl.Expr:
    """A column as an expression, for where there is no frame to look it up in."""
    if isinstance(column, str):
        return pl.selectors.by_name(column).as_expr()
    if not isinstance(column, pl.Expr):
        raise InputTypeError(
            f"{argument} must be a column name or a Polars expression, not {column!r}."
        )
    return column


def with_dtype(
    expr: pl.Expr, build: Callable[[pl.Expr, pl.DataType], pl.Expr], result: pl.DataTypeExpr
) -> pl.Expr:
    """The row-by-row expression that `build` makes once the type is known."""
    if hasattr(expr, "pipe_with_dtype"):  # which Polars 1 lacks, and Polars 2 marks unstable
        return expr.pipe_with_dtype(build)

    def run(values: pl.Series) -> pl.Series:
        return values.to_frame().select(build(pl.first(), values.dtype)).to_series()

    return expr.map_batches(run, result, is_elementwise=True)


def find_keys(frame: pl.LazyFrame, argument: str, columns: Columns | None) -> tuple[Field, ...]:
    """The one or more columns that together tell groups of rows apart. None gives no columns."""
    if columns is None:
        if argument == "id":
            raise _no_id()
        return ()
    fields = tuple(
        replace(find(frame, argument, column), is_id=argument == "id")
        for column in (columns if isinstance(columns, list | tuple) else [columns])
    )
    names = [field.name for field in fields]
    if not names or len(set(names)) < len(names):
        raise InputValueError(
            Message(
                "{} must name one or more different columns, not {}.", Argument(argument), names
            )
        )
    for field in fields:
        if field.dtype == pl.Object:
            raise InputTypeError(
                f"{argument} column {field.name!r} holds Python objects. Convert it to text."
            )
    return fields


def missing_values(column: pl.Series, is_id: bool = False) -> pl.Series | None:
    """Where a column has no value, or None if it is sure to have one everywhere.

    Null and NaN are no values. In an id, nor is blank text, or a struct with no value in any field.
    """
    if column.dtype.is_float():
        return column.is_nan().fill_null(True)
    if is_id and column.dtype == pl.Struct:
        masks = [missing_values(field, is_id) for field in column.struct.unnest()]
        if all(mask is not None for mask in masks):
            return reduce(operator.and_, masks, column.is_not_null()) | column.is_null()
    if is_id and (is_text(column.dtype) or column.dtype == pl.Binary):
        blanks = _blanks_among(column)
        if len(blanks):
            return column.is_in(blanks.implode()).fill_null(True)
    return column.is_null() if column.has_nulls() else None


def _blanks_among(texts: pl.Series) -> pl.Series:
    """The distinct values of a column that are empty or only white space."""
    if texts.dtype == pl.Binary:
        return texts.filter(texts.bin.size() == 0).head(1)
    if texts.dtype == pl.String:
        is_candidate = texts < "!"  # which is decided by the first byte, and so is quick
        if not is_candidate.any():
            return texts.clear()
        texts = texts.filter(is_candidate)
    distinct = texts.unique()
    return distinct.filter(distinct.cast(pl.String).str.strip_chars(string.whitespace) == "")


def schema_of(fields: Iterable[Field]) -> pl.Schema:
    return pl.Schema({field.name: field.dtype for field in fields})


def with_fields(
    frame: pl.LazyFrame, fields: Sequence[Field]
) -> tuple[pl.LazyFrame, dict[str, Field]]:
    """The frame with a further column for each field, and the fields by those columns' names."""
    prefix = "_" * max(map(len, [*frame.collect_schema(), ""]))  # longer than any of the user's
    named = {f"{prefix}{number}": field for number, field in enumerate(fields)}
    return frame.with_columns(**{name: field.expr for name, field in named.items()}), named


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with a number added if it is taken."""
    numbered = (f"{name}_{number}" for number in count(1))
    return name if name not in taken else next(new for new in numbered if new not in taken)


def loosely(name: str) -> str:
    """A form of the name in which letter case and extra spaces do not count."""
    return " ".join(name.split()).casefold()


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one is most likely a misspelling of, if any is close."""
    folded = {each.casefold(): each for each in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return folded[close[0]] if close else None


def is_text(dtype: pl.DataType) -> bool:
    return dtype.base_type() in (pl.String, pl.Categorical, pl.Enum)


def physical(values: pl.Series) -> pl.Series:
    """As `Series.to_physical`, which runs a query, and without that for the usual types."""
    dtype = values.dtype
    if dtype.is_temporal():
        return values.cast(pl.Int32 if dtype == pl.Date else pl.Int64)
    return values if dtype.is_integer() or dtype.is_float() else values.to_physical()


def inner_dtype(dtype: pl.DataType) -> pl.DataType | None:
    """The type of the elements of a list, or None for any other type."""
    if isinstance(dtype, pl.List | pl.Array):
        return dtype.inner if isinstance(dtype.inner, pl.DataType) else dtype.inner()
    return None


def check_label(argument: str, field: Field, dtype: pl.DataType) -> None:
    """Refuse items of a type whose values are not labels."""
    if not dtype.is_integer() and dtype.base_type() not in _LABELS:
        bins = f" For example: {argument}=pl.col({field.name!r}).cut([...])."
        raise _wrong_type(
            argument,
            field,
            "items must be text, categories, integers, Booleans, dates or structs. Cast the "
            "column, or put numbers in bins.",
            Advice(bins, _STORE_IT),
        )


def check_time(argument: str, field: Field, dtype: pl.DataType) -> None:
    """Refuse times that are neither numbers nor temporal."""
    if dtype.is_integer() or dtype.is_float() or dtype.is_temporal() or dtype == pl.Null:
        return
    if dtype == pl.Decimal and isinstance(field.name, DecimalColumn):
        return
    column = f"pl.col({field.name!r})"
    if is_text(dtype):
        text = column if dtype == pl.String else f"{column}.cast(pl.String)"
        problem = "that is no time. Text does not sort as time does: parse it."
        example = f"{text}.str.to_datetime()"
    else:
        problem = "time is integer, float or temporal. Cast it."
        example = f"{column}.cast(pl.Float64)"
    advice = Advice(f" For example: {argument}={example}.", _STORE_IT)
    raise _wrong_type(argument, field, problem, advice)


def check_time_of_day(frame: pl.LazyFrame, time: Field, ids: Sequence[Field]) -> None:
    """Refuse times of day beside a column of dates, unless the id or the time is made from that."""
    if time.dtype != pl.Time:
        return
    schema = frame.collect_schema()
    dates = [
        name
        for name, dtype in schema.items()
        if dtype in (pl.Date, pl.Datetime) or (dtype != pl.Time and loosely(name) in _DATE_NAMES)
    ]
    used = {name for field in (time, *ids) for name in [field.name, *field.expr.meta.root_names()]}
    if not dates or used.intersection(dates):
        return
    date = dates[0]
    how = Advice(
        f"pass time=pl.col({date!r}).dt.combine(pl.col({time.name!r}))",
        f"give --time {date!r} --time {time.name!r}",
        f"select {date} + {time.name} as the time",
    )
    raise InputValueError(
        Message(
            "Column {!r} holds only times of day, and {!r} beside it holds dates, so events of "
            "different days would be out of order. To use both as one time, {}. To take each day "
            "alone, add {!r} to {id}. If it is not the events' date, leave it out of the table.",
            time.name,
            date,
            how,
            date,
        )
    )


def check_order(time: object, order: object) -> None:
    """Refuse `order` without `time`."""
    if time is None and order is not None:
        raise InputValueError(
            Message(
                "{order} breaks ties in time, and {time=} has none. Pass that column as {time}.",
                time=None,
            )
        )


def check_free(fields: Iterable[Field], reserved: Collection[str]) -> None:
    """Refuse key columns that have the name of one of the result's other columns."""
    for field in fields:
        if field.name in reserved:
            how = Advice(
                f", as in pl.col({field.name!r}).alias(...)", sql=", in a view or a WITH clause"
            )
            raise InputValueError(
                Message(
                    "The result has a column {!r} of its own. Give yours another name{}.",
                    field.name,
                    how,
                )
            )


def unknown_column(argument: str, name: str, schema: pl.Schema) -> InputValueError:
    """The error for a name that is no column, with the likeliest way to mend the call."""
    if argument in ("id", "time", "item") and "sequence" in schema and "item" not in schema:
        advice = Message("Pattern miners take such a frame as {sequence=}.", sequence="sequence")
    elif close := nearest(name, schema):
        advice = Message("Did you mean {}?", Argument(argument, close))
    else:
        advice = Message("Pass one of them as {}.", Argument(argument, is_keyword=True))
    columns = ", ".join(map(repr, schema.names()[:100])) + ", …" * (len(schema) > 100)
    return InputValueError(
        Message(
            "There is no column {!r} for {}. The columns are {}. {}",
            name,
            argument,
            columns or "none",
            advice,
        )
    )


def _no_id() -> InputValueError:
    return InputValueError(
        Message(
            "{id=} names no column, but events are followed id by id, and counts are of ids. For "
            "a log with no such column, pass id=pl.lit(0), which makes the whole table one id: "
            "matches with {occurrences=} then lists each time that a pattern occurs. To count "
            "bursts of activity instead, call sessionize with id=pl.lit(0), and then pass "
            "id='session'.",
            id=None,
            occurrences="disjoint",
        )
    )


def _wrong_type(argument: str, field: Field, problem: str, advice: Advice) -> InputTypeError:
    return InputTypeError(
        Message(
            "{} column {!r} is {}, but {}{}", argument, field.name, field.dtype, problem, advice
        )
    )
