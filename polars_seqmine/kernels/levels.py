"""The levels of processors for which a wheel can carry compiled kernels."""

from contextlib import suppress
from typing import NamedTuple

import llvmlite.binding as llvm


class CpuLevel(NamedTuple):
    """Code compiled for LLVM's model `cpu` runs on any processor that has all of `needs`."""

    name: str
    cpu: str
    needs: str  # LLVM's names of features, with spaces between them


_V3 = "cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2 avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
_V4 = f"{_V3} avx512f avx512bw avx512cd avx512dq avx512vl"

LEVELS = [  # the best comes first
    CpuLevel("x86-64-v4", "x86-64-v4", _V4),
    CpuLevel("x86-64-v3", "x86-64-v3", _V3),
    CpuLevel("arm64", "generic", "neon fp-armv8"),
]


def levels_of_this_machine() -> list[CpuLevel]:
    """The levels whose code this processor can run, the best first."""
    features = {}
    with suppress(RuntimeError):  # LLVM cannot tell on every system
        features = llvm.get_host_cpu_features()
    return [level for level in LEVELS if all(map(features.get, level.needs.split()))]
