"""Compiles kernels ahead of their first call, each for the signature that its annotations give.

The wheel's build runs this with only Numba installed, so no kernel module may import Polars.
"""

import importlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np

from polars_seqmine.kernels.jit import KERNELS


def kernel_modules() -> list[str]:
    """The names of the modules that may hold kernels, the largest first."""
    paths = sorted(Path(__file__).parent.glob("*/[!_]*.py"), key=lambda path: -path.stat().st_size)
    return [f"polars_seqmine.kernels.{path.parent.name}.{path.stem}" for path in paths]


def compile_module(module: str) -> None:
    """Compile a module's kernels, or load those that are on disk already."""
    importlib.import_module(module)
    for dispatcher in KERNELS:
        if dispatcher.__module__ == module and not numba.config.DISABLE_JIT:
            dispatcher.compile(signature_of(dispatcher.py_func))


def signature_of(function: Callable[..., Any]) -> tuple[Any, ...]:
    """The Numba type of each of a kernel's arguments."""
    annotations = get_type_hints(function, include_extras=True)
    names = inspect.signature(function).parameters
    return tuple(numba.typeof(_example(annotations[name], name)) for name in names)


def _example(annotation: Any, name: str) -> Any:
    """A value of the annotated type. `name` is that of the argument or field, for the error."""
    marks: list[Any] = []
    if get_origin(annotation) is Annotated:
        annotation, *marks = get_args(annotation)
    if annotation in (int, float, bool) or annotation in np.sctypeDict.values():
        return annotation(0)
    if hasattr(annotation, "_fields"):
        fields = get_type_hints(annotation, include_extras=True)
        return annotation._make(_example(kind, field) for field, kind in fields.items())
    if not get_args(annotation):
        raise TypeError(f"The annotation of {name!r}, {annotation}, gives Numba no type.")
    element = annotation
    while get_args(element):  # NDArray[x] stands for ndarray[shape, dtype[x]]
        element = get_args(element)[-1]
    dtype = next((mark for mark in marks if isinstance(mark, np.dtype)), element)
    dimensions = next((mark for mark in marks if isinstance(mark, int)), 1)
    array = np.zeros([2] * dimensions, dtype)
    array.flags.writeable = not any(isinstance(mark, str) for mark in marks)  # "read-only"
    return array
