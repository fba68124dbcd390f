"""Reads one file, of a known format."""

import io

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.encoding import decode
from polars_seqmine.io.names import unused
from polars_seqmine.io.reading import Reading
from polars_seqmine.io.sources import Format, Source
from polars_seqmine.io.spmf import read_spmf
from polars_seqmine.io.xes import STANDARD_NAMES, read_xes

UNTYPED = ("csv", "xes")  # every column comes as text
_TITLES = {"parquet": "a Parquet", "ipc": "an Arrow IPC", "ndjson": "an NDJSON"}


def read_one(source: Source, format: Format, reading: Reading) -> pl.LazyFrame:
    if format == "xes":
        with source.open() as stream:
            return _with_short_names(read_xes(stream, source), reading).lazy()
    if format == "spmf":
        return read_spmf(decode(source.read(), source, reading.encoding), source).lazy()
    if format == "csv":
        from polars_seqmine.io.delimited import read_delimited  # it imports PyArrow

        text = decode(source.read(), source, reading.encoding)
        return read_delimited(text, source, reading.columns).lazy()
    try:
        if format == "ndjson":
            frame = _read_json(decode(source.read(), source, reading.encoding), reading).lazy()
        elif format == "parquet":
            frame = pl.scan_parquet(source.scannable(), glob=False)
        elif source.read(6) == b"ARROW1":
            frame = pl.scan_ipc(source.scannable(), glob=False)
        else:
            frame = pl.read_ipc_stream(source.read()).lazy()
        frame.collect_schema()
    except (pl.exceptions.PolarsError, OSError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputValueError(
            f"{source} is not {_TITLES[format]} file, or not a whole one: {reason}"
        ) from error
    return frame


def _read_json(text: str, reading: Reading) -> pl.DataFrame:
    if not text.strip():
        return pl.DataFrame(schema=dict.fromkeys(reading.columns, pl.Null))
    read = pl.read_json if text.lstrip().startswith("[") else pl.read_ndjson
    return read(io.BytesIO(text.encode()), infer_schema_length=None)


def _with_short_names(events: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """`id`, `time` and `item` in place of XES's names, unless the caller uses those."""
    short = {long: name for long, name in STANDARD_NAMES.items() if long not in reading.columns}
    displaced = {name: unused(name, events.columns) for name in short.values() if name in events}
    return events.rename(short | displaced)
