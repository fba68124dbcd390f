"""Looks into the plan of a Polars query. No other module touches Polars' internals.

Polars has no public way to ask what a query reads. Under a version that is not known here, and for
a plan that cannot be looked into, the answer is None. Callers then take a slower way that is safe.
"""

import gc
import sys
from contextlib import suppress
from typing import Any, NamedTuple

import polars as pl

KNOWN_VERSIONS = (1, 44), (2, 2)  # the first and the last
_ROW_BY_ROW = {"Select", "HStack", "SimpleProjection"}
# The classes of the sources that Polars plans by calling back into Python, by their modules.
_PYTHON_SOURCES = {
    "polars.io.delta._dataset": "DeltaDataset",
    "polars.io.iceberg._dataset": "IcebergScanResolver",
    "polars.lazyframe.resolver": "LazyFrameResolver",
}
_references_without_sources: set[tuple[int, ...]] = set()


class Scan(NamedTuple):
    """A query that only reads a frame or some files, and computes each row from one row there."""

    paths: list[str]  # empty for a frame in memory
    seeks: bool  # whether a slice is read without all the rows before it


def as_scan(query: pl.LazyFrame) -> Scan | None:
    """The scan that a query is, if it is known to be one. A scan can be read twice, and in slices.

    Polars moves a slice down to where the rows come from only if no step above looks at other
    rows. So this slices the query, and looks at the nodes of the optimised plan.
    """
    plan = _optimised_plan(query.slice(1, 1))
    if plan is None:
        return None
    with suppress(NotImplementedError):  # a node that Python cannot see into
        while type(node := plan.view_current_node()).__name__ in _ROW_BY_ROW:
            plan.set_node(*plan.get_inputs())
        if type(node).__name__ == "DataFrameScan":
            return Scan([], seeks=True)
        if type(node).__name__ == "Scan" and node.file_options.n_rows and node.predicate is None:
            return Scan([str(path) for path in node.paths], node.scan_type[0] == "parquet")
    return None


def scanned_paths(query: pl.LazyFrame) -> list[str] | None:
    """The paths of all files that a query reads, if they are known."""
    plan = _optimised_plan(query)
    if plan is None:
        return None
    paths: list[str] = []
    waiting = [plan.get_node()]
    while waiting:
        plan.set_node(waiting.pop())
        waiting += plan.get_inputs()
        with suppress(NotImplementedError):
            paths += map(str, getattr(plan.view_current_node(), "paths", ()))
    return paths


def _optimised_plan(query: pl.LazyFrame) -> Any:
    """A cursor on the nodes of the plan, or None where it is not safe to ask for one."""
    first, last = KNOWN_VERSIONS
    version = tuple(int(number) for number in pl.__version__.split(".")[:2])
    if not first <= version <= last or _python_source_is_alive():
        return None
    return query._ldf.visit()


def _python_source_is_alive() -> bool:
    """Whether any query of this process scans a Delta or Iceberg table, or the like.

    `visit` holds the GIL while another thread needs it to plan such a scan, which deadlocks. Polars
    cannot be asked whether one given query has such a scan, so this looks for their objects.
    """
    kinds: list[type] = [
        getattr(sys.modules[module], name)
        for module, name in _PYTHON_SOURCES.items()
        if module in sys.modules
    ]
    for kind in kinds:  # which grows, to take in all descendants
        kinds += kind.__subclasses__()
    # Searching the heap is slow. Each object refers to its class, so a new one changes a count.
    references = tuple(map(sys.getrefcount, kinds))
    if references in _references_without_sources:
        return False
    if any(type(referrer) in kinds for referrer in gc.get_referrers(*kinds)):
        return True
    _references_without_sources.add(references)
    return False
