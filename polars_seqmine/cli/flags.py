"""Makes a command's flags from the signature and docstring of the function behind it."""

import inspect
import json
import os
import re
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.io import parquet

# Where the docstring speaks of things that only Python has.
_HELP = {
    "id": "Who: a column. Repeat the flag for an id of several columns.",
    "time": "When: a numeric or temporal column.",
    "max_patterns": "Past this many rows, fail rather than fill the memory.",
    "patterns": """A file with a pattern column, or JSON such as '[["a", ["b", "c"]]]'.""",
    "progress": "Show a bar once a run passes two seconds. By default, only on a terminal.",
}


def _gap(text: str) -> int | float | str:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text


class _Table(str):
    """A second input: the name of a Parquet file, or a list in JSON."""

    def files(self) -> list[Path]:
        is_json = self.startswith("[") and not os.path.exists(self)
        return [] if is_json else parquet.find_files([self])

    def open(self) -> object:
        if files := self.files():
            return parquet.scan(files)
        try:
            return json.loads(self)
        except (ValueError, RecursionError) as error:
            raise InputValueError(f"{str(self)!r} is neither a file nor JSON: {error}.") from None


class _Label(str):
    """An item, which is read once the type of the items is known."""

    def read(self, dtype: pl.DataType | None) -> object:
        try:
            if dtype == pl.Date:
                return date.fromisoformat(self)
            is_text = dtype is None or dtype.base_type() in (pl.String, pl.Categorical, pl.Enum)
            return str(self) if is_text else json.loads(self)
        except (ValueError, RecursionError):
            raise InputValueError(f"{str(self)!r} is no item of type {dtype}.") from None


# By the first of these types that an argument takes: how its flag is read, and shown.
_TYPES: dict[object, tuple[Callable[[str], object], str]] = {
    pl.DataFrame: (_Table, "FILE"),
    pl.Series: (_Label, "ITEM"),
    timedelta: (_gap, "GAP"),
    float: (float, "X"),
    int: (int, "N"),
    str: (str, "COLUMN"),
}


def flags_of(
    function: Callable[..., Any], *described_in: Callable[..., Any]
) -> list[click.Parameter]:
    """A flag for each argument but the frame. One that is not given leaves the default."""
    documented: dict[str, str] = {}
    for source in (sm.traces, sm.prefixspan, *described_in, function):  # later ones refer back
        documented |= _argument_help(source)
    _, *parameters = inspect.signature(function).parameters.values()
    flags: list[click.Parameter] = []
    for parameter in parameters:
        flags.append(_flag(parameter, (documented | _HELP)[parameter.name]))
        if parameter.name == "time":
            text = "Take the rows in order, a step each, in place of --time."
            flags.append(click.Option(["--no-time"], is_flag=True, help=text))
    return flags


def _flag(parameter: inspect.Parameter, text: str) -> click.Option:
    flag, required = as_flag(parameter.name), parameter.default is parameter.empty
    if not required and parameter.default is not None:
        text += f"  [default: {parameter.default}]"
    kinds = get_args(parameter.annotation) or (parameter.annotation,)
    if bool in kinds:
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    if get_origin(parameter.annotation) is Literal:
        return click.Option([flag], type=click.Choice(kinds), help=text)
    read, metavar = next(how for kind, how in _TYPES.items() if kind in kinds)
    multiple = parameter.name in ("id", "by") or read is _Label
    return click.Option(
        [flag], type=read, metavar=metavar, multiple=multiple, required=required, help=text
    )


def arguments_of(values: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for the flags that were given."""
    arguments = {
        name: value.open() if isinstance(value, _Table) else value
        for name, value in values.items()
        if value not in (None, ())
    }
    if arguments.pop("no_time", False):
        if "time" in arguments:
            raise click.UsageError("Give --time or --no-time, not both.")
        arguments["time"] = None
    return arguments


def with_labels(arguments: dict[str, Any], frame: pl.LazyFrame) -> dict[str, Any]:
    """The arguments, with the items among them in the type of the frame's."""
    dtype = frame.collect_schema().get(arguments.get("sequence", arguments.get("item", "item")))
    while dtype is not None and inner_dtype(dtype) is not None:
        dtype = inner_dtype(dtype)
    return arguments | {
        name: [label.read(dtype) for label in value]
        for name, value in arguments.items()
        if isinstance(value, tuple) and isinstance(value[0], _Label)
    }


def second_inputs(values: dict[str, Any]) -> list[Path]:
    return [
        file for value in values.values() if isinstance(value, _Table) for file in value.files()
    ]


def in_flags(message: str, names: list[str]) -> str:
    """An error message with `min_count=5` written as `--min-count 5`. Quoted text is kept."""

    def rewrite(match: re.Match[str]) -> str:
        name, equals, value = match["name"], match["equals"], match["value"]
        if name not in names or not (equals or "_" in name):
            return match[0]
        return as_flag(name) + (" " if equals and value else "")

    python_only = r"""\w+=pl\.col|(?<!\w)'[^']*'|"[^"]*"|"""
    word = r"\b(?P<name>[a-z_]+)(?P<equals>=(?=(?P<value>[\w'\"-])?))?"
    note = " A command takes no expression: store that column." if "=pl.col" in message else ""
    return re.sub(python_only + word, rewrite, message) + note


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _argument_help(function: object) -> dict[str, str]:
    section = (inspect.getdoc(function) or "").partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: re.sub(r"`(\w+)`", r"\1", " ".join(text.split())) for name, text in entries}
