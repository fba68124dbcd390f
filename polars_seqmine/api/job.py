"""A miner that lives in a state file, and is brought up to date with a growing set of files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from polars_seqmine.api.miners import StreamMiner
from polars_seqmine.errors import InputValueError
from polars_seqmine.io import atomic
from polars_seqmine.io.ledger import LEDGER, new_files
from polars_seqmine.io.read import scan
from polars_seqmine.io.reading import Reading

Miner = TypeVar("Miner", bound=StreamMiner)


def catch_up(blank: Miner, files: Sequence[Path], reading: Reading, state: Path) -> Miner:
    """The saved miner, or else the blank one, once it has taken in the files new to it.

    The counts and the list of files are saved in one atomic step, so a job that dies at any moment
    can simply be run again.
    """
    atomic.check_destination(state)
    if not all(file.is_file() for file in files):
        raise InputValueError("state= keeps a list of files, so it cannot take a pipe.")
    try:
        with FileLock(f"{state.resolve()}.lock", timeout=0):
            atomic.remove_drafts(state)
            miner = type(blank).load(state) if state.exists() else blank
            blank._check_settings(miner._settings, repr(str(state)))
            before = miner._tables.get("files", LEDGER.to_frame())
            fresh, ledger = new_files(files, before)
            if fresh:
                miner.update(scan(fresh, replace(reading, labels_stay_text=True)))
                new_files(fresh, ledger)  # fails if one was still being written
            if not ledger.equals(before):
                miner._tables = miner._tables | {"files": ledger}
                miner.save(state)
            return miner
    except Timeout:
        raise InputValueError(f"Another job is using {str(state)!r}. Wait for it to end.") from None
