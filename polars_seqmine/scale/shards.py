"""The pieces of one table as encoded sequences, and exact counts in all of them."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import polars as pl

from polars_seqmine.events.codes import shared_codes
from polars_seqmine.events.encode import Encoded, encode
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.kernels.jit import Int32s, Int64s
from polars_seqmine.kernels.tree import Tree, recoded
from polars_seqmine.patterns.conditions import narrowed
from polars_seqmine.patterns.count import prefixes_of, recount
from polars_seqmine.patterns.query import Query
from polars_seqmine.scale.runner import Piece, Result, Runner


class Shards:
    """Each piece has codes of its own, and `codes` turns them into those of `labels`."""

    def __init__(self, runner: Runner, pieces: list[Piece], timed: bool, query: Query) -> None:
        self.runner, self.limits = runner, query.limits
        encoding = partial(_encode, timed, query, runner.threads)
        kept = runner.keep([(encoding, piece) for piece in pieces])
        self._pieces = [(piece, labels) for piece, (labels, _, _) in kept]
        self.codes, self.labels = shared_codes([labels for _, labels in self._pieces])
        self.sizes = [size for _, (_, size, _) in kept]
        self.total, self.longest = sum(self.sizes), max(longest for _, (_, _, longest) in kept)

    def map(self, works: Iterable[Callable[[Encoded], Result]], note: str) -> Iterator[Result]:
        """Call the first of `works` on the first piece, and so on."""
        tasks = [
            (partial(_on_encoded, work, labels), piece)
            for work, (piece, labels) in zip(works, self._pieces, strict=False)
        ]
        return self.runner.map(tasks, note)

    def count(self, tree: Tree, wanted: np.typing.NDArray[np.bool_]) -> Int64s:
        """The exact counts of some of a tree's nodes."""
        needed = prefixes_of(tree, wanted)
        asked = Tree._make(array[needed] for array in tree)
        counting = partial(_count, asked, len(self.labels), self.limits, self.runner.threads)
        counts = np.zeros(len(asked.counts), np.int64)
        for own in self.map((partial(counting, codes) for codes in self.codes), "counting"):
            counts += own
        return counts[wanted[needed]]


def _encode(
    timed: bool, query: Query, threads: int, events: pl.DataFrame
) -> tuple[pl.DataFrame, tuple[pl.Series, int, int]]:
    encoded = narrowed(encode(events, timed, query.limits, threads), query.items)
    return encoded.table(), (encoded.labels, len(encoded), encoded.longest())


def _on_encoded(
    work: Callable[[Encoded], Result], labels: pl.Series, table: pl.DataFrame
) -> Result:
    return work(Encoded.of_table(table, labels))


def _count(
    tree: Tree, labels: int, limits: TimeLimits, threads: int, codes: Int32s, encoded: Encoded
) -> Int64s:
    own = np.full(labels, len(codes), np.int32)  # the code past the last occurs nowhere
    own[codes] = np.arange(len(codes))
    return recount(
        encoded, tree._replace(extensions=recoded(tree.extensions, own)), limits, threads
    )
