"""Basic operations that Numba lacks, or takes long to compile.

An operation on bits or memory has two bodies. The one in Python says what it means, and runs when
the JIT is off. The one in portable LLVM is registered through `numba.extending`, and becomes the
best instructions that the processor has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import Int64s, UInt64s, inner

ZERO = np.uint64(0)
ONE = np.uint64(1)  # with a plain 1, Numba turns unsigned words into signed ones or floats

_WORD = ir.IntType(64)
_TILE = ir.VectorType(_WORD, 64)


def lowest_bit(word: np.uint64) -> int:
    """The position of the lowest set bit of a word that is not zero."""
    return (int(word) & -int(word)).bit_length() - 1


def highest_bit(word: np.uint64) -> int:
    return int(word).bit_length() - 1


def set_bits(word: np.uint64) -> int:
    return int(word).bit_count()


def transpose_and_count(tile: UInt64s, totals: Int64s) -> None:
    """Transpose 64 words as a square of bits, and add each new word's set bits to `totals`."""
    square = np.unpackbits(tile[:64].view(np.uint8), bitorder="little").reshape(64, 64)
    totals[:64] += square.sum(axis=0, dtype=np.int64)
    tile[:64] = np.packbits(square.T.ravel(), bitorder="little").view(np.uint64)


def prefetch(array: NDArray[Any], index: int | np.uint64) -> None:
    """Start loading an element into the cache. It changes nothing, and never faults."""


@inner
def sort(keys: Int64s) -> None:
    """Shell sort, which compiles in a fraction of the time that `np.sort` takes."""
    gap = 1
    while gap < len(keys) // 3:
        gap = 3 * gap + 1
    while gap:
        for last in range(gap, len(keys)):
            key, hole = keys[last], last
            while hole >= gap and keys[hole - gap] > key:
                keys[hole] = keys[hole - gap]
                hole -= gap
            keys[hole] = key
        gap //= 3


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Call one of LLVM's intrinsic functions."""
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    address = builder.bitcast(builder.gep(data, [index]), ir.IntType(8).as_pointer())
    hints = [ir.Constant(ir.IntType(32), hint) for hint in (0, 3, 1)]  # to read, soon, as data
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)
    return context.get_dummy_value()


def _lower_lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))


def _lower_highest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.xor(builder.ctlz(arguments[0], ir.Constant(ir.IntType(1), 1)), _WORD(63))


def _lower_set_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


def _lower_transpose_and_count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    tile, totals = (
        builder.bitcast(context.make_array(kind)(context, builder, array).data, _TILE.as_pointer())
        for kind, array in zip(signature.args, arguments, strict=True)
    )
    rows = builder.load(tile, align=8)
    # Swap the two off-diagonal quarters of every square of side 64, then 32, and so on down to 2.
    for half in (32, 16, 8, 4, 2, 1):
        order = ir.Constant(ir.VectorType(ir.IntType(32), 64), [row ^ half for row in range(64)])
        partners = builder.shuffle_vector(rows, rows, order)
        turns = ir.Constant(_TILE, [64 - half if row & half else half for row in range(64)])
        moved = _call(builder, "llvm.fshl.v64i64", _TILE, partners, partners, turns)
        left = sum(1 << bit for bit in range(64) if not bit & half)
        stay = ir.Constant(_TILE, [~left if row & half else left for row in range(64)])
        rows = builder.or_(builder.and_(rows, stay), builder.and_(moved, builder.not_(stay)))
    builder.store(rows, tile, align=8)
    sums = builder.add(
        builder.load(totals, align=8), _call(builder, "llvm.ctpop.v64i64", _TILE, rows)
    )
    builder.store(sums, totals, align=8)
    return context.get_dummy_value()


type_callable(prefetch)(lambda context: lambda array, index: types.none)
lower_builtin(prefetch, types.Array, types.Integer)(_lower_prefetch)
for _function, _lower in (
    (lowest_bit, _lower_lowest_bit),
    (highest_bit, _lower_highest_bit),
    (set_bits, _lower_set_bits),
):
    type_callable(_function)(lambda context: lambda word: types.int64)
    lower_builtin(_function, types.uint64)(_lower)
type_callable(transpose_and_count)(lambda context: lambda tile, totals: types.none)
lower_builtin(transpose_and_count, types.Array, types.Array)(_lower_transpose_and_count)
