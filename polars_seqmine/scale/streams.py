"""SS-BE on a cluster: a miner for each piece, and then their merger."""

from functools import partial, reduce

import polars as pl

from polars_seqmine.events.encode import encode
from polars_seqmine.events.layout import Layout
from polars_seqmine.progress import Progress
from polars_seqmine.scale.cluster import Cluster
from polars_seqmine.scale.job import cut
from polars_seqmine.scale.sizing import Scale, pattern_bytes
from polars_seqmine.streams.report import report
from polars_seqmine.streams.sessions import as_sequences
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.state import MinerState


def mine_on_cluster(
    source: pl.LazyFrame,
    layout: Layout,
    settings: Settings,
    gap: int | float | None,
    published: bool,
    scale: Scale,
) -> pl.DataFrame:
    """`gap` is the silence that ends a sequence, if any does."""
    with Progress("ssbe", None) as progress:
        cluster = Cluster(source, scale, progress)
        _, pieces = cut(cluster, source, layout, 2 * pattern_bytes(settings.limits))
        digest = partial(_digest, layout.timed, settings, gap, scale.threads)
        merge = partial(_merge, settings, published, scale.threads)
        return cluster.fold([(digest, piece) for piece in pieces], merge)


def _digest(
    timed: bool, settings: Settings, gap: int | float | None, threads: int, events: pl.DataFrame
) -> MinerState:
    encoded = encode(
        events if gap is None else as_sequences(events, gap), timed, settings.limits, threads
    )
    return MinerState.holding(encoded).digested(settings, threads)


def _merge(
    settings: Settings, published: bool, threads: int, states: list[MinerState]
) -> pl.DataFrame:
    whole = reduce(lambda left, right: left.merged(right, settings, threads), states)
    return report(whole, settings, published, threads)
