"""Reads a user's query in batches, so that the answer is that of one run of it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from tempfile import gettempdir
from typing import TypeVar

import polars as pl

from polars_seqmine.events.layout import Layout
from polars_seqmine.runtime.context import Context, interruptible, may_wait
from polars_seqmine.runtime.plans import as_scan
from polars_seqmine.runtime.scratch import temporary_folder

Value = TypeVar("Value")

BATCH_ROWS = 2**19
SPOOL_ROWS = 2**22  # in each file of a query's saved rows


def batches(frame: pl.LazyFrame, rows: int | None = None) -> Iterator[pl.DataFrame]:
    """The frame's rows in order, from one run of its query."""
    # Another thread runs the query. Only a plain scan is sure not to need Polars' pool for that.
    with may_wait() as can_wait, nullcontext(frame) if can_wait else one_run(frame) as source:
        stream = source.collect_batches(chunk_size=rows or BATCH_ROWS, engine="streaming")
        while (batch := interruptible(partial(next, stream, None))) is not None:
            yield batch


def numbered_batches(
    selected: pl.LazyFrame, layout: Layout, first_row: int = 0
) -> Iterator[pl.DataFrame]:
    """What `Layout.numbered` gives for what `Layout.select` gave, a batch at a time."""
    row = first_row
    for batch in batches(selected):
        yield layout.numbered(batch, row)
        row += len(batch)


def event_batches(
    selected: pl.LazyFrame, layout: Layout, dropped: Counter[str]
) -> Iterator[pl.DataFrame]:
    """The table of events for what `Layout.select` gave, a batch at a time."""
    return (layout.flatten(batch, dropped) for batch in numbered_batches(selected, layout))


def count_rows(source: pl.LazyFrame) -> int:
    return int(source.select(pl.len()).collect(engine="streaming").item())


@contextmanager
def one_run(query: pl.LazyFrame) -> Iterator[pl.LazyFrame]:
    """A scan of the query's rows, which gives the same ones however often it is read.

    Unless the query is a scan itself, it is run once, and many rows go to temporary files.
    """
    if as_scan(query) is not None:
        yield query
        return
    held: list[pl.DataFrame] = []
    files: list[Path] = []

    def spool() -> None:
        with naming_the_disk():
            folder = files[0].parent if files else resources.enter_context(temporary_folder())
            files.append(folder / f"{len(files)}.arrow")
            pl.concat(held).write_ipc(files[-1], compression="lz4")
        held.clear()

    def keep(batch: pl.DataFrame) -> None:
        Context().check()
        if sum(map(len, held)) >= SPOOL_ROWS:
            spool()
        held.append(batch)

    with ExitStack() as resources:
        query.sink_batches(keep, chunk_size=BATCH_ROWS, engine="streaming")
        if files:
            spool()
            yield pl.scan_ipc(files, glob=False, hive_partitioning=False)
        else:
            yield pl.concat(held or [query.collect_schema().to_frame()]).lazy()


def emptying(values: list[Value]) -> Iterator[Value]:
    """The values in order. Each leaves the list as it is given, so that it can be freed."""
    values.reverse()
    while values:
        yield values.pop()


@contextmanager
def naming_the_disk() -> Iterator[None]:
    """Say where a temporary file could not be written."""
    try:
        yield
    except (OSError, pl.exceptions.ComputeError) as error:
        raise OSError(
            f"A temporary file could not be written in {gettempdir()}: {error}. Set TMPDIR to a "
            "folder with more room."
        ) from error
