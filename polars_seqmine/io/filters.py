"""Keeps the rows that `lifecycle` and `where` ask for."""

import polars as pl

from polars_seqmine.errors import InputValueError, SeqMineWarning, warn
from polars_seqmine.io.names import loosely
from polars_seqmine.io.reading import Reading
from polars_seqmine.io.sources import Format
from polars_seqmine.io.xes import STANDARD_NAMES

_LIFECYCLE = "lifecycle:transition"


def by_lifecycle(frame: pl.LazyFrame, reading: Reading, format: Format) -> pl.LazyFrame:
    wanted, has_column = (
        {kind.lower() for kind in reading.lifecycle},
        _LIFECYCLE in frame.collect_schema(),
    )
    if "all" in wanted or not (wanted or format == "xes"):
        return frame
    if format != "xes" and not has_column:
        raise InputValueError(f"lifecycle= needs an XES log, or a column {_LIFECYCLE!r}.")
    given = pl.col(_LIFECYCLE) if has_column else pl.lit(None)
    kind = given.cast(pl.String).str.to_lowercase().fill_null("complete")  # XES's default
    kinds = frame.select(kind.unique().sort()).collect().to_series().to_list()
    if unknown := wanted - set(kinds):
        warn(SeqMineWarning(f"No event has the lifecycle {min(unknown)!r}. There are: {kinds}."))
    if not wanted and len(kinds) > 1:
        warn(
            SeqMineWarning(
                f"The events of all lifecycle kinds were read, {kinds}, so one activity may follow "
                "itself. Choose with lifecycle='complete', or keep them with lifecycle='all'."
            )
        )
    return frame.filter(kind.is_in(list(wanted))) if wanted else frame


def by_condition(frame: pl.LazyFrame, reading: Reading) -> pl.LazyFrame:
    where, schema = reading.where, frame.collect_schema()
    if where is None:
        return frame
    spellings = {loosely(name): name for name in schema}
    spellings |= {long: name for long, name in STANDARD_NAMES.items() if name in schema}
    aliases = {}  # for columns that were renamed to what the other arguments call them
    for name in set(reading.filtered) - set(schema):
        if loosely(name) not in spellings:
            raise InputValueError(
                f"where= names {name!r}, but the columns are {', '.join(map(repr, schema))}. In "
                "SQL, text takes single quotes, and a column's name may take double ones."
            )
        aliases[name] = pl.nth(schema.names().index(spellings[loosely(name)]))

    def filtered(rows: pl.LazyFrame) -> pl.LazyFrame:
        rows = rows.with_columns(**aliases)
        if isinstance(where, pl.Expr):
            return rows.filter(where).drop(*aliases)
        # A whole query knows the types, and so can compare a time with '2025-01-31'.
        return rows.sql(f"SELECT * FROM self WHERE (\n{where}\n)").drop(*aliases)

    try:
        filtered(schema.to_frame().clear(1).lazy()).collect()
    except pl.exceptions.PolarsError as error:
        reason = str(error).partition("\n")[0]
        types = ", ".join(
            f"{name!r} is {schema[name]}" for name in reading.filtered if name in schema
        )
        raise InputValueError(
            f"where= cannot be applied: {reason}. {types}. To compare text as numbers, write "
            "TRY_CAST(name AS DOUBLE)."
        ) from None
    return filtered(frame)
