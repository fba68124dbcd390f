"""The Python function behind a table macro: it rebuilds the frame, and calls the operation."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from polars_seqmine.api.matches import FEATURES
from polars_seqmine.api.operation import Role
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.codes import codes_among, number_rows
from polars_seqmine.events.columns import DecimalColumn, inner_dtype, unused
from polars_seqmine.io.duck import elements_of, to_series
from polars_seqmine.macros.references import entries, references, row_references
from polars_seqmine.macros.signature import COLUMNS, REQUIRED, TABLES, Signature
from polars_seqmine.macros.values import constant, fields_of, sql_messages

ROW, PLACE, TEXT = "_seq_row", "_seq_place", "_seq_text"
_TEXT = "'([^']|'')*'"
_ONLY_TEXT = re.compile(rf"""([\w."]+\(|\[)?{_TEXT}(, {_TEXT})*[])]?""")  # 'a', ['a'] or ('a', 'b')
_SEVERAL = re.compile(r"""(main\.)?("row"|struct_pack)\(""")


def function_for(
    operation: Callable[..., pl.DataFrame], signature: Signature
) -> Callable[..., Any]:
    def function(calls, *lists):  # type: ignore[no-untyped-def]
        calls, results = calls.combine_chunks(), []
        with sql_messages():
            for number in range(len(calls)):  # there are several under LATERAL
                rows = [elements_of(own.slice(number, 1).chunk(0)) for own in lists]
                call = fields_of(calls[number : number + 1]) | {"rows": rows}
                results.append(_answer(operation, signature, call))
        array = (
            pl.concat(results).to_struct().rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
        )
        return pa.LargeListArray.from_arrays(np.cumsum([0, *map(len, results)]), array)

    return function


def _answer(
    operation: Callable[..., pl.DataFrame], signature: Signature, call: dict[str, Any]
) -> pl.DataFrame:
    frame, arguments = _frame(call, signature)
    arguments |= _constants(call, signature)
    _check_given(arguments, signature)
    labels, times = (to_series(elements_of(own)) for own in call["dictionary"].flatten())
    _check_items(frame.get_column(arguments.get("sequence") or arguments.get("item", ROW)), labels)
    if "prefix" in arguments:  # so that the operation sees the names that would clash
        others = {name.lower() for name in call["all_names"][0].as_py()} - set(frame.columns)
        frame = frame.with_columns(pl.lit(None).alias(name) for name in others)
    found = operation(frame, **arguments)

    given = [arguments[key] for key in signature.result.leading if key in arguments]
    keys = [name for own in given for name in (own if isinstance(own, list) else [own])]
    columns: dict[str, pl.Series | None] = {
        ROW: row_references(found[keys], frame[keys]) if keys else None
    }
    if signature.result.keeps_rows:
        columns[ROW], found = found[ROW], found[:, frame.width :]
        found.columns = list(signature.columns)
    else:
        found = found[:, len(keys) :]
    texts = next(
        (found.drop_in_place(own) for own in ("pattern", "period") if _is_text(own, found)), None
    )
    columns[TEXT] = texts if texts is None else _as_text(texts)
    size = len(columns[ROW] if columns[ROW] is not None else texts if texts is not None else found)  # type: ignore[arg-type]
    for name, dtype in signature.columns.items():
        if dtype == FEATURES:
            columns[name] = entries(found, size)
        else:
            columns[name] = references(found[name], dtype, labels, times) if name in found else None
    return pl.int_range(size, eager=True).to_frame(PLACE).with_columns(**columns)


def _is_text(name: str, found: pl.DataFrame) -> bool:
    """Pattern text is no reference, and a period's start is no time of the input."""
    return name in found and (name == "period" or found.schema[name] == pl.String)


def _as_text(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Duration:
        return values.dt.total_microseconds().cast(pl.String) + " microseconds"
    return values.dt.to_string() if values.dtype.is_temporal() else values.cast(pl.String)


def _frame(call: dict[str, Any], signature: Signature) -> tuple[pl.DataFrame, dict[str, Any]]:
    """The rows in the source's order, under the caller's names; and the column arguments."""
    parts = [own for own in call["rows"] if len(own)] or call["rows"][:1]
    order, given = _source_order(parts), parts[0].type.names

    def column(field: str) -> pl.Series:
        if field not in given:
            return pl.repeat(None, sum(map(len, parts)), eager=True)
        values = pl.concat(to_series(own.field(field)) for own in parts)
        return pl.concat((values.slice(*run) for run in order), rechunk=False)

    columns, arguments = {ROW: column(ROW)}, dict[str, Any]()
    if not signature.names(*COLUMNS):
        return pl.DataFrame(columns).hstack(column("whole").struct.unnest()), {}

    def add(name: str, values: pl.Series) -> str:
        name = unused(name, columns)
        columns[name] = values
        return name

    ranks = {name: _ranks(own) for name, own in fields_of(call["ranks"]).items() if own[0].is_valid}
    described = zip(signature.names(*COLUMNS), call["names"][0].as_py(), strict=True)
    for argument, name in described:
        if _ONLY_TEXT.fullmatch(name) and name != REQUIRED:
            raise InputTypeError(
                f"{argument} is the text {name}, not a column. Leave out the single quotes, or use "
                "double ones. Several columns are written (a, b)."
            )
        is_several = argument in signature.names(Role.IDS, Role.KEYS) and _SEVERAL.match(name)
        if name == REQUIRED or (name.startswith("NULL") and argument not in given):
            arguments |= {"time": None} if argument == "time" and name != REQUIRED else {}
        elif argument in signature.names(Role.CONDITIONS):
            arguments[argument] = {
                own.name: add("condition", own) for own in _conditions(column(argument))
            }
        elif is_several:
            values = column(argument)
            if argument in ranks:  # the first of those that SQL takes for the same stands for them
                codes, _ = number_rows(ranks[argument].to_frame())
                values = values.gather(np.maximum.accumulate(codes).searchsorted(codes))
            arguments[argument] = [
                add(f"{argument}.{own.name}", own) for own in values.struct.unnest()
            ]
        elif argument in signature.names(Role.TIME, Role.LISTS):
            arguments[argument] = DecimalColumn(add(name, column(argument)))
        else:
            arguments[argument] = add(
                name, ranks[argument] if argument in ranks else column(argument)
            )
    if "time" in ranks and arguments.get("time"):  # one moment in two zones is two values of TIMETZ
        ties = [ranks["time"], *([columns[arguments["order"]]] if "order" in arguments else [])]
        arguments["order"] = add(
            "order", pl.DataFrame(dict(zip("ab", ties, strict=False))).to_struct()
        )
    return pl.DataFrame(columns), arguments


def _source_order(parts: list[Any]) -> list[tuple[int, int]]:
    """DuckDB's threads list the rows in runs. These are their starts and sizes, in order."""
    runs, offset = [], 0
    for part in parts:
        numbers = part.field(ROW).to_numpy()
        cuts = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1] + 1) + 1).tolist(), len(part)]
        runs += [(numbers[a], offset + a, b - a) for a, b in pairwise(cuts) if a < b]
        offset += len(part)
    return [(first, size) for _, first, size in sorted(runs)] or [(0, 0)]


