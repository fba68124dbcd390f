"""The `.seq` namespace on Polars frames and expressions."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, TypedDict, Unpack

import polars as pl

from polars_seqmine.api.given import PATTERN, Pattern, contains
from polars_seqmine.api.operation import Option, Role, declared
from polars_seqmine.api.options import Limits, limits_of
from polars_seqmine.events.columns import Column
from polars_seqmine.patterns.format import format_patterns
from polars_seqmine.plot import Plot


@pl.api.register_dataframe_namespace("seq")
@pl.api.register_lazyframe_namespace("seq")
class FrameNamespace:
    """Sequence mining on this frame. Each method is the `polars_seqmine` function of its name."""

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame

    @property
    def plot(self) -> Plot:
        """Charts of a result. They need the `plot` extra."""
        return Plot(self._frame)


def add_methods(*functions: Callable[..., Any]) -> None:
    """Make each function a method of `.seq` on frames, with the same signature and help."""
    for function in functions:
        setattr(FrameNamespace, function.__name__, _as_method(function))


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def method(self: FrameNamespace, /, *args: Any, **kwargs: Any) -> Any:
        return function(self._frame, *args, **kwargs)

    return method


class _Times(TypedDict, total=False):
    times: Annotated[
        Column | None,
        Option(
            "The column with the times of the steps, for ranges and for limits other than "
            "max_skip.",
            role=Role.LISTS,
        ),
    ]


class ContainsOptions(_Times, Limits): ...


@pl.api.register_expr_namespace("seq")
class ExprNamespace:
    """Expressions on columns of patterns and sequences."""

    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    @declared
    def contains(
        self, pattern: Annotated[Pattern, PATTERN], **options: Unpack[ContainsOptions]
    ) -> pl.Expr:
        """Whether each sequence holds the pattern.

        Examples:
            >>> visits = pl.DataFrame({"sequence": [["p", "x", "q"], ["q", "p"]]})
            >>> visits.select(pl.col("sequence").seq.contains("p -> q")).to_series().to_list()
            [True, False]
        """
        return contains(self._expr, pattern, options["times"], limits_of(options))

    def format(self) -> pl.Expr:
        """Write patterns or sequences as text, for people to read. Labels are not escaped.

        Examples:
            >>> patterns = pl.DataFrame({"pattern": [[["a"], ["b", "c"]]]})
            >>> patterns.select(pl.col("pattern").seq.format()).item()
            'a → (b, c)'
        """
        return format_patterns(self._expr)
