"""Makes a command's flags from the signature and docstring of the function behind it."""

import inspect
import re
from collections.abc import Callable
from typing import Any, get_args

import click

_TYPES: dict[object, tuple[type, str]] = {
    int: (int, "N"),
    float: (float, "X"),
    str: (str, "COLUMN"),
}

# Where the docstring speaks of things that only Python has.
_HELP = {
    "id": "Who: a column. Repeat the flag for an id of several columns.",
    "time": "When: a numeric or temporal column.",
    "max_patterns": "Past this many patterns, fail rather than fill the memory.",
    "progress": "Show a bar once a run passes two seconds. By default, only on a terminal.",
}


def flags_of(function: Callable[..., Any]) -> list[click.Parameter]:
    """A flag for each keyword argument. One that is not given leaves the function's default."""
    documented = _argument_help(function) | _HELP
    flags: list[click.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is not parameter.KEYWORD_ONLY:
            continue
        flag, text = as_flag(name), documented[name]
        kinds = get_args(parameter.annotation) or (parameter.annotation,)
        if parameter.default is not None:
            text += f"  [default: {parameter.default}]"
        if bool in kinds:
            flags.append(click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text))
            continue
        kind, metavar = next(_TYPES[kind] for kind in kinds if kind in _TYPES)
        flags.append(
            click.Option([flag], type=kind, metavar=metavar, multiple=name == "id", help=text)
        )
        if name == "time":
            text = "Take the rows in order, a step each, in place of --time."
            flags.append(click.Option(["--no-time"], is_flag=True, help=text))
    return flags


def arguments_of(values: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for the flags that were given."""
    arguments = {name: value for name, value in values.items() if value not in (None, ())}
    if arguments.pop("no_time", False):
        if "time" in arguments:
            raise click.UsageError("Give --time or --no-time, not both.")
        arguments["time"] = None
    return arguments


def in_flags(message: str, names: list[str]) -> str:
    """An error message with `min_count=5` written as `--min-count 5`. Quoted text is kept."""

    def rewrite(match: re.Match[str]) -> str:
        name, equals, value = match["name"], match["equals"], match["value"]
        if name not in names or not (equals or "_" in name):
            return match[0]
        return as_flag(name) + (" " if equals and value else "")

    word = r"\b(?P<name>[a-z_]+)(?P<equals>=(?=(?P<value>[\w'\"-])?))?"
    return re.sub(r"""(?<!\w)'[^']*'|"[^"]*"|""" + word, rewrite, message)


def as_flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _argument_help(function: Callable[..., Any]) -> dict[str, str]:
    section = (inspect.getdoc(function) or "").partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: re.sub(r"`(\w+)`", r"\1", " ".join(text.split())) for name, text in entries}
