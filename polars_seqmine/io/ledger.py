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
    """The files whose content the ledger lacks, and the ledger with them.

    A file is read only if its path, size or time is new. A known path may get new content only
    if its old content is among the files too, as when logs rotate.
    """
    known = {path: entry for path, *entry in ledger.iter_rows()}
    current = {file: _entry(file, known.get(str(file.resolve()))) for file in files}
    present, counted = {digest for *_, digest in current.values()}, set(ledger["sha256"])
    fresh = []
    for file, entry in current.items():
        if known.get(str(file.resolve()), entry)[2] not in present:
            raise InputValueError(
                f"{str(file)!r} has changed since it was counted, and counts cannot be taken "
                "back. Restore it, or start a new state."
            )
        if entry[2] not in counted:
            fresh.append(file)
            counted.add(entry[2])
        known[str(file.resolve())] = entry
    rows = [(path, *entry) for path, entry in known.items()]
    return fresh, pl.DataFrame(rows, LEDGER, orient="row")


def _entry(file: Path, before: list[object] | None) -> list[object]:
    status = file.stat()
    if before is not None and before[:2] == [status.st_size, status.st_mtime_ns]:
        return before
    with file.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return [status.st_size, status.st_mtime_ns, digest]
