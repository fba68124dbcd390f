"""Turns the text of flags into the arguments of a function."""

import inspect
import json
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import click
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype, is_text
from polars_seqmine.io.read import scan
from polars_seqmine.io.reading import Reading
from polars_seqmine.io.sources import find_files

READING_OPTIONS = ("format", "encoding", "time_format", "lifecycle", "where")


def gap(text: str) -> int | float | str:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text


class Table(str):
    """A second input: the name of a file, or a list in JSON."""

    def files(self) -> list[Path]:
        is_json = self.startswith("[") and not os.path.exists(self)
        return [] if is_json else find_files([self])

    def open(self) -> object:
        if files := self.files():
            return scan(files, Reading())
        try:
            return json.loads(self)
        except (ValueError, RecursionError) as error:
            raise InputValueError(f"{str(self)!r} is neither a file nor JSON: {error}.") from None


class Label(str):
    """An item, which is read once the type of the items is known."""

    def read(self, dtype: pl.DataType | None) -> object:
        try:
            if dtype == pl.Date:
                return date.fromisoformat(self)
            return str(self) if dtype is None or is_text(dtype) else json.loads(self)
        except (ValueError, RecursionError):
            raise InputValueError(f"{str(self)!r} is no item of type {dtype}.") from None


def arguments_of(function: Callable[..., Any], values: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for the flags that were given."""
    arguments = {
        name: value.open() if isinstance(value, Table) else value
        for name, value in values.items()
        if name in inspect.signature(function).parameters and value not in (None, ())
    }
    if values.get("no_time"):
        if "time" in arguments:
            raise click.UsageError("Give --time or --no-time, not both.")
        arguments["time"] = None
    return arguments


def reading_of(
    function: Callable[..., Any], arguments: dict[str, Any], values: dict[str, Any]
) -> Reading:
    parameters = inspect.signature(function).parameters
    unused = {"sequence": ("id", "time", "item"), "edges": ("id", "time")}
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    defaults |= {name: None for given, own in unused.items() if given in arguments for name in own}

    def columns(*names: str) -> tuple[str, ...]:
        given = [(defaults | arguments).get(name) for name in names]
        listed = [value if isinstance(value, tuple) else [value] for value in given]
        return tuple(name for value in listed for name in value if isinstance(name, str))

    return Reading(
        labels=columns("id", "item", "by", "strata"),
        times=columns("time", "time_end"),
        others=columns("order", "sequence", "times"),
        **{name: values[name] for name in READING_OPTIONS},
    )


def with_labels(arguments: dict[str, Any], frame: pl.LazyFrame) -> dict[str, Any]:
    """The arguments, with the items among them in the type of the frame's."""
    dtype = frame.collect_schema().get(arguments.get("sequence", arguments.get("item", "item")))
    while dtype is not None and inner_dtype(dtype) is not None:
        dtype = inner_dtype(dtype)
    if steps := _as_json_list(arguments.get("pattern", ())):
        return arguments | {"pattern": steps}
    return arguments | {
        name: [label.read(dtype) for label in value]
        for name, value in arguments.items()
        if isinstance(value, tuple) and isinstance(value[0], Label)
    }


def _as_json_list(texts: tuple[str, ...]) -> object:
    with suppress(ValueError, RecursionError):
        if len(texts) == 1 and texts[0].startswith("["):
            return json.loads(texts[0])
    return None


def second_inputs(values: dict[str, Any]) -> list[Path]:
    return [file for value in values.values() if isinstance(value, Table) for file in value.files()]
