"""Reads JSON objects, one to a line or in one array.

Python's `json` parses them. The readers of Polars, Arrow and DuckDB are quicker, but each fails on
a key that changes its shape or on `NaN`, or rounds a time with nanoseconds, or names no line.
"""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, repeat
from typing import Any

import polars as pl
import pyarrow as pa

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.decode import nest, offsets_of
from polars_seqmine.io.sources import InputFile

MAX_KEYS = 5_000  # columns
_STRUCT_DEPTH = 16  # a deeper value stays JSON text
_STRUCT_KEYS = 500  # and so does an object with more keys, which is a map rather than a record
_BATCH_ROWS = 1_000
_FLOAT_DIGITS = 16
_BETWEEN_OBJECTS = re.compile(r"[\s,\ufeff]*")


def read_json(text: str, file: InputFile, needed_keys: Collection[str]) -> pl.DataFrame:
    """A column for each key. A needed key must not mix plain values with lists or objects."""
    by_key = _by_key((row for _, row in _objects(text, file)), MAX_KEYS)
    if by_key is None:
        raise InputValueError(f"{file} has more than {MAX_KEYS:,} different keys.")
    if not by_key:
        return pl.DataFrame(schema=dict.fromkeys(needed_keys, pl.Null))
    for key in needed_keys:
        kinds = set(map(type, by_key.get(key, ()))) - {type(None)}
        if len(kinds) > 1 and kinds & {list, dict}:
            raise _change_of_kind(text, file, key)
    try:
        return pl.DataFrame({key: _column(by_key.pop(key), depth=1) for key in list(by_key)})
    except RecursionError:
        raise InputValueError(f"{file} has a value that is nested too deep.") from None
    except UnicodeEncodeError as error:
        raise InputValueError(f"{file} has a key with half a character: {error}.") from None


def _objects(text: str, file: InputFile) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object, with the place in the text where it starts."""
    decode = json.JSONDecoder(parse_float=_number, parse_constant=lambda _: None).raw_decode
    place, stop = len(text) - len(text.lstrip()), len(text.rstrip())
    if text.startswith("[", place):
        if text[stop - 1] != "]":
            raise _error_at(stop, text, file, "ends before the array does")
        place, stop = place + 1, stop - 1
    while (gap := _BETWEEN_OBJECTS.match(text, place)) and (place := gap.end()) < stop:
        try:
            row, end = decode(text, place)
        except RecursionError:
            raise _error_at(place, text, file, "is nested too deep") from None
        except ValueError as error:
            reason = getattr(error, "msg", error)
            raise _error_at(place, text, file, f"is no whole JSON object ({reason})") from None
        if not isinstance(row, dict):
            raise _error_at(place, text, file, "is no JSON object")
        yield place, row
        place = end


def _number(text: str) -> float | str:
    """A float, or the text if a float would lose one of its first nine decimals: a time may."""
    number = float(text)
    if abs(number) < 1e6:
        return number
    whole, _, fraction = text.partition(".")
    is_exact = len(whole) + len(fraction[:9].rstrip("0")) <= _FLOAT_DIGITS or repr(number) == text
    return number if is_exact and math.isfinite(number) else text


def _by_key(objects: Iterable[dict[str, Any]], max_keys: int) -> dict[str, list[Any]] | None:
    """The values of each key, with None where an object lacks it. None if there are too many."""
    columns: dict[str, list[Any]] = {}
    rows = iter(objects)
    rows_before = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        for key in dict.fromkeys(chain.from_iterable(batch)):
            if key not in columns:
                if len(columns) == max_keys:
                    return None
                columns[key] = [None] * rows_before
        for key, column in columns.items():
            column.extend(map(dict.get, batch, repeat(key)))
        rows_before += len(batch)
    return columns


def _column(values: list[Any], depth: int) -> pl.Series:
    """The values in the one type that they all have, and else as text."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {bool}:
        return pl.Series(values, dtype=pl.Boolean if kinds else pl.Null)
    if kinds <= {int, float}:
        largest = max((abs(value) for value in values if type(value) is int), default=0)
        if kinds == {int} and largest < 2**127:
            return pl.Series(values, dtype=pl.Int64 if largest < 2**63 else pl.Int128)
        if largest <= 2**53:
            return pl.Series(values, dtype=pl.Float64, strict=False)
    if kinds in ({dict}, {list}) and depth <= _STRUCT_DEPTH:
        nested = _as_structs(values, depth) if kinds == {dict} else _as_lists(values, depth)
        if nested is not None:
            is_there = pl.Series([value is not None for value in values])
            return pl.select(pl.when(is_there).then(nested)).to_series()
    if kinds != {str}:
        values = [v if v is None or isinstance(v, str) else json.dumps(v) for v in values]
    try:
        return pl.Series(pa.array(values, pa.large_string()))
    except UnicodeEncodeError:  # JSON allows half a character
        whole = [value and value.encode(errors="backslashreplace").decode() for value in values]
        return _column(whole, depth)


def _as_structs(objects: list[dict[str, Any] | None], depth: int) -> pl.Series | None:
    """JSON objects as a column of structs, or None if they have no keys or too many."""
    by_key = _by_key((row or {} for row in objects), _STRUCT_KEYS)
    if not by_key:
        return None
    fields = {key: _column(values, depth + 1) for key, values in by_key.items()}
    return pl.DataFrame(fields).to_struct()


def _as_lists(lists: list[list[Any] | None], depth: int) -> pl.Series:
    elements = _column(list(chain.from_iterable(filter(None, lists))), depth + 1)
    return nest(elements, offsets_of([len(values or ()) for values in lists]))


def _change_of_kind(text: str, file: InputFile, key: str) -> InputValueError:
    """The error for the first line on which a key changes between value, list and object."""
    first_places: dict[tuple[bool, bool], int] = {}
    for place, row in _objects(text, file):
        if (value := row.get(key)) is not None:
            first_places.setdefault((isinstance(value, list), isinstance(value, dict)), place)
    problem = f"has another kind of value for {key!r} than the lines before"
    return _error_at(sorted(first_places.values())[1], text, file, problem)


def _error_at(place: int, text: str, file: InputFile, problem: str) -> InputValueError:
    line = text.count("\n", 0, place) + 1
    return InputValueError(f"{file} is not an NDJSON file that can be read: line {line} {problem}.")
