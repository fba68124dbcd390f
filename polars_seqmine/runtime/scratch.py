"""Space that work needs for a while: arrays for each thread, and temporary files."""

import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

Arrays = TypeVar("Arrays")

_temporary: set[Path] = set()


class Scratch(threading.local):
    """Arrays that kernels work in. Each thread sees its own, and only used pages take memory."""

    def __init__(self) -> None:
        self._held: dict[object, tuple[int, Any]] = {}

    def get(self, make: Callable[[int], Arrays], size: int) -> Arrays:
        """What `make` gave last time, if that was for at least this size."""
        if make not in self._held or self._held[make][0] < size:
            self._held[make] = size, make(size)
        return self._held[make][1]  # type: ignore[no-any-return]


@contextmanager
def temporary(path: Path) -> Iterator[Path]:
    """Remove a file or folder when the block ends, or when `remove_temporary` is called."""
    _temporary.add(path)
    try:
        yield path
    finally:
        _remove(path)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A new folder in `TMPDIR` that only this user can read."""
    with temporary(Path(tempfile.mkdtemp(prefix="seqmine-"))) as folder:
        yield folder


def remove_temporary() -> None:
    """For a process that must end before its blocks do."""
    for path in list(_temporary):
        _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
    _temporary.discard(path)
