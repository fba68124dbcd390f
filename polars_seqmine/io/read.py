"""Reads files of any format as one table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from polars_seqmine.errors import InputValueError, Message, warn
from polars_seqmine.events.columns import is_text, loosely, unused
from polars_seqmine.io import filters, partitions, times
from polars_seqmine.io.sources import Format, InputFile
from polars_seqmine.io.urls import without_secrets
from polars_seqmine.io.xes import STANDARD_NAMES, read_xes

_UNTYPED = ("csv", "xes")  # every column comes as text
_DECIMAL = r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]+)?$"


@dataclass(frozen=True)
class Reading:
    """What a caller says of the files that are to be read."""

    ids: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()  # columns of items and groups
    times: tuple[tuple[str, ...], ...] = ()  # each is one time, which `times.name_of` names
    orders: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    format: Format | None = None
    encoding: str | None = None
    time_format: str | None = None
    lifecycle: tuple[str, ...] | None = None
    where: str | pl.Expr | None = None
    table: str | None = None
    labels_stay_text: bool = False  # so that their type does not depend on which files are read
    file_column: str | None = None  # a name for the number of each row's file

    @property
    def time_columns(self) -> list[str]:
        return [name for own in self.times for name in own]

    @property
    def columns(self) -> list[str]:
        """Those that the caller's arguments name."""
        return [*self.ids, *self.labels, *self.time_columns, *self.orders, *self.others]


def scan(sources: Sequence[InputFile], reading: Reading) -> pl.LazyFrame:
    """The text formats are read at once, and the others when they are needed."""
    sources = [source.held() for source in sources]
    formats = {reading.format or source.format(): source for source in sources}
    if len(formats) > 1:
        kinds = " and ".join(f"{source} is {format}" for format, source in formats.items())
        raise InputValueError(f"The files must have one format, but {kinds}.")
    (format,) = formats
    if reading.table is not None and format != "duckdb":
        raise InputValueError(Message("{table} is for a DuckDB file, and {} is none.", sources[0]))
    return prepared(_table(sources, format, reading), format, reading)


def prepared(frame: pl.LazyFrame, format: Format, reading: Reading) -> pl.LazyFrame:
    """The rows that are wanted, with the caller's names for columns, and with times as times."""
    frame = _named(frame, reading.columns)
    frame = filters.by_lifecycle(frame, reading.lifecycle or (), format == "xes")
    present = [own for own in reading.times if set(own) <= set(frame.collect_schema())]
    for columns in present:
        frame = times.with_time(frame, columns, reading.time_format)
    if present and len(present[0]) == 1:
        times.warn_of_other_half(frame, present[0][0], reading.columns)
    if format in (*_UNTYPED, "ndjson"):
        frame = times.with_orders(frame, reading.orders)
    frame = times.with_one_order(frame, reading.orders)
    if reading.where is not None:
        frame = filters.by_condition(frame, reading.where)
    _warn_of_blank_ids(frame, reading.ids)
    return frame


def _table(sources: Sequence[InputFile], format: Format, reading: Reading) -> pl.LazyFrame:
    frames = [_read_one(source, format, reading) for source in sources]
    keys, schema = partitions.keys_of(sources), frames[0].collect_schema()
    if format not in _UNTYPED:
        keys = _typed(keys, reading)
    if reading.file_column is not None:
        numbers = (pl.lit(n, pl.UInt32).alias(reading.file_column) for n in range(len(frames)))
        frames = list(map(pl.LazyFrame.with_columns, frames, numbers))
    elif (
        format == "parquet"
        and all(frame.collect_schema() == schema for frame in frames)
        and (whole := partitions.one_scan(sources, schema, keys)) is not None
    ):
        return whole
    if format == "spmf":
        frames = _numbered_through(frames)
    parts = [
        (source, _named(partitions.with_keys(_named(frame, schema), keys, row), reading.columns))
        for row, (source, frame) in enumerate(zip(sources, frames, strict=True))
    ]
    if format in _UNTYPED:
        return _typed(partitions.text_union(parts, reading.columns), reading).lazy()
    labels = [*reading.ids, *reading.labels]
    return partitions.union(parts, reading.columns, labels, is_loose=format == "ndjson")


