"""Finds the files behind names, folders and globs, here or in a bucket.

Every data file in a folder is read, or named in a warning. The files of a table format are not all
part of its table, so such a folder is never read as loose files.
"""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from polars_seqmine.errors import InputValueError, Message, warn
from polars_seqmine.io import urls
from polars_seqmine.io.sources import STANDARD_INPUT, Format, InputFile

# What writers and people keep beside their data.
_BOOKKEEPING = re.compile(
    r"_(SUCCESS|temporary|(common_)?metadata|started_|committed_)|\.(git|ipynb_checkpoints)$|\._"
    r"|README|LICENSE|Thumbs\.db$|desktop\.ini$|.*\.(crc|md|lock|state|tmp|html|py|sql|sh)$"
)
_SMALLEST_FILE = 13  # bytes: a hidden file with fewer is one that a writer has only just opened
_NAMED_IN_A_WARNING = 5
_READERS = {
    "Delta": "Give its folder alone, {root!r}, or in Python pass pl.scan_delta({root!r})",
    "Iceberg": "In Python, pass pl.scan_iceberg(…), with the table or its newest metadata file",
    "Hudi": "In Python, pass pl.from_arrow(…) of what a Hudi reader gives",
}


class _Found(NamedTuple):
    source: InputFile
    is_hidden: bool
    is_in_a_folder: bool  # and not matched itself, by its name or a glob


def find_files(names: Iterable[str], format: Format | None = None) -> list[InputFile]:
    """Each once, in the order given, and those of one name by their own names."""
    sources: dict[str, InputFile] = {}
    table_format = cache(_table_format)
    for name in names:
        if not _is_glob(name) and table_format(name.rstrip("/")) == "Delta":
            found = [InputFile(name.rstrip("/"), is_delta=True)]
        elif (file := _as_file(name)) is not None:
            found = [file]
        else:
            files = list(_in_bucket(name) if urls.is_url(name) else _on_disk(name))
            for root in _folders_above(own.source for own in files):
                if kind := table_format(root):
                    raise InputValueError(_not_loose(repr(name), root, kind))
            found = _chosen(files, name, format)
        for source in found:
            sources.setdefault(source.identity, source)
    for root in _folders_above(own for own in sources.values() if not own.is_delta):
        if kind := table_format(root):
            warn(_not_loose("A file that was named", root, kind))
            break
    return list(sources.values())


def _not_loose(what: str, root: str, kind: str) -> str:
    return (
        f"{what} holds or lies in the {kind} table {root!r}. Its files may have rows that were "
        f"deleted or rewritten, so they are not the table. {_READERS[kind].format(root=root)}."
    )


def _is_glob(name: str) -> bool:
    return glob.has_magic(name) and not urls.is_web(name) and not os.path.exists(name)


def _as_file(name: str) -> InputFile | None:
    if not urls.is_url(name):
        exists = name == STANDARD_INPUT or (os.path.exists(name) and not os.path.isdir(name))
        return InputFile(name) if exists else None
    stamp = None if _is_glob(name) or name.endswith("/") else urls.stamp_of(name)
    return stamp and InputFile(name, listed=stamp)


def _table_format(folder: str) -> str | None:
    def names_in(inner: str) -> list[str]:
        if urls.is_url(folder):
            return [] if urls.is_web(folder) else urls.first_names(f"{folder}/{inner}")
        path = Path(folder, inner)
        return [".", *os.listdir(path)] if os.access(path, os.R_OK) and path.is_dir() else []

    if names_in("_delta_log"):
        return "Delta"
    if any(".metadata.json" in name for name in names_in("metadata")):
        return "Iceberg"
    return "Hudi" if names_in(".hoodie") else None


def _folders_above(sources: Iterable[InputFile]) -> list[str]:
    """The outermost first. A partition such as `day=1` is no table's root."""
    folders = set[str]()
    for source in sources:
        if source.is_url:
            scheme, _, path = source.name.partition("://")
            folders.update(f"{scheme}://{own}" for own in PurePosixPath(path).parents[:-1])
        elif not source.is_pipe:
            folders.update(map(str, Path(source.identity).parents))
    return sorted(
        own for own in folders if not (urls.is_url(own) and "=" in own.rpartition("/")[2])
    )


