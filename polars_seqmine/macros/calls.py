"""The Python function behind a table macro: it rebuilds the frame, and calls the operation."""

import re
from collections.abc import Callable
from typing import Any

import polars as pl
import pyarrow as pa

from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.io.names import unused
from polars_seqmine.macros.arrow import to_argument, to_series, without_decimals
from polars_seqmine.macros.macro import sql_messages
from polars_seqmine.macros.parameters import REQUIRED, Parameters
from polars_seqmine.macros.results import (
    ALL_COLUMNS,
    OTHERS,
    SPAN,
    TIME,
    Result,
    entries,
    has_labels,
    label_references,
    row_references,
    time_references,
)

ROW = "_seq_row"
_TEXT = "'([^']|'')*'"
_ONLY_TEXT = re.compile(rf"""([\w."]+\(|\[)?{_TEXT}(, {_TEXT})*[])]?""")  # 'a', ['a'] or ('a', 'b')


def function_for(
    operation: Callable[..., pl.DataFrame], parameters: Parameters, result: Result
) -> Callable[..., Any]:
    def function(call):  # type: ignore[no-untyped-def]
        parts = dict(zip(call.type.names, call.combine_chunks().flatten(), strict=True))
        with sql_messages():
            frame, columns = _frame(parts["rows"].flatten(), parts["names"][0].as_py(), parameters)
            arguments = columns | _options(parts, parameters)
            _check_given(arguments, parameters, result)
            found = operation(frame, **arguments)
            labels, times = (to_series(part.flatten()) for part in parts["dictionary"].flatten())
            rows = _references(found, frame, columns, labels, times, result)
        array = rows.to_struct().rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        return pa.LargeListArray.from_arrays([0, len(array)], array)

    return function


def _frame(
    rows: Any, names: list[str], parameters: Parameters
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """The rows in the source's order, under the caller's names; and the column arguments."""
    numbers, given = rows.flatten()
    columns, arguments = {ROW: pl.Series(numbers)}, dict[str, Any]()
    if not parameters.columns:
        columns |= to_series(given).struct.unnest().to_dict()

    def add(name: str, values: pl.Series) -> str:
        name = unused(name, list(columns))
        columns[name] = values
        return name

    for argument, name, array in zip(parameters.columns, names, given.flatten(), strict=False):
        if _ONLY_TEXT.fullmatch(name) and name != REQUIRED:
            raise InputTypeError(
                f"{argument} is the text {name}, not a column. Leave out the single quotes, or use "
                "double ones. Several columns are written (a, b)."
            )
        values = to_series(array)
        if name.startswith("NULL") and values.dtype == pl.Null:
            arguments[argument] = None
        elif argument in ("id", "by", "strata") and name.startswith(('"row"(', "struct_pack(")):
            arguments[argument] = [add(f"{argument}.{f.name}", f) for f in values.struct.unnest()]
        elif name != REQUIRED:
            is_time = argument in ("time", "time_end", "times")
            arguments[argument] = add(name, without_decimals(values) if is_time else values)
    frame = pl.DataFrame(columns)
    given_only = {name: own for name, own in arguments.items() if own or name == "time"}
    return frame if frame[ROW].is_sorted() else frame.sort(ROW), given_only


def _options(parts: dict[str, Any], parameters: Parameters) -> dict[str, Any]:
    options = {name: to_argument(value) for name, value in parts["options"][0].as_py().items()}
    for name in parameters.tables:
        if options[name] is not None:
            options[name] = to_series(parts[name].flatten()).struct.unnest()
    return options


def _check_given(arguments: dict[str, Any], parameters: Parameters, result: Result) -> None:
    missing = [name for name in parameters.required if arguments.get(name) is None]
    if arguments.get("sequence") is None:
        needed = ("item",) if arguments.get("edges") is not None else ("id", "time", "item")
        missing += [name for name in needed if name in parameters.columns and name not in arguments]
    if "id" in result.keys and "id" not in (*arguments, *missing):
        missing.append("id")
    if missing:
        hint = " For rows in their order, time is NULL." if "time" in missing else ""
        raise InputValueError(f"The call needs {' and '.join(missing)}.{hint}")


def _references(
    found: pl.DataFrame,
    frame: pl.DataFrame,
    arguments: dict[str, Any],
    labels: pl.Series,
    times: pl.Series,
    result: Result,
) -> pl.DataFrame:
    rows = found.with_row_index("_seq_place").select(pl.col("_seq_place").cast(pl.Int64))
    given = [arguments[key] for key in result.keys if key in arguments]
    keys = [name for own in given for name in (own if isinstance(own, list) else [own])]
    columns: dict[str, pl.Series | None]
    if ALL_COLUMNS in result.keys:
        columns = {ROW: found[ROW]}
    else:
        columns = {ROW: row_references(found[keys], frame[keys]) if keys else None}
    for name, dtype in result.columns.items():
        if dtype == OTHERS:
            columns[name] = entries(found[:, len(keys) :], len(found))
        elif name not in found:
            columns[name] = None
        elif dtype == TIME:
            columns[name] = time_references(found[name], times)
        elif dtype == SPAN and found[name].dtype == pl.Duration:
            columns[name] = found[name].dt.total_microseconds().cast(pl.Float64)
        elif has_labels(dtype):
            columns[name] = label_references(found[name], dtype, labels)
        else:
            columns[name] = found[name]
    return rows.with_columns(**columns)
