"""Runs an operation on the whole table if that fits in memory, and otherwise on its pieces."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

import polars as pl

from polars_seqmine.errors import too_many_in_groups
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.missing import warn_of_dropped
from polars_seqmine.progress import Progress
from polars_seqmine.scale import sizing
from polars_seqmine.scale.disk import Disk
from polars_seqmine.scale.routing import Routes, group_sizes, plan_routes
from polars_seqmine.scale.runner import Piece, Runner
from polars_seqmine.scale.sizing import Scale

_LARGEST_PIECE = 4 * 10**9  # bytes, unless the caller sets a limit: larger ones are no quicker
_ROUNDS = 4  # pieces for each slot, so that a slow or lost worker holds up little
_WORTH_A_PIECE = 2**21  # rows


@dataclass(frozen=True)
class Job:
    """Two ways to the same result."""

    layout: Layout
    whole: Callable[[pl.DataFrame, int, Progress], pl.DataFrame]  # of events, on so many threads
    in_pieces: Callable[[Runner, list[Piece]], pl.DataFrame]  # of one group, without its columns
    working_bytes: int  # for each event, beyond the event itself
    max_rows: int | None = None

    def in_memory(self, selected: pl.DataFrame, threads: int, progress: Progress) -> pl.DataFrame:
        return self.whole(self.layout.events(selected), threads, progress)

    def at_scale(self, source: pl.LazyFrame, scale: Scale, progress: Progress) -> pl.DataFrame:
        rows = None
        if scale.client is None:
            memory = scale.memory_limit or sizing.free_memory() * 3 // 4
            fitting = sizing.rows_within(source, self.layout, memory, self.working_bytes)
            if (rows := sizing.count_rows(source)) <= fitting:
                return self.in_memory(source.collect(), scale.threads, progress)
        with runner_for(source, scale, progress) as runner:
            routes, pieces = cut(runner, source, self.layout, self.working_bytes, rows)
            results, found = [], 0
            for result in self._by_unit(runner, routes, pieces):
                results.append(result)
                found += len(result)
                if self.max_rows is not None and found > self.max_rows:
                    raise too_many_in_groups(self.max_rows)
            return pl.concat(results)

    def _by_unit(
        self, runner: Runner, routes: Routes, pieces: list[Piece]
    ) -> Iterator[pl.DataFrame]:
        whole = partial(_quietly, self.whole, runner.threads)
        for single, units in groupby(routes.units(), lambda unit: len(unit) == 1):
            if single:
                yield from runner.map([(whole, pieces[unit.start]) for unit in units], "mining")
                continue
            for unit in units:
                result = self.in_pieces(runner, pieces[unit.start : unit.stop])
                group = routes.groups.filter(first=unit.start)
                keys = [group[ours].alias(name) for ours, name in self.layout.by_names.items()]
                yield pl.DataFrame([*(key.new_from_index(0, len(result)) for key in keys), *result])


@contextmanager
def runner_for(source: pl.LazyFrame, scale: Scale, progress: Progress) -> Iterator[Runner]:
    if scale.client is not None:
        from polars_seqmine.scale.cluster import Cluster

        yield Cluster(source, scale, progress)
        return
    memory = scale.memory_limit or min(sizing.free_memory() // 2, _LARGEST_PIECE)
    with tempfile.TemporaryDirectory(prefix="seqmine-") as folder:
        yield Disk(Path(folder), memory, scale.threads, progress)


def cut(
    runner: Runner,
    source: pl.LazyFrame,
    layout: Layout,
    working_bytes: int,
    rows: int | None = None,
) -> tuple[Routes, list[Piece]]:
    """Into pieces that fit a task's memory, and enough of them to keep every slot busy.

    Give `rows` if they have been counted: for a filtered scan, that is a pass over the table.
    """
    if rows is None:
        rows = runner.call(partial(sizing.count_rows, source))
    fitting = runner.call(partial(sizing.rows_within, source, layout, runner.memory, working_bytes))
    wanted = min(_ROUNDS, rows // (_WORTH_A_PIECE * runner.slots))
    rounds = max(-(-rows // (fitting * runner.slots)), wanted, 1)
    sizes = pl.DataFrame({"len": [rows]})
    if layout.by:
        sizes = runner.call(partial(group_sizes, source, layout))
    routes = plan_routes(sizes, layout, max(-(-rows // (rounds * runner.slots)), 1))
    dropped: Counter[str] = Counter()
    pieces = runner.split(source, rows, routes, dropped)
    warn_of_dropped(dropped)
    return routes, pieces


def _quietly(
    whole: Callable[[pl.DataFrame, int, Progress], pl.DataFrame], threads: int, events: pl.DataFrame
) -> pl.DataFrame:
    return whole(events, threads, Progress("", False))
