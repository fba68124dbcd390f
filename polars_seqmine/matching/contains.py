"""Whether each sequence of a column holds a pattern."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl

from polars_seqmine.events.decode import booleans
from polars_seqmine.events.encode import encode
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.piece import holders
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable


def contains(given: GivenPatterns, columns: pl.DataFrame) -> pl.Series:
    """`columns` has `sequence`, and maybe `times`. Where either is null, so is the answer."""
    layout, context = given.layout, Context()
    rows = layout.numbered(layout.select(columns.lazy()).collect(engine="in-memory"))
    encoding = replace(given.encoding(given.suit_a_trie, times=False), keys=True)
    piece = encode(layout, encoding, layout.flatten(rows, Counter()), context)
    given.check(EventTable.of(piece, piece.contents, context))
    answers = np.zeros(len(columns), np.bool_)
    answers[piece.keys["id0"].to_numpy()] = booleans(
        holders(given, piece, context)[0], len(piece.keys)
    )
    known = pl.all_horizontal(pl.all().is_not_null())
    return columns.select(pl.when(known).then(pl.Series(answers))).to_series()
