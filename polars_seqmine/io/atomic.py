"""Replaces a file whole or not at all."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from polars_seqmine.errors import InputValueError


def check_destination(path: Path) -> None:
    """Fail now, and not after the work, if `path` cannot be written."""
    if path.is_dir():
        problem = "it is a folder"
    elif not path.parent.is_dir():
        problem = f"there is no folder {str(path.parent)!r}"
    elif not os.access(path.parent, os.W_OK):
        problem = "its folder is read-only"
    else:
        return
    raise InputValueError(f"Cannot write {str(path)!r}: {problem}.")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose bytes take the place of `path` once all of them are on disk."""
    path = path.resolve()
    draft = path.with_name(_draft_name(path.name[:100], secrets.token_hex(4)))
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Remove what killed writers of `path` left. Only for a caller that knows none is alive."""
    path = path.resolve()
    for draft in path.parent.glob(_draft_name(glob.escape(path.name[:100]), "[0-9a-f]" * 8)):
        draft.unlink()


def _draft_name(name: str, token: str) -> str:
    return f".{name}.{token}.tmp"
