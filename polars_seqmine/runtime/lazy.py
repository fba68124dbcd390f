"""Lazy frames whose rows come from a Python function."""

from collections.abc import Callable, Iterable, Iterator

import polars as pl


def deferred(frames: Callable[[], Iterable[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    """All the frames as one, when it is collected."""
    # Not `pl.defer`, which runs on after Ctrl-C, and twice in a self-join.
    return pl.LazyFrame({"_": [0]}).map_batches(lambda _: pl.concat(frames()), schema=schema)


def streamed(
    frames: Callable[[list[str]], Iterable[pl.DataFrame]], schema: pl.Schema
) -> pl.LazyFrame:
    """The frames, each passed on as it comes. `frames` is told which columns are needed."""
    from polars.io.plugins import register_io_source

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, rows: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        names = schema.names() if columns is None else columns
        for frame in frames(names):
            if rows is not None:
                frame, rows = frame.head(rows), max(rows - len(frame), 0)
            frame = frame if predicate is None else frame.filter(predicate)
            yield frame.select(pl.nth([frame.columns.index(name) for name in names]))
            if rows == 0:
                return

    return register_io_source(source, schema=schema, is_pure=True)  # so a self-join runs it once
