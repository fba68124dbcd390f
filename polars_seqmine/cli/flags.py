"""Makes a command's flags from the signature and docstring of the function behind it."""

import inspect
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Any, Literal, get_args, get_origin

import click
import polars as pl

import polars_seqmine as sm
from polars_seqmine.cli.values import Label, Table, gap
from polars_seqmine.io.sources import Format

# Where the docstring speaks of things that only Python has.
_HELP = {
    "id": "Who: a column. Repeat the flag for an id of several columns.",
    "time": "When: a column of numbers, dates or times.",
    "max_patterns": "Past this many rows, fail rather than fill the memory.",
    "patterns": """A file with a pattern column, or JSON such as '[["a", ["b", "c"]]]'.""",
    "pattern": """An item; repeat the flag for each step. Or JSON such as '["a", ["b", "c"]]'.""",
    "client": "A Dask scheduler, whose workers then read the files and do the work.",
    "progress": "Show a bar once a run passes two seconds. By default, only on a terminal.",
}


# By the first of these types that an argument takes: how its flag is read, and shown.
_TYPES: dict[object, tuple[Callable[[str], object], str]] = {
    pl.DataFrame: (Table, "FILE"),
    pl.Series: (Label, "ITEM"),
    timedelta: (gap, "GAP"),
    float: (float, "X"),
    int: (int, "N"),
    str: (str, "COLUMN"),
}


def flags_of(function: Callable[..., Any], miner: object | None) -> list[click.Parameter]:
    """A flag for each argument but the frame. One that is not given leaves the default."""
    documented: dict[str, str] = {}
    miners = (sm.SSBE, miner) if miner else ()
    for source in (sm.traces, sm.prefixspan, *miners, function):  # later ones refer back
        documented |= _argument_help(source)
    _, *parameters = inspect.signature(function).parameters.values()
    flags: list[click.Parameter] = []
    for parameter in parameters:
        flags.append(_flag(parameter, (documented | _HELP)[parameter.name]))
        if parameter.name == "time":
            text = "Take the rows in order, a step each, in place of --time."
            flags.append(click.Option(["--no-time"], is_flag=True, help=text))
    return flags


def reading_flags() -> list[click.Parameter]:
    """Those that `read_events` has beyond its columns."""
    text = _argument_help(sm.read_events)
    return [
        click.Option(["--where"], metavar="SQL", help=text["where"]),
        click.Option(["--format"], type=click.Choice(get_args(Format)), help=text["format"]),
        click.Option(["--encoding"], metavar="NAME", help=text["encoding"]),
        click.Option(["--time-format"], metavar="FORMAT", help=text["time_format"]),
        click.Option(["--lifecycle"], metavar="KIND", multiple=True, help=text["lifecycle"]),
    ]


def _flag(parameter: inspect.Parameter, text: str) -> click.Option:
    flag, required = as_flag(parameter.name), parameter.default is parameter.empty
    if not required and parameter.default is not None:
        text += f"  [default: {parameter.default}]"
    if parameter.name == "client":
        return click.Option(["--scheduler", "client"], metavar="ADDRESS", help=text)
    if parameter.name == "memory_limit":
        return click.Option([flag], metavar="SIZE", help=text)
    kinds = get_args(parameter.annotation) or (parameter.annotation,)
    if bool in kinds:
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    if get_origin(parameter.annotation) is Literal:
        return click.Option([flag], type=click.Choice(kinds), help=text)
    read, metavar = next(how for kind, how in _TYPES.items() if kind in kinds)
    multiple = parameter.name in ("id", "by", "strata") or read is Label
    return click.Option(
        [flag], type=read, metavar=metavar, multiple=multiple, required=required, help=text
    )


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _argument_help(function: object) -> dict[str, str]:
    section = (inspect.getdoc(function) or "").partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: re.sub(r"`(\w+)`", r"\1", " ".join(text.split())) for name, text in entries}
