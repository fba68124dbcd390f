"""Replaces a file or an object whole or not at all."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from polars_seqmine.errors import InputValueError
from polars_seqmine.io import urls
from polars_seqmine.runtime.scratch import temporary, temporary_folder


def check_destination(name: str | os.PathLike[str]) -> None:
    """Fail now, and not after the work, if a file cannot be written."""
    path = Path(name)
    if urls.is_url(name):
        urls.check_writable(str(name))
    elif path.is_dir():
        raise InputValueError(f"Cannot write {str(path)!r}: it is a folder.")
    elif not path.parent.is_dir():
        raise InputValueError(
            f"Cannot write {str(path)!r}: there is no folder {str(path.parent)!r}."
        )
    elif not os.access(path.parent, os.W_OK):
        raise InputValueError(f"Cannot write {str(path)!r}: its folder is read-only.")


@contextmanager
def replacing(name: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A stream whose bytes take the place of the file once all of them are written."""
    if urls.is_url(name):
        with temporary_folder() as folder:
            with (folder / "draft").open("wb") as stream:
                yield stream
            urls.upload(folder / "draft", str(name))
        return
    path = Path(name).resolve()
    remove_drafts(path)
    draft = path.with_name(_draft_name(path.name[:100], secrets.token_hex(4)))
    with temporary(draft), draft.open("xb") as stream:
        _lock(stream)
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        if os.name == "nt":  # where an open file cannot be renamed
            stream.close()
        draft.replace(path)


def remove_drafts(path: Path) -> None:
    """Remove what killed writers of a file left. A living one holds a lock on its draft."""
    path = path.resolve()
    for draft in path.parent.glob(_draft_name(glob.escape(path.name[:100]), "[0-9a-f]" * 8)):
        with suppress(OSError):
            with draft.open("rb+") as stream:
                is_stale = _lock(stream)
            if is_stale:
                draft.unlink()


def _lock(stream: IO[bytes]) -> bool:
    """Whether the file is now ours until it is closed. Windows lets nobody remove an open one."""
    if os.name == "nt":
        return True
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _draft_name(name: str, token: str) -> str:
    return f".{name}.{token}.tmp"
