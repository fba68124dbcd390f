"""Finds the rows of a set of files that a job has not counted.

Three tests recognise what was counted, the cheapest first:

1. A file with the name, size, time and ETag that it had is not opened.
2. A local file with known bytes was moved or copied.
3. Any other file is read, and its events are compared with the ledger's fingerprints. It may be
   new, or a counted file that has grown, or counted files that were rewritten or compacted.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.partitions import keys_in
from polars_seqmine.io.read import Reading, scan
from polars_seqmine.io.sources import InputFile
from polars_seqmine.jobs.fingerprints import (
    FILE_COLUMN,
    SAMPLED_EVENTS,
    Fingerprint,
    Survey,
    rows_beside,
    survey,
    survey_files,
)
from polars_seqmine.jobs.ledger import Entry, Ledger


class _Arrival(NamedTuple):
    """A file that had to be read."""

    file: InputFile
    number: int  # in `FILE_COLUMN`
    entry: Entry
    fingerprint: Fingerprint
    shared: set[int]  # the ledger's sampled hashes that its events have


@dataclass
class FileFollower:
    """Brings a ledger up to date with some files."""

    ledger: Ledger
    reading: Reading
    tolerated: float  # the share of a counted file that new files may repeat: see `check_overlap`

    def recognise(self, files: Sequence[InputFile]) -> dict[InputFile, Entry]:
        """Note where the counted files are now. Return the others, with their entries so far."""
        counted = dict(self.ledger.entries)
        by_bytes = {(entry.sha256, entry.keys): entry for entry in counted.values() if entry.sha256}
        unknown = {}
        for file in files:
            entry = self._stamped(file)
            # Format 2 left the query out of a URL.
            before = counted.get(entry.path) or counted.get(entry.path.partition("…")[0] + "…")
            if before is not None and before.path == entry.path and _is_untouched(before, entry):
                continue
            if not file.is_url:
                entry = entry._replace(sha256=file.digest())
            # Format 1 did not record the keys.
            twin = by_bytes.get((entry.sha256, entry.keys)) or by_bytes.get((entry.sha256, None))
            if before and before.fingerprint is None and _is_untouched(before, entry):
                twin = before
            if twin is None:
                unknown[file] = entry
            else:
                self.ledger.entries[entry.path] = entry._replace(
                    hashes=twin.hashes, fingerprint=twin.fingerprint, latest=twin.latest
                )
        return unknown

    def new_rows(self, unknown: dict[InputFile, Entry], present: set[str]) -> list[pl.LazyFrame]:
        """The uncounted rows of the files that `recognise` did not know, which join the ledger."""
        if not unknown:
            return []
        rows = self.scan(list(unknown))
        surveys = survey_files(rows, len(unknown), self.reading, self.ledger.hashes())
        arrivals = [
            _Arrival(file, number, surveyed(entry, found), found.fingerprint, found.shared)
            for number, ((file, entry), found) in enumerate(
                zip(unknown.items(), surveys, strict=True)
            )
        ]
        frames = []
        repeated: list[Entry] = []  # the entries whose events these files hold again
        new: list[_Arrival] = []
        overlapping: list[_Arrival] = []
        for arrival in arrivals:
            beginning = self._beginning(arrival, rows)
            if beginning is not None:
                repeated.append(beginning)
                if beginning.fingerprint and beginning.fingerprint.rows < arrival.fingerprint.rows:
                    frames.append(_rows_of(rows, [arrival]).slice(beginning.fingerprint.rows))
            elif arrival.shared:
                overlapping.append(arrival)
            elif not any(self._is_copy(arrival, other.entry) for other in new):
                new.append(arrival)

        compacted = self._compacted(overlapping)
        beside = None
        if compacted:
            whole = reduce(Fingerprint.plus, {entry.fingerprint for entry in compacted})  # type: ignore[arg-type]
            beside = rows_beside(_rows_of(rows, overlapping), whole, self.reading)  # type: ignore[arg-type]
        if beside is None:
            new += overlapping
        else:
            repeated += compacted
            frames.append(beside)

        self._check_none_changed(arrivals, repeated, present)
        for entry in repeated:  # its sample passes to the file that holds its events now
            self.ledger.entries[entry.path] = entry._replace(hashes=[])
        if overlapping:
            shared = set[int]().union(*(arrival.shared for arrival in overlapping))
            most = max(overlapping, key=lambda arrival: len(arrival.shared))
            self.ledger.check_overlap(str(most.file), shared, self.tolerated)
        self.ledger.entries |= {arrival.entry.path: arrival.entry for arrival in arrivals}
        if new:
            frames.append(rows if len(new) == len(arrivals) else _rows_of(rows, new))
        return frames

    def scan(self, files: Sequence[InputFile]) -> pl.LazyFrame:
        return scan(files, replace(self.reading, file_column=FILE_COLUMN))

    def _stamped(self, file: InputFile) -> Entry:
        """A file's entry, as far as it is known without opening the file."""
        words = [*self.reading.columns, *str(self.reading.where).replace('"', " ").split()]
        used = {word.casefold() for word in words}
        keys = {name: value for name, value in keys_in(file).items() if name.casefold() in used}
        size, modified, etag = file.stamp()
        return Entry(file.identity, size, modified, etag, keys=json.dumps(keys, sort_keys=True))

    def _beginning(self, arrival: _Arrival, rows: pl.LazyFrame) -> Entry | None:
        """The counted file whose events are the first rows of this file, or all of its rows."""
        before = self.ledger.entries.get(arrival.entry.path)
        candidates = [before] if before else []
        if arrival.shared:
            candidates += [
                entry
                for entry in self.ledger.entries.values()
                if entry.hashes and arrival.shared.issuperset(entry.hashes)
                if self._cannot_be_chance(entry) or entry.size == arrival.entry.size
            ]
        candidates.sort(key=lambda entry: -entry.fingerprint.rows if entry.fingerprint else 0)
        for entry in candidates:
            if entry.fingerprint is None:  # of format 2, and its file has moved since
                if (entry.size, entry.hashes) == (arrival.entry.size, arrival.entry.hashes):
                    return entry
            elif entry.fingerprint.matches(arrival.fingerprint):
                return entry
        # More than one candidate means a compaction, whose first file may not be the longest.
        others = {entry.fingerprint for entry in candidates}
        if (
            len(others) == 1
            and (counted := others.pop())
            and counted.rows < arrival.fingerprint.rows
        ):
            head = _rows_of(rows, [arrival]).head(counted.rows)
            if survey(head, self.reading).fingerprint.matches(counted):
                return candidates[0]
        elif before is not None and before.fingerprint == Fingerprint():
            return before
        return None

    def _compacted(self, overlapping: list[_Arrival]) -> list[Entry]:
        """The counted files all of whose sampled events these files hold."""
        shared = set[int]().union(*(arrival.shared for arrival in overlapping))
        return [
            entry
            for entry in self.ledger.entries.values()
            if entry.hashes and entry.fingerprint and shared.issuperset(entry.hashes)
            if self._cannot_be_chance(entry)
        ]

    def _is_copy(self, arrival: _Arrival, other: Entry) -> bool:
        """Whether two new files hold the same events."""
        is_equal = other.fingerprint == arrival.fingerprint
        return is_equal and (self._cannot_be_chance(other) or other.size == arrival.entry.size)

    def _cannot_be_chance(self, entry: Entry) -> bool:
        """Whether another file that has this file's events must have them from this file."""
        return self.tolerated < 1 or len(entry.hashes or ()) == SAMPLED_EVENTS

    def _check_none_changed(
        self, arrivals: list[_Arrival], repeated: list[Entry], present: set[str]
    ) -> None:
        """A path may get new content only if its old content is elsewhere, as when logs rotate."""
        rewritten = {arrival.entry.path for arrival in arrivals}
        elsewhere = [self.ledger.entries[path] for path in present - rewritten]
        kept = {_content(entry) for entry in [*repeated, *elsewhere]}
        for arrival in arrivals:
            before = self.ledger.entries.get(arrival.entry.path)
            if before is not None and _content(before) not in kept:
                raise InputValueError(
                    f"{arrival.file} has changed since it was counted, and counts cannot be taken "
                    "back. If it now holds only new events, give it a new name. Otherwise restore "
                    "it, or start a new state."
                )


