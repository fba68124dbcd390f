"""Finds and checks the columns that a call names, from the schema alone."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import polars as pl

from polars_seqmine.errors import InputTypeError, InputValueError

Column: TypeAlias = str | pl.Expr
Columns: TypeAlias = Column | Sequence[Column]
Tables: TypeAlias = dict[str, pl.DataFrame]  # the state of a stream, by name

_LABELS = (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Date, pl.Struct, pl.Null)


@dataclass(frozen=True)
class Field:
    """A column of the input, as the user gave it."""

    expr: pl.Expr
    name: str
    dtype: pl.DataType


def find(frame: pl.LazyFrame, argument: str, column: object) -> Field:
    """The one column that `argument=column` stands for."""
    schema = frame.collect_schema()
    if isinstance(column, str):
        if column not in schema:
            raise _unknown(argument, column, schema)
        # By position, since `pl.col` reads "*" and "^…$" as patterns.
        return Field(pl.nth(schema.names().index(column)), column, schema[column])
    column = as_expr(argument, column)
    try:
        selected = frame.select(column).collect_schema()
    except pl.exceptions.PolarsError as error:
        for name in column.meta.root_names():
            if name not in schema:
                raise _unknown(argument, name, schema) from None
        raise InputValueError(f"The expression for {argument} fails: {error}") from error
    if len(selected) != 1:
        raise InputValueError(
            f"The expression for {argument} gives {len(selected)} columns, not one. "
            "Wrap several in pl.struct(...)."
        )
    return Field(column, selected.names()[0], selected.dtypes()[0])


def as_expr(argument: str, column: object) -> pl.Expr:
    """For where there is no frame to look the column up in."""
    if isinstance(column, str):
        return pl.selectors.by_name(column).as_expr()
    if not isinstance(column, pl.Expr):
        raise InputTypeError(
            f"{argument} must be a column name or a Polars expression, not {column!r}."
        )
    return column


def with_dtype(expr: pl.Expr, build: Callable[[pl.Expr, pl.DataType], pl.Expr]) -> pl.Expr:
    """The expression that `build` makes once the type is known. Polars marks this unstable."""
    return expr.pipe_with_dtype(build)


def find_keys(frame: pl.LazyFrame, argument: str, columns: Columns) -> list[Field]:
    """The one or more columns that together tell groups of rows apart."""
    several = columns if isinstance(columns, list | tuple) else [columns]
    fields = [find(frame, argument, column) for column in several]
    names = [field.name for field in fields]
    if not names or len(set(names)) < len(names):
        raise InputValueError(f"{argument} must name one or more different columns, not {names}.")
    for field in fields:
        if field.dtype == pl.Object:
            raise InputTypeError(
                f"{argument} column {field.name!r} holds Python objects. Convert it to text."
            )
    return fields


def with_fields(
    frame: pl.LazyFrame, fields: Sequence[Field]
) -> tuple[pl.LazyFrame, dict[str, Field]]:
    """The frame with a further column for each field, and the names of those."""
    prefix = "_" * max(map(len, [*frame.collect_schema(), ""]))  # longer than any of the user's
    named = {f"{prefix}{number}": field for number, field in enumerate(fields)}
    return frame.with_columns(**{name: field.expr for name, field in named.items()}), named


def is_text(dtype: pl.DataType) -> bool:
    return dtype.base_type() in (pl.String, pl.Categorical, pl.Enum)


def inner_dtype(dtype: pl.DataType) -> pl.DataType | None:
    """The type of the elements of a list, or None for any other type."""
    if isinstance(dtype, pl.List | pl.Array):
        return dtype.inner if isinstance(dtype.inner, pl.DataType) else dtype.inner()
    return None


def check_label(argument: str, field: Field, dtype: pl.DataType) -> None:
    """Refuse items of a type whose values are not labels."""
    if not dtype.is_integer() and dtype.base_type() not in _LABELS:
        raise InputTypeError(
            f"{argument} column {field.name!r} is {field.dtype}, but items must be text, "
            "categories, integers, Booleans, dates or structs. Cast the column, or put numbers "
            f"in bins: {argument}=pl.col({field.name!r}).cut([...])."
        )


def check_time(argument: str, field: Field, dtype: pl.DataType) -> None:
    """Refuse times that are neither numbers nor temporal."""
    if dtype.is_integer() or dtype.is_float() or dtype.is_temporal() or dtype == pl.Null:
        return
    column = f"pl.col({field.name!r})"
    if is_text(dtype):
        text = column if dtype == pl.String else f"{column}.cast(pl.String)"
        advice = f"Text does not sort as time does. Parse it: {argument}={text}.str.to_datetime()"
    else:
        advice = (
            f"Time is integer, float or temporal. Cast it: {argument}={column}.cast(pl.Float64)"
        )
    raise InputTypeError(f"{argument} column {field.name!r} is {field.dtype}. {advice}.")


def check_order(time: object, order: object) -> None:
    if time is None and order is not None:
        raise InputValueError(
            "order breaks ties in time, and time=None has none. Pass that column as time."
        )


def check_free(fields: Sequence[Field], reserved: Sequence[str]) -> None:
    """Refuse key columns whose names the result needs for its own."""
    for field in fields:
        if field.name in reserved:
            raise InputValueError(
                f"The result has a column {field.name!r} of its own. Give yours another name: "
                f"pl.col({field.name!r}).alias(...)."
            )


def _unknown(argument: str, name: str, schema: pl.Schema) -> InputValueError:
    folded = {column.casefold(): column for column in schema}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    if argument in ("id", "time", "item") and "sequence" in schema and "item" not in schema:
        advice = "Pattern miners take such a frame as sequence='sequence'."
    elif close:
        advice = f"Did you mean {argument}={folded[close[0]]!r}?"
    else:
        advice = f"Pass one of them as {argument}=."
    return InputValueError(
        f"There is no column {name!r} for {argument}. "
        f"The columns are {', '.join(map(repr, schema)) or 'none'}. {advice}"
    )
