"""The registry of operations, from which the methods, the macros and the commands are made.

An operation is a plain function under `@operation`. Its signature gives each argument's type and
default, and `api/arguments.py` gives the argument's role, check and help.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.arguments import ARGUMENTS, Option, Role
from polars_seqmine.api.plan import InBatches

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECK_OF_TYPE: dict[object, Callable[[str, Any], Any]] = {
    bool: checks.flag,
    int: checks.whole,
    float: checks.share,
    str: checks.text,
}


@dataclass(frozen=True)
class Parameter:
    """An argument of one function: what the signature says of it, and its entry in the table."""

    name: str
    type: Any
    option: Option
    is_required: bool
    is_positional: bool = False
    default: object = None

    @property
    def role(self) -> Role:
        return self.option.role

    @property
    def types(self) -> tuple[Any, ...]:
        """The alternatives of its type: `int` and `NoneType` for `int | None`."""
        return get_args(self.type) if get_origin(self.type) in (Union, UnionType) else (self.type,)

    @property
    def choices(self) -> tuple[str, ...]:
        """The values of the `Literal` in its type, if there is one."""
        return next((get_args(type_) for type_ in self.types if get_origin(type_) is Literal), ())

    def checked(self, value: object) -> object:
        """The value in its plain form, such as an `int` for a NumPy integer, or an error."""
        if value is None and NoneType in self.types:
            return None
        if self.choices:
            return checks.choice(self.name, value, self.choices)
        if self.option.check is not None:
            return self.option.check(self.name, value)
        if self.role is Role.VALUE and self.types[0] in _CHECK_OF_TYPE:
            return _CHECK_OF_TYPE[self.types[0]](self.name, value)
        return value


@dataclass(frozen=True)
class ResultColumns:
    """An operation's result, as SQL must know it before it has seen any rows."""

    schema: Callable[[pl.DataType, pl.DataType], Mapping[str, pl.DataType]]  # by item and time type
    leading: tuple[str, ...] = ()  # the arguments whose columns come first
    trailing: tuple[str, ...] = ()  # the arguments whose columns come last
    keeps_rows: bool = False  # whether all columns of the input come first
    # The columns that only some calls give, each with a function that says whether a call does.
    # That function's parameters are named after the arguments that it needs.
    optional: Mapping[str, Callable[..., bool]] = field(default_factory=dict)
    prefix: str | None = None  # the argument whose text goes in front of the schema's names


@dataclass(frozen=True)
class Declaration:
    """All that a door knows of an operation."""

    function: Callable[..., Any]
    parameters: list[Parameter]  # all but the frame
    result: ResultColumns | None  # None if its macro is plain SQL

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]

    def with_role(self, *roles: Role) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.role in roles]

    def frames(
        self, frame: pl.LazyFrame, needed_columns: list[str] | None = None, /, **arguments: Any
    ) -> Iterator[pl.DataFrame]:
        """Run the operation, and give its result in one or more batches."""
        return cast(
            Iterator[pl.DataFrame], self.function(InBatches(frame, needed_columns), **arguments)
        )


OPERATIONS: dict[str, Declaration] = {}


def operation(
    result: ResultColumns | None, /, **overrides: str | Option
) -> Callable[[Function], Function]:
    """As `checked`, and register the function, so that it gets a method, a macro and a command."""

    def register(function: Function) -> Function:
        public = checked(**overrides)(function)
        OPERATIONS[function.__name__] = Declaration(public, parameters_of(public), result)
        return public

    return register


def checked(**overrides: str | Option) -> Callable[[Function], Function]:
    """Check a function's arguments on each call, and list them in its docstring.

    The first parameter, which is the frame or `self`, is left alone. Each other one is looked up in
    `ARGUMENTS`. In `overrides`, text replaces an argument's help, and an `Option` its whole entry.
    """

    def decorate(function: Function) -> Function:
        parameters = _read_parameters(function, overrides)
        by_name = {parameter.name: parameter for parameter in parameters}
        positional = [parameter for parameter in parameters if parameter.is_positional]

        @functools.wraps(function)
        def checking(*args: Any, **kwargs: Any) -> Any:
            # What fits no parameter is passed on, so that Python raises its usual TypeError.
            values = list(args)
            for place, parameter in enumerate(positional[: max(len(args) - 1, 0)], 1):
                values[place] = parameter.checked(args[place])
            for name, value in kwargs.items():
                if name in by_name:
                    kwargs[name] = by_name[name].checked(value)
            return function(*values, **kwargs)

        checking.__doc__ = with_arguments(function.__doc__, parameters)
        vars(checking)["parameters"] = parameters
        return cast(Function, checking)

    return decorate


def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    """The parameters of a function under `@checked` or `@operation`, but for its first."""
    return cast(list[Parameter], vars(function)["parameters"])


def with_arguments(doc: str | None, parameters: list[Parameter]) -> str:
    """The docstring with a section on the arguments, in front of its other sections."""
    entries = [_wrapped(f"{parameter.name}: {parameter.option.help}") for parameter in parameters]
    paragraphs = inspect.cleandoc(doc or "").split("\n\n")
    sections = ("Returns:", "Raises:", "Examples:")
    place = next(
        (place for place, text in enumerate(paragraphs) if text.startswith(sections)),
        len(paragraphs),
    )
    paragraphs.insert(place, "\n".join(["Args:", *entries]))
    return "\n\n".join(paragraphs)


@functools.cache  # many operations share an argument, and this runs on import
def _wrapped(entry: str) -> str:
    return textwrap.fill(entry, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _read_parameters(
    function: Callable[..., Any], overrides: Mapping[str, str | Option]
) -> list[Parameter]:
    """A function's parameters after the first, each with its entry in `ARGUMENTS`."""
    _, *declared = inspect.signature(function).parameters.values()
    if unknown := overrides.keys() - {parameter.name for parameter in declared}:
        raise TypeError(f"{function.__qualname__}() has no argument {min(unknown)!r} to override.")
    parameters = []
    for parameter in declared:
        is_required = parameter.default is parameter.empty
        parameters.append(
            Parameter(
                parameter.name,
                parameter.annotation,
                _option(parameter.name, overrides.get(parameter.name)),
                is_required=is_required,
                is_positional=parameter.kind is not parameter.KEYWORD_ONLY,
                default=None if is_required else parameter.default,
            )
        )
    return parameters


def _option(name: str, override: str | Option | None) -> Option:
    """An argument's entry in `ARGUMENTS`, with a function's override applied."""
    if isinstance(override, Option):
        return override
    if name not in ARGUMENTS:
        raise TypeError(f"The argument {name!r} needs an entry in api/arguments.py.")
    if override is None:
        return ARGUMENTS[name]
    return replace(ARGUMENTS[name], help=override, flag_help=None)
