"""Finds the columns that a caller names: in any letter case, and inside structs and lists."""

from collections.abc import Collection, Iterable

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.columns import inner_dtype, loosely


def column_named(frame: pl.LazyFrame, name: str) -> pl.Expr:
    """The column by its position, since `pl.col` reads some names as patterns."""
    return pl.nth(frame.collect_schema().names().index(name))


def with_names(frame: pl.LazyFrame, names: Collection[str]) -> pl.LazyFrame:
    """Rename a column to one of these names if it alone has that name but for case or spaces."""
    schema = frame.collect_schema()
    renames: dict[str, str] = {}
    for name in names:
        if name not in schema:
            alike = [column for column in schema if loosely(column) == loosely(name)]
            if len(alike) == 1 and alike[0] not in names:
                renames.setdefault(alike[0], name)
    return frame.rename(renames) if renames else frame


def with_struct_fields(frame: pl.LazyFrame, paths: Collection[str]) -> pl.LazyFrame:
    """The frame with a column for each of these paths, such as `user.id`.

    A list of structs on the way, as `events` in `events.time`, gives a row for each element.
    """
    frame = with_names(frame, paths)
    original_names = frame.collect_schema().names()
    exploded: list[str] = []
    for path in paths:
        while path not in (schema := frame.collect_schema()):
            if (parent := _next_on_path(path, schema)) is None:
                break
            column = pl.selectors.by_name(parent)
            if isinstance(inner_dtype(schema[parent]), pl.Struct):
                if exploded and not parent.startswith(f"{exploded[-1]}."):
                    raise InputValueError(
                        f"{exploded[-1]!r} and {parent!r} are two lists, whose elements cannot "
                        "be paired. Take an event's columns from one list."
                    )
                exploded.append(parent)
                frame = frame.explode(column, empty_as_null=True)
                continue
            fields = [f"{parent}.{field.name}" for field in getattr(schema[parent], "fields", ())]
            if (child := _next_on_path(f"{path}.", fields)) is None:
                break
            field = column.as_expr().struct[fields.index(child)]
            frame = frame.with_columns(field.alias(path if len(child) >= len(path) else child))
    on_the_way = [name for name in frame.collect_schema() if name not in (*original_names, *paths)]
    return frame.drop(pl.selectors.by_name(on_the_way)) if on_the_way else frame


def _next_on_path(path: str, names: Iterable[str]) -> str | None:
    """The longest of the names that the path goes on from. The same letter case is preferred."""
    starts = [name for name in names if path.casefold().startswith(f"{name.casefold()}.")]
    return max(starts, key=lambda name: (len(name), path.startswith(name)), default=None)
