"""Lazy frames whose rows come from a Python function."""

from collections.abc import Callable, Iterable, Iterator

import polars as pl


def deferred(frames: Callable[[], Iterable[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    """A lazy frame that calls `frames` when it is collected, and joins what that gives."""
    # Not `pl.defer`, which runs on after Ctrl-C, and twice in a self-join.
    return pl.LazyFrame({"_": [0]}).map_batches(lambda _: pl.concat(frames()), schema=schema)


def streamed(
    frames: Callable[[list[str]], Iterable[pl.DataFrame]], schema: pl.Schema
) -> pl.LazyFrame:
    """A lazy frame that passes each frame on as it comes.

    `frames` is told which columns are needed, and there is always at least one.
    """
    from polars.io.plugins import register_io_source

    def read(
        columns: list[str] | None, predicate: pl.Expr | None, max_rows: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        names = schema.names() if columns is None else columns
        for frame in frames(names or schema.names()[:1]):
            if max_rows is not None:
                frame = frame.head(max_rows)
                max_rows -= len(frame)
            if predicate is not None:
                frame = frame.filter(predicate)
            if names:
                yield pl.DataFrame([frame[name] for name in names])
            else:  # Polars only counts the rows
                yield pl.DataFrame(height=len(frame))
            if max_rows == 0:
                return

    return register_io_source(read, schema=schema, is_pure=True)  # so a self-join runs it once
