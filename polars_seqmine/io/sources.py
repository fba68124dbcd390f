"""One file or table: its bytes, its text and its format."""

import gzip
import io
import math
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Literal, Self, cast

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.io import urls

Format = Literal["parquet", "csv", "ndjson", "ipc", "spmf", "xes", "delta", "duckdb"]

STANDARD_INPUT = "-"
_SUFFIXES: dict[Format, tuple[str, ...]] = {
    "parquet": (".parquet", ".parq", ".pq"),
    "csv": (".csv", ".tsv", ".tab"),
    "ndjson": (".ndjson", ".jsonl", ".json"),
    "ipc": (".arrow", ".arrows", ".ipc", ".feather"),
    "spmf": (".spmf",),
    "xes": (".xes",),
}
_SIGNATURES: dict[Format, bytes] = {
    "parquet": rb"PAR1",
    "ipc": rb"ARROW1|\xff{4}",
    "duckdb": rb"(?s).{8}DUCK..\0\0",
}
_FOREIGN = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"BZh91AY")
_SPMF_LINE = re.compile(
    rb"^(?:@ITEM=|[^,;\t|\r\n]* -1 -2 *\r?$|(?:<\d+> +)?\d[\d() ]* -1(?: |\r?$))", re.MULTILINE
)
_HEAD_BYTES = 2**16
_WIDE, _NARROW = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"], ["utf_8", "cp1252"]


@dataclass(frozen=True)
class InputFile:
    """A file, an object at a URL, a Delta table, or the bytes of a pipe."""

    name: str  # as the caller would write it
    data: bytes | None = None
    listed: urls.Stamp | None = None  # for a URL
    is_delta: bool = False

    def __str__(self) -> str:
        is_input = self.name == STANDARD_INPUT
        return "Standard input" if is_input else repr(urls.without_secrets(self.name))

    @property
    def is_url(self) -> bool:
        return urls.is_url(self.name)

    @property
    def is_pipe(self) -> bool:
        return self.name == STANDARD_INPUT or not (
            self.is_url or self.is_delta or os.path.isfile(self.name)
        )

    @property
    def location(self) -> str:
        """Its name for a reader that may run in another folder."""
        return self.name if self.is_url else str(Path(self.name).absolute())

    @property
    def identity(self) -> str:
        """The same for all names of one file."""
        return urls.without_secrets(self.name) if self.is_url else os.path.realpath(self.name)

    def stamp(self) -> urls.Stamp:
        if self.listed is not None:
            return self.listed
        status = os.stat(self.name)
        return urls.Stamp(status.st_size, status.st_mtime_ns)

    def held(self) -> Self:
        """With its bytes at hand, unless Polars can scan it in place or it is a file here."""
        if self.data is not None or self.is_delta:
            return self
        if self.is_url:
            is_scanned = self.named_format() == "parquet" and not self.name.endswith(".gz")
            is_scanned = is_scanned or (
                self.named_format() is None and self.signature() == "parquet"
            )
            return self if is_scanned else replace(self, data=urls.download(self.name))
        if self.name == STANDARD_INPUT:
            return replace(self, data=sys.stdin.buffer.read())
        return replace(self, data=Path(self.name).read_bytes()) if self.is_pipe else self

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Its bytes, unzipped."""
        data = urls.download(self.name) if self.is_url and self.data is None else self.data
        with Path(self.name).open("rb") if data is None else io.BytesIO(data) as raw:
            zipped = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            try:
                yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if zipped else raw
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise InputValueError(f"{self} is not a whole gzip file: {error}.") from None

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def text(self, encoding: str | None = None) -> str:
        data = self.read()
        try:
            text = data.decode(encoding or _encoding_of(data))
        except UnicodeError:
            raise InputValueError(
                Message(
                    "{} is not text in {}. If it has another encoding, name that with {encoding=}.",
                    self,
                    encoding or "UTF-8, UTF-16 or Windows-1252",
                )
            ) from None
        except LookupError:
            raise InputValueError(
                Message("{encoding=} is no text encoding.", encoding=encoding)
            ) from None
        if "\0" in text:
            raise InputValueError(f"{self} holds zero bytes, so it is no text file.")
        return text.removeprefix("\ufeff").removesuffix("\x1a")  # with which DOS ends a file

    def scannable(self) -> str | bytes:
        """Its location if Polars can scan it in place, and otherwise its bytes."""
        if self.is_url and self.data is None:
            return self.location
        with self.open() as stream:
            return self.location if isinstance(stream, io.BufferedReader) else stream.read()

    def named_format(self) -> Format | None:
        name = self.name.partition("?")[0] if urls.is_web(self.name) else self.name
        name = name.lower().removesuffix(".gz")
        return next((format for format, own in _SUFFIXES.items() if name.endswith(own)), None)

    def signature(self) -> Format | None:
        """The binary format that its first bytes show, if any."""
        if self.is_url and self.data is None:
            return _signature(urls.download(self.name, 16) if self.stamp().size else b"")
        with Path(self.name).open("rb") if self.data is None else io.BytesIO(self.data) as raw:
            return _signature(raw.read(16))

    def format(self) -> Format:
        """Of one that is `held`: by its signature, then by its name, then by its text."""
        if self.is_delta or (self.is_url and self.data is None):
            return "delta" if self.is_delta else "parquet"
        head = self.read(_HEAD_BYTES)
        if head.startswith(_FOREIGN):
            raise InputValueError(
                f"{self} is a spreadsheet, or an archive other than gzip. Save it as CSV, or "
                "unpack it."
            )
        if known := _signature(head) or self.named_format():
            return known
        plain = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")  # in any encoding
        if re.match(rb"<[?!a-zA-Z]", plain):
            return "xes"
        if re.match(rb"\[?\s*\{", plain):
            return "ndjson"
        return "spmf" if _SPMF_LINE.search(plain) else "csv"


def _signature(head: bytes) -> Format | None:
    return next((format for format, own in _SIGNATURES.items() if re.match(own, head)), None)


def _encoding_of(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # Labels are no prose, so how likely a text looks must not rule out UTF-8, or anything else.
    known = _WIDE if data[:400].count(0) > 2 else _NARROW
    fitting = from_bytes(data, cp_isolation=known, threshold=math.inf, preemptive_behaviour=False)
    return min((own.encoding for own in fitting), key="cp1252".__eq__, default="utf_8")


Source = InputFile
