"""The record of what a job's miner has counted, so that no event is counted twice."""

import json
from collections.abc import Iterable, Set
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple, Self

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.delta import Version
from polars_seqmine.io.state import Tables
from polars_seqmine.jobs.fingerprints import SAMPLED_EVENTS, Fingerprint, SurveyedEvents

_FINGERPRINT: dict[str, pl.DataType] = {
    "rows": pl.Int64(),
    "checksum": pl.UInt64(),
    "earliest": pl.Float64(),
    "latest": pl.Float64(),
}
_FILES = {
    "path": pl.String(),
    "size": pl.Int64(),
    "modified": pl.Int64(),
    "etag": pl.String(),
    "sha256": pl.String(),
    "keys": pl.String(),
    "hashes": pl.List(pl.UInt64),
}
_VERSIONS = {"path": pl.String(), "table_id": pl.String(), "number": pl.Int64()}


UPGRADE_FIRST = (
    " A state of an earlier release must run once before any file grows or is compacted: put the "
    "counted files back as they were for one run."
)


class Overlap(Enum):
    """The share of a counted file's events that new rows may equal."""

    # The miner deals with a few repeated events: it refuses their ids, or takes them as late.
    SMALL = 0.25
    CHANCE = 1.0  # for rows with no ids, or with ids and times that each file numbers anew


class Entry(NamedTuple):
    """A file that was counted, or the rows that one run took from a Delta table."""

    path: str
    size: int = 0
    modified: int = 0
    etag: str | None = None
    sha256: str | None = None  # of a local file's bytes
    keys: str | None = None  # the columns that its folders' names gave, as JSON
    hashes: list[int] | None = None  # a sample of its events: their smallest hashes
    fingerprint: Fingerprint | None = None  # formats 1 and 2 had none
    latest: float | None = None  # its last time, in seconds if that is temporal

    @property
    def content(self) -> object:
        """A value that is equal for entries with the same events."""
        return self.fingerprint or (self.sha256, self.size, self.etag)

    def surveyed(self, events: SurveyedEvents) -> Self:
        """The entry with the fingerprint, sample and last time that reading its events gave."""
        latest = events.fingerprint.latest if events.fingerprint.rows else float("-inf")
        return self._replace(hashes=events.sample, fingerprint=events.fingerprint, latest=latest)


class Followed(NamedTuple):
    """How far a Delta table was counted, and all the events that it had then."""

    version: Version
    fingerprint: Fingerprint | None  # format 2 had none


@dataclass
class Ledger:
    entries: dict[str, Entry] = field(default_factory=dict)  # by path
    followed: dict[str, Followed] = field(default_factory=dict)  # by the table's path
    reading: dict[str, Any] | None = None  # the flags that decide what is read
    waiting: pl.DataFrame | None = None  # rows of those files and tables that lay beyond `until`

    @classmethod
    def from_tables(cls, tables: Tables) -> Self:
        """Read the ledger from the tables of a saved state of any format."""
        ledger = cls(waiting=tables.get("waiting"))
        for row in _rows(tables, "files"):
            entry = Entry(**{name: row.get(name) for name in _FILES})  # type: ignore[arg-type]
            if entry.sha256 and ":" in entry.sha256:  # format 2 kept "size:etag" there
                entry = entry._replace(etag=entry.sha256.partition(":")[2], sha256=None)
            entry = entry._replace(fingerprint=_fingerprint(row), latest=row.get("latest"))
            ledger.entries[entry.path] = entry
        for row in _rows(tables, "versions"):
            version = Version(row["table_id"], row["number"])
            ledger.followed[row["path"]] = Followed(version, _fingerprint(row))
        if "reading" in tables:
            ledger.reading = json.loads(tables["reading"].item())
        return ledger

    def to_tables(self) -> Tables:
        """The tables that hold the ledger in a saved state. Empty tables are left out."""
        tables = {}
        if self.entries:
            rows = [
                _columns(entry.fingerprint) | entry._asdict()
                for _, entry in sorted(self.entries.items())
            ]
            tables["files"] = pl.from_dicts(rows, _FILES | _FINGERPRINT)
        if self.followed:
            rows = [
                {"path": path, **version._asdict(), **_columns(fingerprint)}
                for path, (version, fingerprint) in self.followed.items()
            ]
            tables["versions"] = pl.from_dicts(rows, _VERSIONS | _FINGERPRINT)
        if self.reading is not None:
            tables["reading"] = pl.DataFrame({"json": [json.dumps(self.reading)]})
        if self.waiting is not None and len(self.waiting):
            tables["waiting"] = self.waiting
        return tables

    def hashes(self) -> set[int]:
        """The sampled events of all entries."""
        return {hashed for entry in self.entries.values() for hashed in entry.hashes or ()}

    def drop_samples_of(self, repeated: Iterable[Entry]) -> None:
        """Stop looking for these entries' events, since other entries will stand for them."""
        contents = {entry.content for entry in repeated}
        for path, entry in self.entries.items() if contents else ():
            if entry.content in contents:
                self.entries[path] = entry._replace(hashes=[])

    def check_overlap(self, what: str, shared: Set[int], overlap: Overlap) -> None:
        """Refuse new rows that repeat too much of an entry's sample, or all of a full sample."""
        for entry in self.entries.values() if shared else ():
            sample = entry.hashes or []
            repeated = sum(hashed in shared for hashed in sample)
            if repeated > overlap.value * len(sample) or repeated == SAMPLED_EVENTS:
                raise InputValueError(
                    f"{what} repeats about {repeated / len(sample):.0%} of the events of "
                    f"{entry.path!r}. They would be counted twice, so nothing "
                    "was changed. Take the repeated rows out of it, or leave it out and give its "
                    "new rows in a separate file." + UPGRADE_FIRST * (entry.fingerprint is None)
                )

    def forget_before(self, start: float, present: Set[str]) -> None:
        """Forget the files that ended before the window starts, once they are gone."""
        for path, entry in list(self.entries.items()):
            if entry.latest is not None and entry.latest < start:
                self.entries[path] = entry._replace(hashes=[])
                if path not in present:
                    del self.entries[path]

    def merged(self, other: Self) -> Self:
        """The record of two miners together. Shards may have read other rows of the same files."""
        self.check_overlap("The other miner", other.hashes(), Overlap.SMALL)
        readings = [side.reading for side in (self, other) if side.reading is not None]
        waiting = [side.waiting for side in (self, other) if side.waiting is not None]
        entries = other.entries | self.entries
        followed = other.followed | self.followed
        reading = readings[0] if readings else None
        if readings and readings[0] != readings[-1]:
            # A shard's fingerprints cover only that shard's rows. The next run takes them anew.
            reading = None
            entries = {path: entry._replace(fingerprint=None) for path, entry in entries.items()}
            followed = {path: Followed(table.version, None) for path, table in followed.items()}
        return type(self)(
            entries, followed, reading, pl.concat(waiting, how="diagonal") if waiting else None
        )


def _rows(tables: Tables, name: str) -> list[dict[str, Any]]:
    return tables[name].to_dicts() if name in tables else []


def _fingerprint(row: dict[str, Any]) -> Fingerprint | None:
    return None if row.get("rows") is None else Fingerprint(*(row[name] for name in _FINGERPRINT))


def _columns(fingerprint: Fingerprint | None) -> dict[str, Any]:
    return dict.fromkeys(_FINGERPRINT) if fingerprint is None else fingerprint._asdict()
