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
    """The files as one table, with the columns of the first."""
    for file in files:
        try:
            pl.scan_parquet(file.absolute(), glob=False).collect_schema()
        except pl.exceptions.PolarsError as error:
            raise InputValueError(
                f"{str(file)!r} is not a Parquet file, or not a whole one. If it has another "
                "format, convert it with Polars or DuckDB first."
            ) from error
    return pl.scan_parquet([file.absolute() for file in files], glob=False, extra_columns="ignore")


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
