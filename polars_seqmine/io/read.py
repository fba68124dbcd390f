"""Reads files of any format as one table."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import loosely, unused
from polars_seqmine.io import columnar, date_and_time, filters, partitions, times, values
from polars_seqmine.io.folders import without_empty
from polars_seqmine.io.names import with_names, with_struct_fields
from polars_seqmine.io.sources import Format, InputFile
from polars_seqmine.io.xes import SHORT_NAMES, read_xes

_UNTYPED = ("csv", "excel", "xes")  # every column comes as text
_TEXT = (*_UNTYPED, "ndjson", "spmf")  # read whole, and at once


@dataclass(frozen=True)
class Reading:
    """What a caller says of the files that are to be read."""

    ids: tuple[str, ...] = ()
    item: str | None = None
    groups: tuple[str, ...] = ()
    times: tuple[tuple[str, ...], ...] = ()  # for each time, the columns that it is made of
    orders: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    format: Format | None = None
    encoding: str | None = None
    header: bool = True
    time_format: str | None = None
    lifecycle: Sequence[str] | None = None
    where: str | pl.Expr | None = None
    table: str | None = None
    labels_stay_text: bool = False  # so that their type does not depend on which files are read
    as_written: bool = False  # values are not tidied, for a saved state that counted them so
    file_column: str | None = None  # the name of a further column that numbers each row's file

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns of items and of groups."""
        return self.groups if self.item is None else (self.item, *self.groups)

    @property
    def time_columns(self) -> list[str]:
        return [name for columns in self.times for name in columns]

    @property
    def columns(self) -> list[str]:
        """All the columns that the caller names."""
        return [*self.ids, *self.labels, *self.time_columns, *self.orders, *self.others]


def scan(files: Sequence[InputFile], reading: Reading) -> pl.LazyFrame:
    """The files as one table. Text formats are read at once, and the others when needed."""
    formats = {file: file.format() for file in (file.fetched() for file in files)}
    filled = without_empty({file: format is None for file, format in formats.items()})
    example_of = {reading.format or formats[file]: file for file in filled}
    if len(example_of) > 1:
        kinds = " and ".join(f"{file} is {format}" for format, file in example_of.items())
        raise InputValueError(f"The files must have one format, but {kinds}.")
    (format,) = (format for format in example_of if format is not None)
    if reading.table is not None and format not in ("duckdb", "excel"):
        problem = Message(
            "{table} is for a DuckDB file or a workbook, and {} is neither.", filled[0]
        )
        raise InputValueError(problem)
    numbers = {file: number for number, file in enumerate(files)}
    rows = _table({file: numbers[file] for file in filled}, format, reading)
    return prepared(rows, format, reading)


def prepared(frame: pl.LazyFrame, format: Format, reading: Reading) -> pl.LazyFrame:
    """The rows that are wanted, with the caller's names for columns, and with times as times."""
    frame = _with_expressions(with_struct_fields(frame, reading.columns), reading)
    schema = frame.collect_schema()
    # A caller who names the column of lifecycles wants to see its other values too.
    names_lifecycle = any(
        filters.LIFECYCLE in str(name) for name in (*reading.columns, reading.where)
    )
    if reading.lifecycle or (format in _TEXT and not names_lifecycle):
        # A job cannot take an empty sequence back, and a growing file may yet complete it.
        may_grow = reading.file_column is not None and format != "xes"
        ids = () if may_grow else reading.ids
        frame = filters.by_lifecycle(frame, reading.lifecycle, format == "xes", ids, reading.item)
    for number, columns in enumerate(reading.times):
        if set(columns) <= set(schema):  # or the operation will name the column that is missing
            if number == 0 and len(columns) == 1:
                date_and_time.check_whole(
                    frame, columns[0], reading.ids, reading.columns, reading.time_format
                )
            frame = times.with_time(frame, columns, reading.time_format)
    frame = times.with_order(frame, reading.orders, are_text=format in _TEXT)
    if reading.where is not None:
        frame = filters.by_condition(frame, reading.where)
    if format not in _TEXT:
        return frame
    rows = frame.collect()
    as_numbers = filters.compared_with(filters.NUMBER, reading.where) if format in _UNTYPED else ()
    for name in (*reading.ids, *reading.labels):
        if reading.labels_stay_text and name in rows and loosely(name) in as_numbers:
            rows = rows.with_columns(rows[name].cast(pl.String))
        if name in rows and not reading.as_written:
            labels = (
                rows[name].explode(empty_as_null=True)
                if rows[name].dtype == pl.List
                else rows[name]
            )
            if labels.dtype == pl.String:
                values.check_label_spellings(labels)
    return _with_empty_baskets(rows, reading.item).lazy()


