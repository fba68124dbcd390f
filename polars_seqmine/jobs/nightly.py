"""Brings a miner that lives in a state file up to date with a growing set of files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock, Timeout

from polars_seqmine.errors import Argument, InputValueError, Message, warn
from polars_seqmine.io import atomic
from polars_seqmine.io.delta import scan_delta
from polars_seqmine.io.read import Reading, prepared
from polars_seqmine.io.sources import InputFile
from polars_seqmine.io.state import State, Tables, check_same_settings, read_state, write_state
from polars_seqmine.jobs import appends, upgrading
from polars_seqmine.jobs.feeding import Feeding, fed
from polars_seqmine.jobs.fingerprints import in_seconds, survey
from polars_seqmine.jobs.ledger import Ledger, Overlap
from polars_seqmine.jobs.new_files import FileFollower, check_still
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams import saving
from polars_seqmine.streams.answer import result
from polars_seqmine.streams.miner import MinerState
from polars_seqmine.streams.settings import Report, Settings

# These may change, if the counted files give the same events with them.
_READING_FLAGS = ("where", "format", "encoding", "header", "table", "time_format")
_AS_BEFORE = " Run the job as before, or start a new state."


@dataclass(frozen=True)
class Job:
    """What one run is asked to do."""

    path: Path  # of the state
    settings: Settings
    reading: Reading
    feeding: Feeding
    report: Report


def catch_up(job: Job, inputs: Sequence[InputFile], context: Context) -> pl.DataFrame:
    """Give the saved miner the rows that are new to it, save it, and return its result.

    The counts and the ledger are saved last, in one atomic step. So a run that is refused or killed
    changes nothing, and can simply be run again.
    """
    atomic.check_destination(job.path)
    for file in inputs:
        if file.is_pipe or not (file.is_url or file.is_delta or file.signature() != "duckdb"):
            raise InputValueError(
                Message(
                    "{state} must know which rows are new, so it cannot take a pipe or a DuckDB "
                    "file. Write each day's rows to a separate file."
                )
            )
    try:
        with FileLock(f"{job.path.resolve()}.lock", timeout=0):
            atomic.remove_drafts(job.path)
            return _run(job, inputs, context)
    except Timeout:
        raise InputValueError(
            f"Another job is using {str(job.path)!r}. Wait for it to end."
        ) from None


def _run(job: Job, inputs: Sequence[InputFile], context: Context) -> pl.DataFrame:
    """Do the work of `catch_up`, while the state is locked."""
    # Load the state, and check that this run continues it.
    kind = job.settings.kind
    arguments = vars(job.feeding.columns) | job.settings.as_arguments()
    state = read_state(job.path, kind) if job.path.exists() else State(kind, arguments, {})
    saved = dict(state.settings)
    if job.settings.max_nodes and job.settings.max_nodes > saved["max_nodes"]:
        saved["max_nodes"] = job.settings.max_nodes  # more room spoils no bound
    check_same_settings(arguments, saved, repr(str(job.path)), _AS_BEFORE)
    loaded = saving.from_state(state, job.settings)
    ledger = Ledger.from_tables(state.tables)
    reading = replace(job.reading, labels_stay_text=True)
    reading = upgrading.continued_reading(reading, ledger, job.settings)
    changed_flags = _note_flags(reading, ledger, job.path)

    # Find the rows that are new.
    files = [file for file in inputs if not file.is_delta]
    present = {file.identity for file in files}
    feeding = job.feeding
    if _is_spmf(files, reading):  # where an id is only a place in its file
        feeding = replace(feeding, ids_may_return=True)
    follower = FileFollower(ledger, reading, _overlap_for(loaded, feeding))
    unknown = follower.recognise(files)
    counted = [file for file in files if file not in unknown]
    counted += [table for table in inputs if table.identity in ledger.followed]
    if changed_flags:
        _check_reads_alike(follower, counted, changed_flags[0], job.path)
    miner = upgrading.with_counted_rows_surveyed(loaded, follower, feeding.columns, counted)
    new = follower.new_rows(unknown, present)
    for table in inputs:
        if table.is_delta:
            new += appends.new_rows(table, ledger, reading, follower.overlap)

    # Count them, and save.
    miner, ledger.waiting = fed(miner, new, ledger.waiting, feeding, context)
    check_still(unknown)
    patterns = result(miner, job.report, context)
    if (start := miner.window_start()) is not None:
        ledger.forget_before(pl.select(in_seconds(pl.lit(start), start.dtype)).item(), present)
    ledger_tables = ledger.to_tables()
    if (
        miner is not loaded
        or saved != state.settings
        or not _are_saved(state.tables, ledger_tables)
    ):
        write_state(State(kind, arguments, saving.to_tables(miner) | ledger_tables), job.path)
    return patterns


def _note_flags(reading: Reading, ledger: Ledger, path: Path) -> list[str]:
    """Put the flags that decide what is read into the ledger. Return those that changed."""
    flags: dict[str, Any] = {
        **{name: getattr(reading, name) for name in _READING_FLAGS},
        "where": reading.where and " ".join(str(reading.where).split()),
        "lifecycle": sorted({kind.lower() for kind in reading.lifecycle or ()}) or None,
        "as_written": reading.as_written,
    }
    saved = flags | (ledger.reading or {})
    check_same_settings({"lifecycle": flags["lifecycle"]}, saved, repr(str(path)), _AS_BEFORE)
    ledger.reading = flags
    return [name for name in _READING_FLAGS if saved[name] != flags[name]]


def _check_reads_alike(
    follower: FileFollower, counted: list[InputFile], flag: str, path: Path
) -> None:
    """Refuse a changed flag if the counted files give other events with it.

    One file shows what a spelling does. A condition can differ on any row, so all are read.
    """
    is_condition = flag == "where"
    if not is_condition:
        counted = [file for file in counted if not file.is_delta][-1:]
    verdicts = {file: _reads_alike(follower, file) for file in counted}
    differing = [file for file, is_alike in verdicts.items() if is_alike is False]
    if is_condition and not counted:
        warn(Message("{where} has changed, and no counted file is here to check it against."))
    elif is_condition and not any(verdicts.values()):
        differing = counted
    if differing:
        raise InputValueError(
            Message(
                "With this {}, {} does not give the events that {!r} has counted. If only the new "
                "files need it, leave the counted files out.{}",
                Argument(flag),
                differing[0],
                str(path),
                _AS_BEFORE.replace("Run", "Otherwise run"),
            )
        )


def _reads_alike(follower: FileFollower, file: InputFile) -> bool | None:
    """Whether a counted file or table gives the counted events. None if that cannot be told."""
    ledger, reading = follower.ledger, follower.reading
    with suppress(*upgrading.UNREADABLE):
        if file.is_delta:
            version, counted = ledger.followed[file.identity]
            rows = prepared(scan_delta(file, version.number)[0], "delta", reading)
        else:
            counted = ledger.entries[file.identity].fingerprint
            rows = follower.scan([file])
        if counted is not None and not _is_spmf([] if file.is_delta else [file], reading):
            return survey(rows, reading).fingerprint.matches(counted)
    return None


def _overlap_for(miner: MinerState, feeding: Feeding) -> Overlap:
    """How much of a counted file new rows may repeat without being taken for a copy."""
    has_dates = miner.types.get("time", pl.Null()).is_temporal()
    is_numbered_anew = feeding.ids_may_return and not has_dates and not miner.settings.close_after
    return Overlap.CHANCE if feeding.columns.sequence or is_numbered_anew else Overlap.SMALL


def _is_spmf(files: Sequence[InputFile], reading: Reading) -> bool:
    if not files or reading.format is not None:
        return reading.format == "spmf"
    return (files[-1].named_format() if files[-1].is_url else files[-1].format()) == "spmf"


def _are_saved(saved: Tables, tables: Tables) -> bool:
    """Whether the saved state already has each of these tables, unchanged."""
    return all(name in saved and table.equals(saved[name]) for name, table in tables.items())
