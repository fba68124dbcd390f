"""How kernels are compiled and cached.

A `kernel` is called from Python, and must always get the same argument types: a second signature
doubles the compile time, and `compile` would not cover it.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numpy.typing import NDArray

from polars_seqmine.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Booleans = NDArray[np.bool_]
Floats = NDArray[np.float64]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
UInt32s = NDArray[np.uint32]
UInt64s = NDArray[np.uint64]

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Compiling makes so many objects that looking for garbage would take a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _cached(function: Function, allocates: bool) -> Function:
    compiled = numba.njit(_nrt=allocates, **_OPTIONS)(function)
    if compiled is not function:  # with the JIT off, it is
        compiled._cache = KernelCache(function)
        compiled.compile = _without_collecting()(compiled.compile)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk.

    It must neither create nor return an array, and so needs no reference counts. Those are
    atomic: threads that share an array would fight over its count at every call.
    """
    return _cached(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    """As `kernel`, for a function that creates or returns arrays."""
    return _cached(function, allocates=True)


class _InlinedCode(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimised, and turned into machine code, only as a part of its kernel.

    Numba would also do both at every level of calls, which takes a quarter of the compile time.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps the copy that callers get
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _InlinedCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.state.library = _InlinedCode(self.state.targetctx.codegen(), "inlined")


def inner(function: Function) -> Function:
    """As `kernel`, for a function that only kernels call."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(pipeline_class=_InlinedCompiler, **options)(function))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The one array type for kernel inputs that Polars may have lent us."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
