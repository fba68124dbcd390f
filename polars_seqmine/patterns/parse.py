"""Reads the patterns and items that a caller passes in as lists."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import polars as pl

from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message, SeqMineError
from polars_seqmine.events.columns import inner_dtype, is_text

MAX_DEPTH = 32


def is_several(value: object) -> bool:
    """Whether it is a list, a Series or the like, and not one item such as text or a struct."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def check_is_pattern(pattern: object) -> None:
    """Refuse what is neither pattern text nor a list of steps."""
    refuse_expressions([pattern])
    if isinstance(pattern, pl.DataFrame | pl.LazyFrame):
        raise InputTypeError(
            "pattern is one pattern, not a frame. Pass found['pattern'][0], and the time limits "
            "that it was mined under."
        )
    if isinstance(pattern, Set):
        raise InputTypeError("pattern is a list of steps. A set has no order.")
    if not isinstance(pattern, str) and not is_several(pattern):
        raise InputTypeError(
            f"pattern is text or a list of steps, such as 'a -> b' or ['a', 'b'], not {pattern!r}."
        )


def refuse_expressions(steps: Iterable[object]) -> None:
    if any(isinstance(step, pl.Expr) for step in steps):
        raise InputTypeError(
            "A step of a pattern is an item or a name, not an expression. Name the condition with "
            "define={'dear': pl.col('price') > 100}, and use the name in text: 'cart -> dear'."
        )


def listed_patterns(patterns: Sequence[object], label_dtype: pl.DataType) -> pl.LazyFrame:
    """A frame of patterns, from lists whose elements are items or lists of items."""
    refuse_expressions(patterns)
    rows = []
    for pattern in patterns:
        if not is_several(pattern):
            raise InputTypeError(
                Message(
                    "{patterns} is a list of texts, or a list of patterns that are lists too, and "
                    "not one with {!r}. For the one pattern a → b, pass 'a -> b' or [['a', 'b']].",
                    pattern,
                )
            )
        rows.append([as_list(step) for step in as_list(pattern)])
    items = [item for pattern in rows for step in pattern for item in step]
    refuse_expressions(items)
    _check_depth(items)
    try:
        item_dtype = pl.Series(items).dtype
        dtype = (
            label_dtype
            if _compatible(item_dtype, label_dtype) and item_dtype == pl.Struct
            else item_dtype
        )
        return pl.Series("pattern", rows, pl.List(pl.List(dtype))).to_frame().lazy()
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        raise InputTypeError(f"The items of a pattern must all be {label_dtype}.") from error


def as_lists_of_steps(dtype: pl.DataType, label_dtype: pl.DataType) -> pl.Expr:
    """A column `pattern` of this type as lists of lists, if its items fit the table's."""
    step_dtype = inner_dtype(dtype)
    item_dtype = step_dtype and (inner_dtype(step_dtype) or step_dtype)
    if item_dtype is None or not _compatible(item_dtype, label_dtype):
        raise InputTypeError(
            f"The items are {label_dtype}, so a pattern must be a list of those, or of lists of "
            f"those, not {dtype}."
        )
    if item_dtype == step_dtype:  # a flat list has one item in each step
        return pl.col("pattern").cast(pl.List(item_dtype)).list.eval(pl.concat_list(pl.element()))
    return pl.col("pattern").cast(pl.List(pl.List(item_dtype)))


def normalise(patterns: pl.Series, label_dtype: pl.DataType) -> pl.Series:
    """The patterns in the items' type, each step sorted and without repeats."""
    if patterns.explode(empty_as_null=True).explode(empty_as_null=True).has_nulls():
        raise InputValueError("A pattern, or one of its steps or items, is empty or null.")
    try:
        typed = patterns.cast(pl.List(pl.List(label_dtype)))
    except pl.exceptions.PolarsError as error:
        raise InputValueError(
            f"A pattern has an item that {label_dtype} cannot hold: {str(error).splitlines()[0]}"
        ) from error
    return typed.list.eval(pl.element().list.unique().list.sort())


def given_items(name: str, items: object, label_dtype: pl.DataType) -> pl.Series | None:
    """The labels of an argument that is an item, a list of items, or None."""
    if items is None or label_dtype == pl.Null:
        return None
    listed = as_list(items)
    if not listed:
        return pl.Series(dtype=label_dtype)
    try:
        one_step = listed_patterns([[listed]], label_dtype).collect()
        one_step = one_step.select(as_lists_of_steps(one_step.schema["pattern"], label_dtype))
        labels: pl.Series = normalise(one_step.to_series(), label_dtype)[0][0]
    except SeqMineError as error:
        shown = reprlib.repr(items)
        raise type(error)(
            Message("{} must hold items of type {}, not {}.", Argument(name), label_dtype, shown)
        ) from None
    return labels


def as_list(value: Any) -> list[Any]:
    """The elements of a list, an array or the like, or else the one value."""
    if not is_several(value):
        return [value]
    return list(value.tolist() if hasattr(value, "tolist") else value)


def _check_depth(items: list[Any]) -> None:
    """Refuse items that are nested too deep. Polars would crash on thousands of levels."""
    for _ in range(MAX_DEPTH):
        nested = {id(item): item for item in items if is_several(item) or isinstance(item, Mapping)}
        items = [
            part
            for item in nested.values()
            for part in (item.values() if isinstance(item, Mapping) else item)
        ]
        if not items:
            return
    raise InputValueError(
        f"An item is nested more than {MAX_DEPTH} deep. A pattern is a list of items, or of lists "
        "of items."
    )


def _compatible(item_dtype: pl.DataType, label_dtype: pl.DataType) -> bool:
    """Whether a pattern's items can stand for labels of the table's type."""
    if isinstance(item_dtype, pl.Struct) and isinstance(label_dtype, pl.Struct):
        return item_dtype.to_schema().keys() == label_dtype.to_schema().keys()
    both_text = is_text(item_dtype) and is_text(label_dtype)
    both_whole = item_dtype.is_integer() and label_dtype.is_integer()
    return both_text or both_whole or item_dtype.base_type() in (label_dtype.base_type(), pl.Null)
