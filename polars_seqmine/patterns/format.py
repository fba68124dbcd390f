"""Patterns as text."""

import polars as pl

from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.columns import inner_dtype


def format_patterns(patterns: pl.Expr) -> pl.Expr:
    return patterns.pipe_with_dtype(_format)


def _format(patterns: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    step_dtype = inner_dtype(dtype)
    if step_dtype is None:
        raise InputTypeError(f"seq.format() takes a column of patterns or sequences, not {dtype}.")
    step, label_dtype = pl.element(), inner_dtype(step_dtype)
    if label_dtype is None:
        text = format_label(step, step_dtype)
    else:
        items = step.list.eval(format_label(pl.element(), label_dtype)).list.join(", ")
        text = pl.when(step.list.len() == 1).then(items).otherwise(pl.format("({})", items))
    return patterns.list.eval(text).list.join(" → ")


def format_label(label: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if not isinstance(dtype, pl.Struct):
        return label.cast(pl.String).fill_null("null")
    fields = [
        format_label(label.struct[position], dtype)
        for position, dtype in enumerate(pl.Schema(dtype.to_schema()).dtypes())
    ]
    return pl.concat_str(pl.lit("{"), pl.concat_str(fields, separator=", "), pl.lit("}"))