def _read_one(source: InputFile, format: Format, reading: Reading) -> pl.LazyFrame:
    """Each reader is imported when it is needed, since some bring large libraries."""
    match format:
        case "xes":
            with source.open() as stream:
                return _with_short_names(read_xes(stream, source), reading).lazy()
        case "spmf":
            from polars_seqmine.io.spmf import read_spmf

            return read_spmf(source.text(reading.encoding), source).lazy()
        case "csv":
            from polars_seqmine.io.delimited import read_delimited

            return read_delimited(source.text(reading.encoding), source, reading.columns).lazy()
        case "ndjson":
            from polars_seqmine.io.ndjson import read_json

            return read_json(source.text(reading.encoding), source, reading.columns).lazy()
        case "delta":
            from polars_seqmine.io.delta import scan_delta

            return scan_delta(source)[0]
        case "duckdb":
            from polars_seqmine.io.duck import scan_table

            return scan_table(source, reading.table)
    try:
        if format == "parquet":
            frame = pl.scan_parquet(source.scannable(), glob=False)
        elif source.read(6) == b"ARROW1":
            frame = pl.scan_ipc(source.scannable(), glob=False)
        else:
            frame = pl.read_ipc_stream(source.read()).lazy()
        frame.collect_schema()
    except (pl.exceptions.PolarsError, OSError) as error:
        title = "a Parquet" if format == "parquet" else "an Arrow IPC"
        reason = without_secrets(str(error).partition("\n")[0])[:200]
        raise InputValueError(
            f"{source} is not {title} file, or not a whole one: {reason}"
        ) from None
    return frame


def _with_short_names(events: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """`id`, `time` and `item` in place of XES's names, unless the caller uses those."""
    short = {long: name for long, name in STANDARD_NAMES.items() if long not in reading.columns}
    displaced = {name: unused(name, events.columns) for name in short.values() if name in events}
    return events.rename(short | displaced)


def _named(frame: pl.LazyFrame, wanted: Iterable[str]) -> pl.LazyFrame:
    """With each wanted name for the one column that is loosely it, or for a struct's field."""
    schema, wanted = frame.collect_schema(), list(wanted)
    renames, fields = dict[str, str](), dict[str, pl.Expr]()
    for name in (own for own in wanted if own not in schema):
        alike = [column for column in schema if loosely(column) == loosely(name)]
        if len(alike) == 1 and alike[0] not in wanted:
            renames.setdefault(alike[0], name)
        elif (field := _field(schema, name, None)) is not None:
            fields[name] = field
    return frame.with_columns(**fields).rename(renames) if fields or renames else frame


def _field(schema: pl.Schema, path: str, parent: pl.Expr | None) -> pl.Expr | None:
    """What a name such as `user.id` reaches."""
    exact_first = sorted(enumerate(schema.items()), key=lambda own: not path.startswith(own[1][0]))
    for place, (name, dtype) in exact_first:
        column = pl.nth(place) if parent is None else parent.struct[place]
        if parent is not None and loosely(name) == loosely(path):
            return column
        if isinstance(dtype, pl.Struct) and path.casefold().startswith(f"{name.casefold()}."):
            inner = _field(pl.Schema(dtype.to_schema()), path[len(name) + 1 :], column)
            if inner is not None:
                return inner
    return None


def _typed(text: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    labels = [*reading.ids, *reading.labels]
    kept = reading.time_columns + labels * reading.labels_stay_text
    return text.with_columns(
        _with_own_type(column, column.name in labels)
        for column in text
        if column.name not in kept and column.dtype == pl.String
    )


def _with_own_type(text: pl.Series, is_label: bool) -> pl.Series:
    """Values that differ stay different, so `007` beside `7` leaves the column text."""
    whole = text.cast(pl.Int64, strict=False)
    if text.null_count() == len(text):
        return text
    if whole.cast(pl.String).equals(text):
        return whole
    if is_label:
        return text
    if text.str.contains("(?i)^(true|false)$").all():
        return text.str.to_lowercase() == "true"
    if text.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]{2}$").all():
        dates = text.str.to_date("%Y-%m-%d", strict=False)
        return dates if dates.null_count() == text.null_count() else text
    if not text.str.contains(_DECIMAL).all():
        return text
    numbers = text.cast(pl.Float64)
    return numbers if numbers.n_unique() == text.n_unique() else text


def _numbered_through(frames: Sequence[pl.LazyFrame]) -> list[pl.LazyFrame]:
    """For ids that are places in a file."""
    numbered, first = [], 0
    for frame in frames:
        numbered.append(frame.with_columns(pl.col("id") + first))
        first += frame.select((pl.col("id").max() + 1).fill_null(0)).collect().item()
    return numbered


def _warn_of_blank_ids(frame: pl.LazyFrame, ids: Sequence[str]) -> None:
    schema = frame.collect_schema()
    if len(ids) == 1 and is_text(schema.get(ids[0], pl.Null())):
        # Parquet's statistics answer a plain comparison without reading the column.
        column = pl.nth(schema.names().index(ids[0])).cast(pl.String)
        is_blank = (column < "!") & (column.str.strip_chars() == "")
        if (rows := frame.filter(is_blank).select(pl.len()).collect().item()) > 1:
            message = Message(
                "{:,} rows have a blank {!r}, and so count as one id. If their id is unknown, "
                "leave them out with {where=}.",
                rows,
                ids[0],
                where=f"trim(\"{ids[0]}\") <> ''",
            )
            warn(message)
