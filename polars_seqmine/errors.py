"""The errors and warnings of the package, and messages that name arguments."""

import importlib.util
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from string import Formatter
from types import EllipsisType, FrameType
from typing import Literal, Self, TypeAlias

Door: TypeAlias = Literal["python", "command", "sql"]


@dataclass(frozen=True)
class Argument:
    """An argument's name in a message, with a value unless that is `...`."""

    name: str
    value: object = ...
    is_keyword: bool = False  # whether it is shown as `name=` even without a value

    def __str__(self) -> str:
        if isinstance(self.value, EllipsisType):
            return self.name + "=" * self.is_keyword
        return f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class Advice:
    """A part of a message that differs from door to door."""

    python: str = ""
    command: str = ""
    sql: str = ""


class Message(str):
    """Text that keeps the arguments it names as data, so that each door can spell them its way.

    A door is a way to call an operation. `max_gap='5m'` in Python is `--max-gap 5m` in a command.

    In the template, `{}` takes the next of `values`, `{name}` is an argument, and `{name=}` is one
    with its value from `settings`. As a `str`, it has Python's spelling.

    Examples:
        >>> Message("{} is no {time}. Set {max_gap=}.", "That", max_gap="5m")
        "That is no time. Set max_gap='5m'."
    """

    parts: list[str | Argument | Advice]

    def __new__(cls, template: str, /, *values: object, **settings: object) -> Self:
        parts = list(_parts(template, iter(values), settings))
        message = super().__new__(cls, _joined(parts, "python", str))
        message.parts = parts
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return "{}", str(self)

    @classmethod
    def listing(cls, separator: str, parts: Sequence[str | Argument]) -> Self:
        """The parts with a separator between them."""
        return cls(separator.join(["{}"] * len(parts)), *parts)


def _parts(
    template: str, values: Iterator[object], settings: dict[str, object]
) -> Iterator[str | Argument | Advice]:
    """Fill in a template, leaving arguments and advice as objects."""
    for literal, field, spec, conversion in Formatter().parse(template):
        yield literal
        if field is None:  # the text after the last field
            continue
        if field.endswith("="):
            name = field.removesuffix("=")
            yield Argument(name, settings.get(name, ...), is_keyword=True)
        elif field:
            yield Argument(field)
        else:
            value = next(values)
            if isinstance(value, Message):
                yield from value.parts
            elif isinstance(value, Argument | Advice):
                yield value
            else:
                yield format(repr(value) if conversion else value, spec or "")


def _joined(
    parts: list[str | Argument | Advice], door: Door, spell: Callable[[Argument], str]
) -> str:
    """The parts as one text for a door, with `spell` writing each argument."""

    def text(part: str | Argument | Advice) -> str:
        if isinstance(part, Advice):
            return _joined([getattr(part, door)], door, spell)
        if isinstance(part, Message):
            return _joined(part.parts, door, spell)
        return spell(part) if isinstance(part, Argument) else part

    return "".join(map(text, parts))


def message_of(problem: BaseException) -> str:
    """The message of an error or warning, as a `Message` if it was given one."""
    first = problem.args[0] if problem.args else None
    return first if isinstance(first, Message) else str(problem)


def spelled(problem: BaseException, door: Door, spell: Callable[[Argument], str]) -> str:
    """The message of an error or warning, with its arguments written as `spell` writes them."""
    return _joined([message_of(problem)], door, spell)


class SeqMineError(Exception):
    """Base of every error that the package raises on purpose."""


class InputValueError(SeqMineError, ValueError):
    """An argument, column or file has a value that cannot be used."""


class InputTypeError(SeqMineError, TypeError):
    """An argument or column has a type that cannot be used."""


class TooManyPatternsError(SeqMineError, ValueError):
    """The answer would be larger than its limit allows. No partial answer is returned."""


class TooManyEdgesError(SeqMineError, ValueError):
    """The graph of the events has more edges than `max_edges` allows."""


class CountOverflowError(SeqMineError, OverflowError):
    """A number of paths is 2^63 or more, which no count can hold."""


class StateFileError(SeqMineError, ValueError):
    """A saved state is cut, altered, of another kind, or from a newer version."""


class MissingExtraError(SeqMineError, ImportError):
    """A feature needs a package that is not installed."""


class SeqMineWarning(UserWarning):
    """Base of every warning that the package gives."""


class DroppedRowsWarning(SeqMineWarning):
    """Some rows could not be used, such as those with a null id, time or item."""


class GuaranteeWarning(SeqMineWarning):
    """Something that the result would promise does not hold for this input."""


# A door that passes warnings on itself, as SQL does to dbt's log, sets this to a list.
collected_warnings: ContextVar[list[SeqMineWarning] | None] = ContextVar("warnings", default=None)

# The packages whose frames can stand between the user's line and a warning.
_INTERMEDIARIES = (__package__, "polars", "duckdb", "contextlib")


def require(extra: str, feature: str, *modules: str) -> None:
    """Raise an error that names the extra to install, unless the modules are there."""
    if not all(map(importlib.util.find_spec, modules)):
        raise MissingExtraError(
            f"{feature} needs the {extra} extra: pip install 'polars-seqmine[{extra}]'."
        )


def warn(message: str, kind: type[SeqMineWarning] = SeqMineWarning) -> None:
    """Give a warning that points at the user's line."""
    if (collected := collected_warnings.get()) is not None:
        collected.append(kind(message))
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _INTERMEDIARIES:
        frame = frame.f_back
        level += 1
    warnings.warn(kind(message), stacklevel=level)
