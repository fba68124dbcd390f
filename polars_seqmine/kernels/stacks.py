"""Moves the nodes that wait on a stack from one thread to another."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from polars_seqmine.kernels.jit import Int64s


def copy_into(stack: Iterable[Any], task: Iterable[Any]) -> None:
    """Put each of a task's arrays at the start of the stack's own."""
    for own, given in zip(stack, task, strict=True):
        own[: len(given)] = given


def even_parts(ends: Int64s, parts: int) -> list[tuple[int, int]]:
    """Ranges of nodes with about as many entries each, the top one first.

    Node i has the entries from `ends[i]` to `ends[i + 1]`.
    """
    nodes = len(ends) - 1
    cuts = ends.searchsorted(np.linspace(0, ends[-1], parts + 1)[1:-1]).clip(1, max(nodes - 1, 1))
    return list(pairwise(sorted({0, *cuts.tolist(), nodes})))[::-1] if nodes else []
