"""How a result gets back to DuckDB in the user's types.

A Python function has one return type, but the user's ids, times and items may have any. So they
travel as text, and the macro casts the text to the type of the column that they came from.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl

from polars_seqmine.api.matches import FEATURES
from polars_seqmine.events.decode import nest, offsets_of
from polars_seqmine.io.duck import quoted
from polars_seqmine.macros.arguments import RANK_DIGITS, ROW, KeyColumn
from polars_seqmine.macros.signature import LABEL, SPAN, TIME, Signature
from polars_seqmine.macros.spelling import struct_of
from polars_seqmine.macros.values import private_cursor

PLACE = "_seq_place"  # a row's place in the result
PATTERN_TEXT = "_seq_pattern"  # `pattern`, where that is text and not a list

_STAND_INS: dict[object, str] = {LABEL: "label", TIME: "time", SPAN: "span"}
_SQL_TYPES: dict[object, str] = {
    pl.UInt32: "UINTEGER",
    pl.Int64: "BIGINT",
    pl.Float64: "DOUBLE",
    pl.Boolean: "BOOLEAN",
    pl.String: "VARCHAR",
}


def key_field(argument: str) -> str:
    return f"_seq_{argument}"


def returned_schema(signature: Signature) -> dict[str, pl.DataType]:
    """The fields of a row as Python returns it, with stand-ins for those that travel as text."""
    schema: dict[str, pl.DataType] = {key_field(name): pl.String() for name in signature.keys}
    if signature.result.keeps_rows:
        schema |= {ROW: pl.Int64(), PLACE: pl.Int64()}
    if signature.echoes_text:
        schema[PATTERN_TEXT] = pl.String()
    return schema | signature.columns


def _with_leaves(dtype: Any, replace: Callable[[Any], Any]) -> Any:
    """Apply `replace` to each type inside a nested type that is neither a list nor a struct."""
    if isinstance(dtype, pl.List):
        return pl.List(_with_leaves(dtype.inner, replace))
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _with_leaves(field.dtype, replace) for field in dtype.fields})
    return replace(dtype)


def _in_transit(dtype: Any) -> Any:
    """A type with text in place of its stand-ins."""
    return _with_leaves(dtype, lambda leaf: pl.String() if leaf in _STAND_INS else leaf)


def _has_stand_in(dtype: Any) -> bool:
    return bool(_in_transit(dtype) != dtype)


def sql_type(dtype: Any) -> str:
    """The type in which a Python function returns such a column."""
    if isinstance(dtype, pl.List):
        return f"{sql_type(dtype.inner)}[]"
    if isinstance(dtype, pl.Struct):
        fields = (f"{quoted(field.name)} {sql_type(field.dtype)}" for field in dtype.fields)
        return f"STRUCT({', '.join(fields)})"
    return "VARCHAR" if dtype in _STAND_INS else _SQL_TYPES[dtype.base_type()]


def restored(value: str, dtype: pl.DataType) -> str:
    """SQL that casts a returned value to the user's types, which the macro's `_seq_types` shows."""
    if dtype == FEATURES:
        return f"map_from_entries({value})"
    return f"cast_to_type({value}, {_sql_of_type(dtype)})" if _has_stand_in(dtype) else value


def _sql_of_type(dtype: Any) -> str:
    """An SQL expression of this type, with the user's types in place of the stand-ins."""
    if isinstance(dtype, pl.List):
        return f"[{_sql_of_type(dtype.inner)}]"
    if isinstance(dtype, pl.Struct):
        return struct_of({field.name: _sql_of_type(field.dtype) for field in dtype.fields})
    if dtype in _STAND_INS:
        return f"(SELECT _seq_a_{_STAND_INS[dtype]} FROM _seq_types)"
    return f"NULL::{sql_type(dtype)}"


