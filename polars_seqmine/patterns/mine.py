"""Exact mining, from encoded sequences to a frame of patterns."""

import polars as pl

from polars_seqmine.events.encode import Encoded
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.result import pattern_frame
from polars_seqmine.patterns.search import search
from polars_seqmine.progress import Progress


def mine_encoded(encoded: Encoded, query: Query, threads: int, progress: Progress) -> pl.DataFrame:
    tree = search(encoded, query, threads, progress)
    return pattern_frame(tree, encoded.labels, len(encoded), query.min_length, threads)
