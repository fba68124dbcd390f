"""Saved states: settings and named tables in one file. docs/states.md gives the format."""

import hashlib
import io
import json
import os
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from polars_seqmine.errors import Argument, InputValueError, Message, StateFileError
from polars_seqmine.io.atomic import replacing
from polars_seqmine.io.urls import is_url

Tables: TypeAlias = dict[str, pl.DataFrame]

FORMAT = 3
_MAGIC = b"SEQMINE\n"
_PREAMBLE = struct.Struct("<8sIQ")  # the magic, the format, the length of the header
_CHECKSUM_SIZE = hashlib.sha256().digest_size


@dataclass(frozen=True)
class State:
    kind: str
    settings: dict[str, Any]
    tables: Tables
    format: int = FORMAT  # of the file that it was read from


def state_path(name: str | os.PathLike[str]) -> Path:
    """The path of a state, which must be on a file system."""
    if is_url(name):
        raise InputValueError(
            "A state cannot be kept at a URL, where nothing would stop two jobs from using it at "
            "once. Keep it on a disk, and copy it to and from the bucket."
        )
    return Path(name)


def check_same_settings(
    expected: Mapping[str, Any], actual: Mapping[str, Any], holder: str, advice: str = ""
) -> None:
    """Refuse settings that differ from the expected settings. `holder` says who has them."""
    for name, value in expected.items():
        if (other := actual.get(name)) != value:
            if other is None:
                template = "{} was made without {}, but now there is {}.{}"
                problem = Message(template, holder, Argument(name), Argument(name, value), advice)
            else:
                now = "but now there is none" if value is None else f"not {value!r}"
                problem = Message("{} has {}, {}.{}", holder, Argument(name, other), now, advice)
            raise InputValueError(problem)


def write_state(state: State, path: Path) -> None:
    blobs = {name: _as_bytes(table) for name, table in state.tables.items()}
    sizes = {name: len(blob) for name, blob in blobs.items()}
    header = json.dumps({"kind": state.kind, "settings": state.settings, "tables": sizes}).encode()
    checksum = hashlib.sha256()
    with replacing(path) as stream:
        for part in (_PREAMBLE.pack(_MAGIC, FORMAT, len(header)), header, *blobs.values()):
            checksum.update(part)
            stream.write(part)
        stream.write(checksum.digest())


def read_state(path: Path, kind: str | None = None) -> State:
    """Read a state of any format. Formats differ in their tables, which the caller upgrades."""

    def refuse(problem: str) -> StateFileError:
        return StateFileError(f"{str(path)!r} {problem}.")

    with path.open("rb") as stream:
        content = stream.read(len(_MAGIC))
        if not _MAGIC.startswith(content):
            raise refuse("is not a saved state of polars-seqmine")
        content += stream.read()
    body = content[:-_CHECKSUM_SIZE]
    checksum = content[-_CHECKSUM_SIZE:]
    if len(body) < _PREAMBLE.size or hashlib.sha256(body).digest() != checksum:
        raise refuse("is cut short or altered: its checksum is wrong. Restore it from a backup")
    _, version, header_size = _PREAMBLE.unpack_from(body)
    if version > FORMAT:
        raise refuse(
            f"has format {version}, and this version reads up to {FORMAT}. Upgrade polars-seqmine"
        )
    rest = io.BytesIO(body[_PREAMBLE.size :])
    header = json.loads(rest.read(header_size))
    if kind not in (None, header["kind"]):
        raise refuse(f"holds a saved {header['kind']}, not a {kind}")
    tables = {name: pl.read_ipc(rest.read(size)) for name, size in header["tables"].items()}
    return State(header["kind"], header["settings"], tables, version)


def _as_bytes(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.write_ipc(buffer, compression="zstd", compat_level=pl.CompatLevel.oldest())
    return buffer.getvalue()
