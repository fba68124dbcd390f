"""Counts a graph's paths, and samples them independently."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from polars_seqmine.errors import CountOverflowError, Message, TooManyPatternsError
from polars_seqmine.events.decode import decode, offsets_of
from polars_seqmine.kernels.jit import Int64s, UInt32s
from polars_seqmine.kernels.sampling.random import draw_ranks, skip_bits
from polars_seqmine.kernels.traces.graph import TOO_MANY, count_level, unrank
from polars_seqmine.patterns.query import most_items
from polars_seqmine.traces.graph import LabelledGraph
from polars_seqmine.traces.query import PATH_COUNTS, path_schema

CHUNK = 2**16  # paths that are drawn at a time


class NumberedPaths:
    """The paths of at most `max_length` vertices, numbered but not listed."""

    def __init__(self, labelled: LabelledGraph, max_length: int) -> None:
        self.labelled = labelled
        # Row r has the paths of up to r + 1 vertices from each vertex. Totals start at length 0.
        self._counts = np.empty((labelled.levels(max_length), len(labelled)), np.uint64)
        self._totals = [0]
        shorter = np.zeros(len(labelled), np.uint64)
        for level in self._counts:
            self._totals.append(int(count_level(labelled.graph, shorter, level)))
            shorter = level
            if self._totals[-1] == TOO_MANY:
                raise paths_overflow(len(self._totals) - 1)
        self.total = self._totals[-1]
        self._ends = np.cumsum(shorter.view(np.int64))

    def by_length(self) -> pl.DataFrame:
        """Each `length` that some path has, and the `count` of those paths."""
        columns = [np.arange(1, len(self._totals)), np.diff(self._totals)]
        return pl.DataFrame(columns, PATH_COUNTS, orient="col").filter(pl.col("count") > 0)

    def ranks(self, probability: float, seed: int) -> Iterator[Int64s]:
        """The numbers of the paths in a sample, rising, a chunk at a time."""
        chances = skip_bits(probability)
        state = np.array([seed, 0], np.uint64)
        start = 0
        while True:
            ranks = np.empty(max(1, min(CHUNK, 16 * CHUNK // len(self._totals))), np.int64)
            taken = draw_ranks(chances, state, start, self.total, ranks)
            if taken:
                yield ranks[:taken]
            if taken < len(ranks):
                return
            start = int(ranks[-1]) + 1

    def at(self, ranks: Int64s) -> tuple[UInt32s, Int64s]:
        """The vertices of the paths with some rising numbers, end to end, and their offsets."""
        vertices = np.empty((len(ranks), len(self._counts)), np.uint32)
        lengths = np.empty(len(ranks), np.int64)
        vertices[0, 0] = self._ends.searchsorted(ranks[0], side="right")
        unrank(self.labelled.graph, self._counts, self._ends, ranks, vertices, lengths)
        used = np.arange(len(self._counts)) < lengths[:, None]
        return vertices[used], offsets_of(lengths)


def paths_overflow(length: int) -> CountOverflowError:
    return CountOverflowError(
        Message(
            "There are 2^63 or more paths of up to {} events, too many to count or sample. Lower "
            "{max_length} or {max_gap}. Exact traces by {top_k} or {min_count} need no such total.",
            length,
        )
    )


def sample_paths(
    paths: NumberedPaths, probability: float, seed: int, max_paths: int | None
) -> pl.DataFrame:
    """Take each path with the probability, and list its trace and its rows."""
    expected = probability * paths.total
    if max_paths is not None and expected > max_paths:
        raise TooManyPatternsError(
            Message(
                "About {:,.0f} of the {:,} paths would be taken, and {max_paths} is {:,}. Lower "
                "{probability} or {max_length}, or raise {max_paths}.",
                expected,
                paths.total,
                max_paths,
            )
        )
    items = probability * sum(length * count for length, count in paths.by_length().rows())
    if items > (most := most_items(round(expected), max_paths)):
        raise TooManyPatternsError(
            Message(
                "The paths would hold about {:,.0f} events, and the limit is {:,}. Lower "
                "{probability} or {max_length}, or raise {max_paths}.",
                items,
                most,
            )
        )
    labelled = paths.labelled
    rows = pl.Series(labelled.rows)
    chunks = [path_schema(labelled.labels.dtype).to_frame()]
    for ranks in paths.ranks(probability, seed):
        vertices, offsets = paths.at(ranks)
        columns = {
            "trace": decode(labelled.labels, labelled.graph.labels[vertices], offsets),
            "length": np.diff(offsets).astype(np.uint32),
            "path": decode(rows, vertices, offsets),
        }
        chunks.append(pl.DataFrame(columns))
    return pl.concat(chunks)
