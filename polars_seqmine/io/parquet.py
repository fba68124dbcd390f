"""Finds and scans the Parquet files that a command names."""

import glob
from collections.abc import Iterable, Sequence
from pathlib import Path

import polars as pl

from polars_seqmine.errors import InputValueError

_SUFFIXES = (".parquet", ".parq", ".pq")


def find_files(sources: Iterable[str]) -> list[Path]:
    """The files behind names, globs and folders: each once, in the order given, then by name."""
    files: dict[Path, Path] = {}
    for source in sources:
        named = [source] if Path(source).exists() else sorted(glob.glob(source, recursive=True))
        found = [file for name in named for file in _files_at(Path(name))]
        if not found:
            problem = "holds no Parquet files" if named else "matches no file or folder"
            raise InputValueError(f"{source!r} {problem}.")
        for file in found:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def scan(files: Sequence[Path]) -> pl.LazyFrame:
    """The files as one table, with the columns of the first. Integers may differ in width."""
    schemas = {file: _schema(file) for file in files}
    if len({tuple(schema.items()) for schema in schemas.values()}) == 1:
        return pl.scan_parquet([file.absolute() for file in files], glob=False)
    # Writers often leave the columns of a file with no rows untyped.
    filled = [file for file in files if len(_scan_one(file).head(1).collect())] or [files[0]]
    parts = []
    for file in filled:
        columns = [
            _column(name, dtype, filled[0], file, schemas[file])
            for name, dtype in schemas[filled[0]].items()
        ]
        parts.append(_scan_one(file).select(columns))
    return pl.concat(parts, how="vertical_relaxed")


def _scan_one(file: Path) -> pl.LazyFrame:
    return pl.scan_parquet(file.absolute(), glob=False)


def _schema(file: Path) -> pl.Schema:
    try:
        return _scan_one(file).collect_schema()
    except pl.exceptions.PolarsError as error:
        raise InputValueError(
            f"{str(file)!r} is not a Parquet file, or not a whole one. If it has another format, "
            "convert it with Polars or DuckDB first."
        ) from error


def _column(name: str, dtype: pl.DataType, first: Path, file: Path, schema: pl.Schema) -> pl.Expr:
    """The file's column. One that does not match the first file's fails, but only if it is read."""
    own = schema.get(name)
    if own is not None and (
        own in (dtype, pl.Null) or dtype == pl.Null or (own.is_integer() and dtype.is_integer())
    ):
        return pl.nth(schema.names().index(name))

    def refuse(_: pl.Series) -> pl.Series:
        raise InputValueError(
            f"Column {name!r} is {dtype} in {str(first)!r}, "
            f"but {own or 'missing'} in {str(file)!r}."
        )

    return pl.nth(0).map_batches(refuse, dtype).alias(name)


def _files_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(
        file
        for file in path.rglob("*")
        if file.suffix.lower() in _SUFFIXES
        and file.is_file()
        # Writers keep their bookkeeping and unfinished files under such names.
        and not any(part.startswith((".", "_")) for part in file.relative_to(path).parts)
    )
