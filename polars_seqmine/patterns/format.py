"""Writes labels and patterns as pattern text."""

import polars as pl

from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.columns import inner_dtype, is_text, with_dtype

SYNTAX = r'->|>>|[!^$*|,"()\[\]{}→]'  # what has a meaning in pattern text
_SPACE = r"[\s\x1c-\x1f]"  # Python's parser takes those four for spaces too, and Polars does not
_NEEDS_QUOTES = rf"{SYNTAX}|^{_SPACE}|{_SPACE}$|^$"
_NEEDS_QUOTES_WHEN_NESTED = r'[,"\[\]{}]|^null$|^$'


def format_patterns(patterns: pl.Expr, quoted: bool = True) -> pl.Expr:
    """Each list of steps as text. With `quoted`, that text is read back as the same pattern."""
    return with_dtype(
        patterns, lambda lists, dtype: _format(lists, dtype, quoted), pl.String.to_dtype_expr()
    )


def label_texts(labels: pl.Series) -> pl.Series:
    """The text that stands for each label in a pattern, without quotes."""
    if is_text(labels.dtype) or labels.dtype.is_integer():
        return labels.cast(pl.String)
    return labels.to_frame().select(format_label(pl.nth(0), labels.dtype)).to_series()


def format_label(label: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """A value of any type as text. Different structs get different texts."""
    if isinstance(dtype, pl.Struct):
        dtypes = pl.Schema(dtype.to_schema()).dtypes()
        fields = [_nested(label.struct[place], field) for place, field in enumerate(dtypes)]
        text = pl.concat_str(pl.lit("{"), pl.concat_str(fields, separator=", "), pl.lit("}"))
        text = pl.when(label.is_not_null()).then(text)
    elif (element := inner_dtype(dtype)) is not None:
        elements = label.cast(pl.List(element)).list.eval(_nested(pl.element(), element))
        text = pl.format("[{}]", elements.list.join(", "))
    elif dtype == pl.Duration:
        text = label.dt.to_string("polars")
    else:
        text = label.bin.encode("hex") if dtype == pl.Binary else label.cast(pl.String)
    return text.fill_null("null")


def _format(patterns: pl.Expr, dtype: pl.DataType, quoted: bool) -> pl.Expr:
    """Write a column of patterns as text, once its type is known."""
    if dtype == pl.String:  # pattern text already
        return patterns
    step_dtype = inner_dtype(dtype)
    if step_dtype is None:
        raise InputTypeError(f"seq.format() takes a column of patterns or sequences, not {dtype}.")
    label_dtype = inner_dtype(step_dtype)
    label = format_label(pl.element(), label_dtype or step_dtype)
    if quoted:
        label = _quoted_where(label, _NEEDS_QUOTES)
    if label_dtype is None:  # a flat list has one item in each step
        return patterns.cast(pl.List(step_dtype)).list.eval(label).list.join(" → ")
    items = pl.element().list.eval(label).list.join(", ")
    step = pl.when(pl.element().list.len() == 1).then(items).otherwise(pl.format("({})", items))
    return patterns.cast(pl.List(pl.List(label_dtype))).list.eval(step).list.join(" → ")


def _nested(value: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """A field of a struct or an element of a list, as text."""
    if is_text(dtype):
        return _quoted_where(value.cast(pl.String), _NEEDS_QUOTES_WHEN_NESTED).fill_null("null")
    return format_label(value, dtype)


def _quoted_where(text: pl.Expr, regex: str) -> pl.Expr:
    quoted = pl.format('"{}"', text.str.replace_all('"', '""', literal=True))
    return pl.when(text.str.contains(regex)).then(quoted).otherwise(text)
