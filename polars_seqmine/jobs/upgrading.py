"""Lets a job go on whose state began in format 1 or 2."""

from contextlib import suppress
from dataclasses import replace

import polars as pl

from polars_seqmine.errors import SeqMineError
from polars_seqmine.io.delta import scan_delta
from polars_seqmine.io.read import Reading, prepared
from polars_seqmine.io.sources import InputFile
from polars_seqmine.jobs.fingerprints import survey
from polars_seqmine.jobs.ledger import Followed, Ledger
from polars_seqmine.jobs.new_files import FileFollower
from polars_seqmine.streams.miner import MinerState
from polars_seqmine.streams.settings import ColumnNames, Settings
from polars_seqmine.streams.update import with_ids_watched

UNREADABLE = (SeqMineError, pl.exceptions.PolarsError, OSError)


def continued_reading(reading: Reading, ledger: Ledger, settings: Settings) -> Reading:
    """How to read the files so that their events mean what the counted events do.

    Up to format 2, text was read as it was written, all lifecycle kinds were kept by default, and
    20250131 was a number. A job that began then goes on so.
    """
    has_run = bool(ledger.entries or ledger.reading)
    if not (ledger.reading or {}).get("as_written", has_run):
        return reading
    if ledger.reading is not None:
        ledger.reading["lifecycle"] = ledger.reading["lifecycle"] or ["all"]
    gaps = [*settings.limits.gaps, settings.close_after, settings.window and settings.window.length]
    has_numeric_times = any(gap and not gap.is_temporal for gap in gaps)
    return replace(
        reading,
        as_written=True,
        lifecycle=reading.lifecycle or ("all",),
        time_format=reading.time_format or ("number" if has_numeric_times else None),
    )


def with_counted_rows_surveyed(
    miner: MinerState, follower: FileFollower, columns: ColumnNames, counted: list[InputFile]
) -> MinerState:
    """Add what the earlier formats lack, from the counted files and tables that can be read.

    The ledger gets their fingerprints, and the miner gets their ids, of which it had a sample.
    """
    ledger = follower.ledger
    for file in counted:
        with suppress(*UNREADABLE):
            if file.is_delta:
                rows = _survey_table(file, ledger, follower.reading)
            else:
                rows = _survey_file(file, follower)
            if rows is not None:
                miner = with_ids_watched(miner, rows, columns.layout(rows))
    return miner


def _survey_file(file: InputFile, follower: FileFollower) -> pl.LazyFrame | None:
    """Give a counted file the fingerprint that it lacks, and return its rows. Else None."""
    entry = follower.ledger.entries[file.identity]
    if entry.fingerprint is not None:
        return None
    rows = follower.scan([file])
    follower.ledger.entries[entry.path] = entry.surveyed(survey(rows, follower.reading))
    return rows


def _survey_table(table: InputFile, ledger: Ledger, reading: Reading) -> pl.LazyFrame | None:
    """Give a followed Delta table the fingerprint that it lacks, and return its counted rows.

    None if it has a fingerprint, or if the counted version is gone.
    """
    followed = ledger.followed.get(table.identity)
    if followed is None or followed.fingerprint is not None:
        return None
    rows, version = scan_delta(table, followed.version.number)
    if version != followed.version:
        return None
    rows = prepared(rows, "delta", reading)
    ledger.followed[table.identity] = Followed(version, survey(rows, reading).fingerprint)
    return rows
