"""Reads files of any format as one table."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io import filters, hive
from polars_seqmine.io.formats import UNTYPED, read_one
from polars_seqmine.io.names import renames
from polars_seqmine.io.reading import Reading
from polars_seqmine.io.sources import Format, Source
from polars_seqmine.io.times import with_times
from polars_seqmine.io.union import text_union, union
from polars_seqmine.io.values import typed


def scan(files: Sequence[Path], reading: Reading) -> pl.LazyFrame:
    """Parquet and Arrow files are read when they are needed, and the text formats at once."""
    sources = [Source.at(file) for file in files]
    formats = {reading.format or source.format(): source for source in sources}
    if len(formats) > 1:
        kinds = " and ".join(f"{source} is {format}" for format, source in formats.items())
        raise InputValueError(f"The files must have one format, but {kinds}.")
    (format,) = formats
    frame = _named(_table(sources, format, reading), reading.columns)
    frame = filters.by_lifecycle(frame, reading, format)
    for column in reading.times:
        if column in frame.collect_schema():
            frame = with_times(frame, column, reading.time_format)
    return filters.by_condition(frame, reading)


def _table(sources: Sequence[Source], format: Format, reading: Reading) -> pl.LazyFrame:
    frames, paths = (
        [read_one(source, format, reading) for source in sources],
        [source.path for source in sources],
    )
    keys, schema = hive.partition_keys(paths), frames[0].collect_schema()
    if format not in UNTYPED:
        keys = _typed(keys, reading)
    if (
        format == "parquet"
        and all(frame.collect_schema() == schema for frame in frames)
        and all(isinstance(source.scannable(), Path) for source in sources)
        and (whole := hive.one_scan(paths, schema, keys)) is not None
    ):
        return whole
    if format == "spmf":
        frames = _numbered_through(frames)
    parts = [
        (source, hive.with_keys(_named(_named(frame, schema.names()), reading.columns), keys, row))
        for row, (source, frame) in enumerate(zip(sources, frames, strict=True))
    ]
    if format in UNTYPED:
        return _typed(text_union(parts, reading.columns), reading).lazy()
    return union(parts, reading)


def _named(frame: pl.LazyFrame, wanted: Sequence[str]) -> pl.LazyFrame:
    return frame.rename(renames(frame.collect_schema().names(), wanted))


def _typed(text: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    kept = [*reading.times, *(reading.labels if reading.labels_stay_text else ())]
    return text.with_columns(
        typed(column, is_label=column.name in reading.labels)
        for column in text
        if column.name not in kept
    )


def _numbered_through(frames: Sequence[pl.LazyFrame]) -> list[pl.LazyFrame]:
    """For ids that are places in a file."""
    numbered, first = [], 0
    for frame in frames:
        numbered.append(frame.with_columns(pl.col("id") + first))
        first += frame.select((pl.col("id").max() + 1).fill_null(0)).collect().item()
    return numbered