def _table(numbers: dict[InputFile, int], format: Format, reading: Reading) -> pl.LazyFrame:
    """The rows of the numbered files, with the keys of their folders."""
    files = list(numbers)
    keys = _typed(partitions.keys_of(files), reading)
    if format == "parquet":
        opened = {file: columnar.open_parquet(file) for file in files}
        if reading.file_column is None and (rows := partitions.one_scan(opened, keys)) is not None:
            return rows
        frames = [parquet.rows for parquet in opened.values()]
    else:
        header_names = _names_in_the_file(reading, keys.columns)
        frames = [_read_one(file, format, reading, header_names) for file in files]
    if format == "spmf":
        frames = _with_distinct_ids(frames)
    first_names = frames[0].collect_schema().names()
    by_file = {}
    for row, (file, frame) in enumerate(zip(files, frames, strict=True)):
        frame = partitions.with_keys(with_names(frame, first_names), keys, row)
        if reading.file_column is not None:
            frame = frame.with_columns(pl.lit(numbers[file], pl.UInt32).alias(reading.file_column))
        by_file[file] = with_struct_fields(frame, reading.columns)
    labels = (*reading.ids, *reading.labels)
    rows = partitions.union(by_file, reading.columns, labels, falls_back_on_text=format in _TEXT)
    if format not in _TEXT:
        return rows
    text = rows.collect()
    if not reading.as_written:
        text = pl.DataFrame(map(values.tidied, text))
    return (_typed(text, reading) if format in _UNTYPED else text).lazy()


def _names_in_the_file(reading: Reading, keys: Sequence[str]) -> list[str]:
    """The names that a header should have. Those in an SQL expression count too."""
    names = [name for name in reading.columns if loosely(name) not in map(loosely, keys)]
    for sql in list(filter(filters.is_sql, names)):
        names += filters.names_in(sql)
    return names


def _read_one(
    file: InputFile, format: Format, reading: Reading, header_names: Sequence[str]
) -> pl.LazyFrame:
    """Read one file. Each reader is imported when it is needed: some bring large libraries."""
    match format:
        case "xes":
            return _with_short_names(read_xes(file, reading.encoding), reading).lazy()
        case "spmf":
            from polars_seqmine.io.spmf import read_spmf

            return read_spmf(file.text(reading.encoding), file).lazy()
        case "csv" | "excel":
            from polars_seqmine.io.delimited import read_delimited

            if format == "csv":
                text = file.text(reading.encoding)
            else:
                from polars_seqmine.io.workbooks import sheet_as_csv

                text = sheet_as_csv(file, reading.table, header_names)
            table = read_delimited(text, file, header_names, reading.header)
            if not reading.as_written:
                table = table.with_columns(map(values.unguarded, table))
            return table.lazy()
        case "ndjson":
            from polars_seqmine.io.ndjson import read_json

            return read_json(file.text(reading.encoding), file, header_names).lazy()
        case "delta":
            from polars_seqmine.io.delta import scan_delta

            return scan_delta(file)[0]
        case "duckdb":
            from polars_seqmine.io.duck import scan_table

            return scan_table(file, reading.table)
    return columnar.scan_ipc(file)


def _with_short_names(events: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """`id`, `time` and `item` in place of XES's names, unless the caller uses XES's."""
    short = {long: name for long, name in SHORT_NAMES.items() if long not in reading.columns}
    displaced = {name: unused(name, events.columns) for name in short.values() if name in events}
    return events.rename(short | displaced)


def _with_distinct_ids(frames: Sequence[pl.LazyFrame]) -> list[pl.LazyFrame]:
    """Renumber SPMF's ids, which count one file's lines, to go on from file to file."""
    numbered = []
    first_id = 0
    for frame in frames:
        numbered.append(frame.with_columns(pl.col("id") + first_id))
        first_id += frame.select((pl.col("id").max() + 1).fill_null(0)).collect().item()
    return numbered


def _typed(text: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """The table with types for its columns of text. Times are parsed later.

    What `where` compares with text is no number, even if these files have only digits in it.
    """
    labels = set(map(loosely, (*reading.ids, *reading.labels)))
    kept = set(map(loosely, reading.time_columns))
    if reading.labels_stay_text:
        kept |= labels - filters.compared_with(filters.NUMBER, reading.where)
    no_numbers = filters.compared_with(filters.TEXT, reading.where)
    typed = (
        values.typed(column, loosely(column.name) in labels)
        for column in text
        if column.dtype == pl.String and loosely(column.name) not in kept
    )
    return text.with_columns(
        column
        for column in typed
        if not (column.dtype.is_numeric() and loosely(column.name) in no_numbers)
    )


def _with_expressions(frame: pl.LazyFrame, reading: Reading) -> pl.LazyFrame:
    """The frame with a column for each name that is SQL, such as `coalesce(user, device)`."""
    roles = {
        "id": reading.ids,
        "item": [reading.item] if reading.item else [],
        "by": reading.groups,
        "time": reading.time_columns,
        "order": reading.orders,
    }
    for argument, names in roles.items():
        for name in names:
            if name not in frame.collect_schema() and filters.is_sql(name):
                frame, _ = filters.with_sql(frame, argument, name, name)
                if reading.labels_stay_text and argument in ("id", "item"):
                    frame = frame.cast({name: pl.String})
    return frame


def _with_empty_baskets(rows: pl.DataFrame, item: str | None) -> pl.DataFrame:
    """If some id has no events, make the items baskets: an empty basket lets its id count."""
    if values.NO_EVENTS not in rows:
        return rows
    has_no_events = rows[values.NO_EVENTS].fill_null(False)
    rows = rows.drop(values.NO_EVENTS)
    if item is None or item not in rows or not has_no_events.any():
        return rows
    label = pl.nth(rows.columns.index(item))
    basket = pl.concat_list(pl.when(~has_no_events).then(label)).list.drop_nulls()
    return rows.with_columns(pl.when(has_no_events | label.is_not_null()).then(basket).alias(item))
