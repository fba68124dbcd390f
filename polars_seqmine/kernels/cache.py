"""Finds the kernels' machine code on disk: compiled on this machine, or carried in the wheel.

Numba's own cache falls short in four ways. It checks only a function's own file for changes, not
those of the functions that it calls. It fails for good on a damaged file. It ignores a folder that
is read-only, as an image's is. And it knows no code for a whole level of processors. This cache has
a file for each kernel, named by all that its code depends on.
"""

import hashlib
import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import llvmlite
import numba
from platformdirs import user_cache_path

from polars_seqmine.errors import InputValueError, warn
from polars_seqmine.kernels.levels import CpuLevel, levels_of_this_machine
from polars_seqmine.runtime.progress import someone_is_watching

_KERNELS = Path(__file__).parent
IN_THE_WHEEL = _KERNELS / "compiled"  # has a folder for each level

_IMPORT = re.compile(rb"^from (polars_seqmine\.kernels[\w.]*) import ([\w, ]*)", re.MULTILINE)
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_folders_used: list[Path | None] = []  # for each kernel so far; None if its code is not on disk


class CacheKey(NamedTuple):
    """A kernel, the types of its arguments, and the processor that its code is for."""

    module: str
    function: str
    types: str
    triple: str
    cpu: str
    features: str

    def file_name(self) -> str:
        versions = numba.__version__, llvmlite.__version__, sys.version_info[:2]
        settings = numba.config.BOUNDSCHECK, sys.abiflags if os.name == "posix" else ""
        depends_on = repr((*self, digest_of_sources(self.module), versions, settings))
        digest = hashlib.sha256(depends_on.encode()).hexdigest()[:16]
        return f"{self.module.rpartition('.')[2]}.{self.function}.{digest}.nbc"


def load(key: CacheKey) -> bytes | None:
    """A kernel's code, or None if no undamaged file has it."""
    for path in _places(key):
        with suppress(OSError):
            content = path.read_bytes()
            checksum, code = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
            if hashlib.sha256(code).digest() == checksum:
                _folders_used.append(path.parent)
                return code
    _explain_the_pause()
    return None


def save(key: CacheKey, code: bytes) -> None:
    """Write a kernel's code to the first folder that takes it. Other processes may do the same."""
    for folder in _local_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            draft = folder / f"{key.file_name()}.{secrets.token_hex(4)}"
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(folder / key.file_name())
            finally:
                draft.unlink(missing_ok=True)
            _folders_used.append(folder)
            return
    note_nowhere_to_write()


def note_nowhere_to_write() -> None:
    """Warn, once, that some machine code cannot be kept."""
    if None not in _folders_used:
        warn(_nowhere_to_write())
    _folders_used.append(None)


def folder_in_use() -> Path:
    """The folder that holds this process's machine code. It is an error if some is not on disk."""
    if None in _folders_used:
        raise InputValueError(_nowhere_to_write())
    # Numba's own cache, which an unknown version of Numba gets, does not say where it writes.
    return next(filter(None, reversed(_folders_used)), Path(numba.config.CACHE_DIR or _KERNELS))


@cache
def digest_of_sources(module: str) -> str:
    """A digest of a module, and of the kernel modules that it imports, directly or not."""
    sources: dict[str, bytes] = {}
    unread = [module]
    while unread:
        name = unread.pop()
        if name not in sources and name != __name__:
            sources[name] = _source(name)
            unread += _imported_kernel_modules(sources[name])
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


def _imported_kernel_modules(source: bytes) -> list[str]:
    """The loaded kernel modules that this source imports, by either form of `from … import`."""
    imported = []
    for origin, names in _IMPORT.findall(source):
        imported += [origin, *(origin + b"." + name.strip() for name in names.split(b","))]
    return [name for name in map(bytes.decode, imported) if name in sys.modules]


@cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


def _places(key: CacheKey) -> Iterator[Path]:
    """The files that could have a kernel's code, the quickest code first."""
    for folder in _local_folders():
        yield folder / key.file_name()
    for level in _usable_levels():
        for_level = key._replace(cpu=level.cpu, features="")
        yield IN_THE_WHEEL / level.name / for_level.file_name()


@cache
def _local_folders() -> list[Path]:
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "polars_seqmine")]
    return [_KERNELS / "__pycache__", user_cache_path("polars_seqmine")]


@cache
def _usable_levels() -> list[CpuLevel]:
    """No level is used if the user has told Numba which processor to compile for."""
    config = numba.config
    is_chosen = config.CPU_NAME or config.CPU_FEATURES is not None or not config.ENABLE_AVX
    return [] if is_chosen else levels_of_this_machine()


@cache
def _explain_the_pause() -> None:
    if someone_is_watching():
        print("seqmine: compiling for this machine (once, some seconds)", file=sys.stderr)


def _nowhere_to_write() -> str:
    folders = " or ".join(repr(os.fspath(folder)) for folder in _local_folders())
    return (
        f"Compiled code cannot be kept in {folders}, so every process compiles it again. Set "
        "NUMBA_CACHE_DIR to a folder that can be written."
    )
