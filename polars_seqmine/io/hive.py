"""The columns that folders such as `day=2025-01-31` stand for."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import polars as pl

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_keys(files: Sequence[Path]) -> pl.DataFrame:
    """A row of text for each file, with the keys that all of them have."""
    folders = [[part for part in file.absolute().parent.parts if "=" in part[1:]] for file in files]
    keys = [dict(unquote(part).split("=", 1) for part in parts) for parts in folders]
    shared = [name for name in keys[0] if all(name in own for own in keys)]
    return pl.DataFrame(
        [pl.Series(name, [own[name] for own in keys]).replace([_NULL, ""], None) for name in shared]
    )


def with_keys(frame: pl.LazyFrame, keys: pl.DataFrame, row: int) -> pl.LazyFrame:
    """A column in the file itself wins over a key."""
    new = [key for key in keys if key.name not in frame.collect_schema()]
    return frame.with_columns(pl.lit(key[row], key.dtype).alias(key.name) for key in new)


def one_scan(files: Sequence[Path], schema: pl.Schema, keys: pl.DataFrame) -> pl.LazyFrame | None:
    """Like Parquet files as one scan, which opens only the partitions that a filter needs.

    None where Polars would read the folders' names in another way than we do.
    """
    paths, new = [file.absolute() for file in files], set(keys.columns) - set(schema)
    if not new:
        return pl.scan_parquet(paths, glob=False)
    if any(str(path.parent).count("=") != len(new) for path in paths):
        return None
    return pl.scan_parquet(paths, glob=False, hive_partitioning=True, hive_schema=keys.schema)
