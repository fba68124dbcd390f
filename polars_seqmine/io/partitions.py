"""Joins the tables of several files, with the columns that folders such as `day=1` stand for."""

from collections.abc import Sequence
from pathlib import PurePath
from urllib.parse import unquote

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import is_text
from polars_seqmine.io import urls
from polars_seqmine.io.sources import InputFile

Part = tuple[InputFile, pl.LazyFrame]

_NULL = "__HIVE_DEFAULT_PARTITION__"
_UNITS = ["ms", "us", "ns"]


def keys_in(source: InputFile) -> dict[str, str]:
    """The names and values in the folders above a file."""
    folders = _folder_of(source).parts
    return dict(unquote(part).split("=", 1) for part in folders if "=" in part[1:])


def _folder_of(source: InputFile) -> PurePath:
    location = source.location
    return PurePath(location.partition("?")[0] if urls.is_web(location) else location).parent


def keys_of(sources: Sequence[InputFile]) -> pl.DataFrame:
    """A row of text for each file, with the keys that all of them have."""
    keys = [keys_in(source) for source in sources]
    shared = [name for name in keys[0] if all(name in own for own in keys)]
    return pl.DataFrame(
        [pl.Series(name, [own[name] for own in keys]).replace([_NULL, ""], None) for name in shared]
    )


def with_keys(frame: pl.LazyFrame, keys: pl.DataFrame, row: int) -> pl.LazyFrame:
    """A column in the file itself wins over a key."""
    new = [key for key in keys if key.name not in frame.collect_schema()]
    return frame.with_columns(pl.lit(key[row], key.dtype).alias(key.name) for key in new)


def one_scan(
    sources: Sequence[InputFile], schema: pl.Schema, keys: pl.DataFrame
) -> pl.LazyFrame | None:
    """Like Parquet files as one scan, which opens only the partitions that a filter needs.

    None where Polars would read them, or their folders' names, in another way than we do.
    """
    paths = [path for source in sources if isinstance(path := source.scannable(), str)]
    buckets = {tuple(own.name.split("/")[:3]) if own.is_url else None for own in sources}
    if len(paths) < len(sources) or len(buckets) > 1:
        return None
    if not (new := set(keys.columns) - set(schema)):
        return pl.scan_parquet(paths, glob=False)
    if any(str(_folder_of(source)).count("=") != len(new) for source in sources):
        return None
    return pl.scan_parquet(paths, glob=False, hive_partitioning=True, hive_schema=keys.schema)


def text_union(parts: Sequence[Part], needed: Sequence[str]) -> pl.DataFrame:
    """Of tables of text, all columns. Those that are `needed` must be in all or none."""
    for column in needed:
        having = {column in frame.collect_schema(): source for source, frame in parts}
        if len(having) > 1:
            raise InputValueError(
                f"{having[True]} has a column {column!r}, but {having[False]} has not."
            )
    return pl.concat([frame for _, frame in parts], how="diagonal").collect()


def union(
    parts: Sequence[Part], needed: Sequence[str], labels: Sequence[str], is_loose: bool
) -> pl.LazyFrame:
    """One table, with the columns of the first.

    A column whose types do not go together fails, but only if it is read. If the format
    `is_loose` and the column is not `needed`, it becomes JSON text instead.
    """
    if len({tuple(frame.collect_schema().items()) for _, frame in parts}) == 1:
        return pl.concat([frame for _, frame in parts])
    # Writers often leave the columns of a file with no rows untyped.
    filled = [part for part in parts if len(part[1].head(1).collect())] or parts[:1]
    schemas = [frame.collect_schema() for _, frame in filled]
    selections: list[list[pl.Expr]] = [[] for _ in filled]
    for name in schemas[0]:
        dtypes = [own.get(name, None if name in needed else pl.Null()) for own in schemas]
        shared, misfit = _shared_dtype(dtypes, name in labels)
        for selection, schema in zip(selections, schemas, strict=True):
            column = pl.nth(schema.names().index(name)) if name in schema else pl.lit(None)
            if misfit is None:
                column = column.cast(shared)
            elif is_loose and name not in needed:
                text = pl.struct(column.alias("v")).struct.json_encode().str.slice(5).str.head(-1)
                column = pl.when(column.is_not_null()).then(text)
            else:
                first = next(
                    own for (own, _), dtype in zip(filled, dtypes, strict=True) if dtype != pl.Null
                )
                column = _refusal(
                    f"Column {name!r} is {shared} in {first}, but {dtypes[misfit] or 'missing'} in "
                    f"{filled[misfit][0]}.",
                    shared,
                )
            selection.append(column.alias(name))
    return pl.concat(frame.select(own) for (_, frame), own in zip(filled, selections, strict=True))


def _shared_dtype(
    dtypes: Sequence[pl.DataType | None], is_label: bool
) -> tuple[pl.DataType, int | None]:
    """A type that holds all of these without loss; or the one so far, and the first misfit."""
    shared: pl.DataType = pl.Null()
    for place, own in enumerate(dtypes):
        if own is None or (wider := _wider(shared, own, is_label)) is None:
            return shared, place
        shared = wider
    return shared, None


def _wider(one: pl.DataType, other: pl.DataType, is_label: bool) -> pl.DataType | None:
    if pl.Null in (one, other) or one == other:
        return other if one == pl.Null else one
    if all(own.is_integer() or (own.is_float() and not is_label) for own in (one, other)):
        both = [pl.Schema({"": own}).to_frame() for own in (one, other)]
        return pl.concat(both, how="vertical_relaxed").dtypes[0]
    if isinstance(one, pl.Duration) and isinstance(other, pl.Duration):
        return pl.Duration(max(one.time_unit, other.time_unit, key=_UNITS.index))
    if isinstance(one, pl.Datetime) and isinstance(other, pl.Datetime):
        unit, zones = (
            max(one.time_unit, other.time_unit, key=_UNITS.index),
            {one.time_zone, other.time_zone},
        )
        if len(zones) == 1 or None not in zones:
            return pl.Datetime(unit, one.time_zone if len(zones) == 1 else "UTC")
    return pl.String() if is_text(one) and is_text(other) else None


def _refusal(message: str, dtype: pl.DataType) -> pl.Expr:
    def refuse(_: pl.Series) -> pl.Series:
        raise InputValueError(message)

    return pl.nth(0).map_batches(refuse, dtype)