def _hidden_parts(path: str) -> int:
    return sum(part[0] in "._" and "=" not in part and part != ".." for part in Path(path).parts)


def _on_disk(name: str) -> Iterator[_Found]:
    matched = [name] if os.path.isdir(name) else glob.glob(name, recursive=True)
    for path in sorted(matched):
        is_folder = os.path.isdir(path)
        for file in sorted(_walk(Path(path), set())) if is_folder else [Path(path)]:
            yield _Found(
                InputFile(str(file)), _hidden_parts(str(file)) > _hidden_parts(name), is_folder
            )


def _walk(folder: Path, above: set[Path]) -> Iterator[Path]:
    """Links are followed, unless they lead back."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        if path.is_dir():
            yield from () if path.name == ".git" else _walk(path, above | {real})
        elif path.is_file():
            yield path
        elif not path.exists() and not _BOOKKEEPING.match(path.name):
            warn(f"{str(path)!r} was left out: it is a link to nothing.")


def _in_bucket(name: str) -> Iterator[_Found]:
    if urls.is_web(name):
        return
    wanted = name.rstrip("/").split("/")
    fixed = next((n for n, part in enumerate(wanted) if glob.has_magic(part)), len(wanted))
    for url, stamp in sorted(urls.objects_under("/".join(wanted[:fixed])).items()):
        parts, is_hidden = url.split("/"), _hidden_parts(url) > _hidden_parts(name)
        is_file = stamp.size or InputFile(url).named_format()  # else it only stands for a folder
        if is_file and ((is_matched := _fits(parts, wanted)) or _fits(parts, [*wanted, "**"])):
            yield _Found(InputFile(url, listed=stamp), is_hidden, not is_matched)


def _fits(parts: list[str], wanted: list[str]) -> bool:
    if not parts or not wanted:
        return not parts and not wanted
    if wanted[0] == "**":
        return any(_fits(parts[n:], wanted[1:]) for n in range(len(parts) + 1))
    return fnmatchcase(parts[0], wanted[0]) and _fits(parts[1:], wanted[1:])


def _chosen(files: list[_Found], name: str, format: Format | None) -> list[InputFile]:
    """From folders, the files of one format, which is Parquet if there are any."""

    def is_bookkeeping(file: _Found) -> bool:
        parts = set(Path(file.source.name).parts) - set(Path(name).parts)
        marks = [part for part in parts if "=" not in part and _BOOKKEEPING.match(part)]
        return bool(marks) and (file.is_hidden or file.source.named_format() is None)

    formats = {
        file.source: file.source.named_format() or file.source.signature()
        for file in files
        if (file.is_in_a_folder or file.is_hidden) and not is_bookkeeping(file)
    }
    kinds = {formats.get(own.source) for own in files if not own.is_hidden} - {None, "duckdb"}
    if format is None and "parquet" not in kinds and len(kinds) > 1:
        several = ", ".join(sorted(map(str, kinds)))
        raise InputValueError(
            Message(
                "{!r} holds files of several formats: {}. Choose one with {format=}.", name, several
            )
        )
    wanted = format or ("parquet" if "parquet" in kinds else next(iter(kinds), "parquet"))
    chosen, left_out = [], []
    for source, is_hidden, is_in_a_folder in files:
        if not is_hidden and (not is_in_a_folder or formats.get(source) == wanted):
            chosen.append(source)
        elif source in formats and is_hidden:
            left_out += [source] * bool(formats[source] and source.stamp().size >= _SMALLEST_FILE)
        elif source in formats and not (format and formats[source]):
            left_out += [source] * (source.stamp().size > 0)
    if not chosen:
        problem = "holds no files of a known format. Name them, as with a glob"
        shown = urls.without_secrets(name)
        raise InputValueError(f"{shown!r} {problem if files else 'matches no file or folder'}.")
    if left_out := [own for own in dict.fromkeys(left_out) if own not in set(chosen)]:
        more = len(left_out) - _NAMED_IN_A_WARNING
        warn(
            f"Of {name!r}, these were left out, as they are hidden or not of the format that was "
            f"read: {', '.join(map(str, left_out[:_NAMED_IN_A_WARNING]))}"
            f"{f' and {more:,} more' * (more > 0)}. To read a file, name it."
        )
    return chosen


find_sources = find_files
