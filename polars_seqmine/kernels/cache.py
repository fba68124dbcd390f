"""Keeps the kernels' machine code on disk.

Numba's own cache falls short in three ways. It checks only a function's own file for changes, not
those of the functions that it calls. It fails for good on a damaged file. And it ignores a folder
that is read-only, as an image's is. This one has a file for each kernel, named by all that its
code depends on.
"""

import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from polars_seqmine.errors import InputValueError, warn
from polars_seqmine.runtime.progress import someone_is_watching

_KERNELS = Path(__file__).parent
_IMPORT = re.compile(rb"^from (polars_seqmine\.kernels\.[\w.]+) import", re.MULTILINE)
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_homes: list[Path | None] = []  # of each kernel that was loaded or compiled


def cache_folders() -> list[Path]:
    """Where machine code is looked for. It is written to the first that takes it."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "polars_seqmine")]
    return [_KERNELS / "__pycache__", Path(user_cache_dir("numba"), "polars_seqmine")]


def kept_in() -> Path:
    """The folder that this process's machine code is in. It is an error if some is in none."""
    if _homes[-1] is None or None in _homes:
        raise InputValueError(_no_cache())
    return _homes[-1]


class KernelCache(NullCache):  # type: ignore[misc]
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # of all that compiling sets up, the one thing that loading needs
        for folder in cache_folders():
            with suppress(OSError):
                content = (folder / self._file_name(signature, context)).read_bytes()
                checksum, code = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
                if hashlib.sha256(code).digest() == checksum:
                    _homes.append(folder)
                    return CompileResult._rebuild(context, *pickle.loads(code))
        _explain_the_pause()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        code, name = dumps(compiled._reduce()), self._file_name(signature, compiled.target_context)
        for folder in cache_folders():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                draft = folder / f"{name}.{secrets.token_hex(4)}"
                try:
                    draft.write_bytes(hashlib.sha256(code).digest() + code)
                    draft.replace(folder / name)
                finally:
                    draft.unlink(missing_ok=True)
                return _homes.append(folder)
        if None not in _homes:
            warn(_no_cache())
        return _homes.append(None)

    def _file_name(self, signature: Any, context: Any) -> str:
        """Compiled callers pass the types in a tuple or a signature; both get one name."""
        types = tuple(getattr(signature, "args", signature))
        needs = repr((_sources(self._module), types, context.codegen().magic_tuple()))
        return f"{self._name}.{hashlib.sha256(needs.encode()).hexdigest()[:16]}.nbc"


@cache
def _sources(module: str) -> tuple[object, ...]:
    """What the code of a module's kernels depends on, besides their types and the processor."""
    code = b"".join(_source(name) for name in sorted(_imported_kernel_modules(module)))
    checks = numba.config.BOUNDSCHECK
    return hashlib.sha256(code).hexdigest(), numba.__version__, sys.version_info[:2], checks


def _imported_kernel_modules(module: str) -> set[str]:
    """The module, and the modules under `kernels` that it imports, directly or through others."""
    found, unread = {module}, [module]
    while unread:
        imported = {name.decode() for name in _IMPORT.findall(_source(unread.pop()))}
        unread += imported - found
        found |= imported
    return found


@cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


@cache
def _explain_the_pause() -> None:
    if someone_is_watching():
        print("seqmine: compiling for this machine (once, some seconds)", file=sys.stderr)


def _no_cache() -> str:
    folders = " or ".join(repr(os.fspath(folder)) for folder in cache_folders())
    return (
        f"Compiled code cannot be kept in {folders}, so every process compiles it again. Set "
        "NUMBA_CACHE_DIR to a folder that can be written."
    )