def returned_rows(
    signature: Signature,
    result: pl.DataFrame,
    keys: Mapping[str, KeyColumn],
    times_as_text: Callable[[pl.Series], pl.Series],
) -> pl.DataFrame:
    """Rows of an operation's result in `returned_schema`. `keys` has each argument's columns."""
    made = result.drop(pl.selectors.by_name([name for key in keys.values() for name in key.names]))
    columns = {
        key_field(name): _key_as_text(key, result) for name, key in keys.items() if key.names
    }
    if signature.echoes_text and made.schema["pattern"] == pl.String:
        columns[PATTERN_TEXT] = made.drop_in_place("pattern")
    schema = returned_schema(signature)
    for name, dtype in schema.items():
        if dtype == FEATURES:
            columns[name] = _as_entries(made, len(result))
        elif name in made:
            columns[name] = _with_text(made[name], dtype, times_as_text)
    nulls = pl.repeat(None, len(result), eager=True)
    return pl.DataFrame(
        {name: columns.get(name, nulls).cast(_in_transit(dtype)) for name, dtype in schema.items()}
    )


def _key_as_text(key: KeyColumn, result: pl.DataFrame) -> pl.Series:
    """The values of a key such as `id` or `by`, as text that DuckDB can cast back."""
    columns = result[key.names]
    if key.form == "ranked":
        return columns.to_series().str.slice(RANK_DIGITS)
    if key.form == "several":
        return as_text(columns.to_struct().struct.rename_fields(_tuple_fields(columns.width)))
    return as_text(columns.to_series())


def _with_text(
    values: pl.Series, dtype: Any, times_as_text: Callable[[pl.Series], pl.Series]
) -> pl.Series:
    """The values, with text wherever `dtype` has a stand-in."""
    if not _has_stand_in(dtype):
        return values
    if isinstance(dtype, pl.List):
        elements = values.explode(empty_as_null=False, keep_nulls=False)
        offsets = offsets_of(values.list.len().fill_null(0))
        lists = nest(_with_text(elements, dtype.inner, times_as_text), offsets)
        return pl.select(pl.when(values.is_not_null()).then(lists)).to_series()
    if isinstance(dtype, pl.Struct):
        fields = {
            field.name: _with_text(values.struct[field.name], field.dtype, times_as_text)
            for field in dtype.fields
        }
        return pl.DataFrame(fields).to_struct()
    return times_as_text(values) if dtype == TIME else as_text(values)


def as_text(values: pl.Series) -> pl.Series:
    """The values as DuckDB writes them, so that it can read them back."""
    values = values.cast(_with_leaves(values.dtype, _for_duckdb))
    if values.dtype == pl.String:
        return values
    written = "value"
    if values.dtype == pl.Struct and is_tuple(values.struct.fields):
        fields = ", ".join(f"value.{name}" for name in values.struct.fields)
        written = f"if(value IS NULL, NULL, row({fields}))"
    with private_cursor() as cursor:
        cursor.execute("SET TimeZone = 'UTC'")
        cursor.register("given", values.to_frame("value").to_arrow())
        texts: pl.DataFrame = cursor.sql(f"SELECT {written}::VARCHAR FROM given").pl()
    return texts.to_series()


def in_their_zones(zones: pl.DataFrame, times: pl.Series) -> pl.Series:
    """The text of times that came as TIMETZ. `zones` has each time in UTC, and with its zone."""
    in_utc, texts = zones.drop_nulls().sort(zones.columns).unique(zones.columns[0], keep="first")
    return times.replace_strict(in_utc, texts, default=None, return_dtype=pl.String)


def _for_duckdb(dtype: Any) -> Any:
    """String in place of the types that Polars itself turns into text, and else the type.

    Polars writes those types as DuckDB does, and Arrow has no 128-bit integers.
    """
    return pl.String if dtype.is_integer() or dtype in (pl.Enum, pl.Null) else dtype


def _tuple_fields(size: int) -> list[str]:
    """The names that DuckDB gives the fields of `(a, b)` in Arrow."""
    return [f"element{number}" for number in range(1, size + 1)]


def is_tuple(fields: list[str]) -> bool:
    """Whether a struct with these fields was `(a, b)` in SQL."""
    return fields == _tuple_fields(len(fields))


def _as_entries(columns: pl.DataFrame, rows: int) -> pl.Series:
    """Boolean columns as one column of the type `FEATURES`."""
    places = np.tile(np.arange(columns.width), rows)
    names = pl.Series(columns.columns, dtype=pl.String).gather(places)
    values = pl.Series(columns.to_numpy().ravel(), dtype=pl.Boolean)
    pairs = pl.DataFrame({"key": names, "value": values}).to_struct()
    return nest(pairs, np.arange(rows + 1) * columns.width)
