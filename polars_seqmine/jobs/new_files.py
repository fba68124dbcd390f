"""Finds the rows of a set of files that a job has not counted.

Three tests recognise what was counted, the cheapest first:

1. A file with the name, size, time and ETag that it had is not opened.
2. A local file with known bytes was moved or copied.
3. Any other file is read, and its events are compared with the ledger's fingerprints. It may be
   new, or a counted file that has grown, or counted files that were rewritten or compacted.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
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
    is_in_span,
    rows_beside,
    survey,
    survey_files,
)
from polars_seqmine.jobs.ledger import UPGRADE_FIRST, Entry, Ledger, Overlap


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
    overlap: Overlap

    def recognise(self, files: Sequence[InputFile]) -> dict[InputFile, Entry]:
        """Note where the counted files are now. Return the others, with their entries so far."""
        entries = self.ledger.entries
        by_bytes = {(entry.sha256, entry.keys): entry for entry in entries.values()}
        unknown = {}
        for file in files:
            entry = self._stamped(file)
            if entry.path in entries and _is_untouched(file, entries[entry.path], entry):
                continue
            if file.is_url:
                twin = self._pop_without_query(file, entry)
            else:
                entry = entry._replace(sha256=file.digest())
                # Format 1 did not record the keys.
                twin = by_bytes.get((entry.sha256, entry.keys), by_bytes.get((entry.sha256, None)))
            if twin is None:
                unknown[file] = entry
            else:
                entries[entry.path] = entry._replace(
                    hashes=twin.hashes, fingerprint=twin.fingerprint, latest=twin.latest
                )
        return unknown

    def new_rows(self, unknown: dict[InputFile, Entry], present: set[str]) -> list[pl.LazyFrame]:
        """Return the uncounted rows of the files that `recognise` did not know.

        The files are recorded in the ledger.
        """
        if not unknown:
            return []
        rows = self.scan(list(unknown))
        surveys = survey_files(rows, len(unknown), self.reading, self.ledger.hashes())
        arrivals = [
            _Arrival(
                file, number, unknown[file].surveyed(events), events.fingerprint, events.shared
            )
            for number, (file, events) in enumerate(zip(unknown, surveys, strict=True))
        ]

        frames = []
        repeated: list[Entry] = []  # the counted files whose events these files hold again
        grown: list[_Arrival] = []
        overlapping: list[_Arrival] = []
        new: list[_Arrival] = []
        for arrival in arrivals:
            beginning = self._beginning(arrival, rows)
            if beginning is None:
                (overlapping if arrival.shared else new).append(arrival)
                continue
            repeated.append(beginning)
            if beginning.fingerprint and beginning.fingerprint.rows < arrival.fingerprint.rows:
                grown.append(arrival)
                frames.append(_rows_of(rows, [arrival]).slice(beginning.fingerprint.rows))
        if compaction := self._compaction(overlapping, rows):
            repeated += compaction[0]
            frames.append(compaction[1])
        else:
            new += overlapping

        self._check_none_changed(arrivals, repeated, present)
        self.ledger.drop_samples_of(repeated)
        if suspects := grown + overlapping:
            most_shared = max(suspects, key=lambda arrival: len(arrival.shared))
            self.ledger.check_overlap(str(most_shared.file), _shared(suspects), self.overlap)
        self.ledger.entries |= {arrival.entry.path: arrival.entry for arrival in arrivals}
        if new := self._without_copies(new):
            frames.append(rows if len(new) == len(arrivals) else _rows_of(rows, new))
            self._check_apart(new, frames[-1], len(arrivals))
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

    def _pop_without_query(self, file: InputFile, entry: Entry) -> Entry | None:
        """Take out a URL's entry of format 2, whose path left out the query."""
        old = self.ledger.entries.get(entry.path.partition("…")[0] + "…")
        if old is None or old.fingerprint is not None or not _is_untouched(file, old, entry):
            return None
        return self.ledger.entries.pop(old.path)

    def _beginning(self, arrival: _Arrival, rows: pl.LazyFrame) -> Entry | None:
        """The counted file whose events are all the rows of this file, or its first rows."""
        candidates = self._contained_in(arrival.shared, arrival.entry.size)
        if before := self.ledger.entries.get(arrival.entry.path):
            candidates.append(before)
        for entry in candidates:
            if entry.fingerprint is None:  # format 2 had only the sample
                if (entry.size, entry.hashes) == (arrival.entry.size, arrival.entry.hashes):
                    return entry
            elif entry.fingerprint.matches(arrival.fingerprint):
                return entry
        if before and self._drop_waiting_rows_removed(before, arrival.fingerprint):
            return before
        # A file that holds several counted files has not grown: it is a compaction.
        if len({entry.fingerprint for entry in candidates}) == 1:
            counted = candidates[0].fingerprint
            if counted is not None and counted.rows < arrival.fingerprint.rows:
                head = _rows_of(rows, [arrival]).head(counted.rows)
                if survey(head, self.reading).fingerprint.matches(counted):
                    return candidates[0]
        return None

    def _drop_waiting_rows_removed(self, before: Entry, now: Fingerprint) -> bool:
        """If a file has only lost its latest rows, and those were still waiting, drop them."""
        waiting = self.ledger.waiting
        if waiting is None or before.fingerprint is None or before.latest is None:
            return False
        last_kept = float("-inf") if now.latest is None else now.latest
        is_removed = is_in_span(waiting, last_kept, before.latest, self.reading)
        removed = survey(waiting.lazy().filter(is_removed), self.reading).fingerprint
        if not now.plus(removed).matches(before.fingerprint):
            return False
        self.ledger.waiting = waiting.filter(~is_removed)
        return True

    def _compaction(
        self, overlapping: list[_Arrival], rows: pl.LazyFrame
    ) -> tuple[list[Entry], pl.LazyFrame] | None:
        """The counted files that these files hold whole, and these files' rows at other times."""
        entries = self._contained_in(_shared(overlapping))
        fingerprints = {entry.fingerprint for entry in entries if entry.fingerprint is not None}
        if not fingerprints:
            return None
        counted = reduce(Fingerprint.plus, fingerprints)
        beside = rows_beside(_rows_of(rows, overlapping), counted, self.reading)
        return None if beside is None else (entries, beside)

    def _contained_in(self, shared: set[int], size: int | None = None) -> list[Entry]:
        """The counted files whose sampled hashes are all in `shared`, unless by chance."""
        return [
            entry
            for entry in (self.ledger.entries.values() if shared else ())
            if entry.hashes and shared.issuperset(entry.hashes)
            if self._is_distinctive(entry) or entry.size == size
        ]

    def _is_distinctive(self, entry: Entry) -> bool:
        """Whether another file can have this file's events only by being a copy."""
        return self.overlap is not Overlap.CHANCE or len(entry.hashes or ()) == SAMPLED_EVENTS

    def _without_copies(self, arrivals: list[_Arrival]) -> list[_Arrival]:
        """The files, without any that has the bytes or the events of an earlier file."""
        seen: set[object] = set()
        originals = []
        for arrival in arrivals:
            entry = arrival.entry
            size = None if self._is_distinctive(entry) else entry.size
            signs = {(entry.sha256 or entry.path, entry.keys), (arrival.fingerprint, size)}
            if seen.isdisjoint(signs):
                originals.append(arrival)
            seen |= signs
        return originals

    def _check_apart(self, new: list[_Arrival], rows: pl.LazyFrame, files: int) -> None:
        """Refuse a new file that holds another, unless ids and times make equal rows one event."""
        if len(new) == 1 or (self.reading.ids and self.reading.times):
            return
        among_new = Ledger({arrival.entry.path: arrival.entry for arrival in new})
        surveys = survey_files(rows, files, self.reading, among_new.hashes())
        for arrival in new:
            del among_new.entries[arrival.entry.path]
            shared = surveys[arrival.number].shared
            among_new.check_overlap(str(arrival.file), shared, Overlap.CHANCE)
            among_new.entries[arrival.entry.path] = arrival.entry

    def _check_none_changed(
        self, arrivals: list[_Arrival], repeated: list[Entry], present: set[str]
    ) -> None:
        """Refuse a path with new content, unless the old content has moved, as logs do."""
        rewritten = {arrival.entry.path for arrival in arrivals}
        elsewhere = [self.ledger.entries[path] for path in present - rewritten]
        kept = {entry.content for entry in [*repeated, *elsewhere]}
        for arrival in arrivals:
            before = self.ledger.entries.get(arrival.entry.path)
            if before is not None and before.content not in kept:
                raise _changed(arrival.file, before)


