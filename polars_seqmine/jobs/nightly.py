"""Brings a miner that lives in a state file up to date with a growing set of files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock, Timeout

from polars_seqmine.errors import Argument, InputValueError, Message, SeqMineError
from polars_seqmine.events.columns import is_text
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import nanoseconds_per_tick
from polars_seqmine.io import atomic
from polars_seqmine.io.delta import scan_delta
from polars_seqmine.io.read import Reading, prepared
from polars_seqmine.io.sources import InputFile
from polars_seqmine.io.state import State, check_same_settings, read_state, write_state
from polars_seqmine.jobs import appends
from polars_seqmine.jobs.files import FileFollower, check_still, surveyed
from polars_seqmine.jobs.fingerprints import column_named, in_seconds, survey
from polars_seqmine.jobs.ledger import Followed, Ledger
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams import saving
from polars_seqmine.streams.miner import Miner
from polars_seqmine.streams.report import result
from polars_seqmine.streams.settings import ColumnNames, Report, Settings
from polars_seqmine.streams.update import updated, with_ids_seen

_SPELLING_FLAGS = ("format", "encoding", "header", "time_format")
_IS_NEW = "whether a row has just arrived"
_UNREADABLE = (SeqMineError, pl.exceptions.PolarsError, OSError)


@dataclass(frozen=True)
class Job:
    """What one run is asked to do."""

    path: Path  # of the state
    settings: Settings
    columns: ColumnNames
    reading: Reading
    report: Report
    ids_may_return: bool
    until: object

    @property
    def arguments(self) -> dict[str, Any]:
        """The settings that are saved with the state."""
        return self.settings.as_arguments() | vars(self.columns)


def catch_up(job: Job, files: Sequence[InputFile], context: Context) -> pl.DataFrame:
    """Give the saved miner the rows that are new to it, save it, and return its result.

    The counts and the ledger are saved last, in one atomic step. So a run that is refused or killed
    changes nothing, and can simply be run again.
    """
    atomic.check_destination(job.path)
    for file in files:
        if file.is_pipe or not (file.is_url or file.is_delta or file.signature() != "duckdb"):
            raise InputValueError(
                Message(
                    "{state} must know which rows are new, so it cannot take a pipe or a DuckDB "
                    "file. Write each day's rows to a file of their own."
                )
            )
    try:
        with FileLock(f"{job.path.resolve()}.lock", timeout=0):
            atomic.remove_drafts(job.path)
            return _run(job, files, context)
    except Timeout:
        raise InputValueError(
            f"Another job is using {str(job.path)!r}. Wait for it to end."
        ) from None


def _run(job: Job, inputs: Sequence[InputFile], context: Context) -> pl.DataFrame:
    kind = job.settings.kind
    state = read_state(job.path, kind) if job.path.exists() else State(kind, job.arguments, {})
    advice = " Run the job as before, or start a new state."
    check_same_settings(job.arguments, state.settings, repr(str(job.path)), advice)
    loaded = miner = saving.from_state(state, job.settings)
    ledger = Ledger.from_tables(state.tables)
    reading = _continued_reading(job, ledger)
    flags = _flags_of(reading)
    saved_flags = flags | (ledger.reading or {})
    choice_of_rows = {name: flags[name] for name in ("where", "lifecycle")}
    check_same_settings(choice_of_rows, saved_flags, repr(str(job.path)), advice)
    ledger.reading = flags

    files = [file for file in inputs if not file.is_delta]
    tables = [file for file in inputs if file.is_delta]
    present = {file.identity for file in files}
    # In SPMF, an id is only a place in its file.
    job = replace(job, ids_may_return=job.ids_may_return or _is_spmf(files, reading))
    follower = FileFollower(ledger, reading, _tolerated_overlap(job, miner))
    unknown = follower.recognise(files)
    counted = [file for file in files if file not in unknown]
    if respelled := [name for name in _SPELLING_FLAGS if saved_flags[name] != flags[name]]:
        _check_reads_alike(follower, counted, Argument(respelled[0]))
    miner = _with_old_formats_surveyed(job, miner, follower, counted, tables)

    frames = follower.new_rows(unknown, present)
    for table in tables:
        frames += appends.new_rows(table, ledger, reading, follower.tolerated)
    miner = _fed(job, miner, frames, ledger, context)
    check_still(unknown)
    patterns = result(miner, job.report, context)

    if (start := miner.window_start()) is not None:
        ledger.forget_before(pl.select(in_seconds(pl.lit(start), start.dtype)).item(), present)
    ledger_tables = ledger.to_tables()
    if miner is not loaded or not all(
        name in state.tables and table.equals(state.tables[name])
        for name, table in ledger_tables.items()
    ):
        write_state(State(kind, job.arguments, saving.to_tables(miner) | ledger_tables), job.path)
    return patterns


def _fed(
    job: Job, miner: Miner, frames: list[pl.LazyFrame], ledger: Ledger, context: Context
) -> Miner:
    """The miner after these rows. Rows beyond `until` wait in the ledger until time gets there."""
    waiting = [] if ledger.waiting is None else [ledger.waiting.lazy()]
    if not frames and (not waiting or job.until is None):
        return miner
    parts = [
        part.with_columns(pl.lit(is_new).alias(_IS_NEW))
        for is_new, group in [(True, frames), (False, waiting)]
        for part in group
    ]
    rows = _with_types_of(miner, pl.concat(parts, how="diagonal_relaxed"), job.columns)
    layout = _layout(job, miner, rows)
    ledger.waiting = None
    if layout.time is not None and layout.ids and (waiting or layout.until is not None):
        time = layout.time.expr
        if job.until is None:
            # Rows that wait may be strays, so they never move the clock by themselves.
            ends = [rows.filter(_IS_NEW).select(time.max()).collect().to_series(), miner.clock]
            known = pl.concat([end.cast(layout.time_dtype) for end in ends if len(end)])
            is_later = ~pl.col(_IS_NEW) & (time > pl.lit(known).max()).fill_null(True)
        else:
            until = None if layout.until is None else pl.lit(layout.until).first()
            is_later = pl.lit(False) if until is None else (time > until).fill_null(False)
        fields = [*layout.ids, layout.time, layout.item, layout.order]
        used = {field.name: field.expr for field in fields if field is not None}
        ledger.waiting = rows.filter(is_later).select(**used).collect()
        rows = rows.filter(~is_later)
    return updated(miner, rows, layout, context, job.ids_may_return)


def _layout(job: Job, miner: Miner, rows: pl.LazyFrame) -> Layout:
    layout = job.columns.layout(rows)
    if job.columns.order is None and miner.types and "order" not in miner.types:
        layout = replace(layout, order=None)  # the miner has not had ties broken so far
    return job.settings.checked_layout(layout, job.until)


def _with_types_of(miner: Miner, rows: pl.LazyFrame, columns: ColumnNames) -> pl.LazyFrame:
    """Cast columns to the types that the miner has, wherever that loses nothing."""
    schema = rows.collect_schema()
    names = {f"id{place}": name for place, name in enumerate(columns.id)}
    names |= {"item": columns.item} | ({"time": columns.time} if columns.time else {})
    return rows.with_columns(
        column_named(schema, name).cast(miner.types[role])
        for role, name in names.items()
        if role in miner.types and name in schema and _fits(schema[name], miner.types[role])
    )


def _fits(given: pl.DataType, wanted: pl.DataType) -> bool:
    if isinstance(wanted, pl.Datetime) and given in (pl.Datetime, pl.Date):
        is_zoned = getattr(given, "time_zone", None) is not None
        is_finer = nanoseconds_per_tick(wanted) <= nanoseconds_per_tick(given)
        return is_finer and is_zoned == (wanted.time_zone is not None)
    if wanted == pl.String:
        return is_text(given) or given.is_integer()
    return given.is_integer() and wanted.is_integer()  # a value that does not fit is an error


def _tolerated_overlap(job: Job, miner: Miner) -> float:
    """The share of a counted file's events that new files may repeat."""
    columns = job.columns
    if job.settings.close_after is not None:
        return 1 / 4  # a repeated event changes no open session, and is late for a closed one
    is_numbered = job.ids_may_return and not miner.types.get("time", pl.Null()).is_temporal()
    if columns.sequence is not None or is_numbered:
        return 1  # rows that have no id, or ids and times that each file counts anew
    return 0


