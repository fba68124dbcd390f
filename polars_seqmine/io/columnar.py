"""Scans Parquet and Arrow IPC files, which are read only when their rows are needed."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io import urls
from polars_seqmine.io.sources import InputFile

_READS_INT96_IN_ANY_UNIT = tuple(map(int, pl.__version__.split(".")[:2])) >= (2, 2)
_DAMAGE = (pl.exceptions.ComputeError, pl.exceptions.PanicException, OSError)


class ParquetFile(NamedTuple):
    rows: pl.LazyFrame
    schema: pl.Schema
    location: str | None  # None unless Polars can scan the file where it lies


def open_parquet(file: InputFile) -> ParquetFile:
    """The file's schema, from its footer, and a lazy scan of its rows."""
    location = file.location if file.is_scannable() else None
    data = b"" if location else file.read()
    with _damage_in(file, "Parquet"):
        footer = _footer(file) if location else data
        if b"ARROW:schema" in footer:  # which gives Polars every column's type
            schema = pl.Schema(pl.read_parquet_schema(footer))
            return ParquetFile(_scan(location or data, schema), schema, location)
        return _open_foreign_parquet(file, location, data, footer)


def _open_foreign_parquet(
    file: InputFile, location: str | None, data: bytes, footer: bytes
) -> ParquetFile:
    """Open a file of Spark, DuckDB or the like, which may have types that Polars misreads.

    Polars panics at an INTERVAL, and reads INT96 as nanoseconds, so that a time outside 1677 to
    2262 comes out in 2262. Arrow reads such files.
    """
    import pyarrow as pa
    import pyarrow.parquet

    try:
        metadata = pyarrow.parquet.read_metadata(io.BytesIO(footer))
    except pa.ArrowException as error:
        raise OSError(error) from None
    columns = [metadata.schema.column(place) for place in range(metadata.num_columns)]
    if all(column.converted_type != "INTERVAL" for column in columns):
        schema = pl.Schema(pl.read_parquet_schema(footer))
        int96 = {column.path for column in columns if column.physical_type == "INT96"} & set(schema)
        if _READS_INT96_IN_ANY_UNIT and b"org.apache.spark" in footer:  # which has no finer unit
            schema.update(dict.fromkeys(int96, pl.Datetime("us")))
            int96.clear()
        rows = _scan(location or data, schema)
        overflows = pl.any_horizontal(pl.selectors.by_name(int96).to_physical() == 2**63 - 1)
        if not int96 or not rows.select(overflows.any()).collect().item():
            return ParquetFile(rows, schema, location)
    from pyarrow.dataset import ParquetFileFormat, dataset

    if location is not None and not file.is_url:
        table = dataset(location, format=ParquetFileFormat(coerce_int96_timestamp_unit="us"))
    else:
        stream = io.BytesIO(data or file.read())
        table = dataset(pyarrow.parquet.read_table(stream, coerce_int96_timestamp_unit="us"))
    rows = pl.scan_pyarrow_dataset(table)
    return ParquetFile(rows, rows.collect_schema(), None)


def _footer(file: InputFile) -> bytes:
    """A Parquet file without its pages: enough to read the schema from."""
    size = file.stamp().size
    ending = file.stored_bytes(max(size - 8, 0), size)
    if not ending.endswith(b"PAR1"):
        raise OSError("it does not end as one")
    length = int.from_bytes(ending[:4], "little") + len(ending)
    return b"PAR1" + file.stored_bytes(max(size - length, 0), size)


def _scan(source: str | bytes, schema: pl.Schema) -> pl.LazyFrame:
    options = urls.storage_options(source) if isinstance(source, str) else None
    return pl.scan_parquet(source, schema=schema, glob=False, storage_options=options)


def scan_together(locations: list[str], schema: pl.Schema, keys: pl.Schema | None) -> pl.LazyFrame:
    """Parquet files of one schema as one scan, with the partition `keys` of their folders."""
    return pl.scan_parquet(
        locations,
        schema=schema,
        glob=False,
        hive_partitioning=keys is not None,
        hive_schema=keys,
        storage_options=urls.storage_options(locations[0]),
    )


def scan_ipc(file: InputFile) -> pl.LazyFrame:
    with _damage_in(file, "Arrow IPC"):
        if file.read(6) != b"ARROW1":
            return pl.read_ipc_stream(file.read()).lazy()
        rows = pl.scan_ipc(file.location if file.is_scannable() else file.read(), glob=False)
        rows.collect_schema()
        return rows


@contextmanager
def naming_damaged(files: Sequence[InputFile]) -> Iterator[None]:
    """If a scan in the block fails, find the file whose pages are damaged: Polars names none."""
    try:
        yield
    except _DAMAGE as error:
        # With an errno, the system has named another cause.
        if not any(getattr(cause, "errno", None) for cause in (error, error.__context__)):
            for file in files:
                if not (file.is_pipe or file.is_delta):
                    _read_every_page(file.fetched())
        raise


def _read_every_page(file: InputFile) -> None:
    """Read a Parquet or Arrow file whole, a column at a time, so that damage raises an error."""
    if (format := file.format()) in ("parquet", "ipc"):
        rows = open_parquet(file).rows if format == "parquet" else scan_ipc(file)
        with _damage_in(file, "Parquet" if format == "parquet" else "Arrow IPC"):
            for place in range(len(rows.collect_schema())):
                rows.select(pl.nth(place)).collect()


@contextmanager
def _damage_in(file: InputFile, format_name: str) -> Iterator[None]:
    """Turn a reader's error in the block into an error that names the file."""
    try:
        yield
    except (pl.exceptions.PolarsError, *_DAMAGE) as error:
        reason = urls.without_secrets(str(error).partition("\n")[0])[:300]
        if file.is_url and "object-store error" in reason:
            raise urls.RequestError(f"{file} cannot be reached. {reason}. Try again.") from None
        message = f"{file} is damaged, or is no {format_name} file: {reason.rstrip('.')}."
        raise InputValueError(message) from None
