"""`seq_contains` and `seq_format`."""

from collections.abc import Iterator

import polars as pl

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.expressions import ExprNamespace
from polars_seqmine.api.registry import parameters_of
from polars_seqmine.events.columns import DecimalColumn, inner_dtype
from polars_seqmine.io.duck import to_series
from polars_seqmine.macros.spelling import struct_of, with_default
from polars_seqmine.macros.values import Array, VectorFunction, questions, with_ends_on_clock

_PARAMETERS = parameters_of(ExprNamespace.contains)
_CONSTANTS = [parameter for parameter in _PARAMETERS if parameter.role is not Role.LISTS]


def definitions(python: str) -> Iterator[str]:
    """The statements that create the macros. `python` is the prefix of the functions' names."""
    options = [with_default(parameter) for parameter in _PARAMETERS if not parameter.is_required]
    arguments = {
        "sequence": "sequence",
        "times": "times",
        "in_utc": "_seq_zoned_list_in_utc(times)",  # no overload could take `times := list(t)`
        "question": struct_of(parameter.name for parameter in _CONSTANTS),
    }
    yield (
        f"CREATE OR REPLACE TEMP MACRO seq_contains(sequence, pattern, {', '.join(options)}) AS "
        f"{python}_contains({struct_of(arguments)})"
    )
    yield (
        "CREATE OR REPLACE TEMP MACRO seq_format(pattern) AS "
        f"{python}_format({struct_of(['pattern'])})"
    )


def _contains(arguments: Array) -> Array:
    """Answer `seq_contains` for a vector of sequences, whose patterns may differ by row."""
    sequences, times, in_utc, asked = arguments.flatten()
    if in_utc.null_count < len(in_utc):
        times = in_utc
    rows = pl.DataFrame({"sequence": to_series(sequences), "times": to_series(times)})
    answers = pl.Series(dtype=pl.Boolean).clear(len(rows))
    if rows.schema["sequence"] == pl.Null:
        return answers.to_arrow()
    times_column = None if rows.schema["times"] == pl.Null else DecimalColumn("times")
    for question, places in questions(asked, _CONSTANTS):
        if question["pattern"] is not None:
            options = with_ends_on_clock(question, inner_dtype(rows.schema["times"]) or pl.Null())
            holds = ExprNamespace(pl.col("sequence")).contains(**options, times=times_column)
            answers.scatter(places, rows[places].select(holds).to_series())
    return answers.to_arrow()


def _format(arguments: Array) -> Array:
    """Answer `seq_format` for a vector of patterns."""
    patterns = to_series(arguments.field("pattern"))
    if patterns.dtype != pl.Null:
        patterns = pl.select(ExprNamespace(pl.lit(patterns)).format()).to_series()
    return patterns.cast(pl.String).to_arrow()


FUNCTIONS = [
    VectorFunction("contains", _contains, "BOOLEAN"),
    VectorFunction("format", _format, "VARCHAR"),
]
