"""Pieces on the workers of a Dask cluster, which moves them, spills them and makes them again.

Making a piece again means reading its rows again, and a query may then give other rows. So a query
that is more than a scan is run once, and its rows are held on two workers. If both are lost, or a
scan's files change, the call fails: what is read carries a fingerprint, which is checked on use.
"""

from __future__ import annotations  # older versions of Dask's `Future` take no type argument

import copy
import io
import operator
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from distributed import Client, Future

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.batch import Batch
from polars_seqmine.runtime.context import POLL_SECONDS, Context
from polars_seqmine.runtime.plans import Scan, as_scan, scanned_paths
from polars_seqmine.tables import packing
from polars_seqmine.tables.cutting import Routes
from polars_seqmine.tables.reading import RowCompactor, RowsRead
from polars_seqmine.tables.source import count_rows
from polars_seqmine.tables.table import Handle, Result, Task

WAIT_FOR_WORKERS = 60  # seconds
_MEMORY = 2 * 10**9  # for a task on a worker that has no limit
_SHARED_PACKAGES = ("polars-seqmine", "polars")
_BYTES_PER_ROW_READ = 100  # a guess, by which a scan is sliced before any of it is seen


class _WorkerData(NamedTuple):
    """What a task leaves on its worker: some batches, or one encoded piece."""

    packed: list[bytes]
    fingerprint: int = 0  # of the batches, where they come straight from the query


class _Held(NamedTuple):
    """A handle: the futures of some `_WorkerData`s, and the fingerprint that each must have."""

    parts: list[Future[Any]]
    fingerprint: int = 0
    is_list: bool = True  # of batches


