"""Finds the files behind names, folders and globs, on disk or in a bucket.

No data file in a folder is passed over in silence. The files of a Delta, Iceberg or Hudi table are
not all part of the table, so they are never read as loose files.
"""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path, PurePosixPath
from typing import NamedTuple, TypeAlias

from polars_seqmine.errors import InputValueError, Message, warn
from polars_seqmine.io import urls
from polars_seqmine.io.sources import STANDARD_INPUT, Format, InputFile

# What writers and people keep beside their data.
_BOOKKEEPING = re.compile(
    r"_(SUCCESS|temporary|(common_)?metadata|started_|committed_)|\.(git|ipynb_checkpoints)$|\._"
    r"|README|LICENSE|Thumbs\.db$|desktop\.ini$|.*\.(crc|md|lock|state|tmp|html|py|sql|sh)$"
)
_SMALLEST_FILE = 13  # bytes: a hidden file with fewer is one that a writer has only just opened
_NAMES_SHOWN = 5


class _TableFormat(NamedTuple):
    name: str
    folder: str  # in the table's root
    mark: str  # what the name of some file in that folder holds
    advice: str


_DELTA = _TableFormat(
    "Delta", "_delta_log", "", "Give its folder alone, or in Python pass pl.scan_delta(…)"
)
_TABLE_FORMATS = [
    _DELTA,
    _TableFormat("Iceberg", "metadata", ".metadata.json", "In Python, pass pl.scan_iceberg(…)"),
    _TableFormat("Hudi", ".hoodie", "", "In Python, pass what a Hudi reader gives"),
]


_Listing: TypeAlias = dict[InputFile, bool]  # whether each was named, and not only its folder


def find_files(names: Iterable[str], format: Format | None = None) -> list[InputFile]:
    """List the files without duplicates. The files of a folder or a glob are sorted."""
    files: dict[str, InputFile] = {}
    is_table = cache(_is_table)  # many names share their folders
    for name in names:
        if not _is_glob(name) and is_table(name.rstrip("/"), _DELTA):
            named_files = [InputFile(name.rstrip("/"), is_delta=True)]
        else:
            listing, folders = _in_store(name) if urls.is_url(name) else _on_disk(name)
            for folder, table_format in product(sorted(folders), _TABLE_FORMATS):
                if is_table(folder, table_format):
                    raise _not_loose(name, folder, table_format)
            named_files = _data_files(listing, name, format)
        for file in named_files:
            files.setdefault(file.identity, file)
    return without_empty({file: _has_no_bytes(file) for file in files.values()})


def _not_loose(name: str, root: str, table_format: _TableFormat) -> InputValueError:
    """The error for files that belong to a Delta, Iceberg or Hudi table."""
    return InputValueError(
        f"{name!r} holds or lies in the {table_format.name} table {root!r}. Its files may have "
        f"rows that were deleted or rewritten, so they are not the table. {table_format.advice}."
    )


def without_empty(is_empty: dict[InputFile, bool]) -> list[InputFile]:
    """The files that are not empty, with a warning of the others, or an error if none is left."""
    empty = [file for file in is_empty if is_empty[file]]
    if empty:
        message = f"{_some_names(empty)} {'is' if len(empty) == 1 else 'are'} empty."
        if len(empty) == len(is_empty):
            raise InputValueError(f"{message} Did an export fail?")
        warn(f"{message} The other files were read.")
    return [file for file in is_empty if not is_empty[file]]


def _has_no_bytes(file: InputFile) -> bool:
    return not (file.is_pipe or file.is_delta or file.stamp().size)


def _is_glob(name: str) -> bool:
    return glob.has_magic(name) and not urls.is_web(name) and not os.path.exists(name)


def _is_table(root: str, table_format: _TableFormat) -> bool:
    """Whether a folder, on disk or in a bucket, is the root of a table of this format."""
    folder = f"{root}/{table_format.folder}"
    if urls.is_web(root):
        return False
    # Who may read only one folder is denied a look at those above it, and must still be served.
    with suppress(urls.DeniedError, PermissionError):
        if urls.is_url(root):
            return any(table_format.mark in url for url, _ in urls.objects_under(folder))
        if os.path.isdir(folder):
            return any(table_format.mark in name for name in os.listdir(folder))
    return False


def _may_be_in_a_table(file: InputFile) -> bool:
    return file.named_format() in ("parquet", None) and not file.is_pipe


def _on_disk(name: str) -> tuple[_Listing, set[str]]:
    """The files behind a name, and the folders above them that may be those of a table."""
    is_literal = name == STANDARD_INPUT or os.path.exists(name)
    files: _Listing = {}
    for path in [name] if is_literal else sorted(glob.glob(name, recursive=True)):
        if path != STANDARD_INPUT and os.path.isdir(path):
            for inner in sorted(_walk(Path(path), set())):
                files.setdefault(InputFile(str(inner)), False)
        else:
            files[InputFile(str(Path(path)))] = True
    folders = {Path(file.identity).parent for file in files if _may_be_in_a_table(file)}
    return files, {str(above) for folder in folders for above in (folder, *folder.parents)}


def _walk(folder: Path, folders_above: set[Path]) -> Iterator[Path]:
    """The files at any depth. Links are followed, unless they lead back to a folder above."""
    if (target := folder.resolve()) in folders_above or folder.name == ".git":
        return
    for path in folder.iterdir():
        if path.is_dir():
            yield from _walk(path, folders_above | {target})
        elif path.is_file():
            yield path
        elif not path.exists() and not _BOOKKEEPING.match(path.name):
            raise InputValueError(f"{str(path)!r} is a link to nothing. Mend it, or remove it.")


