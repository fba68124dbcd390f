"""Exact mining, from a table of events to a frame of patterns."""

import polars as pl

from polars_seqmine.events.encode import encode
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.result import pattern_frame
from polars_seqmine.patterns.search import search
from polars_seqmine.progress import Progress


def mine(events: pl.DataFrame, query: Query, threads: int, progress: bool | None) -> pl.DataFrame:
    with Progress("prefixspan", progress) as bar:
        encoded = encode(events, threads)
        tree = search(encoded, query, threads, bar)
        return pattern_frame(tree, encoded.labels, len(encoded), query.min_length, threads)
