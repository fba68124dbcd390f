"""The record of what a saved miner has taken in, so that no event is counted twice.

It is three tables of the state. `files` knows each file by its content, and holds the smallest
hashes of its events: those show when the same events come again in a new file, as after compaction.
`versions` has how far each Delta table was read, and `reading` all else that decides what is read.
"""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import polars as pl

from polars_seqmine.errors import GuaranteeWarning, InputValueError, warn
from polars_seqmine.io.delta import Version
from polars_seqmine.io.partitions import keys_in
from polars_seqmine.io.sources import Source
from polars_seqmine.io.state import Tables

SAMPLED_EVENTS = 64  # of each file
_TOO_MANY_SHARED = 1 / 4  # of a counted file's events. Fewer may be a delivery's overlap
_FILES = pl.Schema(
    {
        "path": pl.String(),
        "size": pl.Int64(),
        "modified": pl.Int64(),
        "sha256": pl.String(),
        "keys": pl.String(),
        "hashes": pl.List(pl.UInt64),
        "latest": pl.Float64(),
    }
)
_VERSIONS = pl.Schema({"path": pl.String(), "table_id": pl.String(), "number": pl.Int64()})


class Entry(NamedTuple):
    """A file that was counted. Format 1 had only the first four fields."""

    path: str
    size: int
    modified: int
    sha256: str  # or an object's ETag
    keys: str | None = None  # the columns that its folders' names gave
    hashes: list[int] | None = None
    latest: float | None = None  # its last time; in seconds, if that is temporal

    def holds_the_same(self, other: Self) -> bool:
        return self.sha256 == other.sha256 and self.keys in (None, other.keys)


@dataclass
class Ledger:
    entries: list[Entry] = field(default_factory=list)
    versions: dict[str, Version] = field(default_factory=dict)
    reading: dict[str, Any] | None = None

    @classmethod
    def from_tables(cls, tables: Tables) -> Self:
        files, versions = (
            tables.get(name, pl.DataFrame()).rows() for name in ("files", "versions")
        )
        return cls(
            [Entry(*row) for row in files],
            {path: Version(*version) for path, *version in versions},
            json.loads(tables["reading"].item()) if "reading" in tables else None,
        )

    def tables(self) -> Tables:
        tables = {}
        if self.entries:
            tables["files"] = pl.DataFrame(list(map(tuple, self.entries)), _FILES, orient="row")
        if self.versions:
            rows = [(path, *version) for path, version in self.versions.items()]
            tables["versions"] = pl.DataFrame(rows, _VERSIONS, orient="row")
        if self.reading is not None:
            tables["reading"] = pl.DataFrame({"json": [json.dumps(self.reading)]})
        return tables

    def sort_out(self, files: Sequence[Source], columns: Iterable[str]) -> dict[Source, Entry]:
        """Note where counted files are now. Returns those that are new, with their entries.

        A file is read only if its path, size or time is new. A known path may get new content only
        if its old content is among the files too, as when logs rotate.
        """
        known, used = {own.path: own for own in self.entries}, {own.casefold() for own in columns}
        current = {file: _entry(file, known.get(file.identity), used) for file in files}
        present = {own.sha256 for own in current.values()}
        by_content: dict[str, list[Entry]] = {}
        for own in self.entries:
            by_content.setdefault(own.sha256, []).append(own)
        fresh = {}
        for file, entry in current.items():
            if known.pop(entry.path, entry).sha256 not in present:
                raise changed(file)
            alike = by_content.setdefault(entry.sha256, [])
            if twin := next((own for own in alike if own.holds_the_same(entry)), None):
                known[entry.path] = entry._replace(hashes=twin.hashes, latest=twin.latest)
            else:
                fresh[file] = entry
                alike.append(entry._replace(hashes=[], latest=-math.inf))  # for its copies
        self.entries = sorted(known.values(), key=lambda own: own.path)
        return fresh

    def add(self, files: Iterable[tuple[Entry, set[int]]], is_identified: bool) -> None:
        """Note new files, each with the hashes of earlier ones that its events have."""
        sharing = {}
        for entry, shared in files:
            self.entries.append(entry)
            sharing[repr(entry.path)] = shared
        most = max(sharing, key=lambda name: len(sharing[name]))
        self._check_overlap(most, set[int]().union(*sharing.values()), is_identified)

    def _check_overlap(self, what: str, seen_again: set[int], is_identified: bool = True) -> None:
        """Refuse events that were counted. Without ids, a few equal rows may be chance."""
        shares = {
            own: len(seen_again.intersection(hashes)) / len(hashes)
            for own, hashes in ((own.path, own.hashes) for own in self.entries if seen_again)
            if hashes and (is_identified or len(hashes) == SAMPLED_EVENTS)
        }
        path, share = max(shares.items(), key=lambda pair: pair[1], default=("", 0))
        problem = f"{what} has events that are in {path!r} too: about {share:.0%} of those."
        if share >= (_TOO_MANY_SHARED if is_identified else 1):
            raise InputValueError(
                f"{problem} They would be counted twice, as happens when files are compacted or "
                "rewritten. Leave such files out, or start a new state."
            )
        if share and is_identified:
            warn(f"{problem} They may be counted twice.", GuaranteeWarning)

    def hashes(self) -> set[int]:
        return {number for own in self.entries for number in own.hashes or ()}

    def forget(self, before: float, present: set[str]) -> None:
        """Forget the files that ended before that time, and so cannot count, once they are gone."""
        kept = []
        for own in self.entries:
            if own.latest is None or own.latest >= before:
                kept.append(own)
            elif own.path in present:
                kept.append(own._replace(hashes=[]))
        self.entries = kept

    def merged(self, other: Self) -> Self:
        """The record of two miners together. Shards may have read other rows of the same files."""
        self._check_overlap("The other miner", other.hashes())
        readings = [own for own in (self.reading, other.reading) if own is not None]
        reading = readings[0] if readings and readings[0] == readings[-1] else None
        return type(self)(self.entries + other.entries, other.versions | self.versions, reading)


def changed(file: Source) -> InputValueError:
    return InputValueError(
        f"{file} has changed since it was read, and counts cannot be taken back. Restore it, or "
        "start a new state."
    )


def _entry(file: Source, before: Entry | None, used: set[str]) -> Entry:
    stamp = file.stamp()
    keys: Mapping[str, str] = {n: own for n, own in keys_in(file).items() if n.casefold() in used}
    if stamp.etag is not None:
        digest = f"{stamp.size}:{stamp.etag}"
    elif before is not None and (before.size, before.modified) == stamp[:2]:
        digest = before.sha256
    elif file.is_url:
        digest = hashlib.sha256(file.read()).hexdigest()
    else:
        with open(file.name, "rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return Entry(
        file.identity, stamp.size, stamp.modified, digest, json.dumps(keys, sort_keys=True)
    )
