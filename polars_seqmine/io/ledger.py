"""The record of which files a saved miner has taken in."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from polars_seqmine.errors import InputValueError

LEDGER = pl.Schema(
    {"path": pl.String(), "size": pl.Int64(), "modified": pl.Int64(), "sha256": pl.String()}
)


def new_files(files: Sequence[Path], ledger: pl.DataFrame) -> tuple[list[Path], pl.DataFrame]:
    """The files that the ledger lacks, and the ledger with them.

    A file is known by its path, or else as the content of a known file that is gone: it was moved.
    Only a file with a new path, size or time is read.
    """
    known = {path: entry for path, *entry in ledger.iter_rows()}
    gone = {digest: path for path, (*_, digest) in known.items() if not Path(path).exists()}
    fresh = []
    for file in files:
        path, stamp = str(file.resolve()), _stamp(file)
        if path in known and known[path][:2] == stamp:
            continue
        with file.open("rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
        if path in known and known[path][2] != digest:
            raise InputValueError(
                f"{str(file)!r} has changed since it was counted, and counts cannot be taken "
                "back. Restore it, or start a new state."
            )
        if path not in known and known.pop(gone.pop(digest, None), None) is None:
            fresh.append(file)
        known[path] = [*stamp, digest]
    return fresh, pl.DataFrame(
        [(path, *entry) for path, entry in known.items()], LEDGER, orient="row"
    )


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]
