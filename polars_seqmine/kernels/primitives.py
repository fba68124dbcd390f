"""Basic operations that Numba lacks, or takes long to compile.

An operation on bits or memory has two bodies. The one in Python says what it means, and runs when
the JIT is off. The one in portable LLVM is registered through `numba.extending`, and becomes the
best instructions that the processor has.
"""

import inspect
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import Int64s, UInt8s, UInt32s, UInt64s, inner

ZERO = np.uint64(0)
ONE = np.uint64(1)  # with a plain 1, Numba turns unsigned words into signed ones or floats

_BYTE, _INDEX, _WORD = map(ir.IntType, (8, 32, 64))


def lowest_bit(word: np.uint64) -> int:
    """The position of the lowest set bit of a word that is not zero."""
    return (int(word) & -int(word)).bit_length() - 1


def highest_bit(word: np.uint64) -> int:
    return int(word).bit_length() - 1


def set_bits(word: np.uint64) -> int:
    return int(word).bit_count()


def bits_from(words: UInt64s, position: np.uint64) -> np.uint64:
    """At least 57 bits of an array from bit `position` on, by one load. The rest are zeros."""
    byte, bit = divmod(int(position), 8)
    return np.uint64(int.from_bytes(words.view(np.uint8)[byte : byte + 8], "little") >> bit)


def gather_bytes(
    words: UInt64s, indices: UInt32s, first: int, rows: UInt8s, place: int, row_size: int
) -> None:
    """Take the words at 32 indices from `first` on, and write their byte b to row b of `rows`.

    The rows begin at `place`, and lie `row_size` apart.
    """
    gathered = words[indices[first : first + 32]].view(np.uint8).reshape(32, 8)
    for byte in range(8):
        rows[place + byte * row_size :][:32] = gathered[:, byte]


def bit_of_each(row: UInt8s, place: np.uint64, bit: np.uint64) -> np.uint64:
    """A word whose bit i is bit `bit` of the byte at `place + i`."""
    bits = row[int(place) :][:64] >> int(bit) & 1
    return np.uint64(np.packbits(bits, bitorder="little").view(np.uint64)[0])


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


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, element: Any) -> Any:
    """A pointer to an array's element `index`, as one to the LLVM type `element`."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), element.as_pointer())


def _shuffled(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(order))(order))


def _zipped(builder: Any, left: Any, right: Any, size: int, half: int) -> Any:
    """In each lane of 16 bytes, alternate between two vectors' runs of `size` bytes of one half."""
    order = [
        32 * side + lane + 8 * half + run + byte
        for lane in (0, 16)
        for run in range(0, 8, size)
        for side in (0, 1)
        for byte in range(size)
    ]
    return _shuffled(builder, left, right, order)


def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = arguments
    address = _address(context, builder, signature.args[0], array, index, _BYTE)
    hints = [_INDEX(hint) for hint in (0, 3, 1)]  # to read, soon, as data
    name = "llvm.prefetch.p0"
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *hints)])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    builder.call(function, [address, *hints])
    return context.get_dummy_value()


def _lower_lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))


def _lower_highest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.xor(builder.ctlz(arguments[0], ir.Constant(ir.IntType(1), 1)), _WORD(63))


def _lower_set_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


def _lower_bits_from(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words, position = arguments
    start = _address(context, builder, signature.args[0], words, _WORD(0), _BYTE)
    address = builder.gep(start, [builder.lshr(position, _WORD(3))])
    word = builder.load(builder.bitcast(address, _WORD.as_pointer()), align=1)
    return builder.lshr(word, builder.and_(position, _WORD(7)))


def _lower_gather_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The LLVM body of `gather_bytes`: load 32 words, and transpose them into 8 rows of bytes."""
    words, indices, first, rows, place, row_size = arguments
    vector = ir.VectorType(_BYTE, 32)

    def word_at(offset: int) -> Any:
        position = builder.add(first, _WORD(offset))
        index = builder.load(
            _address(context, builder, signature.args[1], indices, position, _INDEX)
        )
        index = builder.zext(index, _WORD)
        return builder.load(_address(context, builder, signature.args[0], words, index, _WORD))

    # Vector v starts with word v in its first lane, and word v + 16 in its second.
    vectors = []
    for offset in range(16):
        lanes = ir.VectorType(_WORD, 4)(ir.Undefined)
        lanes = builder.insert_element(lanes, word_at(offset), _INDEX(0))
        lanes = builder.insert_element(lanes, word_at(offset + 16), _INDEX(2))
        vectors.append(builder.bitcast(lanes, vector))
    # Each round zips neighbours, and so doubles the run of words whose like bytes lie together.
    groups = [
        [_zipped(builder, vectors[pair], vectors[pair + 1], 1, 0)] for pair in range(0, 16, 2)
    ]
    for size in (2, 4, 8):
        groups = [
            [
                _zipped(builder, left, right, size, half)
                for left, right in zip(groups[pair], groups[pair + 1], strict=True)
                for half in (0, 1)
            ]
            for pair in range(0, len(groups), 2)
        ]
    for byte, row in enumerate(groups[0]):
        start = builder.add(place, builder.mul(row_size, _WORD(byte)))
        builder.store(row, _address(context, builder, signature.args[3], rows, start, vector), 1)
    return context.get_dummy_value()


def _lower_bit_of_each(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row, place, bit = arguments
    vector = ir.VectorType(_BYTE, 64)
    loaded = builder.load(
        _address(context, builder, signature.args[0], row, place, vector), align=1
    )
    mask = builder.trunc(builder.shl(_WORD(1), bit), _BYTE)
    masks = builder.insert_element(vector(ir.Undefined), mask, _INDEX(0))
    masked = builder.and_(loaded, _shuffled(builder, masks, masks, [0] * 64))
    return builder.bitcast(builder.icmp_unsigned("!=", masked, vector(None)), _WORD)


def _register(function: Any, lower: Any, returns: Any, *parameters: Any) -> None:
    """Tell Numba a primitive's types and its body in LLVM. Numbers are cast to those types."""

    def typer(*given: Any) -> Any:
        pairs = zip(given, parameters, strict=True)
        return returns(*(kind if wanted is types.Array else wanted for kind, wanted in pairs))

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *parameters)(lower)


_ARRAY, _INT = types.Array, types.int64
_register(lowest_bit, _lower_lowest_bit, _INT, types.uint64)
_register(highest_bit, _lower_highest_bit, _INT, types.uint64)
_register(set_bits, _lower_set_bits, _INT, types.uint64)
_register(bits_from, _lower_bits_from, types.uint64, _ARRAY, types.uint64)
_register(gather_bytes, _lower_gather_bytes, types.none, _ARRAY, _ARRAY, _INT, _ARRAY, _INT, _INT)
_register(bit_of_each, _lower_bit_of_each, types.uint64, _ARRAY, _INT, _INT)
_register(prefetch, _lower_prefetch, types.none, _ARRAY, _INT)
