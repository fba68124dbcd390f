"""Replaces a file or an object whole or not at all."""

import errno
import glob
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

from polars_seqmine.errors import InputValueError
from polars_seqmine.io import urls
from polars_seqmine.runtime.scratch import (
    remove_if_unlocked,
    take_lock,
    temporary,
    temporary_folder,
)

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
    """Open a stream whose bytes replace the file once all of them are written."""
    if urls.is_url(name):
        with temporary_folder() as folder:
            with (folder / "draft").open("wb") as stream:
                yield stream
            urls.upload(folder / "draft", str(name))
        return
    path = Path(name).resolve()
    remove_drafts(path)
    draft = path.with_name(_draft_name(path.name[:100], secrets.token_hex(4)))
    try:
        with temporary(draft), _open_draft(draft, path) as stream:
            take_lock(stream)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            if os.name == "nt":  # where an open file cannot be renamed
                stream.close()
            draft.replace(path)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OSError(f"Cannot write {os.fspath(name)!r}: {os.strerror(error.errno)}.") from None


def remove_drafts(path: Path) -> None:
    """Remove the drafts that killed writers of a file left. A living writer locks its draft."""
    path = path.resolve()
    for draft in path.parent.glob(_draft_name(glob.escape(path.name[:100]), "[0-9a-f]" * 8)):
        with suppress(OSError):
            remove_if_unlocked(draft)


def _open_draft(draft: Path, replaced: Path) -> IO[bytes]:
    """Create the draft so that nobody can read it who cannot read the file that it replaces."""
    if not replaced.exists():
        return draft.open("xb")
    status = replaced.stat()
    mode = stat.S_IMODE(status.st_mode)
    stream = open(draft, "xb", opener=partial(os.open, mode=0o600))  # noqa: SIM115
    if draft.stat().st_gid != status.st_gid:
        try:
            os.chown(draft, -1, status.st_gid)
        except PermissionError:  # the group's rights must not pass to another group
            mode &= ~stat.S_IRWXG
    draft.chmod(mode)
    return stream


def _draft_name(name: str, token: str) -> str:
    return f".{name}.{token}.tmp"
