"""Whether each sequence of a column holds a pattern."""

from collections import Counter

import numpy as np
import polars as pl

from polars_seqmine.errors import InputTypeError
from polars_seqmine.events.columns import inner_dtype
from polars_seqmine.events.encode import encode
from polars_seqmine.events.layout import sequence_layout
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.patterns.given import given_pattern
from polars_seqmine.patterns.matching import holders


def contains(columns: pl.DataFrame, pattern: object, limits: TimeLimits) -> pl.Series:
    """`columns` has `sequence`, and maybe `times`. Where either is null, so is the answer."""
    if inner_dtype(columns.schema["sequence"]) is None:
        raise InputTypeError(
            f"seq.contains() takes a column of sequences, not {columns.schema['sequence']}. "
            "Make one with sequences(), or with sm.sequence() in a group_by."
        )
    layout = sequence_layout(columns.lazy(), "sequence", "times" if "times" in columns else None)
    limits.check(layout)
    wanted = given_pattern(pattern, layout.label_dtype)
    events = layout.flatten(layout.select(columns.lazy()).collect(), Counter())
    encoded = encode(events, layout.timed, limits, 1)
    (found,) = holders(encoded, wanted, limits, 1)

    answers = np.zeros(len(columns), np.bool_)
    answers[events["id0"].unique().sort().to_numpy()] = found.to_numpy()
    known = pl.all_horizontal(pl.all().is_not_null())
    return columns.select(pl.when(known).then(pl.Series(answers))).to_series()
