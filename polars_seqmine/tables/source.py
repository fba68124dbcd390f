"""Reads a user's query: in batches, and so that the answer is that of one run of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from polars_seqmine.events.layout import Layout
from polars_seqmine.runtime.context import Context, interruptible, may_be_in_pool
from polars_seqmine.runtime.scratch import temporary_folder

BATCH_ROWS = 2**18
SPOOL_ROWS = 2**22  # in each file of a query's saved rows
_ROW_BY_ROW = {"Select", "HStack", "SimpleProjection"}


class Scan(NamedTuple):
    """A query that only reads a frame or some files, and computes each row from one of theirs."""

    paths: list[str]
    seeks: bool  # whether a slice is read without all the rows before it


def as_scan(source: pl.LazyFrame) -> Scan | None:
    """The scan that a query is, if it is one. Such a query can be read twice, and in slices.

    Polars moves a slice down to where the rows come from only if no step above looks at other
    rows. So this slices the query, and looks at the nodes of the optimised plan. Any plan that is
    not understood is no scan, which costs time and never correctness.
    """
    if _has_python_dataset(source):
        return None
    try:
        plan: Any = source.slice(1, 1)._ldf.visit()
        while type(node := plan.view_current_node()).__name__ in _ROW_BY_ROW:
            plan.set_node(*plan.get_inputs())
        if type(node).__name__ == "DataFrameScan":
            return Scan([], seeks=True)
        if type(node).__name__ == "Scan" and node.file_options.n_rows and node.predicate is None:
            return Scan([str(path) for path in node.paths], node.scan_type[0] == "parquet")
    except (NotImplementedError, AttributeError):
        pass
    return None


def scanned_paths(source: pl.LazyFrame) -> list[str]:
    """The paths of all files that a query reads."""
    if _has_python_dataset(source):
        return []
    plan: Any = source._ldf.visit()
    paths, waiting = list[str](), [plan.get_node()]
    while waiting:
        plan.set_node(waiting.pop())
        waiting += plan.get_inputs()
        with suppress(NotImplementedError):  # a node that Python cannot see into
            paths += map(str, getattr(plan.view_current_node(), "paths", ()))
    return paths


def _has_python_dataset(source: pl.LazyFrame) -> bool:
    """Whether it reads a Delta or Iceberg table. Polars deadlocks if such a plan is visited."""
    return "PythonDataset" in source.explain(optimized=False)


def batches(frame: pl.LazyFrame, rows: int | None = None) -> Iterator[pl.DataFrame]:
    """The frame's rows, in order."""
    # Another thread runs the query. Only a plain scan is sure not to need the pool.
    with one_run(frame) if may_be_in_pool() else nullcontext(frame) as source:
        stream = source.collect_batches(chunk_size=rows or BATCH_ROWS, engine="streaming")
        while (batch := interruptible(partial(next, stream, None))) is not None:
            yield batch


def numbered_batches(
    selected: pl.LazyFrame, layout: Layout, first_row: int = 0
) -> Iterator[pl.DataFrame]:
    """What `Layout.numbered` gives for what `Layout.select` gave, a batch at a time."""
    for batch in batches(selected):
        yield layout.numbered(batch, first_row)
        first_row += len(batch)


def event_batches(
    selected: pl.LazyFrame, layout: Layout, dropped: Counter[str]
) -> Iterator[pl.DataFrame]:
    """The table of events for what `Layout.select` gave, a batch at a time."""
    return (layout.flatten(batch, dropped) for batch in numbered_batches(selected, layout))


def runs(frames: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """The frames joined into ones of at least so many rows, but for the last."""
    held, size = list[pl.DataFrame](), 0
    for frame in frames:
        held.append(frame)
        size += len(frame)
        if size >= max(rows, 1):
            run, held, size = pl.concat(held), [], 0
            yield run
    if size:
        yield pl.concat(held)


def count_rows(source: pl.LazyFrame) -> int:
    return int(source.select(pl.len()).collect(engine="streaming").item())


@contextmanager
def one_run(
    source: pl.LazyFrame, most_held: Callable[[pl.DataFrame], int] = lambda _: SPOOL_ROWS
) -> Iterator[pl.LazyFrame]:
    """A scan of the query's rows, which gives the same ones however often it is read.

    Unless the query is a scan itself, it is run once. Its rows stay in memory if they are no more
    than `most_held` says, given the first of them. Otherwise they go to temporary files.
    """
    if as_scan(source) is not None:
        yield source
        return
    held, files, rows, most = list[pl.DataFrame](), list[Path](), 0, None

    def spool() -> None:
        folder = files[0].parent if files else resources.enter_context(temporary_folder())
        for run in runs(_emptying(held), min(most or 0, SPOOL_ROWS)):
            files.append(folder / f"{len(files)}.arrow")
            with naming_the_disk(folder):
                run.write_ipc(files[-1], compression="lz4")

    def keep(batch: pl.DataFrame) -> None:
        nonlocal rows, most
        Context().check()
        held.append(batch)
        rows, most = rows + len(batch), most_held(batch) if most is None else most
        if rows > most:
            spool()
            rows, most = 0, min(most, SPOOL_ROWS)

    with ExitStack() as resources:
        source.sink_batches(keep, chunk_size=BATCH_ROWS, engine="streaming")
        if files:
            spool()
            yield pl.scan_ipc(files, glob=False, hive_partitioning=False)
        else:
            yield pl.concat(held or [source.collect_schema().to_frame()]).lazy()


def _emptying(frames: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    while frames:
        yield frames.pop(0)


@contextmanager
def naming_the_disk(folder: Path) -> Iterator[None]:
    """Say where a temporary file could not be written."""
    try:
        yield
    except (OSError, pl.exceptions.ComputeError) as error:
        raise OSError(
            f"A temporary file could not be written in {folder.parent}: {error}. Set TMPDIR to a "
            "folder with more room."
        ) from error
