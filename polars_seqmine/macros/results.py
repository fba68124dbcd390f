"""What each operation returns to SQL, and how values of the user's types get there.

A Python function has one return type, but the user's ids, times and items may have any. So the
function returns *references*, and the macro looks them up: an item is a place in the list of labels
that the macro made, and so is a time in the list of times. A key is the number of an input row that
holds it.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from polars_seqmine.analysis.schemas import (
    contrast_schema,
    funnel_schema,
    match_schema,
    rule_schema,
    span_dtype,
)
from polars_seqmine.errors import InputValueError
from polars_seqmine.estimates import BOUNDS
from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.decode import nest
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.graphs.query import EDGES, PATH_COUNTS, path_schema, trace_schema
from polars_seqmine.macros.arrow import without_decimals
from polars_seqmine.patterns.compare import COMPARISON
from polars_seqmine.patterns.query import pattern_schema

Columns: TypeAlias = dict[str, pl.DataType]

# Stand-ins for the user's types.
LABEL, TIME = pl.Categorical(), pl.Datetime()
SPAN = span_dtype(TIME)  # travels as a float: microseconds, if the times are temporal
# A macro's columns are fixed, so any further ones come as one MAP, by their names.
OTHERS = pl.List(pl.Struct({"key": pl.String(), "value": pl.Boolean()}))
ALL_COLUMNS = "*"

_PLAIN: dict[object, str] = {
    pl.UInt32: "UINTEGER",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.Boolean: "BOOLEAN",
    pl.Categorical: "INTEGER",
    pl.Datetime: "BIGINT",
    pl.Duration: "DOUBLE",
    pl.String: "VARCHAR",
}


@dataclass(frozen=True)
class Result:
    columns: Columns = field(default_factory=dict)
    keys: tuple[str, ...] = ()  # the arguments whose columns lead the result
    has_bounds: str = "true"  # an SQL condition on the arguments


_PATTERNS, _TRACES = dict(pattern_schema(LABEL)), dict(trace_schema(LABEL))
_STAY = {"time": TIME, "time_end": TIME, "order": pl.UInt32()}

RESULTS = {
    "prefixspan": Result(_PATTERNS | BOUNDS, ("by",), "error IS NOT NULL AND NOT verify"),
    "count": Result(_PATTERNS),
    "compare": Result(dict(COMPARISON)),
    "matches": Result(dict(match_schema(LABEL, TIME)), ("id",)),
    "features": Result({"features": OTHERS}, ("id",)),
    "funnel": Result(dict(funnel_schema(LABEL, TIME)), ("by",)),
    "rules": Result(dict(rule_schema(LABEL, TIME))),
    "contrast": Result(dict(contrast_schema(LABEL)), ("by",)),
    "sample": Result(keys=(ALL_COLUMNS,)),
    "reservoir": Result(keys=(ALL_COLUMNS,)),
    "ssbe": Result(_PATTERNS | BOUNDS),
    "ssmb": Result(_PATTERNS | BOUNDS),
    "dag": Result(dict(EDGES)),
    "clean_readings": Result(_STAY | {"item": pl.Struct({"low": LABEL, "high": LABEL})}, ("id",)),
    "traces": Result(_TRACES | BOUNDS, ("by",), "method = 'sample'"),
    "count_paths": Result(dict(PATH_COUNTS)),
    "sample_traces": Result(dict(path_schema(LABEL))),
}


def sql_type(dtype: Any) -> str:
    """The type in which the function returns such a column."""
    if isinstance(dtype, pl.List):
        return f"{sql_type(dtype.inner)}[]"
    if isinstance(dtype, pl.Struct):
        return "STRUCT(" + ", ".join(f'"{f.name}" {sql_type(f.dtype)}' for f in dtype.fields) + ")"
    return _PLAIN[dtype.base_type()]


def looked_up(value: str, dtype: object) -> str:
    """SQL that puts the user's labels, times and spans in place of the references in `value`."""
    if dtype == SPAN:
        return f"_seq_elapsed({value}, _seq_moment(1, _seq_times))"
    if dtype == TIME:
        return f"_seq_moment({value}, _seq_times)"
    if dtype == OTHERS:
        return f"map_from_entries({value})"
    if not has_labels(dtype):
        return value
    if dtype == pl.List(LABEL):
        return f"list_select(_seq_labels, {value})"
    if isinstance(dtype, pl.List):
        return f"list_transform({value}, lambda _seq_x: {looked_up('_seq_x', dtype.inner)})"
    if isinstance(dtype, pl.Struct):
        fields = (f"'{f.name}': {looked_up(f'{value}.{f.name}', f.dtype)}" for f in dtype.fields)
        return "{" + ", ".join(fields) + "}"
    return f"_seq_labels[{value}]"


def has_labels(dtype: object) -> bool:
    if isinstance(dtype, pl.Struct):
        return any(has_labels(own.dtype) for own in dtype.fields)
    return has_labels(dtype.inner) if isinstance(dtype, pl.List) else dtype == LABEL


def label_references(values: pl.Series, dtype: object, labels: pl.Series) -> pl.Series:
    """The inverse of `looked_up`."""
    if isinstance(dtype, pl.List):
        inner = label_references(values.explode(), dtype.inner, labels)
        return nest(inner, offsets_of(values.list.len()))
    if isinstance(dtype, pl.Struct):
        fields = {
            f.name: label_references(values.struct[f.name], f.dtype, labels) for f in dtype.fields
        }
        return pl.DataFrame(fields).to_struct()
    codes = codes_among(values, labels.cast(values.dtype, strict=False))
    if len(lost := values.filter(codes == len(labels))):
        raise InputValueError(
            f"SQL takes the item {lost[0]!r} for another one, as under a collation. Make them one, "
            "as with lower(…), or keep them apart with COLLATE C."
        )
    return pl.Series(codes + 1).cast(pl.Int32)


def time_references(values: pl.Series, times: pl.Series) -> pl.Series:
    """Without times, steps have their numbers."""
    if times.dtype == pl.Null:
        return values
    return pl.Series(codes_among(values, without_decimals(times)) + 1)


def entries(columns: pl.DataFrame, rows: int) -> pl.Series:
    """Boolean columns as a column of the type `OTHERS`."""
    names = pl.Series(columns.columns, dtype=pl.String).gather(
        np.tile(np.arange(columns.width), rows)
    )
    values = pl.Series(columns.to_numpy().ravel(), dtype=pl.Boolean)
    pairs = pl.DataFrame({"key": names, "value": values}).to_struct()
    return nest(pairs, np.arange(rows + 1) * columns.width)


def row_references(values: pl.DataFrame, given: pl.DataFrame) -> pl.Series:
    """For each row of `values`, the number of a row of `given` that equals it, from 1."""
    names = [str(place) for place in range(values.width)]
    values, given = (pl.DataFrame(dict(zip(names, side, strict=True))) for side in (values, given))
    first = given.lazy().with_row_index("row", 1).group_by(names).agg(pl.col("row").min())
    rows = values.lazy().join(first, on=names, how="left", nulls_equal=True, maintain_order="left")
    return rows.select(pl.col("row").cast(pl.Int64)).collect().to_series()
