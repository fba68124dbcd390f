"""Turns the values of a command's flags into the arguments of its operation."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import click
import polars as pl

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.registry import Parameter
from polars_seqmine.cli.flags import PATTERN_ROLES
from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype, is_text, loosely, unused
from polars_seqmine.io import times
from polars_seqmine.io.filters import with_sql
from polars_seqmine.io.folders import find_files
from polars_seqmine.io.read import Reading, scan
from polars_seqmine.io.sources import InputFile


@dataclass(frozen=True)
class CommandCall:
    """What a command line asks of an operation."""

    parameters: Sequence[Parameter]
    given: Mapping[str, Any]  # what `given_values` gave

    def columns(self, *roles: Role) -> list[tuple[str, ...]]:
        """For each argument with one of these roles, the names of the columns that it reads."""
        replaced = {
            name
            for parameter in self.parameters
            if parameter.name in self.given
            for name in parameter.option.replaces
        }
        columns = []
        for parameter in self.parameters:
            names = self.given.get(parameter.name, parameter.default)
            if parameter.role in roles and parameter.name not in replaced and names:
                columns.append((names,) if isinstance(names, str) else tuple(dict.fromkeys(names)))
        return columns

    def second_inputs(self) -> list[InputFile]:
        """The files that flags such as --edges and --patterns name."""
        return [
            file
            for parameter in self.parameters
            if parameter.role in (Role.TABLE, Role.PATTERNS) and parameter.name in self.given
            for file in _files(self.given[parameter.name])
        ]

    def settings(self) -> dict[str, Any]:
        """The arguments, as far as they can be known without the table."""
        arguments: dict[str, Any] = {}
        for parameter in self.parameters:
            if parameter.name in self.given:
                value = self.given[parameter.name]
                if parameter.role in (Role.TIME, Role.ORDER) and value:
                    value = times.name_of(tuple(dict.fromkeys(value)))  # the reader joins several
                arguments[parameter.name] = value
            elif parameter.role is Role.ORDER and self.given.get("row_order"):
                arguments[parameter.name] = pl.row_index("row order")
            elif parameter.role in PATTERN_ROLES:
                arguments[parameter.name] = self.given["match"]
        return arguments

    def arguments(self, frame: pl.LazyFrame) -> tuple[pl.LazyFrame, dict[str, Any]]:
        """The frame with any columns that flags compute, and the keyword arguments."""
        arguments = self.settings()
        item_column = arguments.get("sequence", arguments.get("item", "item"))
        label_dtype = _innermost(frame.collect_schema().get(item_column))
        for parameter in self.parameters:
            if parameter.name not in self.given:
                continue
            value = arguments[parameter.name]
            if parameter.role in (Role.TABLE, Role.PATTERNS):
                value = _second_input(value)
            elif parameter.role is Role.ITEMS:
                value = [_label(text, label_dtype) for text in value]
            elif parameter.role is Role.PATTERN:
                value = _steps(value, label_dtype)
            elif parameter.role is Role.COHORT:
                frame, value = _with_cohorts(frame, value)
            elif parameter.role is Role.CONDITIONS:
                frame, value = _with_conditions(frame, value)
            arguments[parameter.name] = value
        return frame, arguments


def _innermost(dtype: pl.DataType | None) -> pl.DataType | None:
    """The type inside any number of levels of lists."""
    while dtype is not None and inner_dtype(dtype) is not None:
        dtype = inner_dtype(dtype)
    return dtype


def _files(text: str) -> list[InputFile]:
    """The files that a flag names, or none if its text is a list in JSON."""
    return [] if text.startswith("[") and not os.path.exists(text) else find_files([text])


def _second_input(text: str) -> object:
    """The table in a file, or a list in JSON."""
    if files := _files(text):
        return scan(files, Reading())
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputValueError(f"{text[:200]!r} is neither a file nor JSON: {error}.") from None


def _steps(texts: Sequence[str], label_dtype: pl.DataType | None) -> object:
    """A pattern from --pattern: one list in JSON, or a label for each step."""
    if len(texts) == 1 and texts[0].startswith("["):
        try:
            if steps := json.loads(texts[0]):
                return steps
        except ValueError:
            pass  # a label may begin with a bracket too
        except RecursionError:
            raise InputValueError(
                "--pattern is nested too deep. A pattern is a list of steps."
            ) from None
    return [_label(text, label_dtype) for text in texts]


def _label(text: str, dtype: pl.DataType | None) -> object:
    """An item as it was typed, in the type of the item column."""
    if dtype is None or is_text(dtype):
        return text
    try:
        return date.fromisoformat(text) if dtype == pl.Date else json.loads(text)
    except (ValueError, RecursionError):
        raise InputValueError(f"{text[:200]!r} is no item of type {dtype}.") from None


def _with_cohorts(
    frame: pl.LazyFrame, texts: Sequence[str]
) -> tuple[pl.LazyFrame, list[pl.Expr | str]]:
    """Each text is a column in any letter case, or SQL, which is named cohort, cohort_1, …."""
    table_columns = frame.collect_schema().names()
    column_of = {loosely(name): name for name in reversed(table_columns)}
    named = {
        text: text if text in table_columns else column_of.get(loosely(text)) for text in texts
    }
    result_names = [name for name in named.values() if name is not None]
    cohorts: list[pl.Expr | str] = []
    for text, name in named.items():
        if name is not None:
            cohorts.append(name)
        else:
            frame, computed = with_sql(frame, "cohort", text, "cohort")
            result_names.append(unused("cohort", result_names))
            cohorts.append(pl.col(computed).alias(result_names[-1]))
    return frame, cohorts


def _with_conditions(
    frame: pl.LazyFrame, texts: Sequence[str]
) -> tuple[pl.LazyFrame, dict[str, str]]:
    """The frame with a column for each NAME=SQL of --define, and those columns by NAME."""
    columns: dict[str, str] = {}
    for text in texts:
        name, equals, sql = text.partition("=")
        if not equals or name.strip() in columns:
            raise click.UsageError(f"--define is a new name, then = and a condition, not {text!r}.")
        frame, columns[name.strip()] = with_sql(frame, "define", sql, "condition")
    return frame, columns
