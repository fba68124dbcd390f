"""What every operation shares: eager in, eager out; lazy in, lazy out."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, Protocol, TypeAlias, cast, overload

import polars as pl

from polars_seqmine.errors import InputTypeError

Options = ParamSpec("Options")

OPERATIONS: dict[str, Callable[..., Any]] = {}  # by name. Each has a method, a macro and a command


class ArrowStream(Protocol):
    """A PyArrow table, a pandas frame, a DuckDB relation, or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Frame: TypeAlias = pl.DataFrame | pl.LazyFrame | ArrowStream
Patterns: TypeAlias = Frame | pl.Series | Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Plan:
    """Work whose arguments have been checked, and that has not yet run."""

    source: pl.LazyFrame
    run: Callable[[pl.DataFrame], pl.DataFrame]
    schema: pl.Schema

    def now(self) -> pl.DataFrame:
        return self.run(self.source.collect())

    def later(self) -> pl.LazyFrame:
        return self.source.map_batches(self.run, schema=self.schema)


@dataclass(frozen=True)
class BatchedPlan:
    """As `Plan`, for work that reads its source by itself, and so need not hold all of it."""

    source: pl.LazyFrame
    run: Callable[[pl.LazyFrame], pl.DataFrame]
    schema: pl.Schema

    def now(self) -> pl.DataFrame:
        return self.run(self.source)

    def later(self) -> pl.LazyFrame:
        # Not `pl.defer`, which runs on after Ctrl-C, and twice in a self-join.
        return pl.LazyFrame({"_": [0]}).map_batches(lambda _: self.now(), schema=self.schema)


class Operation(Protocol[Options]):
    """A public function as type checkers see it."""

    __name__: str

    @overload
    def __call__(
        self, frame: pl.LazyFrame, /, *args: Options.args, **kwargs: Options.kwargs
    ) -> pl.LazyFrame: ...

    @overload
    def __call__(
        self, frame: pl.DataFrame | ArrowStream, /, *args: Options.args, **kwargs: Options.kwargs
    ) -> pl.DataFrame: ...


def operation(
    plan: Callable[Concatenate[pl.LazyFrame, Options], Plan | BatchedPlan | pl.LazyFrame],
) -> Operation[Options]:
    """Make a public function of one that checks its arguments and returns a plan or a query."""

    @functools.wraps(plan)
    def public(
        frame: Frame, /, *args: Options.args, **kwargs: Options.kwargs
    ) -> pl.DataFrame | pl.LazyFrame:
        planned = plan(as_lazy(frame), *args, **kwargs)
        if isinstance(planned, pl.LazyFrame):
            return planned if isinstance(frame, pl.LazyFrame) else planned.collect()
        return planned.later() if isinstance(frame, pl.LazyFrame) else planned.now()

    first, *options = inspect.signature(plan).parameters.values()
    public.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [first.replace(annotation=Frame), *options], return_annotation=pl.DataFrame | pl.LazyFrame
    )
    OPERATIONS[plan.__name__] = public
    return cast(Operation[Options], public)


def as_lazy(frame: object) -> pl.LazyFrame:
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
