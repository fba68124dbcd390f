"""The one module that touches Numba's internals, and only in the versions that it knows.

They buy three things: kernels without reference counts, inner functions that are optimised once,
and a cache of our own (cache.py). With any other version of Numba, plain `njit` and Numba's own
cache give the same results more slowly, and the kernels in the wheel go unused.
"""

import gc
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba

from polars_seqmine.kernels import cache

KNOWN_VERSIONS = {"0.68"}
IS_KNOWN = ".".join(numba.__version__.split(".")[:2]) in KNOWN_VERSIONS

_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}


def cached(function: Callable[..., Any], allocates: bool) -> Any:
    """A dispatcher for Python to call, which keeps its machine code on disk."""
    if numba.config.DISABLE_JIT:
        return function
    if not IS_KNOWN:
        return _cached_by_numba(function)
    dispatcher = numba.njit(_nrt=allocates, no_cfunc_wrapper=True, **_PUBLIC_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    dispatcher.compile = _without_collecting_garbage()(dispatcher.compile)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A dispatcher for other compiled functions to call."""
    if numba.config.DISABLE_JIT or not IS_KNOWN:
        return numba.njit(**_PUBLIC_OPTIONS)(function)
    dispatcher = numba.njit(
        pipeline_class=_InlinedCompiler,
        _nrt=False,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=True,
        **_PUBLIC_OPTIONS,
    )(function)
    # Numba takes a variable that starts as 0 for that literal at first, and would compile the
    # function once for the literal and once more for an integer.
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: template_for(
        tuple(map(numba.types.unliteral, types)), keywords
    )
    return dispatcher


def _cached_by_numba(function: Callable[..., Any]) -> Any:
    # Numba would miss a change in another file that the kernel calls. It names its files after the
    # function, so the digest of all the sources goes into that name.
    function.__qualname__ += f"_{cache.digest_of_sources(function.__module__)[:16]}"
    try:
        return numba.njit(cache=True, **_PUBLIC_OPTIONS)(function)
    except RuntimeError:  # no folder can be written
        cache.note_nowhere_to_write()
        return numba.njit(**_PUBLIC_OPTIONS)(function)


@contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Compiling makes so many objects that looking for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


if IS_KNOWN:
    from numba.core.caching import NullCache
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler, CompileResult
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    class _KernelCache(NullCache):  # type: ignore[misc]
        """What a dispatcher asks before it compiles, and tells afterwards."""

        def __init__(self, function: Callable[..., Any]) -> None:
            self._function = function

        def load_overload(self, signature: Any, context: Any) -> Any:
            rtsys.initialize(context)  # compiling sets up much more, which loading does not need
            code = cache.load(self._key(signature, context))
            return None if code is None else CompileResult._rebuild(context, *pickle.loads(code))

        def save_overload(self, signature: Any, compiled: Any) -> None:
            cache.save(self._key(signature, compiled.target_context), dumps(compiled._reduce()))

        def _key(self, signature: Any, context: Any) -> cache.CacheKey:
            types = tuple(getattr(signature, "args", signature))  # compiled callers pass either
            function, target = self._function, context.codegen().magic_tuple()
            return cache.CacheKey(function.__module__, function.__name__, repr(types), *target)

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
