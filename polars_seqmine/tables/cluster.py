"""Pieces on the workers of a Dask cluster, which moves them, spills them and makes them again.

Making a piece again means reading its rows again, and a query may then give other rows. So a query
that is more than a scan is run once, and its rows are held on two workers. If both are lost, or a
scan's files change, the call fails: each part of a piece carries a fingerprint of the rows that it
was cut from, which is checked when the parts are put together.
"""

from __future__ import annotations  # older versions of Dask's `Future` take no type argument

import operator
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl
from distributed import Client, Future

from polars_seqmine.errors import InputValueError, Message
from polars_seqmine.events.extent import Extent, extent_of
from polars_seqmine.runtime.context import POLL_SECONDS, Context
from polars_seqmine.tables.cutting import (
    Needs,
    QueryChangedError,
    Routes,
    pack,
    plan_routes,
    unpack,
)
from polars_seqmine.tables.source import as_scan, batches, scanned_paths
from polars_seqmine.tables.table import Handle, Result, Task

WAIT_FOR_WORKERS = 60  # seconds
_MEMORY = 2 * 10**9  # for a task on a worker that has no limit
_SHARED_PACKAGES = ("polars-seqmine", "polars")

Part = tuple[int, list[bytes]]  # a fingerprint, and packed frames or one packed piece


class ClusterStore:
    """A handle is a list of futures, each of a `Part`, with the fingerprint that it must have."""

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
        memory = min(own["memory_limit"] // own["nthreads"] // 2 or _MEMORY for own in workers)
        self._slots = sum(own["nthreads"] for own in workers)
        self.memory, self.context = memory_limit or memory, context

    def cut(self, source: pl.LazyFrame, needs: Needs) -> tuple[list[Handle], Routes, Extent | None]:
        """The rows of a query, in pieces. A scan is read in slices, and any other by one task."""
        self._check_query(source)
        scan = as_scan(source)
        run = self._submit(_run_once, source, scan is None)
        rows = run if scan is not None else self._copy_to_another_worker(run)
        extent = None
        if needs.extent:
            (extent,) = self._results([self._submit(extent_of, needs.layout, rows)], "reading")
        plan = self._submit(plan_routes, needs, self.memory, self._slots, rows)
        (routes,) = self._results([plan], "reading")
        slices = 1
        if scan is not None and scan.paths:
            slices = max(len(routes), self._slots) if scan.seeks else self._slots
        cuts = [routes.rows * number // slices for number in range(slices + 1)]
        splits = [self._submit(_split, rows, range(*own), routes) for own in pairwise(cuts)]
        *pieces, futures = (
            [self._submit(operator.getitem, split, place) for split in splits]
            for place in range(len(routes) + 1)
        )
        del splits  # so that each goes once its parts are taken
        fingerprints = list(self._results(futures, "cutting into pieces"))
        return [(parts, fingerprints) for parts in pieces], routes, extent

    def _copy_to_another_worker(self, run: Future[Any]) -> Future[Any]:
        """A copy of a query's rows. Both are kept, so one lost worker never changes the copy."""
        self._wait_for(run, 0, "reading")
        holders = self._client.who_has([run])[run.key]
        others = [worker for worker in self._client.nthreads() if worker not in holders]
        copy = self._submit(pl.LazyFrame.clone, run, workers=others, allow_other_workers=True)
        self._kept = [run, copy]
        return copy

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        return self._results(self._start(_run, tasks), note)

    def keep(self, tasks: Sequence[Task[tuple[Any, Result]]]) -> list[tuple[Handle, Result]]:
        pairs = self._start(_keep, tasks)
        pieces, rests = ([self._submit(operator.getitem, own, n) for own in pairs] for n in (0, 1))
        del pairs
        results = self._results(rests, "encoding")
        return [(([piece], [0]), rest) for piece, rest in zip(pieces, results, strict=True)]

    def _start(self, runner: Callable[..., Any], tasks: Sequence[Task[Any]]) -> list[Future[Any]]:
        context = self.context.quiet()
        return [self._submit(runner, function, *handle, context) for function, handle in tasks]

    def _results(self, futures: list[Future[Any]], note: str) -> Iterator[Any]:
        """Dask drops the tasks of futures that are gone, so these go if the reader stops."""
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
            theirs = self._client.run(version, package, on_error="return")
            for worker, own in theirs.items():
                if own != version(package):
                    has = f"{package} {own}" if isinstance(own, str) else f"no {package}"
                    raise InputValueError(
                        f"The worker at {worker} has {has}, and this process has version "
                        f"{version(package)}. Install the same one everywhere."
                    )

    def _check_query(self, source: pl.LazyFrame) -> None:
        paths = [path for path in scanned_paths(source) if "://" not in path]
        relative = [path for path in paths if not Path(path).is_absolute() and Path(path).exists()]
        if relative and set(self._client.run(os.getcwd).values()) != {os.getcwd()}:
            raise InputValueError(
                f"The workers run in another folder, where {relative[0]!r} is another file or "
                "none. Scan it by its absolute path."
            )
        try:
            if as_scan(source) is None:
                pickle.dumps(source)
        except pl.exceptions.PolarsError as error:
            raise InputValueError(
                Message(
                    "The query cannot be sent to the workers of {client}: {}. Write its rows to "
                    "Parquet first, and scan those.",
                    error,
                )
            ) from None


def _run_once(source: pl.LazyFrame, must_be_held: bool) -> pl.LazyFrame:
    """The query itself, or a scan of the rows of one run, compressed in memory."""
    if not must_be_held:
        return source
    frames = [source.collect_schema().to_frame()], batches(source)
    return pl.scan_ipc(
        [own.write_ipc(None, compression="lz4").getvalue() for some in frames for own in some]
    )


def _split(scan: pl.LazyFrame, rows: range, routes: Routes) -> list[Any]:
    """A `Part` of each piece, and last their fingerprint."""
    pieces, fingerprint = [list[bytes]() for _ in range(len(routes))], 0
    for piece, part in routes.parts(scan, rows):
        pieces[piece].append(pack(part))
        fingerprint += int(part.hash_rows().sum()) if len(part) else 0
    return [*((fingerprint % 2**64, parts) for parts in pieces), fingerprint % 2**64]


def _run(
    function: Callable[[Any, Context], Result],
    parts: list[Part],
    fingerprints: list[int],
    context: Context,
) -> Result:
    if [fingerprint for fingerprint, _ in parts] != fingerprints:
        raise QueryChangedError
    return function(unpack([packed for _, own in parts for packed in own], context), context)


def _keep(
    function: Callable[[Any, Context], tuple[Any, Result]],
    parts: list[Part],
    fingerprints: list[int],
    context: Context,
) -> tuple[Part, Result]:
    piece, rest = _run(function, parts, fingerprints, context)
    return (0, [pack(piece)]), rest
