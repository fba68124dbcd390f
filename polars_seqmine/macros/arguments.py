"""Turns what a table macro sends into the frame and the arguments of its operation."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import polars as pl

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.registry import Parameter
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.columns import DecimalColumn, unused
from polars_seqmine.io.duck import elements_of, to_series
from polars_seqmine.macros.signature import COLUMNS, KEYS, POSITIONAL, TABLES, Signature
from polars_seqmine.macros.values import Array, constant, fields_of

# Fields of a record, beside one for each column argument. helpers.sql makes the last three.
ROW = "_seq_row"
WHOLE_ROW = "_seq_source"
ZONED_TIME = "_seq_zoned"
RANK = "_seq_rank"
TEXT = "_seq_text"
_IS_WHOLE = "_seq_whole"

# The default of `time`, for which NULL has a meaning already. Its type tells it from any column.
NO_TIME_GIVEN = "[]"
_NO_TIME_TYPE = '"NULL"[]'

RANK_DIGITS = 12
_Form: TypeAlias = Literal["plain", "several", "ranked"]


class Described(NamedTuple):
    """A row of DESCRIBE: an expression as the caller wrote it, or a column's name, and its type."""

    name: str
    type: str


class KeyColumn(NamedTuple):
    """The frame's columns for an argument such as `id` or `by`.

    "several" were given as `(a, b)`. Of a "ranked" key, the first column has its rank in
    `RANK_DIGITS` digits and then its text, and the second is null where part of the key is.
    """

    names: list[str]
    form: _Form


class MacroColumns:
    """The columns of the operation's frame, which have the caller's names so that messages do."""

    def __init__(self, signature: Signature, described: list[Described], records: Array) -> None:
        """`described` has the column arguments, and `records` the type that the macro sends."""
        self.arguments: dict[str, Any] = {}
        self._forms: dict[str, _Form] = {}
        self._selected: dict[str, pl.Expr] = {}
        self._record = _as_frame(records[:0]).schema
        if signature.result.keeps_rows:
            self._add(ROW, pl.col(ROW))
        if WHOLE_ROW in self._record:
            self._add_fields(WHOLE_ROW, prefix="")
        for parameter, column in zip(signature.with_role(*COLUMNS), described, strict=True):
            if parameter.name == "time" and column.name == "NULL":
                self.arguments["time"] = None
            elif column.name != "NULL" and column.type != _NO_TIME_TYPE:
                self.arguments[parameter.name] = self._add_argument(parameter, column)
        if ZONED_TIME in self._record:
            self._add_zones(takes_order=bool(signature.with_role(Role.ORDER)))

    def frame(self, records: Array) -> pl.DataFrame:
        """Records that the macro sent, as rows of the operation's frame."""
        return _as_frame(records).select(self._selected.values())

    def names(self, argument: str) -> list[str]:
        """The frame's columns for an argument: none, one or several."""
        names = self.arguments.get(argument) or []
        return names if isinstance(names, list) else [names]

    def key(self, argument: str) -> KeyColumn:
        return KeyColumn(self.names(argument), self._forms.get(argument, "plain"))

    def _add_argument(self, parameter: Parameter, column: Described) -> object:
        """Add the frame's columns for one argument, and return the value to pass for it."""
        if (
            parameter.name not in self._record
        ):  # a column that has nothing but NULL, even as its type
            return self._add(column.name, pl.repeat(None, pl.len()))
        values = pl.col(parameter.name)
        dtype = self._record[parameter.name]
        if parameter.role is Role.CONDITIONS:
            if dtype != pl.Struct:
                raise InputTypeError(
                    f"{parameter.name} is a struct of conditions, such as {{'dear': price > 100}}."
                )
            return self._add_fields(parameter.name, prefix=f"{parameter.name}.")
        if parameter.role is Role.ORDER and _is_ranked(dtype):
            values = values.struct.field(RANK)
        elif parameter.role in KEYS and _is_ranked(dtype):
            self._forms[parameter.name] = "ranked"
            rank = values.struct.field(RANK).cast(pl.String).str.zfill(RANK_DIGITS)
            key = self._add(column.name, rank + values.struct.field(TEXT))
            return [key, self._add(column.name, values.struct.field(_IS_WHOLE))]
        elif parameter.role in KEYS and column.type.startswith("TUPLE"):
            self._forms[parameter.name] = "several"
            return list(self._add_fields(parameter.name, prefix=f"{parameter.name}.").values())
        name = self._add(column.name, values)
        return DecimalColumn(name) if parameter.role in (Role.TIME, Role.LISTS) else name

    def _add_zones(self, takes_order: bool) -> None:
        """One moment in two zones is two values of TIMETZ, so the zone breaks ties in time."""
        self._add(ZONED_TIME, pl.col(ZONED_TIME).struct.field(TEXT))
        ties = pl.col(ZONED_TIME).struct.field(RANK)
        if "order" in self.arguments:
            order = self._selected[self.arguments["order"]]
            ties = pl.when(order.is_not_null()).then(pl.struct(ties, order))
        if takes_order:
            self.arguments["order"] = self._add("order", ties)

    def _add_fields(self, struct: str, prefix: str) -> dict[str, str]:
        """Add a column for each field of a struct. Return the columns' names by the fields'."""
        dtype = self._record[struct]
        assert isinstance(dtype, pl.Struct)
        return {
            field.name: self._add(prefix + field.name, pl.col(struct).struct[place])
            for place, field in enumerate(dtype.fields)
        }

    def _add(self, name: str, values: pl.Expr) -> str:
        """Add a column to the frame under a name that is still free, and return that name."""
        name = unused(name, self._selected)
        self._selected[name] = values.alias(name)
        return name


