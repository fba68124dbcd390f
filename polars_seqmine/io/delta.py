"""Delta tables: as they are now, and what was appended to them since some version."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote

import polars as pl

from polars_seqmine.errors import InputValueError, Message, SeqMineError, require
from polars_seqmine.io.sources import Source
from polars_seqmine.io.urls import without_secrets

if TYPE_CHECKING:
    from deltalake import DeltaTable


class Version(NamedTuple):
    table_id: str
    number: int


def scan_delta(source: Source) -> tuple[pl.LazyFrame, Version]:
    """The table's rows at its latest version, whatever is written to it afterwards."""
    with _errors_of(source):
        table = _table(source)
        frame = pl.scan_delta(source.location, version=table.version())
        frame.collect_schema()
        return frame, Version(str(table.metadata().id), table.version())


def appended(source: Source, since: Version, now: Version) -> list[pl.LazyFrame]:
    """The rows that the commits after one version added. It is an error if any took rows away.

    A file that only rearranges rows, as in a compaction, has `dataChange` false.
    """
    if since.table_id != now.table_id or since.number > now.number:
        raise _cannot_follow(source, "it was made anew since it was last counted")
    frames, waiting = [], set[str]()
    for number in range(since.number + 1, now.number + 1):
        try:
            lines = Source(f"{source.location}/_delta_log/{number:020}.json").read().splitlines()
        except (OSError, SeqMineError):
            raise _cannot_follow(source, f"its log no longer has version {number}") from None
        actions = [json.loads(line) for line in lines if line.strip()]
        removed = [own["remove"] for own in actions if "remove" in own]
        if any(own["dataChange"] for own in removed):
            raise _cannot_follow(source, f"version {number} deleted, updated or overwrote rows")
        if removed and waiting:
            frames.append(_rows_of(source, number - 1, waiting))
            waiting = set()
        added = (own["add"] for own in actions if "add" in own)
        waiting.update(unquote(own["path"]) for own in added if own["dataChange"])
    return frames + ([_rows_of(source, now.number, waiting)] if waiting else [])


def _rows_of(source: Source, version: int, paths: set[str]) -> pl.LazyFrame:
    """The rows of some files of a version, with their partitions' columns."""
    from pyarrow.dataset import FileSystemDataset

    with _errors_of(source):
        whole = _table(source, version).to_pyarrow_dataset()
        files = [own for own in whole.get_fragments() if own.path in paths]
        found = whole.filesystem.get_file_info([own.path for own in files])
        if len(files) < len(paths) or not all(own.is_file for own in found):
            raise _cannot_follow(source, "files that were appended since were vacuumed away")
        return pl.scan_pyarrow_dataset(
            FileSystemDataset(files, whole.schema, whole.format, whole.filesystem)
        )


def _table(source: Source, version: int | None = None) -> "DeltaTable":
    require("delta", "A Delta table", "deltalake")
    from deltalake import DeltaTable

    return DeltaTable(source.location, version)


@contextmanager
def _errors_of(source: Source) -> Iterator[None]:
    try:
        yield
    except SeqMineError:
        raise
    except Exception as error:  # deltalake raises plain ones too
        reason = without_secrets(" ".join(str(error).split()))[:400]
        raise InputValueError(f"{source} cannot be read as a Delta table: {reason}") from None


def _cannot_follow(source: Source, reason: str) -> InputValueError:
    return InputValueError(
        Message(
            "{state} can follow only appends to the Delta table {}, and {}. Start a new state.",
            source,
            reason,
        )
    )
