"""Sums up a set of events, so that they are known again in any order and any file format."""

from collections.abc import Set
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.times import nanoseconds_per_tick
from polars_seqmine.io import times
from polars_seqmine.io.read import Reading
from polars_seqmine.kernels.jit import UInt64s
from polars_seqmine.sampling.by_hash import sorted_distinct
from polars_seqmine.tables.source import batches

SAMPLED_EVENTS = 64
FILE_COLUMN = "the file that a row came from"


class Fingerprint(NamedTuple):
    rows: int = 0
    checksum: int = 0  # the sum of the events' hashes, modulo 2^64
    earliest: float | None = None  # as `in_seconds` gives a time
    latest: float | None = None

    def plus(self, other: Self) -> Self:
        """The fingerprint of both sets of events together."""
        ends = (self.earliest, self.latest, other.earliest, other.latest)
        known = [time for time in ends if time is not None]
        return type(self)(
            self.rows + other.rows,
            (self.checksum + other.checksum) % 2**64,
            min(known, default=None),
            max(known, default=None),
        )

    def matches(self, other: Self) -> bool:
        return self.rows == other.rows and self.checksum == other.checksum


class SurveyedEvents(NamedTuple):
    """What one pass over a file's events finds."""

    fingerprint: Fingerprint
    sample: list[int]  # the smallest hashes of its events
    shared: set[int]  # those of some given hashes that its events have


def survey_files(
    rows: pl.LazyFrame, files: int, reading: Reading, known: Set[int] = frozenset()
) -> list[SurveyedEvents]:
    """Fingerprint and sample each file's events, and note which `known` hashes the file has.

    The rows' `FILE_COLUMN` has the number of their file.
    """
    schema = rows.collect_schema()
    time_names = [times.name_of(columns) for columns in reading.times]
    names = [*(reading.ids or ["id"]), *time_names, *reading.orders, *reading.labels]
    event = {
        f"part{place}": _comparable(pl.nth(schema.names().index(name)), schema[name])
        for place, name in enumerate([*names, *reading.others])
        if name in schema
    }
    selected = rows.select(**event, time=_seconds(schema, reading), file=FILE_COLUMN)
    known_hashes = pl.Series(list(known), dtype=pl.UInt64).implode()
    surveys = [SurveyedEvents(Fingerprint(), [], set()) for _ in range(files)]
    for batch in batches(selected):
        for (number,), events in batch.partition_by("file", as_dict=True).items():
            hashes = hash_rows(events.select(*event), 0)
            ends = events.select(pl.col("time").min().alias("earliest"), pl.col("time").max())
            added = Fingerprint(len(hashes), int(hashes.sum()), *ends.row(0))
            fingerprint, sample, shared = surveys[number]
            shared.update(hashes[pl.Series(hashes).is_in(known_hashes).to_numpy()].tolist())
            surveys[number] = SurveyedEvents(
                fingerprint.plus(added), _smallest_hashes(sample, hashes), shared
            )
    return surveys


def survey(rows: pl.LazyFrame, reading: Reading, known: Set[int] = frozenset()) -> SurveyedEvents:
    """As `survey_files`, with all of the rows taken for one file."""
    return survey_files(rows.with_columns(pl.lit(0).alias(FILE_COLUMN)), 1, reading, known)[0]


def rows_beside(rows: pl.LazyFrame, counted: Fingerprint, reading: Reading) -> pl.LazyFrame | None:
    """The rows before and after the counted events, if the rows between are just those events."""
    is_between = pl.lit(bool(counted.rows))
    if counted.earliest is not None:
        seconds = _seconds(rows.collect_schema(), reading)
        is_between = seconds.is_between(counted.earliest, counted.latest).fill_null(True)
    if survey(rows.filter(is_between), reading).fingerprint.matches(counted):
        return rows.filter(~is_between)
    return None


def is_in_span(rows: pl.DataFrame, after: float, until: float, reading: Reading) -> pl.Expr:
    """Whether a row's time, as `in_seconds` gives it, is after one time and up to another."""
    return _seconds(rows.schema, reading).is_between(after, until, "right").fill_null(False)


def in_seconds(time: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Times as floats, in seconds if they are temporal, so that any two types can be compared."""
    if not (dtype.is_temporal() or dtype.is_numeric()):
        return pl.lit(None, pl.Float64)
    if not dtype.is_temporal():
        return time.cast(pl.Float64).fill_nan(None)
    microseconds = time.to_physical().cast(pl.Int128) * nanoseconds_per_tick(dtype) // 1_000
    return microseconds.cast(pl.Float64) * 1e-6


def _seconds(schema: pl.Schema, reading: Reading) -> pl.Expr:
    """The events' time as `in_seconds` gives it, or null if they have no time column."""
    name = times.name_of(reading.times[0]) if reading.times else None
    if name is None or name not in schema:
        return pl.lit(None, pl.Float64)
    return in_seconds(pl.nth(schema.names().index(name)), schema[name])


def _comparable(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """The column in a form that stays the same when its file is rewritten with other types."""
    if dtype in (pl.Datetime, pl.Date):
        return column.dt.epoch("us")
    return column if dtype.is_nested() or dtype == pl.Binary else column.cast(pl.String)


def _smallest_hashes(sample: list[int], hashes: UInt64s) -> list[int]:
    """The `SAMPLED_EVENTS` smallest distinct hashes of a sorted sample and of more hashes."""
    if len(sample) == SAMPLED_EVENTS:
        hashes = hashes[hashes < sample[-1]]
    both = np.concatenate([np.array(sample, np.uint64), hashes])
    return list(sorted_distinct(both)[:SAMPLED_EVENTS].tolist())
