"""The contract that everything fed from a stream keeps."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import polars as pl

from polars_seqmine.api.operation import Frame, as_lazy
from polars_seqmine.errors import InputTypeError, InputValueError
from polars_seqmine.events.columns import Tables
from polars_seqmine.io.state import State, read_state, write_state


class Stream(ABC):
    """Its settings, and some tables that are only ever replaced whole.

    So a call that fails or is interrupted leaves it as it was.
    """

    _KIND: ClassVar[str]  # its name in saved states

    def __init__(self, **settings: Any) -> None:
        self._settings = settings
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
        self._check_settings(other._settings, "Cannot merge: the other")
        self._tables = self._merged(other._tables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, which is replaced whole or not at all."""
        write_state(State(self._KIND, self._settings, self._tables), Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Continue from what `save` wrote, in this or any earlier version.

        Raises:
            StateFileError: If the file is cut, altered, of another kind, or from a newer version.
        """
        state = read_state(Path(path), cls._KIND)
        stream = cls(**state.settings)
        stream._tables = state.tables
        return stream

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings.items())
        return f"{self._KIND}({settings})"

    def _check_settings(self, settings: dict[str, Any], whose: str) -> None:
        for name, value in self._settings.items():
            if settings[name] != value:
                raise InputValueError(f"{whose} has {name}={settings[name]!r}, not {value!r}.")

    @abstractmethod
    def _updated(self, frame: pl.LazyFrame) -> Tables: ...

    @abstractmethod
    def _merged(self, other: Tables) -> Tables: ...


def column_names(id: str | Sequence[str], **others: str | None) -> dict[str, Any]:
    """Column arguments that can be saved: names, and no expressions."""
    ids = list(id) if isinstance(id, list | tuple) else [id]
    for argument, column in [*(("id", name) for name in ids), *others.items()]:
        if column is not None and not isinstance(column, str):
            raise InputTypeError(
                f"{argument} must be a column name here, since it is saved with the state. Apply "
                "the expression to each frame before update()."
            )
    return {"id": ids, **others}
