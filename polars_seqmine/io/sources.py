"""One file that is read: its bytes, its text and its format."""

import codecs
import hashlib
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import IO, Literal, Self

from polars_seqmine.errors import InputValueError, Message, SeqMineError
from polars_seqmine.io import urls

Format = Literal["parquet", "csv", "ndjson", "ipc", "spmf", "xes", "excel", "delta", "duckdb"]

STANDARD_INPUT = "-"
_SUFFIXES: dict[Format, tuple[str, ...]] = {
    "parquet": (".parquet", ".parq", ".pq"),
    "csv": (".csv", ".tsv", ".tab"),
    "ndjson": (".ndjson", ".jsonl", ".json"),
    "ipc": (".arrow", ".arrows", ".ipc", ".feather"),
    "spmf": (".spmf",),
    "xes": (".xes",),
    "excel": (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
}
_SIGNATURES: dict[Format, bytes] = {
    "parquet": rb"PAR1",
    "ipc": rb"ARROW1|\xff{4}",
    "duckdb": rb"(?s).{8}DUCK..\0\0",
}
_COMPRESSIONS: dict[str, bytes | tuple[bytes, ...]] = {
    "gzip": b"\x1f\x8b",
    "bz2": tuple(b"BZh%d1AY" % level for level in range(1, 10)),
    "lzma": b"\xfd7zXZ",
    "zstd": b"\x28\xb5\x2f\xfd",
    "zip": b"PK\x03\x04",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Files that people try, and whose first bytes would otherwise pass for a broken CSV.
_UNREADABLE = {
    rb"SQLite format 3\0": "an SQLite database. Export its table as CSV or Parquet",
    rb"(?s).{257}ustar[ \0]|7z\xbc\xaf|Rar!\x1a": "an archive. Unpack it",
    rb"ORC[^\t -~]|Obj\x01": "an ORC or Avro file. Convert it to Parquet",
    rb"(\S+ ){3,4}\[\d\d/\w{3}/\d{4}:": "a web server's access log. Convert it to CSV",
}
_SPMF_LINE = re.compile(
    rb"^(?:@ITEM=|[^,;\t|\n]* -1 -2 *$|(?:<\d+> +)?\d[\d() ]* -1(?: |$))", re.MULTILINE
)
_HEAD_BYTES = 2**16


@dataclass(frozen=True)
class InputFile:
    """A file on disk, an object at a URL, a Delta table, or a pipe."""

    name: str  # as the caller would write it
    data: bytes | None = field(default=None, compare=False, repr=False)  # once it is in memory
    listed: urls.Stamp | None = None  # what the store said of a URL
    is_delta: bool = False

    def __str__(self) -> str:
        if self.name == STANDARD_INPUT:
            return "Standard input"
        return repr(urls.without_secrets(self.name))

    @property
    def is_url(self) -> bool:
        return urls.is_url(self.name)

    @property
    def is_pipe(self) -> bool:
        if self.is_url or self.is_delta:
            return False
        return self.name == STANDARD_INPUT or not os.path.isfile(self.name)

    @property
    def location(self) -> str:
        """The file's name for a reader that may run in another folder."""
        return self.name if self.is_url else str(Path(self.name).absolute())

    @property
    def identity(self) -> str:
        """A name that is the same for all ways to name the file, and holds no secret."""
        return urls.identity(self.name) if self.is_url else os.path.realpath(self.name)

    @property
    def _is_remote(self) -> bool:
        return self.is_url and self.data is None

    def stamp(self) -> urls.Stamp:
        """The file's size, time of change and ETag, from its listing or from the disk."""
        if self.listed is not None:
            return self.listed
        status = os.stat(self.name)
        return urls.Stamp(status.st_size, status.st_mtime_ns)

    def digest(self) -> str:
        """The SHA-256 of the bytes as they are stored."""
        with self._stored() as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    def fetched(self) -> Self:
        """The file with its bytes in memory, if it is a pipe or a URL that Polars cannot scan."""
        if self.data is not None or self.is_delta:
            return self
        if self.name == STANDARD_INPUT:
            return replace(self, data=sys.stdin.buffer.read())
        if self.is_pipe:
            return replace(self, data=Path(self.name).read_bytes())
        if self.is_url and not self._is_plain_parquet():
            return replace(self, data=urls.download(self.name)[0])
        return self

    def _is_plain_parquet(self) -> bool:
        if self.named_format() is None:
            return self.signature() == "parquet"
        return self.name.partition("?")[0].lower().endswith(_SUFFIXES["parquet"])

    def _stored(self) -> io.BufferedReader | io.BytesIO:
        """A stream of the bytes as they are stored, which may be compressed."""
        if self._is_remote:
            return io.BytesIO(urls.download(self.name)[0])
        return Path(self.name).open("rb") if self.data is None else io.BytesIO(self.data)

    def stored_bytes(self, start: int, end: int) -> bytes:
        """A range of the bytes as they are stored."""
        if self._is_remote:
            return urls.download_range(self.name, start, end) if self.stamp().size else b""
        with self._stored() as stream:
            stream.seek(start)
            return stream.read(end - start)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes, decompressed."""
        with self._stored() as stream:
            compression = _compression(stream.read(16))
            stream.seek(0)
            if compression is None:
                yield stream
                return
            try:
                yield self._decompressed(stream, compression)
            except SeqMineError:
                raise
            except Exception as error:  # each library has errors of its own
                message = f"{self} is not a whole {compression} file: {error}."
                raise InputValueError(message) from None

    def _decompressed(self, stream: IO[bytes], compression: str) -> IO[bytes]:
        decompressed: IO[bytes]
        if compression == "zip":
            decompressed = self._only_member(stream)
        elif compression == "zstd":  # which Python has only from 3.14 on
            decompressed = import_module("pyarrow").input_stream(stream, compression="zstd")
        else:
            decompressed = import_module(compression).open(stream)
        return decompressed

    def _only_member(self, stream: IO[bytes]) -> IO[bytes]:
        """The one file in a zip archive. A workbook is an archive too, and is left as it is."""
        from zipfile import ZipFile

        archive = ZipFile(stream)
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.", name)]
        if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(names):
            stream.seek(0)
            return stream
        if len(names) != 1:
            raise InputValueError(
                f"{self} is an archive of {len(names):,} files, such as {names[:3]}. Unpack it."
            )
        return archive.open(names[0])

    def read(self, size: int | None = None) -> bytes:
        """All the decompressed bytes, or the first `size`."""
        with self.open() as stream:
            return stream.read() if size is None else stream.read(size)

    def text(self, encoding: str | None = None) -> str:
        """The text in the encoding that a byte-order mark shows, else `encoding`, else UTF-8."""
        import webencodings

        name = encoding or "utf-8"
        try:
            "".encode(name)  # since `codecs` also knows what is no text encoding, such as "hex"
            codec = webencodings.Encoding(name, codecs.lookup(name))
            text: str = webencodings.decode(self.read(), codec, errors="strict")[0]
        except LookupError:
            message = Message("{encoding=} is no text encoding.", encoding=encoding)
            raise InputValueError(message) from None
        except UnicodeDecodeError as error:
            message = Message(
                "{}, line {:,}, is not {} text. Name the file's {encoding}, such as {encoding=} "
                "for Western European Windows, or save the file as UTF-8.",
                self,
                error.object.count(b"\n", 0, error.start) + 1,
                (encoding or error.encoding).upper(),
                encoding="cp1252",
            )
            raise InputValueError(message) from None
        if "\0" in text:
            message = Message(
                "{} holds zero bytes, from line {:,} on, so it is no text file. If it is UTF-16 "
                "without a byte-order mark, give {encoding=}.",
                self,
                text.count("\n", 0, text.index("\0")) + 1,
                encoding="utf-16-be" if text[0] == "\0" else "utf-16-le",
            )
            raise InputValueError(message)
        return text.removesuffix("\x1a")  # with which DOS ends a file

    def is_scannable(self) -> bool:
        """Whether Polars can scan a file that is `fetched` where it lies."""
        if self.data is not None:
            return False
        return self.is_url or _compression(self.stored_bytes(0, 16)) is None

    def named_format(self) -> Format | None:
        """The format that the name shows, if any."""
        name = self.name.partition("?")[0] if urls.is_web(self.name) else self.name
        name = re.sub(r"\.(gz|bz2|xz|zstd?|zip)$", "", name.lower())
        return next((format for format, ends in _SUFFIXES.items() if name.endswith(ends)), None)

    def signature(self) -> Format | None:
        """The binary format that the first bytes show, if any."""
        return _signature(self.stored_bytes(0, 16))

    def format(self) -> Format | None:
        """The format of a file that is `fetched`: by its first bytes, its name, or its text.

        None if the file is empty.
        """
        if self.is_delta:
            return "delta"
        if self._is_remote:
            return "parquet"
        head = self.read(_HEAD_BYTES)
        for start, description in _UNREADABLE.items():
            if re.match(start, head):
                raise InputValueError(f"{self} cannot be read: it is {description}.")
        if head.startswith(_WORKBOOKS):
            return "excel"
        letters = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")  # UTF-16 too
        if not letters and b"\0" * 3 not in head and len(head) < _HEAD_BYTES:
            return None
        known = _signature(head) or self.named_format()
        if known not in (None, "excel"):  # other text is often saved under the name of a workbook
            return known
        if re.match(rb"<[?!a-zA-Z]", letters):
            return "xes"
        if re.match(rb"\[?\s*\{", letters):
            return "ndjson"
        return "spmf" if _SPMF_LINE.search(letters.replace(b"\r", b"\n")) else "csv"


def _signature(head: bytes) -> Format | None:
    return next((format for format, start in _SIGNATURES.items() if re.match(start, head)), None)


def _compression(head: bytes) -> str | None:
    return next((name for name, start in _COMPRESSIONS.items() if head.startswith(start)), None)