def _as_frame(records: Array) -> pl.DataFrame:
    return pl.DataFrame({name: to_series(field) for name, field in fields_of(records).items()})


def _is_ranked(dtype: pl.DataType) -> bool:
    """Whether DuckDB sent a key as its rank and its text, since Polars would not compare it."""
    return isinstance(dtype, pl.Struct) and RANK in dtype.to_schema()


def constants(signature: Signature, fields: Mapping[str, Array]) -> dict[str, Any]:
    """The values of the arguments that are not columns. A further table becomes a frame."""
    arguments = {}
    for parameter in signature.constants:
        if parameter.name not in fields:
            continue
        value = constant(fields[parameter.name], parameter.role)
        if parameter.role in TABLES and value is not None:
            value = to_series(elements_of(fields[rows_field(parameter.name)])).struct.unnest()
        arguments[parameter.name] = value
    text = arguments.pop("match", None)
    if text is not None:
        assert signature.matched is not None
        name = signature.matched.name
        if arguments[name] is not None:
            raise InputValueError(f"Give match or {name}, but not both.")
        if signature.matched.role is Role.PATTERN and isinstance(text, list):
            if len(text) != 1:
                raise InputValueError("Here match is one text, such as 'a -> b'.")
            (text,) = text
        arguments[name] = text
    return arguments


def rows_field(table: str) -> str:
    """The field of the constants that holds the rows of the table that an argument names."""
    return f"{table} rows"


def check_complete(signature: Signature, arguments: Mapping[str, Any]) -> None:
    """Refuse a call that lacks an argument. Every parameter of a macro has a default."""
    missing = [
        f"match or {parameter.name}" if parameter is signature.matched else parameter.name
        for parameter in signature.parameters
        if parameter.is_required and arguments.get(parameter.name) is None
    ]
    replaced = {
        name
        for parameter in signature.parameters
        if arguments.get(parameter.name) is not None
        for name in parameter.option.replaces
        if name not in signature.keys
    }
    missing += [
        name
        for name in signature.names(*COLUMNS)
        if name in POSITIONAL and name not in (*arguments, *replaced, *missing)
    ]
    if missing:
        hint = " For rows in their order, time is NULL." if "time" in missing else ""
        raise InputValueError(f"The call needs {' and '.join(missing)}.{hint}")
