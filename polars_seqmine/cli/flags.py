"""Makes flags from an operation's parameters, and arguments from the text that flags were given."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import click
import polars as pl

from polars_seqmine.api.files import ReadingOptions, read_events, reading_of
from polars_seqmine.api.operation import Parameter, Role, parameters_of
from polars_seqmine.errors import Argument, InputValueError, warn
from polars_seqmine.events.columns import inner_dtype, is_text, loosely, unused
from polars_seqmine.io import times
from polars_seqmine.io.filters import with_sql
from polars_seqmine.io.folders import find_sources
from polars_seqmine.io.read import Reading, scan
from polars_seqmine.io.sources import Source

READING = [own for own in parameters_of(read_events) if own.name in ReadingOptions.__annotations__]

_REPEATED = (Role.IDS, Role.KEYS, Role.TIME, Role.ORDER, Role.ITEMS, Role.PATTERN, Role.CONDITIONS)
_METAVARS: dict[Role | str, str] = {
    **dict.fromkeys([Role.IDS, Role.KEYS, Role.TIME, Role.ITEM, Role.ORDER, Role.LISTS], "COLUMN"),
    **dict.fromkeys([Role.TABLE, Role.PATTERNS], "FILE"),
    **dict.fromkeys([Role.ITEMS, Role.PATTERN], "ITEM"),
    Role.GAP: "GAP",
    Role.ANCHOR: "PATTERN",
    Role.COHORT: "SQL",
    Role.CONDITIONS: "NAME=SQL",
    Role.SIZE: "SIZE",
    Role.CLIENT: "ADDRESS",
    "where": "SQL",
    "time_format": "FORMAT",
    "lifecycle": "KIND",
}
_MATCH_HELP = "Pattern text, such as 'cart -> !help -> pay[..1h]'."


def flags_of(parameters: Sequence[Parameter]) -> Iterator[click.Option]:
    """A flag for each. One that is not given leaves the default."""
    for own in parameters:
        yield _flag(own)
        if own.name == "time":
            text = "Take the rows in order, a step each, in place of --time."
            yield click.Option(["--no-time"], is_flag=True, help=text)
        if own.role in (Role.PATTERN, Role.PATTERNS):
            text = _MATCH_HELP + " Repeat the flag for several." * (own.role is Role.PATTERNS)
            yield click.Option(["--match"], metavar="PATTERN", multiple=True, help=text)


def as_flag(argument: Argument) -> str:
    """An argument of a message, as the command line has it."""
    name = "scheduler" if argument.name == "client" else argument.name.replace("_", "-")
    if " " in name:  # part of a pattern's text
        return name
    if argument.value is None or isinstance(argument.value, bool):
        return f"--{name}" if argument.value else f"--no-{name}"
    values = argument.value if isinstance(argument.value, list) else [argument.value]
    return " ".join(f"--{name}" if own is ... else f"--{name} {_as_word(own)}" for own in values)


def _as_word(value: object) -> str:
    is_plain = not isinstance(value, str) or value.replace("-", "").replace("_", "").isalnum()
    return str(value) if is_plain else repr(value)


def _flag(own: Parameter) -> click.Option:
    flag, text = (
        as_flag(Argument(own.name)),
        (own.option.flag_help or own.option.help).replace("`", ""),
    )
    if own.option.default not in (None, ""):
        text += f"  [default: {own.option.default}]"
    if bool in own.types:
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    if own.choices:
        return click.Option([flag], type=click.Choice(own.choices), help=text)
    is_required = own.is_required and own.role not in (Role.PATTERN, Role.PATTERNS)
    if own.role is Role.GAP or (own.role is Role.VALUE and own.types[0] in (int, float)):
        read, metavar = (
            (_gap, "GAP") if own.role is Role.GAP else (own.types[0], "NX"[own.types[0] is float])
        )
        return click.Option([flag], type=read, metavar=metavar, required=is_required, help=text)
    return click.Option(
        [flag, own.name],
        metavar=_METAVARS.get(own.role) or _METAVARS.get(own.name, "NAME"),
        multiple=True,
        required=is_required,
        help=text,
    )


def _gap(text: str) -> int | float | str:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def given_values(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were given. Of one that takes a single value, the last counts."""
    given = {name: own for name, own in values.items() if own is not None and own != ()}
    single = [
        own.name for own in parameters if own.role not in _REPEATED and own.name != "lifecycle"
    ]
    single += ["match"] * any(own.role is Role.PATTERN for own in parameters)
    for name in single:
        if isinstance(texts := given.get(name), tuple):
            if len(set(texts)) > 1:
                warn(
                    f"{as_flag(Argument(name))} takes one value, so only the last, {texts[-1]!r}, "
                    "is used."
                )
            given[name] = texts[-1]
    if given.pop("no_time", False):
        if "time" in given:
            raise click.UsageError("Give --time or --no-time, not both.")
        given["time"] = None
    for own in (own for own in parameters if own.role in (Role.PATTERN, Role.PATTERNS)):
        if (own.name in given) == ("match" in given):
            raise click.UsageError(f"Give either --match, with pattern text, or --{own.name}.")
    return given


