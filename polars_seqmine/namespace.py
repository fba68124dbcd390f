"""The `.seq` namespace on Polars frames. That on expressions is in api/expressions.py."""

import functools
from collections.abc import Callable
from typing import Any

import polars as pl

import polars_seqmine.api.expressions  # noqa: F401  (registers `.seq` on expressions)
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
