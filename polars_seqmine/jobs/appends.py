"""Finds the rows of a Delta table that a job has not counted."""

import json
import os
from typing import Any
from urllib.parse import unquote

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io import urls
from polars_seqmine.io.delta import Version, naming_the_table, scan_delta
from polars_seqmine.io.read import Reading, prepared
from polars_seqmine.io.sources import InputFile
from polars_seqmine.jobs.fingerprints import Fingerprint, rows_beside, survey
from polars_seqmine.jobs.ledger import Entry, Followed, Ledger, Overlap


class _LogBrokenError(Exception):
    """The log does not show which rows are new. The message says why."""


def new_rows(
    table: InputFile, ledger: Ledger, reading: Reading, overlap: Overlap
) -> list[pl.LazyFrame]:
    """Return the table's uncounted rows, and record them in the ledger."""
    whole, now = scan_delta(table)
    followed = ledger.followed.get(table.identity)
    if followed is None:
        counted: Fingerprint | None = Fingerprint()
        rows: pl.LazyFrame | None = prepared(whole, "delta", reading)
    else:
        counted = followed.fingerprint
        rows = _rows_since(followed, table, whole, now, reading)
    if rows is None:
        ledger.followed[table.identity] = Followed(now, counted)
        return []

    surveyed = survey(rows, reading, ledger.hashes())
    ledger.check_overlap(f"Version {now.number} of {table}", surveyed.shared, overlap)
    name = f"{table.identity} up to version {now.number}"
    ledger.entries[name] = Entry(name).surveyed(surveyed)
    total = None if counted is None else counted.plus(surveyed.fingerprint)
    ledger.followed[table.identity] = Followed(now, total)
    return [rows]


def _rows_since(
    followed: Followed, table: InputFile, whole: pl.LazyFrame, now: Version, reading: Reading
) -> pl.LazyFrame | None:
    """The rows that came after the version that was counted, if any did.

    The log names the appended files. Where it cannot, as after a delete or a vacuum, the whole
    table is read, and the rows that were counted must be in it unchanged.
    """
    since, counted = followed
    try:
        files = _appended_files(table, since, now, whole.collect_schema())
        return prepared(pl.concat(files), "delta", reading) if files else None
    except _LogBrokenError as reason:
        rows = counted and rows_beside(prepared(whole, "delta", reading), counted, reading)
        if rows is None:
            raise InputValueError(
                f"The Delta table {table} cannot be followed: {reason}, and its rows up to the "
                "latest counted time are not those that were counted. Restore version "
                f"{since.number} and append the new rows again, or start a new state."
            ) from None
        return rows


def _appended_files(
    table: InputFile, since: Version, now: Version, schema: pl.Schema
) -> list[pl.LazyFrame]:
    """The files that the commits after one version added.

    A file that only rearranges rows, as in a compaction, has `dataChange` false. The files that it
    replaces can be read until they are vacuumed.
    """
    if since.table_id != now.table_id or since.number > now.number:
        raise _LogBrokenError("it was made anew")
    added = []
    for number in range(since.number + 1, now.number + 1):
        try:
            commit = InputFile(f"{table.location}/_delta_log/{number:020}.json").read()
        except FileNotFoundError:
            raise _LogBrokenError(f"its log no longer has version {number}") from None
        for line in filter(bytes.strip, commit.splitlines()):
            action = json.loads(line)
            add = action.get("add") or {}
            is_added = add.get("dataChange")
            removes = (action.get("remove") or {}).get("dataChange")
            if removes or (is_added and add.get("deletionVector")):
                raise _LogBrokenError(f"version {number} deleted, updated or overwrote rows")
            if is_added:
                added.append(add)
    return [_scan_added(table, add, schema) for add in added]


def _scan_added(table: InputFile, add: dict[str, Any], schema: pl.Schema) -> pl.LazyFrame:
    """A file's rows with the table's columns and types, by the `add` action that names it."""
    path = unquote(add["path"]).removeprefix("file://")
    if not (urls.is_url(path) or os.path.isabs(path)):
        path = f"{table.location}/{path}"
    try:
        _ = urls.stamp_of(path) if urls.is_url(path) else os.stat(path)
    except FileNotFoundError:
        raise _LogBrokenError("files that were appended since then were vacuumed away") from None
    with naming_the_table(table):
        rows = pl.scan_parquet(
            path, glob=False, hive_partitioning=False, storage_options=urls.storage_options(path)
        )
        stored = rows.collect_schema().names()
        # A column that was added to the table later is null, like a partition without a value.
        missing = {
            name: _partition_value(add["partitionValues"].get(name), dtype).alias(name)
            for name, dtype in schema.items()
            if name not in stored or name in add["partitionValues"]
        }
    rows = rows.with_columns(*missing.values())
    names = rows.collect_schema().names()
    return rows.select(pl.nth(names.index(name)).cast(dtype) for name, dtype in schema.items())


def _partition_value(text: str | None, dtype: pl.DataType) -> pl.Expr:
    """A value from the text that the log has for it."""
    if not text:
        return pl.lit(None, dtype)
    if dtype == pl.Boolean:
        return pl.lit(text == "true")
    if isinstance(dtype, pl.Datetime):
        return pl.lit(pl.Series([text]).str.to_datetime(time_zone=dtype.time_zone)).first()
    return pl.lit(text).cast(dtype)
