"""The frame that an operation is given, and the plan by which it gives a frame back."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar, cast

import polars as pl

from polars_seqmine.errors import InputTypeError
from polars_seqmine.runtime.context import Context, pool_size
from polars_seqmine.runtime.lazy import deferred, streamed
from polars_seqmine.runtime.progress import Progress


class ArrowStream(Protocol):
    """A PyArrow table, a DuckDB relation, or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...

    # A Polars DataFrame is an Arrow stream too, but its `==` gives a frame. This line keeps it from
    # matching both sides of `FrameT | ForeignFrame`, where mypy could not solve `events.pipe(…)`.
    def __eq__(self, other: object, /) -> bool: ...


class PandasFrame(Protocol):
    """A pandas frame, described so that type checkers need no pandas."""

    @property
    def iloc(self) -> Any: ...


ForeignFrame: TypeAlias = ArrowStream | PandasFrame
Frame: TypeAlias = pl.DataFrame | pl.LazyFrame | ForeignFrame

# An operation is typed `(frame: FrameT | ForeignFrame) -> FrameT`. A Polars frame keeps its
# type, and a foreign frame gives the default. Before Python 3.13 only type checkers know defaults.
if TYPE_CHECKING:
    import typing_extensions

    FrameT = typing_extensions.TypeVar(
        "FrameT", bound=pl.DataFrame | pl.LazyFrame, default=pl.DataFrame
    )
else:
    FrameT = TypeVar("FrameT", bound=pl.DataFrame | pl.LazyFrame)


@dataclass(frozen=True)
class InBatches:
    """A frame for which an operation runs at once, and returns an iterator of DataFrames.

    A command or a macro passes its input in this wrapper, to hand on a large result without
    holding it whole.
    """

    frame: pl.LazyFrame
    wanted: Sequence[str] | None = None  # if the result keeps rows, the only columns that it needs


def kept_columns(frame: object, schema: pl.Schema) -> list[str]:
    """The columns of the input that a result which keeps its rows must have."""
    needed = frame.wanted if isinstance(frame, InBatches) else None
    return [name for name in schema if needed is None or name in needed]


@dataclass(frozen=True)
class Plan:
    """Work whose arguments have been checked, and that has not yet run."""

    title: str  # of the progress bar
    schema: Mapping[str, pl.DataType]  # names the columns that `run` gives, in their order
    run: Callable[[Context], pl.DataFrame | Iterable[pl.DataFrame]]
    _: KW_ONLY
    threads: int | None = None
    progress: bool | None = None
    client: object = None
    streamed: bool = False  # whether a lazy result passes each of `run`'s frames on as it comes

    def result_for(self, frame: FrameT | ForeignFrame) -> FrameT:
        """If the caller's frame is lazy, a LazyFrame that runs the plan. Otherwise, run it now."""
        result: object
        if isinstance(frame, InBatches):
            result = self._batches()
        elif not isinstance(frame, pl.LazyFrame):
            with self._context() as context:
                result = pl.concat(self._named(self.run(context)), rechunk=False)
        elif self.streamed:
            result = streamed(lambda _: self._batches(), pl.Schema(self.schema))
        else:
            result = deferred(self._batches, pl.Schema(self.schema))
        return cast(FrameT, result)

    def _batches(self) -> Iterator[pl.DataFrame]:
        """Run the plan. The progress bar is gone before the first batch is passed on."""
        with self._context() as context:
            batches = self._named(self.run(context))
            first = next(batches)
        yield from chain([first], batches)

    @contextmanager
    def _context(self) -> Iterator[Context]:
        # Dask runs a task on each of a worker's threads, so by default a task takes no more.
        threads = self.threads or (1 if self.client else pool_size())
        with Progress(self.title, self.progress) as progress:
            yield Context(threads, progress)

    def _named(self, result: pl.DataFrame | Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """What `run` gave, as at least one batch, with the schema's names."""
        batches = iter([result] if isinstance(result, pl.DataFrame) else result)
        first = next(batches, pl.Schema(self.schema).to_frame())
        for batch in chain([first], batches):
            yield pl.DataFrame(dict(zip(self.schema, batch, strict=True)))


def query_result_for(frame: FrameT | ForeignFrame, query: pl.LazyFrame) -> FrameT:
    """As `Plan.result_for`, for an operation that is a plain Polars query."""
    if isinstance(frame, InBatches):
        return cast(FrameT, iter([query.collect()]))
    return cast(FrameT, query if isinstance(frame, pl.LazyFrame) else query.collect())


def as_lazy(frame: object) -> pl.LazyFrame:
    """Any frame that an operation takes, as a LazyFrame."""
    if isinstance(frame, InBatches):
        return frame.frame
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy()
    if hasattr(frame, "__arrow_c_stream__") and not isinstance(frame, pl.Series):
        try:
            return pl.DataFrame(frame).lazy()
        except (ValueError, TypeError, pl.exceptions.PolarsError) as error:
            raise InputTypeError(
                f"Polars cannot take a column of this {type(frame).__name__}: {error}. Select "
                "only the columns that you need, or cast that one."
            ) from error
    advice = " For a file, pass pl.scan_parquet(path)." if isinstance(frame, str) else ""
    raise InputTypeError(
        "Expected a Polars DataFrame or LazyFrame, or an Arrow stream such as a pandas frame, "
        f"but got {type(frame).__name__}.{advice}"
    )
