"""The job of each operation that can run in pieces."""

from collections.abc import Callable
from functools import partial

import polars as pl

from polars_seqmine.analysis.table import Table, WholeTable
from polars_seqmine.events.encode import encode
from polars_seqmine.events.histories import Histories
from polars_seqmine.events.layout import Layout
from polars_seqmine.patterns.mine import mine_encoded, mine_groups
from polars_seqmine.patterns.query import Query
from polars_seqmine.progress import Progress
from polars_seqmine.sampling.sizes import Accuracy
from polars_seqmine.sampling.verify import verified
from polars_seqmine.scale.job import Job
from polars_seqmine.scale.patterns import mine_pieces
from polars_seqmine.scale.runner import Piece, Runner
from polars_seqmine.scale.sizing import pattern_bytes
from polars_seqmine.scale.table import TableInPieces

Analysis = Callable[[Table], pl.DataFrame]


def pattern_job(layout: Layout, query: Query, accuracy: Accuracy | None) -> Job:
    """With `accuracy`, a table in memory is mined by way of a sample."""
    whole = partial(_mine_whole, layout, query, accuracy)
    in_pieces = partial(mine_pieces, layout.timed, query)
    return Job(layout, whole, in_pieces, pattern_bytes(query.limits), query.max_patterns)


def table_job(layout: Layout, query: Query, analysis: Analysis) -> Job:
    whole = partial(_analyse_whole, layout.timed, query, analysis)
    in_pieces = partial(_analyse_pieces, layout.timed, query, analysis)
    return Job(layout, whole, in_pieces, 2 * pattern_bytes(query.limits))


def _mine_whole(
    layout: Layout,
    query: Query,
    accuracy: Accuracy | None,
    events: pl.DataFrame,
    threads: int,
    progress: Progress,
) -> pl.DataFrame:
    encoded = encode(events, layout.timed, query.limits, threads)
    if layout.by:
        return mine_groups(encoded, *layout.groups(events), query, threads, progress)
    if accuracy is None:
        return mine_encoded(encoded, query, threads, progress)
    return verified(encoded, query, accuracy, threads, progress)


def _analyse_whole(
    timed: bool,
    query: Query,
    analysis: Analysis,
    events: pl.DataFrame,
    threads: int,
    progress: Progress,
) -> pl.DataFrame:
    return analysis(WholeTable(Histories(events, timed, query.limits, threads), progress))


def _analyse_pieces(
    timed: bool, query: Query, analysis: Analysis, runner: Runner, pieces: list[Piece]
) -> pl.DataFrame:
    return analysis(TableInPieces(runner, pieces, timed, query))