def _ranks(ranked: Any) -> pl.Series:
    """Each row's place in DuckDB's own order of a column, or null."""
    return to_series(ranked.flatten()).struct.unnest().sort("row")["rank"]


def _conditions(define: pl.Series) -> pl.DataFrame:
    if define.dtype != pl.Struct:
        raise InputTypeError("define is a struct of conditions, such as {'dear': price > 100}.")
    return define.struct.unnest()


def _constants(call: dict[str, Any], signature: Signature) -> dict[str, Any]:
    given = fields_of(call["options"])
    options = {
        own.name: constant(given[own.name], own.role is Role.GAP) for own in signature.constants
    }
    for name in signature.names(*TABLES):
        if options[name] is not None:
            options[name] = to_series(elements_of(call[name])).struct.unnest()
    if (text := options.pop("match", None)) is not None:
        (name,) = signature.names(Role.PATTERN, Role.PATTERNS)
        if options[name] is not None:
            raise InputValueError(f"Give match or {name}, but not both.")
        if name == "pattern" and isinstance(text, list):
            if len(text) != 1:
                raise InputValueError("Here match is one text, such as 'a -> b'.")
            (text,) = text
        options[name] = text
    return options


def _check_given(arguments: dict[str, Any], signature: Signature) -> None:
    missing = [
        f"match or {own.name}" if own.role in (Role.PATTERN, Role.PATTERNS) else own.name
        for own in signature.parameters
        if own.is_required and arguments.get(own.name) is None
    ]
    given = [own for own in signature.parameters if arguments.get(own.name) is not None]
    replaced = {name for own in given for name in own.option.replaces} - set(
        signature.result.leading
    )
    missing += [
        name
        for name in ("id", "time", "item")
        if name in signature.names(*COLUMNS) and name not in (*arguments, *replaced)
    ]
    if missing:
        hint = " For rows in their order, time is NULL." if "time" in missing else ""
        raise InputValueError(f"The call needs {' and '.join(missing)}.{hint}")


def _check_items(items: pl.Series, labels: pl.Series) -> None:
    """Refuse items that differ here and are one item to SQL."""
    while inner_dtype(items.dtype) is not None:
        items = items.explode(empty_as_null=False)
    if labels.dtype in (pl.String, pl.Struct) and items.dtype == labels.dtype:
        distinct = number_rows(items.to_frame())[1].to_series().drop_nulls()
        if len(lost := distinct.filter(codes_among(distinct, labels) == len(labels))):
            raise InputValueError(
                f"SQL takes the item {lost[0]!r} for another one, as under a collation. Make them "
                "one, as with lower(…), or keep them apart with COLLATE C."
            )
