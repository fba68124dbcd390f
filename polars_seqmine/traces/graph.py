"""Graphs with the user's labels and row numbers, and traces in their codes."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.codes import rank_codes, rank_rows
from polars_seqmine.events.decode import decode, nest, offsets_of
from polars_seqmine.events.encode import Contents
from polars_seqmine.events.layout import warn_of_dropped
from polars_seqmine.kernels.jit import Int64s, UInt32s, read_only
from polars_seqmine.kernels.traces.graph import Graph, measure_depths
from polars_seqmine.traces.query import PATH_COUNTS

_LARGEST_TABLE = 2**29  # cells, of four or eight bytes

NO_TRACES = pl.Schema({"codes": pl.List(pl.UInt32), **PATH_COUNTS}).to_frame()


@dataclass(frozen=True)
class LabelledGraph:
    graph: Graph
    rows: UInt32s  # the row in the input of each vertex
    contents: Contents  # whose group sizes count vertices

    @classmethod
    def of(cls, graph: Graph, labels: pl.Series, rows: UInt32s, groups: pl.DataFrame) -> Self:
        """`groups` has no columns, or a row for each vertex. A group's vertices lie together."""
        sizes = np.array([len(rows)])
        if groups.width:
            codes, groups = rank_rows(groups)
            sizes = np.bincount(codes)
        return cls(graph, rows, Contents(labels, groups, sizes))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Kernels take the arrays as read-only, which a copy from another process is not."""
        self.__dict__.update(state, graph=Graph._make(map(read_only, state["graph"])))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def labels(self) -> pl.Series:
        return self.contents.labels

    def between(self, low: int, high: int) -> Self:
        """Of a graph of events, some vertices that no edge leaves."""
        labels, first, stop = (array[low:high] for array in self.graph[:3])
        graph = new_graph(labels, first - np.uint32(low), stop - np.uint32(low), targets=None)
        return self.of(graph, self.labels, self.rows[low:high], pl.DataFrame())

    @cached_property
    def longest_path(self) -> int:
        """In vertices. A cycle is an error."""
        waiting, depths, ready = np.zeros((3, len(self)), np.uint32)
        measure_depths(self.graph, waiting, depths, ready)
        if waiting.any():
            rows = [str(row) for row in self.rows[_find_cycle(self.graph, waiting)]]
            shown = rows if len(rows) <= 20 else [*rows[:10], "…", *rows[-10:]]
            raise InputValueError(f"The edges have a cycle, through rows {' → '.join(shown)}.")
        return int(depths.max()) + 1 if len(self) else 0

    def levels(self, max_length: int) -> int:
        """How many path lengths occur, checked to fit in a table of lengths by vertices."""
        levels = min(max_length, self.longest_path)
        if levels > 16 and levels * len(self) > _LARGEST_TABLE:
            raise InputValueError(
                Message(
                    "Paths of up to {:,} of {:,} events need too much memory. Lower {max_length} "
                    "to {:,}.",
                    levels,
                    len(self),
                    max(16, _LARGEST_TABLE // len(self)),
                )
            )
        return levels


def new_graph(labels: UInt32s, first: UInt32s, stop: UInt32s, targets: UInt32s | None) -> Graph:
    """With no `targets`, the graph of events whose runs go from `first` to `stop`."""
    unlike = none = np.empty(0, np.uint32)
    if targets is None:
        changes = np.append(np.flatnonzero(labels[1:] != labels[:-1]) + 1, len(labels))
        unlike = np.repeat(changes.astype(np.uint32), np.diff(changes, prepend=0))
    return Graph(
        *map(read_only, (labels, first, stop, none if targets is None else targets, unlike))
    )


def graph_of_edges(items: pl.Series, edges: pl.DataFrame) -> LabelledGraph:
    """A vertex for each row with an item. `items` has the user's name for its column."""
    edges = edges.cast(pl.Int128)
    for column in edges:
        wrong = column.filter(~column.is_between(0, len(items) - 1).fill_null(False))
        if len(wrong):
            raise InputValueError(
                f"edges has the {column.name} {wrong[0]}, which is no row number: the frame has "
                f"{len(items):,} rows, numbered from 0."
            )
    source, target = (edges[name].cast(pl.UInt32).to_numpy() for name in ("source", "target"))
    rows = np.arange(len(items), dtype=np.uint32)
    if items.has_nulls():
        warn_of_dropped(Counter({items.name: items.null_count()}))
        kept = items.is_not_null().to_numpy()
        vertex, whole = np.cumsum(kept, dtype=np.uint32) - 1, kept[source] & kept[target]
        source, target, rows = vertex[source[whole]], vertex[target[whole]], rows[kept]
    pairs = source.astype(np.uint64) << np.uint64(32) | target
    if not np.all(pairs[:-1] < pairs[1:]):
        pairs = pl.Series(pairs).sort().unique(maintain_order=True).to_numpy()
        source, target = (pairs >> np.uint64(32)).astype(np.uint32), pairs.astype(np.uint32)
    offsets = np.zeros(len(rows) + 1, np.uint32)
    np.cumsum(np.bincount(source, minlength=len(rows)), out=offsets[1:], dtype=np.uint32)
    codes, labels = rank_codes(items.drop_nulls())
    graph = new_graph(codes, offsets[:-1], offsets[1:], target)
    return LabelledGraph.of(graph, labels, rows, pl.DataFrame())


def _find_cycle(graph: Graph, waiting: UInt32s) -> list[int]:
    """Every waiting vertex has a waiting predecessor, so walking back must come round."""
    sources = np.repeat(np.arange(len(waiting)), graph.stop - graph.first)
    stuck = waiting[sources] > 0
    before = np.zeros(len(waiting), np.int64)
    before[graph.targets[stuck]] = sources[stuck]
    vertex, seen = int(np.argmax(waiting > 0)), dict[int, int]()
    while vertex not in seen:
        seen[vertex] = len(seen)
        vertex = int(before[vertex])
    return [vertex, *reversed(list(seen)[seen[vertex] :])]


def coded_traces(codes: UInt32s, lengths: Int64s, counts: Int64s) -> pl.DataFrame:
    """A frame like `NO_TRACES`, from the codes of all traces end to end."""
    lists = nest(pl.Series(codes), offsets_of(lengths))
    return pl.DataFrame({"codes": lists, "length": lengths.astype(np.uint32), "count": counts})


def first_rows(traces: pl.DataFrame, top_k: int | None) -> pl.DataFrame:
    """By count descending, length ascending, trace ascending."""
    ordered = traces.sort("count", "length", "codes", descending=[True, False, False])
    return ordered if top_k is None else ordered.head(min(top_k, len(ordered)))


def with_labels(traces: pl.DataFrame, labels: pl.Series) -> pl.DataFrame:
    """With the column `trace` in place of `codes`."""
    offsets = offsets_of(traces["length"])
    trace = decode(labels, traces["codes"].explode(empty_as_null=False).to_numpy(), offsets)
    return traces.with_columns(codes=trace).rename({"codes": "trace"})