def _is_spmf(files: Sequence[InputFile], reading: Reading) -> bool:
    if not files or reading.format is not None:
        return reading.format == "spmf"
    return (files[-1].named_format() if files[-1].is_url else files[-1].format()) == "spmf"


def _flags_of(reading: Reading) -> dict[str, Any]:
    """All that changes what is read from a file, beyond the miner's settings."""
    return {
        "where": reading.where and " ".join(str(reading.where).split()),
        "lifecycle": sorted({kind.lower() for kind in reading.lifecycle or ()}) or None,
        **{name: getattr(reading, name) for name in _SPELLING_FLAGS},
        "as_written": reading.as_written,
    }


def _continued_reading(job: Job, ledger: Ledger) -> Reading:
    """How to read the files so that their events mean what those in the state do.

    Up to format 2, text was read as it was written, all lifecycle kinds were kept by default, and
    20250131 was a number. A job that began then goes on so.
    """
    reading = replace(job.reading, labels_stay_text=True)
    if not (ledger.reading or {}).get("as_written", bool(ledger.entries or ledger.reading)):
        return reading
    if ledger.reading is not None:
        ledger.reading["lifecycle"] = ledger.reading["lifecycle"] or ["all"]
    settings = job.settings
    gaps = [*settings.limits.gaps, settings.close_after, settings.window and settings.window.length]
    has_numbers = any(gap and not gap.is_temporal for gap in gaps)
    return replace(
        reading,
        as_written=True,
        lifecycle=reading.lifecycle or ("all",),
        time_format=reading.time_format or ("number" if has_numbers else None),
    )