def surveyed(entry: Entry, found: Survey) -> Entry:
    """The entry with what was found by reading its events."""
    fingerprint = found.fingerprint
    latest = fingerprint.latest if fingerprint.rows else float("-inf")
    return entry._replace(hashes=found.sample, fingerprint=fingerprint, latest=latest)


def check_still(unknown: dict[InputFile, Entry]) -> None:
    """Refuse files that were written to while the job read them."""
    for file, entry in unknown.items():
        if file.stamp()[:2] != (entry.size, entry.modified):
            raise InputValueError(
                f"{file} was written to while it was read. Nothing was changed: try again."
            )


def _is_untouched(before: Entry, now: Entry) -> bool:
    """Whether the stamps agree. A server that gives neither a time nor an ETag shows nothing."""
    is_equal = (before.size, before.modified, before.etag) == (now.size, now.modified, now.etag)
    return is_equal and bool(now.modified or now.etag or now.path.find("://") < 0)


def _content(entry: Entry) -> object:
    return entry.fingerprint or (entry.sha256, entry.size, entry.etag)


def _rows_of(rows: pl.LazyFrame, arrivals: list[_Arrival]) -> pl.LazyFrame:
    return rows.filter(pl.col(FILE_COLUMN).is_in([arrival.number for arrival in arrivals]))