class ClusterStore:
    """A handle is a `_Held`."""

    def __init__(self, client: Client, memory_limit: int | None, context: Context) -> None:
        if client.status == "closed":
            raise InputValueError("The Dask client is closed. Collect the result while it is open.")
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS)
        except TimeoutError:
            raise InputValueError("The Dask cluster has no workers.") from None
        self._client: Any = client
        self._submit: Callable[..., Future[Any]] = partial(self._client.submit, pure=False)
        self._check_versions()
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        # The other half is for the pieces that wait, which Dask spills.
        memory = min(w["memory_limit"] // w["nthreads"] // 2 or _MEMORY for w in workers)
        self.slots: int = sum(worker["nthreads"] for worker in workers)
        self.memory = memory_limit or memory
        self.context = context
        self._copies: list[Future[Any]] = []  # of a query's rows, held until the call ends

    def read(self, query: pl.LazyFrame, reader: RowCompactor) -> tuple[list[Handle], RowsRead]:
        """Read a query into compact batches: a scan in slices, and any other by one task."""
        scan = as_scan(query)
        context = self.context.quiet()
        if not self._workers_may_read(query):
            reads = [self._client.scatter([_read(query, 0, reader, context)], hash=False)[0]]
        elif scan is None:
            _check_can_be_sent(query)
            reads = [self._submit(_read, query, 0, reader, context)]
        else:
            (rows,) = self._results([self._submit(count_rows, query)], "reading")
            reader = replace(reader, table_rows=rows)
            reads = [
                self._submit(_read, query.slice(start, stop - start), start, reader, context)
                for start, stop in self._slices(scan, rows)
            ]
        if scan is None:
            reads = [self._copy_to_another_worker(*reads)]
        parts = [self._submit(operator.getitem, read, 0) for read in reads]
        summaries = [self._submit(operator.getitem, read, slice(1, None)) for read in reads]
        del reads
        handles = []
        total = RowsRead()
        for part, (fingerprint, tally) in zip(
            parts, self._results(summaries, "reading"), strict=True
        ):
            handles.append(_Held([part], fingerprint))
            total += tally
        return handles, total

    def cut(self, parts: list[Handle], routes: Routes) -> list[Handle]:
        """Deal the events that `read` gave out to pieces. It empties `parts`, to let them go."""
        splits = self._start(_run, [(partial(_split, routes), part) for part in parts])
        parts.clear()
        return [
            _Held([self._submit(operator.getitem, split, piece) for split in splits])
            for piece in range(len(routes))
        ]

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        return self._results(self._start(_run, tasks), note)

    def keep(self, tasks: Sequence[Task[tuple[Any, Result]]]) -> list[tuple[Handle, Result]]:
        pairs = self._start(_keep, tasks)
        pieces = [_Held([self._submit(operator.getitem, pair, 0)], is_list=False) for pair in pairs]
        results = [self._submit(operator.getitem, pair, 1) for pair in pairs]
        del pairs
        return list(zip(pieces, self._results(results, "encoding"), strict=True))

    def _slices(self, scan: Scan, rows: int) -> list[tuple[int, int]]:
        """The rows at which each reading task starts and stops."""
        slices = self.slots if scan.paths else 1
        if scan.paths and scan.seeks:
            slices = max(slices, min(rows * _BYTES_PER_ROW_READ // self.memory, rows // 2**18))
        return list(pairwise(rows * number // slices for number in range(slices + 1)))

    def _copy_to_another_worker(self, read: Future[Any]) -> Future[Any]:
        """A copy of a query's rows. Both are held, so one lost worker never changes the copy."""
        self._wait_for(read, 0, "reading")
        holders = self._client.who_has([read])[read.key]
        others = [worker for worker in self._client.nthreads() if worker not in holders]
        copied = self._submit(copy.copy, read, workers=others, allow_other_workers=True)
        self._copies = [read, copied]
        return copied

    def _start(self, runner: Callable[..., Any], tasks: Sequence[Task[Any]]) -> list[Future[Any]]:
        context = self.context.quiet()
        return [self._submit(runner, function, *held, context) for function, held in tasks]

    def _results(self, futures: list[Future[Any]], note: str) -> Iterator[Any]:
        """The futures' results. If the reader stops, they go, and Dask drops their tasks."""
        total = len(futures)
        try:
            while futures:
                self._wait_for(futures[0], 1 - len(futures) / total, note)
                yield futures.pop(0).result()
        finally:
            futures.clear()

    def _wait_for(self, future: Future[Any], share_done: float, note: str) -> None:
        """Wait until a task has ended, in short spells so that Ctrl-C is noticed."""
        while True:
            self.context.report(share_done, note)
            with suppress(TimeoutError):
                future.exception(timeout=2 * POLL_SECONDS)  # type: ignore[no-untyped-call]
                return

    def _check_versions(self) -> None:
        for package in _SHARED_PACKAGES:
            for worker, found in self._client.run(version, package, on_error="return").items():
                if found != version(package):
                    has = f"{package} {found}" if isinstance(found, str) else f"no {package}"
                    raise InputValueError(
                        f"The worker at {worker} has {has}, and this process has version "
                        f"{version(package)}. Install the same one everywhere."
                    )

    def _workers_may_read(self, query: pl.LazyFrame) -> bool:
        """Whether the query is sure to read the same files on a worker as here.

        A relative path is refused if the workers run in another folder.
        """
        if set(self._client.run(os.getcwd).values()) == {os.getcwd()}:
            return True
        paths = scanned_paths(query)
        for path in paths or ():
            if "://" not in path and not Path(path).is_absolute() and Path(path).exists():
                raise InputValueError(
                    f"The workers run in another folder, where {path!r} is another file or "
                    "none. Scan it by its absolute path."
                )
        return paths is not None


def _check_can_be_sent(query: pl.LazyFrame) -> None:
    try:
        pickle.dumps(query)
    except pl.exceptions.PolarsError as error:
        raise InputValueError(
            Message(
                "The query cannot be sent to the workers of {client}: {}. Write its rows to "
                "Parquet first, and scan those.",
                error,
            )
        ) from None


def _read(
    query: pl.LazyFrame, first_row: int, reader: RowCompactor, context: Context
) -> tuple[_WorkerData, int, RowsRead]:
    """The query's batches, their fingerprint and their tally."""
    packed = []
    fingerprint = 0
    for batch, tally in reader.batches(query, context, first_row):  # noqa: B007 (the last is kept)
        packed.append(_pack(batch))
        fingerprint = hash((fingerprint, _fingerprint(batch)))
    return _WorkerData(packed, fingerprint), fingerprint, tally


def _fingerprint(batch: Batch) -> int:
    """A hash of all that the batch holds, which is the same in every process."""
    codes = pl.DataFrame({"key": batch.key_codes, "item": batch.item_codes.astype(np.uint32)})
    frames = batch.keys, batch.labels.to_frame(), batch.columns.hstack(codes)
    hashes = [frame.with_row_index("place").hash_rows() for frame in frames if len(frame)]
    return hash(tuple(int(column.to_numpy().sum()) for column in hashes))


def _split(routes: Routes, batches: list[Batch], _: Context) -> list[_WorkerData]:
    return [_WorkerData([_pack(batch)]) for batch in routes.split(batches)]


def _run(
    function: Callable[[Any, Context], Result],
    parts: list[_WorkerData],
    fingerprint: int,
    is_list: bool,
    context: Context,
) -> Result:
    """Call a function on what a handle stands for."""
    if any(part.fingerprint != fingerprint for part in parts):
        raise InputValueError(
            "The table gave other rows when it was read again after a worker was lost. Run the "
            "call again, or write the table to Parquet files that stay as they are and scan those."
        )
    values = context.map(_unpack, [packed for part in parts for packed in part.packed])
    return function(values if is_list else values[0], context)


def _keep(
    function: Callable[[Any, Context], tuple[Any, Result]],
    parts: list[_WorkerData],
    fingerprint: int,
    is_list: bool,
    context: Context,
) -> tuple[_WorkerData, Result]:
    """As `_run`, with the first of the function's two results packed to stay on the worker."""
    piece, result = _run(function, parts, fingerprint, is_list, context)
    return _WorkerData([_pack(piece)]), result


def _pack(value: object) -> bytes:
    """A batch or a piece as compressed bytes, after their length."""
    stream = io.BytesIO()
    packing.dump(value, stream)
    return stream.tell().to_bytes(8) + bytes(pa.compress(stream.getbuffer(), "lz4", asbytes=True))


def _unpack(packed: bytes) -> Any:
    size = int.from_bytes(packed[:8])
    return packing.load(
        io.BytesIO(pa.decompress(memoryview(packed)[8:], size, "lz4", asbytes=True))
    )
