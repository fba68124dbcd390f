"""Writes Python's values, parameters and messages as SQL spells them."""

import json
from collections.abc import Iterable, Mapping

from polars_seqmine.api.registry import Parameter
from polars_seqmine.errors import Argument, spelled
from polars_seqmine.io.duck import quoted
from polars_seqmine.macros.signature import COLUMNS

_NEW_LINE = "\n" + " " * 8
_RESERVED = ("at", "order")  # the names of arguments that need quotes


def literal(value: object) -> str:
    """A text, number, flag or list as SQL writes it."""
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    return "NULL" if value is None else json.dumps(value, default=str)


def struct_of(fields: Mapping[str, str] | Iterable[str]) -> str:
    """A struct of these expressions, or of the macro's parameters with these names."""
    if not isinstance(fields, Mapping):
        fields = {name: quoted(name) for name in fields}
    return "{" + ", ".join(f"{literal(name)}: {value}" for name, value in fields.items()) + "}"


def joined_structs(structs: Iterable[str]) -> str:
    """One struct with the fields of all these structs, which get a line each."""
    lines = ",".join(f"{_NEW_LINE}    {struct}" for struct in structs)
    return f"struct_concat({lines}{_NEW_LINE})"


def struct_of_given(names: Iterable[str]) -> str:
    """A struct of the named parameters, without the parameters that a call leaves out."""
    fields = (f"_seq_if_given({quoted(name)}, {struct_of([name])})" for name in names)
    return joined_structs(["{'_seq_never_empty': true}", *fields])


def with_default(parameter: Parameter) -> str:
    """A parameter as the definition of a macro lists it."""
    default = None if parameter.role in COLUMNS else parameter.default
    return f"{quoted(parameter.name)} := {literal(default)}"


def in_sql(problem: BaseException) -> str:
    """The message of an error or warning, with its arguments in SQL's spelling: `top_k := 5`."""
    return spelled(problem, "sql", _argument_in_sql)


def _argument_in_sql(argument: Argument) -> str:
    name = quoted(argument.name) if argument.name in _RESERVED else argument.name
    return name if argument.value is ... else f"{name} := {literal(argument.value)}"
