"""Finds the files that a call names, opens them, and tells their format."""

import glob
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, cast

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.encoding import guess_encoding

Format = Literal["parquet", "csv", "ndjson", "ipc", "spmf", "xes"]

STANDARD_INPUT = "-"
_SUFFIXES: dict[Format, tuple[str, ...]] = {
    "parquet": (".parquet", ".parq", ".pq"),
    "csv": (".csv", ".tsv", ".tab"),
    "ndjson": (".ndjson", ".jsonl", ".json"),
    "ipc": (".arrow", ".arrows", ".ipc", ".feather"),
    "spmf": (".spmf",),
    "xes": (".xes",),
}
_MAGIC: dict[bytes, Format] = {b"PAR1": "parquet", b"ARROW1": "ipc", b"\xff\xff\xff\xff": "ipc"}
_FOREIGN = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh91AY")
_SPMF_LINE = re.compile(r"^(?:@ITEM=|(?:<\d+> +)?\d[\d() ]* -1(?: |\r?$))", re.MULTILINE)
_HEAD_BYTES = 2**16


@dataclass(frozen=True)
class Source:
    """A file, or the bytes of something that can be read only once."""

    path: Path
    data: bytes | None = None

    @classmethod
    def at(cls, path: Path) -> "Source":
        if str(path) == STANDARD_INPUT:
            return cls(path, sys.stdin.buffer.read())
        return cls(path, None if path.is_file() else path.read_bytes())

    def __str__(self) -> str:
        return "Standard input" if str(self.path) == STANDARD_INPUT else repr(str(self.path))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Its bytes, unzipped."""
        with self.path.open("rb") if self.data is None else io.BytesIO(self.data) as raw:
            zipped = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            try:
                yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if zipped else raw
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise InputValueError(f"{self} is not a whole gzip file: {error}.") from None

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def scannable(self) -> Path | bytes:
        """The path if Polars can scan the file in place, and otherwise the bytes."""
        with self.open() as stream:
            return self.path.absolute() if isinstance(stream, io.BufferedReader) else stream.read()

    def format(self) -> Format:
        """By its first bytes where they are a signature, then by its name, then by its text."""
        head = self.read(_HEAD_BYTES)
        for magic, format in _MAGIC.items():
            if head.startswith(magic):
                return format
        if head.startswith(_FOREIGN):
            raise InputValueError(
                f"{self} is a spreadsheet, or an archive other than gzip. Save it as CSV, or "
                "unpack it."
            )
        if named := _named_format(self.path):
            return named
        text = head.decode(guess_encoding(head), errors="replace").lstrip()
        if re.match(r"<[?!a-zA-Z]", text):
            return "xes"
        if re.match(r"\[?\s*\{", text):
            return "ndjson"
        return "spmf" if _SPMF_LINE.search(text) else "csv"


def find_files(names: Iterable[str], format: Format | None = None) -> list[Path]:
    """The files behind names, globs and folders: each once, in the order given, then by name."""
    files: dict[Path, Path] = {}
    for name in names:
        exists = name == STANDARD_INPUT or Path(name).exists()
        named = [name] if exists else _matching(name)
        found = _files_in([Path(each) for each in named], name, format)
        if not found:
            problem = "holds no files of a known format" if named else "matches no file or folder"
            raise InputValueError(f"{name!r} {problem}.")
        for file in found:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def _matching(pattern: str) -> list[str]:
    """As a wildcard passes over names that start with a dot, so here over those with `_`."""

    def hidden(name: str) -> int:
        return sum(part.startswith("_") for part in Path(name).parts)

    found = glob.glob(pattern, recursive=True)
    return sorted(name for name in found if hidden(name) <= hidden(pattern))


def _files_in(paths: list[Path], name: str, format: Format | None) -> list[Path]:
    """From folders, the files of one format. Whatever lies beside Parquet files is passed over."""
    inside = {path: _visible_files(path) for path in paths if path.is_dir()}
    formats = {_named_format(file) for files in inside.values() for file in files} - {None}
    if format is None and "parquet" not in formats and len(formats) > 1:
        raise InputValueError(
            f"{name!r} holds files of several formats: {', '.join(sorted(map(str, formats)))}. "
            "Choose one with format=."
        )
    wanted = format or ("parquet" if "parquet" in formats else next(iter(formats), "parquet"))
    return [
        file
        for path in paths
        for file in inside.get(path, [path])
        if path not in inside or _named_format(file) == wanted
    ]


def _visible_files(folder: Path) -> list[Path]:
    # Writers keep their bookkeeping and unfinished files under such names.
    return sorted(
        file
        for file in folder.rglob("*")
        if file.is_file()
        and not any(part.startswith((".", "_")) for part in file.relative_to(folder).parts)
    )


def _named_format(path: Path) -> Format | None:
    name = path.name.lower().removesuffix(".gz")
    return next((format for format, own in _SUFFIXES.items() if name.endswith(own)), None)
