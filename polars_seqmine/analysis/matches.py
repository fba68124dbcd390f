"""Who matches given patterns, when, and how far each id gets through one."""

import numpy as np
import polars as pl

from polars_seqmine.analysis.schemas import as_span
from polars_seqmine.events.codes import numbered
from polars_seqmine.events.histories import Histories
from polars_seqmine.kernels.ends import BEFORE, SEQUENCE, START, TOKEN
from polars_seqmine.patterns.matching import first_matches, holders


def find_matches(histories: Histories, ids: pl.DataFrame, patterns: pl.Series) -> pl.DataFrame:
    """What `sm.matches` returns. `ids` has a row for each sequence."""
    firsts, counts = first_matches(histories.encoded, patterns, histories.limits, histories.threads)
    return ids.select(pl.all().gather(firsts[:, SEQUENCE])).with_columns(
        pattern=patterns.gather(np.repeat(np.arange(len(counts)), counts)),
        start=histories.times.gather(firsts[:, START]),
        end=histories.times.gather(firsts[:, TOKEN]),
    )


def find_features(
    histories: Histories, ids: pl.DataFrame, patterns: pl.Series, names: list[str]
) -> pl.DataFrame:
    """What `sm.features` returns. A null pattern is one that cannot occur."""
    encoded, nowhere = histories.encoded, pl.repeat(False, len(ids), eager=True)
    found = iter(holders(encoded, patterns.drop_nulls(), histories.limits, histories.threads))
    columns = (nowhere if null else next(found) for null in patterns.is_null())
    return ids.hstack([column.alias(name) for name, column in zip(names, columns, strict=True)])


def find_funnel(histories: Histories, groups: pl.DataFrame, pattern: pl.Series) -> pl.DataFrame:
    """What `sm.funnel` returns. `groups` has a row for each sequence, or no columns."""
    steps = len(pattern[0])
    prefixes = pl.concat([pattern.list.head(size) for size in range(1, steps + 1)])
    firsts, counts = first_matches(histories.encoded, prefixes, histories.limits, histories.threads)
    members, group = np.zeros(1, np.int64), np.zeros(len(histories.encoded), np.int64)
    if groups.width:
        members, group = numbered(groups)
    matched = pl.DataFrame(
        {
            "row": group[firsts[:, SEQUENCE]] * steps + np.repeat(np.arange(steps), counts),
            "gap": histories.elapsed(firsts[:, BEFORE], firsts[:, TOKEN]),
            "time": histories.elapsed(firsts[:, START], firsts[:, TOKEN]),
        }
    )
    medians = matched.group_by("row").agg(pl.len(), pl.col("gap", "time").median())
    rows = pl.DataFrame({"row": np.arange(len(members) * steps)})
    place, count = pl.col("row") % steps, pl.col("len").fill_null(0).cast(pl.Int64)

    def share_of(row: pl.Expr) -> pl.Expr:
        return (count / count.gather(row)).fill_nan(None)

    funnel = rows.join(medians, on="row", how="left", maintain_order="left").select(
        step=(place + 1).cast(pl.UInt32),
        pattern=pl.lit(prefixes).gather(place),
        count=count,
        conversion=share_of(pl.col("row") - place.clip(0, 1)),
        total_conversion=share_of(pl.col("row") - place),
        median_gap=as_span(pl.when(place > 0).then("gap"), histories.times.dtype),
        median_time=as_span(pl.col("time"), histories.times.dtype),
    )
    return pl.DataFrame([*(column.gather(np.repeat(members, steps)) for column in groups), *funnel])