def _in_store(name: str) -> tuple[_Listing, set[str]]:
    """The objects behind a URL, and the folders above them that no listing has looked into."""
    from wcmatch import glob as wildcards

    if urls.is_web(name):
        return {_object_at(name): True}, set()
    bucket, key = urls.split(name)
    denial = None
    if key and not _is_glob(name) and not name.endswith("/"):
        try:
            with suppress(FileNotFoundError):
                file = _object_at(name)
                return {file: True}, _folders_above([file])
        except urls.DeniedError as error:  # a policy for the folder "events/" denies "events"
            denial = error
    pattern = f"{bucket}/{key}".rstrip("/")
    prefix = re.sub(r"/[^/]*[*?[].*", "", pattern)
    objects = dict(sorted(urls.objects_under(prefix)))
    if denial is not None and not objects:
        raise denial
    flags = wildcards.GLOBSTAR | wildcards.DOTGLOB | wildcards.FORCEUNIX
    named = set(wildcards.globfilter(list(objects), pattern, flags=flags))
    inside = set(wildcards.globfilter(list(objects), f"{pattern}/**", flags=flags))
    listing = {
        InputFile(url, listed=objects[url]): url in named
        for url in sorted(named | inside)
        if objects[url].size or InputFile(url).named_format()  # or it only stands for a folder
    }
    folders = _folders_above(listing)
    for url, table_format in product(objects, _TABLE_FORMATS):
        root, separator, rest = url.rpartition(f"/{table_format.folder}/")
        if separator and table_format.mark in rest and root in folders:
            raise _not_loose(name, root, table_format)
    return listing, {folder for folder in folders if len(folder) < len(prefix)}


def _object_at(url: str) -> InputFile:
    """The object with its stamp. If HEAD does not give one, the object is downloaded at once."""
    file = InputFile(url)
    if urls.is_web(url):
        # A presigned URL allows no HEAD, and a generated export may answer it with anything.
        with suppress(urls.RequestError, FileNotFoundError):
            if file.named_format() and (stamp := urls.stamp_of(url)).size:
                return replace(file, listed=stamp)
    else:
        with suppress(urls.DeniedError):
            return replace(file, listed=urls.stamp_of(url))
    data, stamp = urls.download(url)
    return replace(file, data=data, listed=stamp)


def _folders_above(objects: Iterable[InputFile]) -> set[str]:
    """The URLs of the folders above some objects. A partition such as `day=1` is no table."""
    folders = set[str]()
    for file in filter(_may_be_in_a_table, objects):
        scheme, _, path = file.name.partition("://")
        parents = PurePosixPath(path).parents[:-1]
        folders.update(f"{scheme}://{parent}" for parent in parents if "=" not in parent.name)
    return folders


def _data_files(listing: _Listing, name: str, format: Format | None) -> list[InputFile]:
    """The files that were named themselves, and the data files of the folders that were."""
    chosen, left_out = set[InputFile](), list[InputFile]()
    by_format = defaultdict[Format | None, list[InputFile]](list)
    for file, is_named in listing.items():
        new_parts = set(Path(file.name).parts) - set(Path(name).parts)
        is_hidden = _hidden_parts(file.name) > _hidden_parts(name)
        is_bookkeeping = any("=" not in part and _BOOKKEEPING.match(part) for part in new_parts)
        if is_named and not is_hidden:
            chosen.add(file)
        elif is_bookkeeping and (is_hidden or file.named_format() is None):
            continue
        elif is_hidden:
            if file.stamp().size >= _SMALLEST_FILE and (file.named_format() or file.signature()):
                left_out.append(file)
        elif file.named_format() or file.stamp().size:
            by_format[file.named_format() or file.signature()].append(file)
    shown = urls.without_secrets(name)
    if format is None and len(by_format) > 1:
        examples = (f"{files[0]} is {kind or 'unknown'}" for kind, files in by_format.items())
        raise InputValueError(
            Message(
                "{!r} holds files of several formats: {}. Choose one with {format=}.",
                shown,
                ", ".join(examples),
            )
        )
    left_out += by_format.pop(None, [])
    chosen.update(by_format[format] if format else next(iter(by_format.values()), []))
    if not listing:
        raise InputValueError(f"{shown!r} matches no file or folder.")
    if not chosen:
        raise InputValueError(
            f"{shown!r} holds no files of {format or 'a known'} format. Name them, as with a glob."
        )
    if left_out:
        warn(
            f"Of {shown!r}, these were left out, as they are hidden or of no known format: "
            f"{_some_names(left_out)}. To read a file, name it."
        )
    return [file for file in listing if file in chosen]


def _hidden_parts(path: str) -> int:
    """How many names in a path are hidden ones, as Spark, Hive and Excel have them."""
    names = (part for part in Path(path).parts if "=" not in part and part != "..")
    return sum(name.startswith((".", "_", "~$")) for name in names)


def _some_names(files: Sequence[InputFile]) -> str:
    names = ", ".join(map(str, files[:_NAMES_SHOWN]))
    further = len(files) - _NAMES_SHOWN
    return f"{names} and {further:,} more" if further > 0 else names