def _changed(file: InputFile, before: Entry) -> InputValueError:
    """The refusal of a file whose counted rows are not what they were."""
    counted = file.stored_bytes(0, before.size) if before.sha256 else b""
    has_grown = hashlib.sha256(counted).hexdigest() == before.sha256
    if has_grown and before.fingerprint is not None and not counted.endswith((b"\n", b"\r")):
        cut_line = counted.splitlines()[-1].decode(errors="replace")
        return InputValueError(
            f"{file} was counted while its last line was half written, as {cut_line[-200:]!r}, "
            "and counts cannot be taken back. To go on with that one wrong event, cut that line "
            "back to this text and keep the lines after it. Otherwise start a new state."
        )
    return InputValueError(
        f"{file} has changed since it was counted, and counts cannot be taken back. If it now "
        "holds only new events, give it a new name. Otherwise restore it, or start a new state."
        + UPGRADE_FIRST
        * (before.fingerprint is None)
    )


def check_still(unknown: dict[InputFile, Entry]) -> None:
    """Refuse files that were written to while the job read them."""
    for file, entry in unknown.items():
        if file.stamp()[:2] != (entry.size, entry.modified):
            raise InputValueError(
                f"{file} was written to while it was read. Nothing was changed: try again."
            )


def _is_untouched(file: InputFile, before: Entry, now: Entry) -> bool:
    """Whether size, time and ETag are unchanged. A URL must have a time or an ETag to pass."""
    is_equal = (before.size, before.modified, before.etag) == (now.size, now.modified, now.etag)
    return is_equal and bool(now.modified or now.etag or not file.is_url)


def _shared(arrivals: Iterable[_Arrival]) -> set[int]:
    return {hashed for arrival in arrivals for hashed in arrival.shared}


def _rows_of(rows: pl.LazyFrame, arrivals: list[_Arrival]) -> pl.LazyFrame:
    return rows.filter(pl.col(FILE_COLUMN).is_in([arrival.number for arrival in arrivals]))
