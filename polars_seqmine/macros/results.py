"""What each operation returns to SQL, and how values of the user's types get there.

A Python function has one return type, but the user's ids, times and items may have any. So the
function returns *references*, and the macro looks them up: an item is a place in the list of labels
that the macro made, and a key or a time is the number of an input row that holds it.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import polars as pl

from polars_seqmine.estimates import BOUNDS
from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.decode import nest
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.graphs.query import EDGES, PATH_COUNTS, path_schema, trace_schema
from polars_seqmine.patterns.compare import COMPARISON
from polars_seqmine.patterns.query import pattern_schema

Columns: TypeAlias = dict[str, pl.DataType]

# Stand-ins for the user's types.
LABEL, TIME = pl.Categorical(), pl.Datetime()
ALL_COLUMNS = "*"

_PLAIN: dict[object, str] = {
    pl.UInt32: "UINTEGER",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.Boolean: "BOOLEAN",
    pl.Categorical: "INTEGER",
    pl.Datetime: "BIGINT",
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
    """SQL that puts labels in place of the references in `value`."""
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
    return pl.Series(codes_among(values, labels.cast(values.dtype, strict=False)) + 1).cast(
        pl.Int32
    )


def row_references(values: pl.DataFrame, given: pl.DataFrame) -> pl.Series:
    """For each row of `values`, the number of a row of `given` that equals it, from 1."""
    names = [str(place) for place in range(values.width)]
    values, given = (pl.DataFrame(dict(zip(names, side, strict=True))) for side in (values, given))
    first = given.lazy().with_row_index("row", 1).group_by(names).agg(pl.col("row").min())
    rows = values.lazy().join(first, on=names, how="left", nulls_equal=True, maintain_order="left")
    return rows.select(pl.col("row").cast(pl.Int64)).collect().to_series()
