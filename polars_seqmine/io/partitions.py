"""Joins the tables of several files, with the columns that folders such as `day=1` stand for."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePath
from urllib.parse import unquote

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import is_text
from polars_seqmine.io import urls
from polars_seqmine.io.columnar import ParquetFile, scan_together
from polars_seqmine.io.sources import InputFile

_NULL = "__HIVE_DEFAULT_PARTITION__"
_TIME_UNITS = ["ms", "us", "ns"]


def keys_in(file: InputFile) -> dict[str, str]:
    """The names and values of the partition folders above a file.

    Polars and Arrow parse these only inside their own scans, where `shop=007` becomes `shop=7`.
    """
    return dict(unquote(name).split("=", 1) for name in _folders(file) if "=" in name[1:])


def _folders(file: InputFile) -> tuple[str, ...]:
    path = file.name.partition("?")[0] if urls.is_web(file.name) else file.location
    return PurePath(path).parent.parts


def keys_of(files: Sequence[InputFile]) -> pl.DataFrame:
    """A row of text for each file, with the partition keys that all of the files have."""
    keys = [keys_in(file) for file in files]
    shared = [name for name in keys[0] if all(name in file_keys for file_keys in keys)]
    columns = {name: [file_keys[name] for file_keys in keys] for name in shared}
    return pl.DataFrame(columns).with_columns(pl.all().replace([_NULL, ""], None))


def with_keys(frame: pl.LazyFrame, keys: pl.DataFrame, row: int) -> pl.LazyFrame:
    """The frame with one row of `keys` as columns. A column of the file wins over a key."""
    schema = frame.collect_schema()
    return frame.with_columns(
        pl.lit(key[row], key.dtype).alias(key.name) for key in keys if key.name not in schema
    )


def one_scan(files: Mapping[InputFile, ParquetFile], keys: pl.DataFrame) -> pl.LazyFrame | None:
    """The files as one scan, which is quicker, and opens only the partitions that a filter needs.

    None if the files differ, or if Polars would find other keys in their folders than `keys`.
    """
    schema = next(iter(files.values())).schema
    locations = [
        opened.location for opened in files.values() if opened.location and opened.schema == schema
    ]
    stores = {tuple(file.name.split("/")[:3]) if file.is_url else None for file in files}
    if len(locations) < len(files) or len(stores) > 1:
        return None
    new_keys = [name for name in keys.columns if name not in schema]
    if not new_keys:
        return scan_together(locations, schema, None)
    for file in files:
        if [name.rpartition("=")[0] for name in _folders(file) if "=" in name] != new_keys:
            return None
    return scan_together(locations, schema, keys.schema)


def union(
    frames: Mapping[InputFile, pl.LazyFrame],
    needed: Collection[str],
    labels: Collection[str],
    falls_back_on_text: bool,
) -> pl.LazyFrame:
    """One table with the columns of all files. The `needed` columns must be in all or in none.

    A column whose types do not go together becomes text if `falls_back_on_text`. Otherwise it
    fails, but only if it is read.
    """
    schemas = {file: frame.collect_schema() for file, frame in frames.items()}
    if len({tuple(schema.items()) for schema in schemas.values()}) == 1:
        return pl.concat(frames.values())
    # Writers often leave the columns of a file without rows untyped.
    filled = [file for file, frame in frames.items() if len(frame.head(1).collect())]
    selections: dict[InputFile, list[pl.Expr]] = {file: [] for file in filled or list(frames)[:1]}
    for name in dict.fromkeys(name for file in selections for name in schemas[file]):
        example_of = {schemas[file].get(name): file for file in reversed(selections)}
        dtypes = [dtype for dtype in reversed(example_of) if dtype not in (None, pl.Null)]
        if name in needed and None in example_of:
            having = next(file for dtype, file in example_of.items() if dtype is not None)
            raise InputValueError(
                f"{having} has a column {name!r}, but {example_of[None]} has not."
            )
        common = _common_dtype([dtype for dtype in dtypes if dtype], name in labels)
        for file, selection in selections.items():
            dtype = schemas[file].get(name)
            column = pl.lit(None) if dtype is None else pl.nth(schemas[file].names().index(name))
            if common is not None:
                column = column.cast(common)
            elif falls_back_on_text:
                column = _as_text(column, dtype)
            else:
                kinds = ", but ".join(f"{kind} in {example_of[kind]}" for kind in dtypes)
                column = _failing(f"Column {name!r} is {kinds}.", dtypes[0])
            selection.append(column.alias(name))
    return pl.concat(frames[file].select(selection) for file, selection in selections.items())


def _common_dtype(dtypes: Sequence[pl.DataType], is_label: bool) -> pl.DataType | None:
    """A type that holds the values of all these types and merges none of them, if there is one.

    Polars widens numbers. For times it would choose the coarser unit, and so merge some.
    """
    if len(dtypes) < 2:
        return dtypes[0] if dtypes else pl.Null()
    if all(dtype.is_integer() or (dtype.is_float() and not is_label) for dtype in dtypes):
        empty = [pl.Schema({"": dtype}).to_frame() for dtype in dtypes]
        return pl.concat(empty, how="vertical_relaxed").dtypes[0]
    if all(map(is_text, dtypes)):
        return pl.String()
    kinds = {(dtype.base_type(), getattr(dtype, "time_zone", None) is None) for dtype in dtypes}
    times = [dtype for dtype in dtypes if isinstance(dtype, pl.Datetime | pl.Duration)]
    if len(kinds) > 1 or not times:
        return None
    finest = max(times, key=lambda dtype: _TIME_UNITS.index(dtype.time_unit))
    zones = {getattr(dtype, "time_zone", None) for dtype in times}
    return finest if len(zones) == 1 else pl.Datetime(finest.time_unit, "UTC")


def _as_text(column: pl.Expr, dtype: pl.DataType | None) -> pl.Expr:
    """The column as text. Lists and structs become JSON."""
    if dtype is None or not dtype.is_nested():
        return column.cast(pl.String)
    # Only a struct can be encoded as JSON, so the column is wrapped in one.
    wrapped = pl.struct(value=column).struct.json_encode()
    return pl.when(column.is_not_null()).then(wrapped.str.extract(r'^\{"value":(.*)\}$'))


def _failing(message: str, dtype: pl.DataType | None) -> pl.Expr:
    """A column that raises an error when it is read."""

    def fail(_: pl.Series) -> pl.Series:
        raise InputValueError(message)

    return pl.nth(0).map_batches(fail, dtype)
