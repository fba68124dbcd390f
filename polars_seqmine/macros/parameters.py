"""A macro's parameters, from the signature of its operation."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, get_args

import polars as pl

REQUIRED = "'required'"  # the default of `time`, for which NULL has a meaning of its own
_NO_SQL_FORM = ("memory_limit", "client")  # a macro is handed all its rows at once


@dataclass(frozen=True)
class Parameters:
    columns: list[str]  # expressions over the source
    tables: list[str]  # names of further tables
    options: list[str]  # constants
    required: list[str]
    defaults: dict[str, str]  # as SQL, in the macro's order

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Self:
        _, *given = inspect.signature(function).parameters.values()
        given = [each for each in given if each.name not in _NO_SQL_FORM]
        given.sort(key=lambda parameter: parameter.name not in ("id", "time", "item"))
        columns = [each.name for each in given if pl.Expr in get_args(each.annotation)]
        tables = [each.name for each in given if pl.DataFrame in get_args(each.annotation)]
        defaults = {each.name: _literal(each.default) for each in given}
        defaults |= {name: REQUIRED if name == "time" else "NULL" for name in columns}
        return cls(
            columns,
            tables,
            [each.name for each in given if each.name not in (*columns, *tables)],
            [each.name for each in given if each.default is each.empty],
            defaults,
        )


def _literal(default: object) -> str:
    return "NULL" if default in (None, inspect.Parameter.empty) else repr(default)