def _check_reads_alike(follower: FileFollower, counted: list[InputFile], flag: Argument) -> None:
    """New files may be spelled in a new way. But a flag must not give counted files a new sense."""
    for file in counted[-1:]:
        fingerprint = follower.ledger.entries[file.identity].fingerprint
        try:
            found = survey(follower.scan([file]), follower.reading).fingerprint
        except _UNREADABLE:
            return
        if fingerprint is not None and not found.matches(fingerprint):
            raise InputValueError(
                Message(
                    "With this {}, {} has other events than were counted. If only the new files "
                    "are written so, leave the counted files out. Otherwise start a new state.",
                    flag,
                    file,
                )
            )


def _with_old_formats_surveyed(
    job: Job,
    miner: Miner,
    follower: FileFollower,
    counted: list[InputFile],
    tables: list[InputFile],
) -> Miner:
    """Add what formats 1 and 2 lack, from the counted rows that can still be read.

    That is their fingerprints, and their ids beyond a small sample.
    """
    ledger = follower.ledger
    for file in counted:
        entry = ledger.entries[file.identity]
        if entry.fingerprint is None:
            with suppress(*_UNREADABLE):
                rows = follower.scan([file])
                ledger.entries[entry.path] = surveyed(entry, survey(rows, follower.reading))
                miner = _having_seen(job, miner, rows)
    for table in tables:
        followed = ledger.followed.get(table.identity)
        if followed is not None and followed.fingerprint is None:
            with suppress(*_UNREADABLE):
                rows, version = scan_delta(table, followed.version.number)
                if version == followed.version:
                    rows = prepared(rows, "delta", follower.reading)
                    fingerprint = survey(rows, follower.reading).fingerprint
                    ledger.followed[table.identity] = Followed(version, fingerprint)
                    miner = _having_seen(job, miner, rows)
    return miner


def _having_seen(job: Job, miner: Miner, rows: pl.LazyFrame) -> Miner:
    return with_ids_seen(miner, rows, job.columns.layout(rows))
