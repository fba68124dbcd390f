"""Pieces on the workers of a Dask cluster, which moves them, spills them and makes them again."""

import operator
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import polars as pl
from distributed import wait

from polars_seqmine.errors import InputValueError
from polars_seqmine.progress import Progress
from polars_seqmine.scale.routing import Routes
from polars_seqmine.scale.runner import Piece, Result, Runner, Task, Work
from polars_seqmine.scale.sizing import Scale, is_scan, relative_paths, skips_to_slices

WAIT_FOR_WORKERS = 60  # seconds
_MEMORY = 2 * 10**9  # for a task on a worker that has no limit


class Cluster(Runner):
    """A piece is a list of futures, each the bytes of an Arrow file."""

    def __init__(self, source: pl.LazyFrame, scale: Scale, progress: Progress) -> None:
        if scale.client.status == "closed":
            raise InputValueError("The Dask client is closed. Collect the result while it is open.")
        self._submit = partial(scale.client.submit, pure=False)
        try:
            scale.client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS)
        except TimeoutError:
            raise InputValueError("The Dask cluster has no workers.") from None
        paths = relative_paths(source)
        if paths and set(scale.client.run(os.getcwd).values()) != {os.getcwd()}:
            raise InputValueError(
                f"The workers run in another folder, where {paths[0]!r} is another file or none. "
                "Scan it by its absolute path."
            )
        workers = scale.client.scheduler_info(n_workers=-1)["workers"].values()
        # The other half is for the pieces that wait, which Dask spills.
        memory = min(own["memory_limit"] // own["nthreads"] // 2 or _MEMORY for own in workers)
        slots = sum(own["nthreads"] for own in workers)
        super().__init__(scale.memory_limit or memory, slots, scale.threads, progress)

    def call(self, function: Callable[[], Result]) -> Result:
        return next(self._results([self._submit(function)], "reading"))  # type: ignore[no-any-return]

    def split(
        self, source: pl.LazyFrame, rows: int, routes: Routes, dropped: Counter[str]
    ) -> list[Piece]:
        slices = 1  # a query that may give its rows in another order each time must run just once
        if is_scan(source):
            slices = max(len(routes), self.slots) if skips_to_slices(source) else self.slots
        cuts = [rows * number // slices for number in range(slices + 1)]
        splits = [
            self._submit(
                _split, source.slice(low, high - low) if slices > 1 else source, low, routes
            )
            for low, high in pairwise(cuts)
        ]
        *pieces, losses = (
            [self._submit(operator.getitem, split, place) for split in splits]
            for place in range(len(routes) + 1)
        )
        del splits  # so that each goes once its parts are taken
        for own in self._results(losses, "cutting into pieces"):
            dropped.update(own)
        return pieces

    def keep(
        self, tasks: Sequence[Task[tuple[pl.DataFrame, Result]]]
    ) -> list[tuple[Piece, Result]]:
        pairs = [self._submit(_keep, *task) for task in tasks]
        frames, rests = ([self._submit(operator.getitem, own, n) for own in pairs] for n in (0, 1))
        del pairs
        results = self._results(rests, "encoding")
        return [([frame], rest) for frame, rest in zip(frames, results, strict=True)]

    def map(self, tasks: Sequence[Task[Result]], note: str) -> Iterator[Result]:
        return self._results([self._submit(_run, *task) for task in tasks], note)

    def fold(self, tasks: Sequence[Task[Any]], combine: Callable[[list[Any]], Result]) -> Result:
        """As `combine(list(map(tasks)))`, with only the last result coming back."""
        whole = self._submit(combine, [self._submit(_run, *task) for task in tasks])
        return next(self._results([whole], "mining"))  # type: ignore[no-any-return]

    def _results(self, futures: list[Any], note: str) -> Iterator[Any]:
        """Dask drops the tasks of futures that are gone, so these go if the reader stops."""
        total = len(futures)
        try:
            while futures:
                self.progress.show(1 - len(futures) / total, note)
                try:
                    wait(futures[:1], timeout=0.1)  # type: ignore[no-untyped-call]
                except TimeoutError:
                    continue
                yield futures.pop(0).result()
        finally:
            futures.clear()


def _split(source: pl.LazyFrame, first_row: int, routes: Routes) -> list[Any]:
    """Each piece's files, and last what was dropped."""
    dropped, empty = Counter[str](), _packed(routes.layout.no_events(source))
    pieces = [[empty] for _ in range(len(routes))]
    for events in routes.routed(source, first_row, dropped):
        for (piece,), own in events.partition_by("piece", as_dict=True, include_key=False).items():
            pieces[piece].append(_packed(own))
    return [*pieces, dropped]


def _run(work: Work[Result], parts: list[list[bytes]]) -> Result:
    return work(pl.concat([pl.read_ipc(file) for files in parts for file in files]))


def _keep(
    work: Work[tuple[pl.DataFrame, Result]], parts: list[list[bytes]]
) -> tuple[list[bytes], Result]:
    frame, rest = _run(work, parts)
    return [_packed(frame)], rest


def _packed(frame: pl.DataFrame) -> bytes:
    return frame.write_ipc(None, compression="lz4").getvalue()
