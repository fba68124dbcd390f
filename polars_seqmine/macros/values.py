"""What all macros share: their form, their constants as Python has them, and their errors."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from polars_seqmine.errors import Argument, InputValueError, SeqMineError, spelled
from polars_seqmine.events.times import Gap
from polars_seqmine.io.duck import quoted, to_series


class Macro(NamedTuple):
    """DuckDB has no Python table functions, so a macro calls a scalar one."""

    definition: str
    function_name: str
    function: Callable[..., Any]  # without annotations, it takes arguments of any type
    returns: str


def struct_of(names: Iterable[str]) -> str:
    """A struct of some of the macro's parameters."""
    return "{" + ", ".join(f"'{name}': {quoted(name)}" for name in names) + "}"


def fields_of(struct: Any) -> dict[str, Any]:
    return dict(zip(struct.type.names, struct.flatten(), strict=True))


def constant(array: Any, is_gap: bool) -> Any:
    """The value of an array of one. A gap keeps all its digits, and may be written as SQL does."""
    if pa.types.is_interval(array.type):
        return array[0].as_py() and _duration(array[0].as_py())
    value = to_series(array).to_list()[0]
    if is_gap and isinstance(value, str):
        with suppress(SeqMineError):
            return Gap.parse("", value) and value
        with duckdb.connect() as connection:
            span = connection.sql("SELECT TRY_CAST(? AS INTERVAL)", params=[value]).to_arrow_table()
        return constant(span[0].combine_chunks(), is_gap) or value
    return (
        value if is_gap and isinstance(value, Decimal) and value % 1 else _without_decimals(value)
    )


def _duration(span: Any) -> str:
    if span.months:
        raise InputValueError("A month is no fixed span of time. Write INTERVAL 30 DAY.")
    if not span.nanoseconds:
        return f"{span.days}d"
    total = span.days * 86_400 * 10**9 + span.nanoseconds
    return f"{total}ns" if total % 10**9 else f"{total // 10**9}s"


def _without_decimals(value: Any) -> Any:
    """A number with a point is a DECIMAL in SQL."""
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return list(map(_without_decimals, value)) if isinstance(value, list) else value


@contextmanager
def sql_messages() -> Iterator[None]:
    """Errors in SQL's spelling, such as `min_count := 5`."""
    try:
        yield
    except SeqMineError as error:
        raise type(error)(spelled(error, "sql", _in_sql)) from None


def _in_sql(argument: Argument) -> str:
    name = '"order"' if argument.name == "order" else argument.name
    return name if argument.value is ... else f"{name} := {literal(argument.value)}"


def literal(value: object) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else json.dumps(value, default=str)
