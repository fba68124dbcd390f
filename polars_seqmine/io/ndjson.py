"""Reads JSON objects, one to a line or in one array.

Polars reads a file in which each key keeps its shape. In others, a key that changes shape becomes
text, which takes a slower pass in Python.
"""

import io
import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from polars_seqmine.errors import InputValueError

MAX_DEPTH = 100
MAX_KEYS = 5_000  # columns
_STRUCT_DEPTH, _STRUCT_KEYS = 16, 500  # past these, a value stays JSON text
_EXACT_DIGITS = 17  # a float holds no more
_MIXED = object()  # the shape of a key whose values have several
_BETWEEN = re.compile(r"[\s,]*")


def read_json(text: str, name: object, wanted: Sequence[str]) -> pl.DataFrame:
    """`wanted` are the columns that must not turn into JSON text."""
    if not text.strip():
        return pl.DataFrame(schema=dict.fromkeys(wanted, pl.Null))
    if (table := _by_polars(text)) is not None:
        return table
    rows, shape = [], dict[str, Any]()
    for place, row in _objects(text, name):
        try:
            _widen_object(shape, row, 0)
        except RecursionError:
            raise _fault(text, place, name, f"nests more than {MAX_DEPTH} deep") from None
        if len(shape) > MAX_KEYS:
            raise _fault(text, place, name, f"brings the number of keys past {MAX_KEYS:,}")
        for key in wanted:
            if shape.get(key) is _MIXED:
                problem = f"has another kind of value for {key!r} than the lines before"
                raise _fault(text, place, name, problem)
        rows.append(row)
    return pl.DataFrame(
        pl.Series(key, [_fitted(row.get(key), own) for row in rows], _dtype(own))
        for key, own in shape.items()
    )


def _by_polars(text: str) -> pl.DataFrame | None:
    whole = pl.Series([text])
    is_odd = whole.str.contains(
        r"(?:[\[{][^\[\]{}]*){17}|:\s*-?(?:[0-9]{20}|9[0-9]{18}|[0-9]{9,}\.[0-9]{8})"
    )
    if is_odd.item() or len(set(re.findall(r'"[^"]*"\s*:', text[: 2**18]))) > _STRUCT_KEYS:
        return None
    read = pl.read_json if text.lstrip().startswith("[") else pl.read_ndjson
    with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return read(io.BytesIO(text.encode()), infer_schema_length=None)
    return None


def _objects(text: str, name: object) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each with its place in the text."""
    decoder = json.JSONDecoder(parse_float=_number, parse_constant=lambda _: None)
    body = text.rstrip()
    place, stop = len(body) - len(body.lstrip()), len(body)
    if body[place] == "[":
        if not body.endswith("]"):
            raise _fault(text, stop, name, "ends before the array does")
        place, stop = place + 1, stop - 1
    while (place := _BETWEEN.match(body, place).end()) < stop:  # type: ignore[union-attr]
        try:
            row, end = decoder.raw_decode(body, place)
        except RecursionError:
            raise _fault(text, place, name, f"nests more than {MAX_DEPTH} deep") from None
        except ValueError as error:
            raise _fault(
                text, place, name, f"is no whole JSON object ({getattr(error, 'msg', error)})"
            ) from None
        if not isinstance(row, dict):
            raise _fault(text, place, name, "is no JSON object")
        yield place, row
        place = end


def _number(text: str) -> float | str:
    """Text, where a float would lose digits before the ninth decimal: that may be a time."""
    whole, _, fraction = text.partition(".")
    is_exact = len(whole) + len(fraction[:9].rstrip("0")) <= _EXACT_DIGITS
    return float(text) if is_exact and math.isfinite(float(text)) else text


def _fault(text: str, place: int, name: object, problem: str) -> InputValueError:
    line = text.count("\n", 0, place) + 1
    return InputValueError(f"{name} is not an NDJSON file that can be read: line {line} {problem}.")


def _widen_object(shape: dict[str, Any], value: dict[str, Any], depth: int) -> None:
    for key, own in value.items():
        shape[key] = _widened(shape.get(key), own, depth + 1)


def _widened(shape: Any, value: Any, depth: int) -> Any:
    """A shape is None, `_MIXED`, a set of plain types, a list of one shape, or a dict of them."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if value is None:
        return shape
    if not isinstance(value, dict | list):
        kind = pl.Int128 if type(value) is int and abs(value) > 2**53 else type(value)
        kind = str if kind is pl.Int128 and abs(value) >= 2**127 else kind
        own = {kind, "wide"} if kind is pl.Int128 and abs(value) >= 2**63 else {kind}
        return own if shape is None else shape | own if isinstance(shape, set) else _MIXED
    fits = shape is None or isinstance(shape, type(value))
    if isinstance(value, dict):
        inner = shape if fits and shape else {}
        _widen_object(inner, value, depth)
    else:
        inner = shape if fits and shape else [None]
        for element in value:
            inner[0] = _widened(inner[0], element, depth + 1)
    return inner if fits and depth <= _STRUCT_DEPTH and len(inner) <= _STRUCT_KEYS else _MIXED


def _dtype(shape: Any) -> pl.DataType:
    if isinstance(shape, list):
        return pl.List(_dtype(shape[0]))
    if not shape:
        return pl.Null()
    if isinstance(shape, dict):
        return pl.Struct({key: _dtype(own) for key, own in shape.items()})
    if shape is not _MIXED and shape <= {int, pl.Int128, "wide"}:
        return pl.Int128() if "wide" in shape else pl.Int64()
    if shape is not _MIXED and shape <= {int, float}:
        return pl.Float64()
    return pl.Boolean() if shape == {bool} else pl.String()


def _fitted(value: Any, shape: Any) -> Any:
    if value is None or not shape:
        return None
    if isinstance(shape, list):
        return [_fitted(element, shape[0]) for element in value]
    if isinstance(shape, dict):
        return {key: _fitted(value.get(key), own) for key, own in shape.items()}
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()  # JSON allows half a character
    if shape is not _MIXED and len(shape) == 1 and str not in shape:
        return value
    dtype = _dtype(shape)
    return (
        json.dumps(value) if dtype == pl.String else float(value) if dtype == pl.Float64 else value
    )
