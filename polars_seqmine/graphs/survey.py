"""The counts and bounds of all the traces that extend some given ones by a label."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.graphs import frontiers
from polars_seqmine.kernels.graph import Graph
from polars_seqmine.kernels.traces import NODE, Guide, Pending, survey
from polars_seqmine.workers import run_tasks


def survey_graph(
    graph: Graph, bounds: NDArray[np.float32], guide: Guide, threads: int
) -> pl.DataFrame:
    """A row for each, with its `key` as the guide has them, its `count` and its `bound`."""
    stacks, seen = frontiers.Frontiers(graph, len(guide.codes), bounds), [np.empty(0, NODE)]

    def work(task: Pending) -> list[Pending]:
        (stack, scratch), found = stacks.load(task), np.empty(frontiers.SPARE + 1, NODE)
        nodes, traces = survey(
            graph, bounds, guide, frontiers.BUDGET, stack, len(task.nodes), scratch, found
        )
        seen.append(found[:traces].copy())
        return frontiers.unload(stack, nodes)

    if bounds.size and guide.length <= len(bounds):
        run_tasks(work, stacks.first(1), threads)
    nodes = np.concatenate(seen)
    return pl.DataFrame({"key": nodes["label"], "count": nodes["count"], "bound": nodes["bound"]})
