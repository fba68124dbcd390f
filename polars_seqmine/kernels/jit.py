"""The decorators that compile a function, and the types in which kernels are annotated.

A kernel's annotations give its one signature, for which it is compiled ahead of time. So they must
be exact: `int` is an int64, and an array is contiguous, writable and of one dimension unless it is
marked `ReadOnly[...]` or `Matrix[...]`. An array of records is `Annotated[Records, DTYPE]`. A call
with other types still works, but compiles the kernel again.
"""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels import internals

Function = TypeVar("Function", bound=Callable[..., Any])
Array = TypeVar("Array")

Booleans = NDArray[np.bool_]
Floats = NDArray[np.float64]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
UInt8s = NDArray[np.uint8]
UInt32s = NDArray[np.uint32]
UInt64s = NDArray[np.uint64]
Records = NDArray[Any]
ReadOnly = Annotated[Array, "read-only"]  # what `read_only` returns
Matrix = Annotated[Array, 2]  # the number of dimensions, which are in C's order

KERNELS: list[Any] = []  # the Numba dispatchers of all kernels that have been imported


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep its machine code on disk.

    It must neither create nor return an array, and so needs no reference counts. Those are
    atomic: threads that share an array would fight over its count at every call.
    """
    KERNELS.append(internals.cached(function, allocates=False))
    return cast(Function, KERNELS[-1])


def allocating_kernel(function: Function) -> Function:
    """As `kernel`, for a function that creates or returns arrays."""
    KERNELS.append(internals.cached(function, allocates=True))
    return cast(Function, KERNELS[-1])


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, as a part of each. It must not create arrays."""
    return cast(Function, internals.inlined(function))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous, read-only view, so that NumPy's arrays and those of Polars have one type."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
