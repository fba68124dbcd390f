"""Joins the tables of several files end to end."""

from collections.abc import Sequence

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.reading import Reading
from polars_seqmine.io.sources import Source

Part = tuple[Source, pl.LazyFrame]


def union(parts: Sequence[Part], reading: Reading) -> pl.LazyFrame:
    """One table, with the columns of the first. Numbers may differ in type."""
    if len({tuple(frame.collect_schema().items()) for _, frame in parts}) == 1:
        return pl.concat([frame for _, frame in parts])
    # Writers often leave the columns of a file with no rows untyped.
    filled = [part for part in parts if len(part[1].head(1).collect())] or parts[:1]
    first, schema = filled[0][0], filled[0][1].collect_schema()
    frames = [
        frame.select(
            _column(name, dtype, first, source, frame.collect_schema(), reading)
            for name, dtype in schema.items()
        )
        for source, frame in filled
    ]
    return pl.concat(frames, how="vertical_relaxed")


def text_union(parts: Sequence[Part], needed: Sequence[str]) -> pl.DataFrame:
    """Of tables of text, all columns. Those that are `needed` must be in all or none."""
    for column in needed:
        having = {column in frame.collect_schema(): source for source, frame in parts}
        if len(having) > 1:
            raise InputValueError(
                f"{having[True]} has a column {column!r}, but {having[False]} has not."
            )
    return pl.concat([frame for _, frame in parts], how="diagonal").collect()


def _column(
    name: str,
    dtype: pl.DataType,
    first: Source,
    source: Source,
    schema: pl.Schema,
    reading: Reading,
) -> pl.Expr:
    """The file's column. One that does not match the first file's fails, but only if it is read."""
    own = schema.get(name)
    if own is None and name not in reading.columns:
        return pl.lit(None).alias(name)
    numbers = [
        each.is_integer() or (each.is_float() and name not in reading.labels)
        for each in (own or pl.Null(), dtype)
    ]
    if own is not None and (own in (dtype, pl.Null) or dtype == pl.Null or all(numbers)):
        return pl.nth(schema.names().index(name))

    def refuse(_: pl.Series) -> pl.Series:
        raise InputValueError(
            f"Column {name!r} is {dtype} in {first}, but {own or 'missing'} in {source}."
        )

    return pl.nth(0).map_batches(refuse, dtype).alias(name)
