"""Patterns as text."""

import polars as pl

from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.columns import inner_dtype, is_text, with_dtype


def format_patterns(patterns: pl.Expr) -> pl.Expr:
    return with_dtype(patterns, _format, pl.String.to_dtype_expr())


def _format(patterns: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.String:  # pattern text
        return patterns
    step_dtype = inner_dtype(dtype)
    if step_dtype is None:
        raise InputTypeError(f"seq.format() takes a column of patterns or sequences, not {dtype}.")
    step, label_dtype = pl.element(), inner_dtype(step_dtype)
    patterns = patterns.cast(pl.List(pl.List(label_dtype) if label_dtype else step_dtype))
    if label_dtype is None:
        text = format_label(step, step_dtype)
    else:
        items = step.list.eval(format_label(pl.element(), label_dtype)).list.join(", ")
        text = pl.when(step.list.len() == 1).then(items).otherwise(pl.format("({})", items))
    return patterns.list.eval(text).list.join(" → ")


def label_texts(labels: pl.Series) -> pl.Series:
    """Each label as `format` writes it."""
    if is_text(labels.dtype) or labels.dtype.is_integer():
        return labels.cast(pl.String)
    return labels.to_frame().select(format_label(pl.nth(0), labels.dtype)).to_series()


def format_label(label: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """A value of any type as text."""
    if isinstance(dtype, pl.Struct):
        dtypes = pl.Schema(dtype.to_schema()).dtypes()
        fields = [format_label(label.struct[place], own) for place, own in enumerate(dtypes)]
        return pl.concat_str(pl.lit("{"), pl.concat_str(fields, separator=", "), pl.lit("}"))
    if (element := inner_dtype(dtype)) is not None:
        elements = label.cast(pl.List(element)).list.eval(format_label(pl.element(), element))
        text = pl.format("[{}]", elements.list.join(", "))
    elif dtype == pl.Duration:
        text = label.dt.to_string("polars")
    else:
        text = label.bin.encode("hex") if dtype == pl.Binary else label.cast(pl.String)
    return text.fill_null("null")
