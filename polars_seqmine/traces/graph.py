"""Graphs with the user's labels and row numbers."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.codes import gathered, rank_codes
from polars_seqmine.events.encode import Contents
from polars_seqmine.events.layout import warn_of_dropped
from polars_seqmine.kernels.jit import UInt32s, read_only
from polars_seqmine.kernels.traces.graph import Graph, measure_depths
from polars_seqmine.kernels.traces.runs import Vertices

_SHORT_PATH = 6  # up to this length, measuring the longest path costs more than it could save
_FEW_LEVELS = 16  # a table of lengths by vertices may always have so many rows
_LARGEST_TABLE = 2**29  # cells, of four or eight bytes
_EMPTY = read_only(np.empty(0, np.uint32))


@dataclass(frozen=True)
class LabelledGraph:
    """A graph, with what its codes and vertices stand for. A group's vertices lie together."""

    graph: Graph
    contents: Contents  # whose group sizes count vertices
    rows: UInt32s  # the input's row of each vertex. Empty unless they were asked for

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Kernels take the arrays as read-only, which a copy from another process is not."""
        self.__dict__.update(state, graph=Graph._make(map(read_only, state["graph"])))

    def __len__(self) -> int:
        return len(self.graph.labels)

    @property
    def labels(self) -> pl.Series:
        return self.contents.labels

    def between(self, low: int, high: int) -> Self:
        """The part of a graph of events that holds some whole ids, with only its own labels."""
        graph = self.graph
        used, codes = np.unique(graph.labels[low:high], return_inverse=True)
        links = (
            ends[low:high] - np.uint32(low) for ends in (graph.first, graph.stop, graph.unlike)
        )
        part = graph_of_events(Vertices(codes.astype(np.uint32), *links))
        contents = Contents(gathered(self.labels, used), pl.DataFrame(), np.array([high - low]))
        return type(self)(part, contents, self.rows[low:high])

    @cached_property
    def longest_path(self) -> int:
        """The number of vertices on the longest path. A cycle is an error."""
        waiting, depths, ready = np.zeros((3, len(self)), np.uint32)
        measure_depths(self.graph, waiting, depths, ready)
        if waiting.any():
            rows = [str(row) for row in self.rows[_find_cycle(self.graph, waiting)]]
            shown = rows if len(rows) <= 20 else [*rows[:10], "…", *rows[-10:]]
            raise InputValueError(f"The edges have a cycle, through rows {' → '.join(shown)}.")
        return int(depths.max()) + 1 if len(self) else 0

    def levels(self, max_length: int) -> int:
        """The rows that a table of path lengths by vertices needs. Too large a table is refused."""
        has_no_cycle = len(self.graph.unlike) > 0  # events only follow each other in time
        if max_length <= _SHORT_PATH and has_no_cycle:
            return max_length
        levels = min(max_length, self.longest_path)
        if levels > _FEW_LEVELS and levels * len(self) > _LARGEST_TABLE:
            raise InputValueError(
                Message(
                    "Paths of up to {:,} of {:,} events need too much memory. Lower {max_length} "
                    "to {:,}.",
                    levels,
                    len(self),
                    max(_FEW_LEVELS, _LARGEST_TABLE // len(self)),
                )
            )
        return levels


def graph_of_events(vertices: Vertices) -> Graph:
    labels, first, stop, unlike = map(read_only, vertices)
    return Graph(labels, first, stop, _EMPTY, unlike)


def graph_of_edges(items: pl.Series, edges: pl.DataFrame) -> LabelledGraph:
    """A vertex for each row that has an item. `items` has the user's name for its column."""
    edges = edges.cast(pl.Int128)
    for column in edges:
        wrong = column.filter(~column.is_between(0, len(items) - 1).fill_null(False))
        if len(wrong):
            raise InputValueError(
                f"edges has the {column.name} {wrong[0]}, which is no row number: the frame has "
                f"{len(items):,} rows, numbered from 0."
            )
    sources, targets = (edges[name].cast(pl.UInt32).to_numpy() for name in ("source", "target"))
    rows = np.arange(len(items), dtype=np.uint32)
    if items.has_nulls():
        warn_of_dropped(Counter({items.name: items.null_count()}))
        has_item = items.is_not_null().to_numpy()
        vertex_of_row = np.cumsum(has_item, dtype=np.uint32) - 1
        is_kept = has_item[sources] & has_item[targets]
        sources = vertex_of_row[sources[is_kept]]
        targets = vertex_of_row[targets[is_kept]]
        rows = rows[has_item]
    pairs = sources.astype(np.uint64) << np.uint64(32) | targets
    if not np.all(pairs[:-1] < pairs[1:]):
        pairs = pl.Series(pairs).sort().unique(maintain_order=True).to_numpy()
        sources = (pairs >> np.uint64(32)).astype(np.uint32)
        targets = pairs.astype(np.uint32)
    offsets = np.zeros(len(rows) + 1, np.uint32)
    np.cumsum(np.bincount(sources, minlength=len(rows)), out=offsets[1:], dtype=np.uint32)
    codes, labels = rank_codes(items.drop_nulls())
    graph = Graph._make(map(read_only, (codes, offsets[:-1], offsets[1:], targets, _EMPTY)))
    return LabelledGraph(graph, Contents(labels, pl.DataFrame(), np.array([len(rows)])), rows)


def _find_cycle(graph: Graph, waiting: UInt32s) -> list[int]:
    """The vertices of a cycle. Each waiting vertex has a waiting predecessor, so walk back."""
    sources = np.repeat(np.arange(len(waiting)), graph.stop - graph.first)
    is_waiting = waiting[sources] > 0
    predecessors = np.zeros(len(waiting), np.int64)
    predecessors[graph.targets[is_waiting]] = sources[is_waiting]
    vertex = int(np.argmax(waiting > 0))
    places: dict[int, int] = {}  # of the vertices on the walk
    while vertex not in places:
        places[vertex] = len(places)
        vertex = int(predecessors[vertex])
    return [vertex, *reversed(list(places)[places[vertex] :])]
