"""How kernels are compiled and cached.

A `kernel` is called from Python, and must always get the same argument types: a second signature
doubles the compile time, and Numba's cache can mix up two that processes write at once.
"""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from polars_seqmine.progress import someone_is_watching

Function = TypeVar("Function", bound=Callable[..., Any])
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
UInt32s = NDArray[np.uint32]
UInt64s = NDArray[np.uint64]

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Numba checks only a function's own file for changes, not the files of the functions it calls.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def _cached(function: Function, allocates: bool) -> Function:
    function.__qualname__ += "_" + _DIGEST
    try:
        return cast(Function, numba.njit(cache=True, _nrt=allocates, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the home folder can be written
        return cast(Function, numba.njit(_nrt=allocates, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk.

    It must neither create nor return an array, and so needs no reference counts. Those are
    atomic: threads that share an array would fight over its count at every call.
    """
    return _cached(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """As `kernel`, for a function that creates or returns arrays."""
    return _cached(function, allocates=True)


def inner(function: Function) -> Function:
    """As `kernel`, for a function that only kernels call."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The one array type for kernel inputs that Polars may have lent us."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause before the first result."""

    given = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.given and someone_is_watching():
            self.given = True
            print("seqmine: compiling for this machine (once, some seconds)", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
