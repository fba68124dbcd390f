"""The contract that everything fed from a stream keeps."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypedDict, TypeVar

import polars as pl

from polars_seqmine.api import options as shared
from polars_seqmine.api.operation import Frame, Option, as_lazy, parameters_of, with_arguments
from polars_seqmine.errors import Argument, InputTypeError, InputValueError, Message
from polars_seqmine.io.state import State, Tables, read_state, write_state
from polars_seqmine.io.urls import is_url

StreamType = TypeVar("StreamType", bound="type[Stream]")


def _name(argument: str, column: object) -> str:
    if not isinstance(column, str):
        raise InputTypeError(
            f"{argument} must be a column name here, since it is saved with the state. Apply the "
            "expression to each frame before update()."
        )
    return column


def _names(argument: str, columns: object) -> list[str]:
    return [
        _name(argument, own)
        for own in (columns if isinstance(columns, list | tuple) else [columns])
    ]


def named(option: Option) -> Option:
    """The option of a column that is saved with a state, and so is no expression."""
    return replace(option, check=_name)


class ColumnNames(TypedDict, total=False):
    id: Annotated[
        str | Sequence[str],
        replace(shared.ID, help="Who: a column name, or a list of them.", check=_names),
    ]
    time: Annotated[str | None, named(shared.TIME)]
    item: Annotated[str, named(shared.ITEM)]
    order: Annotated[str | None, named(shared.ORDER)]


def documented(kind: StreamType) -> StreamType:
    """Show the arguments of a class's constructor in the class's own help."""
    kind.__doc__ = with_arguments(kind.__doc__, parameters_of(kind.__init__))
    kind.__init__.__doc__ = None
    return kind


def local_path(name: str | os.PathLike[str]) -> Path:
    if is_url(name):
        raise InputValueError(
            "A state cannot be kept at a URL, where nothing would stop two jobs from using it at "
            "once. Keep it on a disk, and copy it to and from the bucket."
        )
    return Path(name)


class Stream(ABC):
    """Its settings, and some tables that are only ever replaced whole.

    So a call that fails or is interrupted leaves it as it was.
    """

    _KIND: ClassVar[str]  # its name in saved states

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._settings = dict(settings)
        self._tables: Tables = {}

    def update(self, frame: Frame) -> None:
        """Take in the next rows of the stream. A LazyFrame is read in batches."""
        self._tables = self._updated(as_lazy(frame))

    def merge(self, other: Self) -> None:
        """Take in all that another has seen. It must have the same settings, and is not changed."""
        if not isinstance(other, Stream) or other._KIND != self._KIND:
            raise InputTypeError(f"A {self._KIND} cannot merge with a {type(other).__name__}.")
        if other is self:
            raise InputValueError("Merging with itself would count everything twice.")
        check_same(self._settings, other._settings, "Cannot merge: the other")
        self._tables = self._merged(other._tables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, which is replaced whole or not at all."""
        write_state(State(self._KIND, self._settings, self._tables), local_path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Continue from what `save` wrote, in this or any earlier version.

        Raises:
            StateFileError: If the file is cut, altered, of another kind, or from a newer version.
        """
        state = read_state(local_path(path), cls._KIND)
        stream = cls(**state.settings)
        stream._tables = state.tables
        return stream

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"{self._KIND}({settings})"

    @abstractmethod
    def _updated(self, frame: pl.LazyFrame) -> Tables: ...

    @abstractmethod
    def _merged(self, other: Tables) -> Tables: ...


def check_same(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], whose: str, advice: str = ""
) -> None:
    """Refuse settings that differ from ours."""
    for name, value in ours.items():
        if (other := theirs.get(name)) != value:
            has = Message("no {}", Argument(name)) if other is None else Argument(name, other)
            now = "but now there is none" if value is None else f"not {value!r}"
            raise InputValueError(Message("{} has {}, {}.{}", whose, has, now, advice))
