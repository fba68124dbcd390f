"""Reads the patterns and items that a caller passes in as lists."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message, SeqMineError
from polars_seqmine.events.columns import find, inner_dtype, is_text

MAX_DEPTH = 32


def is_several(value: object) -> bool:
    """Whether it is a list, a Series or the like, and not one item such as text or a struct."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def check_is_pattern(pattern: object) -> None:
    if isinstance(pattern, pl.DataFrame | pl.LazyFrame):
        raise InputTypeError("pattern is one pattern, not a frame. Pass found['pattern'][0].")
    if not is_several(pattern):
        raise InputTypeError(
            f"pattern is text or a list of steps, such as 'a -> b' or ['a', 'b'], not {pattern!r}."
        )


def _as_list(value: Any) -> list[Any]:
    if not is_several(value):
        return [value]
    return list(value.tolist() if hasattr(value, "tolist") else value)


def listed_patterns(patterns: Sequence[object], label_dtype: pl.DataType) -> pl.LazyFrame:
    """A frame of patterns, from lists whose elements are items or lists of items."""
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
        rows.append([_as_list(step) for step in _as_list(pattern)])
    items = [item for pattern in rows for step in pattern for item in step]
    _check_depth(items)
    try:
        found = pl.Series(items).dtype
        dtype = label_dtype if _compatible(found, label_dtype) and found == pl.Struct else found
        return pl.Series("pattern", rows, pl.List(pl.List(dtype))).to_frame().lazy()
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError) as error:
        raise InputTypeError(f"The items of a pattern must all be {label_dtype}.") from error


def _check_depth(items: list[Any]) -> None:
    """Polars would crash on values that are nested thousands deep."""
    for _ in range(MAX_DEPTH):
        nested = {id(item): item for item in items if is_several(item) or isinstance(item, Mapping)}
        parts = (own.values() if isinstance(own, Mapping) else own for own in nested.values())
        if not (items := [part for own in parts for part in own]):
            return
    raise InputValueError(
        f"An item is nested more than {MAX_DEPTH} deep. A pattern is a list of items, or of lists "
        "of items."
    )


def check_patterns(patterns: pl.LazyFrame, label_dtype: pl.DataType) -> pl.LazyFrame:
    """The `pattern` column as lists of lists, once its type is seen to fit the items."""
    if "pattern" not in (schema := patterns.collect_schema()):
        raise InputValueError(
            f"patterns has no column 'pattern', but {', '.join(map(repr, schema))}. Rename one. "
            "For rules, select pattern=pl.concat_list('antecedent', 'consequent')."
        )
    field = find(patterns, "patterns", "pattern")
    step_dtype = inner_dtype(field.dtype)
    found = step_dtype and (inner_dtype(step_dtype) or step_dtype)
    if found is None or not _compatible(found, label_dtype):
        raise InputTypeError(
            f"The items are {label_dtype}, so a pattern must be a list of those, or of lists of "
            f"those, not {field.dtype}."
        )
    if found == step_dtype:
        return patterns.select(field.expr.list.eval(pl.concat_list(pl.element())))
    return patterns.select(field.expr.cast(pl.List(pl.List(found))))


def normalise(patterns: pl.Series, label_dtype: pl.DataType) -> pl.Series:
    """The patterns in the items' type, each step sorted and without repeats."""
    _check_filled(patterns)
    try:
        typed = patterns.cast(pl.List(pl.List(label_dtype)))
    except pl.exceptions.PolarsError as error:
        raise InputValueError(
            f"A pattern has an item that {label_dtype} cannot hold: {str(error).splitlines()[0]}"
        ) from error
    return _with_sorted_steps(typed)


def possible_patterns(patterns: pl.Series, label_dtype: pl.DataType) -> pl.Series:
    """As `normalise`, but a pattern with an item that the type cannot hold is null."""
    _check_filled(patterns)
    typed = patterns.cast(pl.List(pl.List(label_dtype)), strict=False)
    step = pl.element().list
    fits = typed.list.eval(step.len() == step.drop_nulls().list.len()).list.all()
    return pl.select(pl.when(fits).then(_with_sorted_steps(typed))).to_series()


def _check_filled(patterns: pl.Series) -> None:
    if patterns.explode(empty_as_null=True).explode(empty_as_null=True).has_nulls():
        raise InputValueError("A pattern, or one of its steps or items, is empty or null.")


def _with_sorted_steps(patterns: pl.Series) -> pl.Series:
    return patterns.list.eval(pl.element().list.unique().list.sort())


def given_pattern(pattern: object, label_dtype: pl.DataType) -> pl.Series:
    """One pattern, as a column with one row."""
    check_is_pattern(pattern)
    checked = check_patterns(listed_patterns([pattern], label_dtype), label_dtype)
    return normalise(checked.collect().to_series(), label_dtype)


def given_items(name: str, items: object, label_dtype: pl.DataType) -> pl.Series | None:
    """The labels of an argument that is an item, a list of items, or None."""
    if items is None or label_dtype == pl.Null:
        return None
    listed = _as_list(items)
    if not listed:
        return pl.Series(dtype=label_dtype)
    try:
        return (
            given_pattern([listed], label_dtype)
            .explode(empty_as_null=False)
            .explode(empty_as_null=False)
        )
    except SeqMineError as error:
        shown = reprlib.repr(items)
        raise type(error)(
            Message("{} must hold items of type {}, not {}.", Argument(name), label_dtype, shown)
        ) from None


def _compatible(found: pl.DataType, wanted: pl.DataType) -> bool:
    if isinstance(found, pl.Struct) and isinstance(wanted, pl.Struct):
        return found.to_schema().keys() == wanted.to_schema().keys()
    both_text = is_text(found) and is_text(wanted)
    both_whole = found.is_integer() and wanted.is_integer()
    return both_text or both_whole or found.base_type() in (wanted.base_type(), pl.Null)
