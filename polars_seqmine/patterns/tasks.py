"""What the scheduler in search.py knows of a piece of the search."""

from collections.abc import Sequence
from typing import Protocol

from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.suffixes import Rules
from polars_seqmine.kernels.tree import JOINS, Output
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.room import Room

UNLIMITED = 2**62

Path = tuple[tuple[int, int], ...]  # (joins, item code) for each item; sorts as patterns do


class Task(Protocol):
    """Patterns that are next to each other in the tree's order."""

    def first_pattern(self) -> Path: ...

    def weight(self) -> float:
        """A guess at its size beside the tasks it came with, for the progress bar."""

    def advance(self, room: Room, output: Output) -> Sequence["Task"]:
        """Work for some milliseconds. Returns what is left, in pieces, the first ones first."""


def rules_of(query: Query, total: int) -> Rules:
    limits = (query.min_length, query.max_length, query.max_step_size)
    min_count = min(query.threshold(total), total + 1)
    return Rules(min_count, *(min(limit or UNLIMITED, UNLIMITED) for limit in limits))


def path_of(extensions: Int32s, codes: Int32s | None = None) -> Path:
    """`codes` translates the items of a projection that has codes of its own."""
    items = extensions >> 1 if codes is None else codes[extensions >> 1]
    return tuple(zip((extensions & JOINS).tolist(), items.tolist(), strict=True))
