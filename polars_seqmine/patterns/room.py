"""The arrays that one thread's kernels work in. Only the pages that they touch take memory."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from polars_seqmine.kernels.tree import Output, Tree

OUTPUT_NODES = 2**17

Arrays = TypeVar("Arrays")


class Room(threading.local):
    """Each thread sees one of its own."""

    def __init__(self) -> None:
        self._held: dict[object, tuple[int, Any]] = {}

    def get(self, make: Callable[[int], Arrays], size: int) -> Arrays:
        """What `make` gave last time, if that was for at least this size."""
        if make not in self._held or self._held[make][0] < size:
            self._held[make] = size, make(size)
        return self._held[make][1]  # type: ignore[no-any-return]

    def output(self) -> Output:
        """An empty output."""
        return Output(self.get(new_tree, OUTPUT_NODES), np.zeros(1, np.int64))


def new_tree(size: int) -> Tree:
    return Tree(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int64))
