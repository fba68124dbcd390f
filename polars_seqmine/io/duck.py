"""DuckDB's values in Polars' types, and the tables of a DuckDB file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.columns import nearest
from polars_seqmine.events.decode import nest, offsets_of
from polars_seqmine.io.sources import InputFile
from polars_seqmine.runtime.lazy import streamed

_DAY = 86_400 * 10**6  # microseconds
_INTERVAL = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])
_BATCH_ROWS = 2**18
# For the types whose different values would be equal in Arrow.
_CONVERSIONS = {
    "TIME WITH TIME ZONE": "to_microseconds(epoch_us({0}::TIME) - timezone({0}) * 1000000)",
    "UHUGEINT": "{0}::VARCHAR",
}


def to_series(array: Any) -> pl.Series:
    """An Arrow array from DuckDB as a Series.

    An INTERVAL becomes a Duration, with 30 days to a month as in DuckDB's own comparisons. An ENUM
    becomes an Enum, and a HUGEINT an Int128.
    """
    return _converted(array).alias("")


def elements_of(lists: Any) -> Any:
    """The lists' elements, end to end. `flatten` fails for no elements of an extension type."""
    is_empty = not pa.compute.sum(pa.compute.list_value_length(lists)).as_py()
    return lists.values[:0] if is_empty else lists.flatten()


def _converted(array: Any) -> pl.Series:
    """Convert an Arrow array by its type, and the parts of a nested type one by one."""
    kind = array.type
    if pa.types.is_interval(kind):
        parts = np.frombuffer(array.buffers()[1] or b"", _INTERVAL, len(array) + array.offset)
        parts = parts[array.offset :]
        days = parts["days"] + 30 * parts["months"].astype(np.int64)
        ticks = pl.Series(days * _DAY + parts["nanoseconds"] // 1_000).cast(pl.Duration("us"))
        return _where_valid(array, ticks)
    if pa.types.is_dictionary(kind):
        labels = pl.Series(array.dictionary, dtype=pl.String)
        return labels.cast(pl.Enum(labels)).gather(pl.Series(array.indices))
    if pa.types.is_decimal(kind) and (kind.precision, kind.scale) == (38, 0):
        return pl.Series(array).to_physical()
    if pa.types.is_struct(kind):
        fields = zip(kind.names, array.flatten(), strict=True)
        table = pl.DataFrame({name: to_series(field) for name, field in fields})
        return _where_valid(array, table.to_struct())
    if pa.types.is_map(kind):
        return to_series(array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if pa.types.is_nested(kind) and not pa.types.is_union(kind):  # a list of any layout
        offsets = offsets_of(pa.compute.list_value_length(array).fill_null(0))
        return _where_valid(array, nest(to_series(elements_of(array)), offsets))
    return _unwrapped(array) if isinstance(kind, pa.BaseExtensionType) else pl.Series(array)


def _unwrapped(array: Any) -> pl.Series:
    """Convert the extension types that DuckDB sends under `SET arrow_lossless_conversion`."""
    name = getattr(array.type, "type_name", array.type.extension_name)
    storage = array.storage
    if name == "arrow.bool8":
        return pl.Series(storage.cast(pa.bool_()))
    if name in ("hugeint", "uhugeint"):
        return to_series(storage.view(pa.decimal128(38)))
    if name == "arrow.uuid":
        digits = pl.Series(storage).bin.encode("hex")
        return digits.str.replace("(.{8})(.{4})(.{4})(.{4})", "${1}-${2}-${3}-${4}-")
    return to_series(storage)


def _where_valid(array: Any, values: pl.Series) -> pl.Series:
    """The values, with null wherever the Arrow array has a null."""
    if not array.null_count:
        return values
    return pl.select(pl.when(pl.Series(array.is_valid())).then(values)).to_series()


def quoted(name: str) -> str:
    """A name as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


def scan_table(file: InputFile, table: str | None) -> pl.LazyFrame:
    """A table or view of a DuckDB file. The file is opened read-only, and only while it is read."""
    if file.is_url or file.data is not None:
        raise InputValueError(f"{file} is a DuckDB file, which must be on disk. Save it first.")
    location = file.location

    def batches(query: str) -> Iterator[Any]:
        """The query's rows as Arrow tables. There is at least one."""
        import duckdb

        try:
            with duckdb.connect(location, read_only=True) as connection:
                reader = connection.sql(query).to_arrow_reader(_BATCH_ROWS)
                tables = (pa.Table.from_batches([batch]) for batch in reader)
                yield next(tables, reader.schema.empty_table())
                yield from tables
        except duckdb.Error as error:
            raise InputValueError(f"{file} cannot be read. {error}") from None

    def rows(query: str) -> list[dict[str, str]]:
        return [row for batch in batches(query) for row in batch.to_pylist()]

    listing = rows("SELECT table_schema, table_name FROM information_schema.tables ORDER BY ALL")
    quoted_names = {
        ".".join(row.values()).removeprefix("main."): ".".join(map(quoted, row.values()))
        for row in listing
    }
    name = quoted_names[_chosen(list(quoted_names), table, file)]
    expressions = {
        row["column_name"]: _CONVERSIONS.get(row["column_type"], "{0}").format(
            quoted(row["column_name"])
        )
        for row in rows(f"DESCRIBE {name}")
        if "UNION(" not in row["column_type"] and "VARIANT" not in row["column_type"]
    }

    def frames(columns: list[str], limit: str = "") -> Iterator[pl.DataFrame]:
        selected = ", ".join(expressions[column] for column in columns)
        for batch in batches(f"SELECT {selected} FROM {name} {limit}"):
            values = (to_series(column.combine_chunks()) for column in batch.columns)
            yield pl.DataFrame(dict(zip(columns, values, strict=True)))

    (first_row,) = frames(list(expressions), "LIMIT 1")
    return streamed(frames, first_row.schema)


def _chosen(tables: list[str], table: str | None, file: InputFile) -> str:
    """The table that the caller named, in any letter case, or else the file's only table."""
    if table is None and len(tables) == 1:
        return tables[0]
    folded = (table or "").removeprefix("main.").casefold()
    if matching := [name for name in tables if name.casefold() == folded]:
        return matching[0]
    if not tables:
        raise InputValueError(f"{file} has no tables.")
    raise InputValueError(
        Message(
            "{} has the tables {}{}. Choose one, as with {table=}.",
            file,
            ", ".join(map(repr, tables[:50])),
            "" if table is None else f", and not {table!r}",
            table=nearest(folded, tables) or tables[0],
        )
    )
