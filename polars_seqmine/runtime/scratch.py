"""Space that work needs for a while: arrays for each thread, and temporary files.

A process that is killed cannot remove its files. So it holds a lock on them while it lives, and a
later run removes the files whose lock is free.
"""

import os
import secrets
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

Arrays = TypeVar("Arrays")

_FOLDER_TOKEN_BYTES = 12
_LOCK = ".lock"
_temporary: set[Path] = set()


class Scratch(threading.local):
    """Arrays that kernels work in. Each thread has separate ones. Only used pages take memory."""

    def __init__(self) -> None:
        self._held: dict[object, tuple[int, Any]] = {}

    def get(self, make: Callable[[int], Arrays], size: int) -> Arrays:
        """Return `make(size)`, or the arrays that `make` last gave if they are large enough."""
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
    """Make a folder in `TMPDIR` that only this user can read, and remove it after the block."""
    remove_abandoned()
    folder = Path(tempfile.gettempdir(), f"seqmine-{secrets.token_hex(_FOLDER_TOKEN_BYTES)}")
    folder.mkdir(0o700)
    with temporary(folder), (folder / _LOCK).open("xb") as lock:
        if take_lock(lock, wait=True):
            # Until the file has a size, other runs leave it alone: we may be about to lock it.
            lock.truncate(1)
        yield folder


def remove_abandoned() -> None:
    """Remove the folders that killed runs left in `TMPDIR`."""
    pattern = "seqmine-" + "[0-9a-f]" * 2 * _FOLDER_TOKEN_BYTES
    with suppress(OSError):  # no temporary folder may be usable, and many runs need none
        for folder in Path(tempfile.gettempdir()).glob(pattern):
            with suppress(OSError):  # it may be another user's, or be gone by now
                lock = folder / _LOCK
                if not folder.is_symlink() and lock.stat().st_size and remove_if_unlocked(lock):
                    _remove(folder)


def remove_temporary() -> None:
    """Remove this process's temporary files now, since it will end before their blocks do."""
    for path in list(_temporary):
        _remove(path)


def take_lock(file: IO[bytes], wait: bool = False) -> bool:
    """Lock an open file until it is closed, and return whether that succeeded.

    Windows needs no lock, since it lets nobody remove an open file.
    """
    if os.name == "nt":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        return False
    return True


def remove_if_unlocked(path: Path) -> bool:
    """Remove a file unless a living process has locked it. Return whether it was removed."""
    # Over NFS, a lock needs a file that is open for writing.
    with path.open("rb+" if os.access(path, os.W_OK) else "rb") as file:
        is_abandoned = take_lock(file)
    if is_abandoned:
        path.unlink()
    return is_abandoned


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
    _temporary.discard(path)
