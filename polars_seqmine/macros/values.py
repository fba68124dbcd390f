"""How DuckDB calls Python, and its constants as the values that operations take."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import duckdb
import duckdb.func
import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.registry import Parameter
from polars_seqmine.errors import SeqMineError
from polars_seqmine.events.times import Gap
from polars_seqmine.io.duck import elements_of, to_series
from polars_seqmine.macros.spelling import in_sql

Array: TypeAlias = Any  # of PyArrow, which has no type annotations


class VectorFunction(NamedTuple):
    """A Python function that macros call on vectors of up to 2,048 rows."""

    name: str
    call: Callable[[Array], Array]  # several arguments come as the fields of one struct
    returns: str  # an SQL type
    has_side_effects: bool = False  # if not, DuckDB may call it early, or once for many rows

    def create(self, connection: duckdb.DuckDBPyConnection, prefix: str) -> None:
        """Register the function with DuckDB as `PREFIX_NAME`, with its errors in SQL's spelling."""

        # DuckDB reads annotations as SQL types. Without one, it passes a value of any type.
        def call(arguments):  # type: ignore[no-untyped-def]
            is_one_chunk = arguments.num_chunks == 1
            try:
                return self.call(arguments.chunk(0) if is_one_chunk else arguments.combine_chunks())
            except SeqMineError as error:
                raise type(error)(in_sql(error)) from None

        connection.create_function(
            f"{prefix}_{self.name}",
            call,
            None,
            connection.sqltype(self.returns),
            type=duckdb.func.PythonUDFType.ARROW,
            null_handling=duckdb.func.FunctionNullHandling.SPECIAL,
            side_effects=self.has_side_effects,
        )


@cache
def _private_database() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 1})


def private_cursor() -> duckdb.DuckDBPyConnection:
    """A cursor for DuckDB's own casts, on a database that holds nothing of the user's."""
    return _private_database().cursor()


def fields_of(struct: Array) -> dict[str, Array]:
    return dict(zip(struct.type.names, struct.flatten(), strict=True))


class Question(dict[str, Any]):
    """The constant arguments of a scalar macro. It can be the key of a cache."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(repr(self))

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other)  # so that 1 differs from 1.0 and from true


def questions(asked: Array, parameters: list[Parameter]) -> Iterator[tuple[Question, NDArray[Any]]]:
    """Each distinct value of a struct of arguments, and the rows that have it.

    A scalar macro's pattern and limits may differ from row to row, as in a join.
    """
    if asked[1:].equals(asked[:-1]):
        groups = [np.arange(len(asked))]
    else:
        rows = to_series(asked).to_frame("asked").with_row_index("row")
        groups = [row.to_numpy() for row in rows.group_by("asked").agg("row")["row"]]
    for places in groups:
        fields = fields_of(asked.slice(int(places[0]), 1))
        question = Question()
        for parameter in parameters:
            array = fields.get(parameter.name)
            value = None if array is None else constant(array, parameter.role)
            is_default = value is None or (type(value) is str and value == parameter.default)
            question[parameter.name] = parameter.default if is_default else parameter.checked(value)
        yield question, places


def constant(array: Array, role: Role) -> Any:
    """The one value in an array, as Python takes it for an argument with that role."""
    if not array[0].is_valid:
        return None
    if role is Role.GAPS and pa.types.is_nested(array.type):
        gaps = elements_of(array)
        return [_gap(gaps[place : place + 1]) for place in range(len(gaps))]
    if role in (Role.GAP, Role.GAPS):
        return _gap(array)
    if role is Role.MOMENT:
        return _moment(array)
    if pa.types.is_string(array.type):  # the commonest, which needs no Polars
        return array[0].as_py()
    return _without_decimals(to_series(array).to_list()[0])


def _gap(array: Array) -> Any:
    """The one gap in an array, as Python takes it.

    A number keeps all its digits. Text may be written as in Python or as in SQL.
    """
    if pa.types.is_interval(array.type):
        return _duration(array[0].as_py()) if array[0].is_valid else None
    value = to_series(array).to_list()[0]
    if not isinstance(value, str):
        return value if isinstance(value, Decimal) and value % 1 else _without_decimals(value)
    with suppress(SeqMineError):
        Gap.parse("", value)
        return value
    with private_cursor() as cursor:
        parsed = cursor.sql("SELECT TRY_CAST(? AS INTERVAL)", params=[value]).to_arrow_table()
    return _gap(parsed[0].combine_chunks()) or value


def _duration(interval: Any) -> str:
    """An INTERVAL as Polars writes it, in the largest unit that divides it.

    The unit matters to `every`: weeks start on a Monday, and only it takes months.
    """
    nanoseconds = interval.days * 86_400 * 10**9 + interval.nanoseconds
    months = f"{interval.months}mo" if interval.months else ""
    if months and not nanoseconds:
        return months
    return f"{months}{Gap('', nanoseconds, is_temporal=True).plain}"


def with_ends_on_clock(arguments: Mapping[str, Any], time_dtype: pl.DataType) -> dict[str, Any]:
    """Beside times without a zone, read a TIMESTAMPTZ such as `now()` in the session's zone."""
    if isinstance(time_dtype, pl.Datetime) and time_dtype.time_zone:
        return dict(arguments)
    return {
        name: value.replace(tzinfo=None) if isinstance(value, datetime) else value
        for name, value in arguments.items()
    }


def _moment(array: Array) -> Any:
    """The one time in an array. If it has nanoseconds, which a datetime lacks, it is text."""
    moment = to_series(array)
    has_nanoseconds = pa.types.is_timestamp(array.type) and moment.dt.nanosecond()[0] % 1_000
    return moment.dt.to_string()[0] if has_nanoseconds else moment[0]


def _without_decimals(value: Any) -> Any:
    """The value with an int or a float for each DECIMAL, which is how SQL reads `0.5`."""
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return list(map(_without_decimals, value)) if isinstance(value, list) else value
