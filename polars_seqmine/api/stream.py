"""The contract that everything fed from a stream keeps."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from polars_seqmine.api.arguments import ARGUMENTS, Option
from polars_seqmine.api.registry import parameters_of, with_arguments
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.io.state import (
    State,
    Tables,
    check_same_settings,
    read_state,
    state_path,
    write_state,
)

StreamType = TypeVar("StreamType", bound="type[Stream]")


class Stream(ABC):
    """An object that is fed frames, and can be merged, saved and loaded.

    What it knows is only ever replaced whole. So a call that fails or is interrupted leaves it as
    it was.
    """

    _KIND: ClassVar[str]  # its name in saved states

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._arguments = dict(arguments)  # the constructor's, as plain values

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, which is replaced whole or not at all."""
        write_state(State(self._KIND, self._arguments, self._to_tables()), state_path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Continue from what `save` wrote, in this or any earlier version.

        Raises:
            StateFileError: If the file is cut, altered, of another kind, or from a newer version.
        """
        state = read_state(state_path(path), cls._KIND)
        stream = cls(**state.settings)
        stream._restore(state)
        return stream

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items())
        return f"{self._KIND}({arguments})"

    def _check_can_merge(self, other: object) -> None:
        """Refuse to merge with itself, with another kind, or with other settings."""
        if not isinstance(other, Stream) or other._KIND != self._KIND:
            raise InputTypeError(f"A {self._KIND} cannot merge with a {type(other).__name__}.")
        if other is self:
            raise InputValueError("Merging with itself would count everything twice.")
        check_same_settings(self._arguments, other._arguments, "Cannot merge: the other")

    @abstractmethod
    def _to_tables(self) -> Tables: ...

    @abstractmethod
    def _restore(self, state: State) -> None: ...


def documented(kind: StreamType) -> StreamType:
    """List the constructor's arguments in the docstring of its class."""
    kind.__doc__ = with_arguments(kind.__doc__, parameters_of(kind.__init__))
    kind.__init__.__doc__ = None
    return kind


def as_list(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def by_name(*arguments: str) -> dict[str, Option]:
    """The entries of these column arguments, for a stream: a saved column is no expression."""
    options = {name: replace(ARGUMENTS[name], check=_column_name) for name in arguments}
    ids = replace(ARGUMENTS["id"], help="Who: a column name, or a list of them.", check=_id_names)
    return options | {"id": ids}


def _column_name(argument: str, column: object) -> str:
    """Check that a stream's column is given by name, and not as an expression."""
    if not isinstance(column, str):
        raise InputTypeError(
            f"{argument} must be a column name here, since it is saved with the state. Apply the "
            "expression to each frame before update()."
        )
    return column


def _id_names(argument: str, columns: object) -> list[str]:
    listed = columns if isinstance(columns, list | tuple) else [columns]
    return [_column_name(argument, column) for column in listed]