@dataclass(frozen=True)
class Call:
    """What a command line asks of an operation."""

    parameters: Sequence[Parameter]
    given: Mapping[str, Any]  # what `given_values` gave

    def reading(self) -> Reading:
        replaced = {
            name
            for own in self.parameters
            if own.name in self.given
            for name in own.option.replaces
        }

        def columns(*roles: Role) -> list[tuple[str, ...]]:
            own = (own for own in self.parameters if own.role in roles and own.name not in replaced)
            values = (self.given.get(each.name, each.option.default) for each in own)
            return [
                (value,) if isinstance(value, str) else tuple(dict.fromkeys(value))
                for value in values
                if value
            ]

        return reading_of(
            {own.name: self.given.get(own.name) for own in READING},  # type: ignore[arg-type]
            ids=sum(columns(Role.IDS), ()),
            labels=sum(columns(Role.ITEM, Role.KEYS), ()),
            times=tuple(columns(Role.TIME)),
            orders=sum(columns(Role.ORDER), ()),
            others=sum(columns(Role.LISTS), ()),
        )

    def second_inputs(self) -> list[Source]:
        tables = (own.name for own in self.parameters if own.role in (Role.TABLE, Role.PATTERNS))
        return [
            source for name in tables if name in self.given for source in _files(self.given[name])
        ]

    def settings(self) -> dict[str, Any]:
        """The arguments, as far as they can be known without the table."""
        arguments = {
            own.name: self.given[own.name] for own in self.parameters if own.name in self.given
        }
        for own in self.parameters:
            if own.role in (Role.TIME, Role.ORDER) and arguments.get(own.name):
                arguments[own.name] = times.name_of(tuple(dict.fromkeys(arguments[own.name])))
        return arguments

    def arguments(self, frame: pl.LazyFrame) -> tuple[pl.LazyFrame, dict[str, Any]]:
        """The frame with any columns that flags compute, and the keyword arguments."""
        arguments = self.settings()
        dtype = frame.collect_schema().get(arguments.get("sequence", arguments.get("item", "item")))
        while dtype is not None and inner_dtype(dtype) is not None:
            dtype = inner_dtype(dtype)
        for own in self.parameters:
            value: Any = arguments.get(own.name)
            if own.role in (Role.PATTERN, Role.PATTERNS) and value is None:
                value = self.given["match"]
            elif value is None:
                continue
            elif own.role in (Role.TABLE, Role.PATTERNS):
                value = _second_input(value)
            elif own.role in (Role.ITEMS, Role.PATTERN):
                is_json = own.role is Role.PATTERN and len(value) == 1
                value = (is_json and _json_list(value[0])) or [
                    _label(text, dtype) for text in value
                ]
            elif own.role is Role.COHORT:
                frame, value = _with_cohort(frame, value)
            elif own.role is Role.CONDITIONS:
                frame, value = _with_conditions(frame, value)
            arguments[own.name] = value
        return frame, arguments


def _files(name: str) -> list[Source]:
    return [] if name.startswith("[") and not os.path.exists(name) else find_sources([name])


def _second_input(name: str) -> object:
    """A file, or a list in JSON."""
    if files := _files(name):
        return scan(files, Reading())
    try:
        return json.loads(name)
    except (ValueError, RecursionError) as error:
        raise InputValueError(f"{name[:200]!r} is neither a file nor JSON: {error}.") from None


def _json_list(text: str) -> object:
    try:
        return json.loads(text) if text.startswith("[") else None
    except ValueError:
        return None
    except RecursionError:
        raise InputValueError(
            "--pattern is nested too deep. A pattern is a list of steps."
        ) from None


def _label(text: str, dtype: pl.DataType | None) -> object:
    read: Callable[[str], object] = date.fromisoformat if dtype == pl.Date else json.loads
    try:
        return text if dtype is None or is_text(dtype) else read(text)
    except (ValueError, RecursionError):
        raise InputValueError(f"{text[:200]!r} is no item of type {dtype}.") from None


def _with_cohort(frame: pl.LazyFrame, text: str) -> tuple[pl.LazyFrame, str | pl.Expr]:
    names = frame.collect_schema().names()
    if alike := sorted((own for own in names if loosely(own) == loosely(text)), key=text.__ne__):
        return frame, alike[0]
    frame, name = with_sql(frame, "cohort", text, unused("cohort", names))
    return frame, pl.col(name).alias("cohort")


def _with_conditions(
    frame: pl.LazyFrame, texts: Sequence[str]
) -> tuple[pl.LazyFrame, dict[str, str]]:
    columns: dict[str, str] = {}
    for text in texts:
        name, equals, sql = text.partition("=")
        if not equals or name.strip() in columns:
            raise click.UsageError(f"--define is a new name, then = and a condition, not {text!r}.")
        frame, columns[name.strip()] = with_sql(frame, "define", sql, "condition")
    return frame, columns
