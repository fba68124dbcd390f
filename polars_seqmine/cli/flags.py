"""Makes flags from an operation's parameters, and collects the values that they were given."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from types import NoneType
from typing import Any

import click

from polars_seqmine.api.arguments import Role
from polars_seqmine.api.registry import Parameter
from polars_seqmine.errors import Argument, warn

PATTERN_ROLES = (Role.PATTERN, Role.PATTERNS)  # for which `--match` gives pattern text

# The roles of flags that may be repeated, for a list of values.
_REPEATED = (
    Role.IDS,
    Role.KEYS,
    Role.COHORT,
    Role.TIME,
    Role.ORDER,
    Role.ITEMS,
    Role.PATTERN,
    Role.CONDITIONS,
    Role.GAPS,
)
_METAVAR_OF_ROLE = {
    **dict.fromkeys([Role.IDS, Role.KEYS, Role.TIME, Role.ITEM, Role.ORDER, Role.LISTS], "COLUMN"),
    **dict.fromkeys([Role.TABLE, Role.PATTERNS], "FILE"),
    **dict.fromkeys([Role.ITEMS, Role.PATTERN], "ITEM"),
    **dict.fromkeys([Role.GAP, Role.GAPS], "GAP"),
    Role.MOMENT: "TIME",
    Role.ANCHOR: "PATTERN",
    Role.COHORT: "SQL",
    Role.CONDITIONS: "NAME=SQL",
    Role.SIZE: "SIZE",
    Role.CLIENT: "ADDRESS",
}
_METAVAR_OF_NAME = {"where": "SQL", "time_format": "FORMAT", "lifecycle": "KIND"}
_NO_TIME_HELP = "Take the rows in order, a step each, in place of --time."
_ROW_ORDER_HELP = "Break ties in time by the order of the rows, in place of --order."
_MATCH_HELP = "Pattern text, such as 'cart -> !help -> pay[..1h]'."


def flags_of(parameters: Sequence[Parameter]) -> Iterator[click.Option]:
    """A flag for each parameter, and the flags that spell what only Python has a value for."""
    for parameter in parameters:
        yield _flag(parameter)
        if parameter.name == "time" and NoneType in parameter.types:
            yield click.Option(["--no-time"], is_flag=True, help=_NO_TIME_HELP)
        elif parameter.role is Role.ORDER:
            yield click.Option(["--row-order"], is_flag=True, help=_ROW_ORDER_HELP)
        elif parameter.role in PATTERN_ROLES:
            more = " Repeat the flag for several." if parameter.role is Role.PATTERNS else ""
            yield click.Option(
                ["--match"], metavar="PATTERN", multiple=True, help=_MATCH_HELP + more
            )


def _flag(parameter: Parameter) -> click.Option:
    """The flag for a parameter. It has no default, so that the function's default applies."""
    flag = as_flag(Argument(parameter.name))
    text = (parameter.option.flag_help or parameter.option.help).replace("`", "")
    if parameter.default not in (None, ""):
        text += f"  [default: {parameter.default}]"
    if bool in parameter.types:
        return click.Option([f"{flag}/--no-{flag[2:]}"], default=None, help=text)
    if parameter.choices:
        return click.Option([flag], type=click.Choice(parameter.choices), help=text)

    is_required = parameter.is_required and parameter.role not in PATTERN_ROLES
    if parameter.role is Role.VALUE and parameter.types[0] in (int, float):
        metavar = "N" if parameter.types[0] is int else "X"
        return click.Option(
            [flag], type=parameter.types[0], metavar=metavar, required=is_required, help=text
        )
    return click.Option(
        [flag, parameter.name],
        type=number_or_text if parameter.role in (Role.GAP, Role.GAPS, Role.MOMENT) else str,
        metavar=_METAVAR_OF_ROLE.get(parameter.role)
        or _METAVAR_OF_NAME.get(parameter.name, "NAME"),
        multiple=True,  # even for a single value, so that `given_values` can see a repeat
        required=is_required,
        help=text,
    )


def number_or_text(text: str) -> int | float | str:
    """A gap or a time as it was typed: a number for numeric time, and otherwise text."""
    for number_type in (int, float):
        with suppress(ValueError):
            return number_type(text)
    return text


def as_flag(argument: Argument) -> str:
    """An argument of a message, as the command line spells it."""
    name = "scheduler" if argument.name == "client" else argument.name.replace("_", "-")
    if " " in name:  # part of a pattern's text
        return name
    if argument.value is ...:
        return f"--{name}"
    if argument.value is None or isinstance(argument.value, bool):
        return f"--{name}" if argument.value else f"--no-{name}"
    values = argument.value if isinstance(argument.value, list) else [argument.value]
    return " ".join(f"--{name} {_as_word(value)}" for value in values)


def _as_word(value: object) -> str:
    is_plain = not isinstance(value, str) or value.replace("-", "").replace("_", "").isalnum()
    return str(value) if is_plain else repr(value)


def given_values(parameters: Sequence[Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the flags that were given. A flag that may be repeated gives a tuple."""
    flags = {name: value for name, value in values.items() if value is not None and value != ()}
    for parameter in parameters:
        if parameter.role not in _REPEATED and not parameter.option.flag_repeats:
            _keep_last(flags, parameter.name)
        if parameter.role is Role.PATTERN:
            _keep_last(flags, "match")
        if parameter.role in PATTERN_ROLES and (parameter.name in flags) == ("match" in flags):
            raise click.UsageError(
                f"Give either --match, with pattern text, or --{parameter.name}."
            )
    if flags.pop("no_time", False):
        if "time" in flags:
            raise click.UsageError("Give --time or --no-time, not both.")
        flags["time"] = None
    if flags.pop("row_order", False):
        if "order" in flags:
            raise click.UsageError("Give --order or --row-order, not both.")
        if flags.get("time", "time") is None:
            raise click.UsageError("--no-time takes the rows in order already. Drop --row-order.")
        flags["row_order"] = True
    return flags


def _keep_last(flags: dict[str, Any], name: str) -> None:
    """Reduce a repeated flag to its last value, with a warning if the values differ."""
    if isinstance(values := flags.get(name), tuple):
        if len(set(values)) > 1:
            flag = as_flag(Argument(name))
            warn(f"{flag} takes one value, so only the last, {values[-1]!r}, is used.")
        flags[name] = values[-1]
