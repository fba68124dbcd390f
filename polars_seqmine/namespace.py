"""The `.seq` namespace on Polars frames and expressions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.api.counting import compare, count
from polars_seqmine.api.events import sequences, sessionize
from polars_seqmine.api.expressions import contains
from polars_seqmine.api.files import write_spmf
from polars_seqmine.api.findings import contrast, rules
from polars_seqmine.api.graphs import clean_readings, dag
from polars_seqmine.api.matches import features, funnel, matches
from polars_seqmine.api.miners import ssbe, ssmb
from polars_seqmine.api.patterns import prefixspan
from polars_seqmine.api.sampling import reservoir, sample
from polars_seqmine.api.traces import count_paths, sample_traces, traces
from polars_seqmine.events.columns import Column
from polars_seqmine.events.gaps import Gap
from polars_seqmine.patterns.format import format_patterns
from polars_seqmine.plot import Plot


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as a method, with the same signature and help."""

    @functools.wraps(function)
    def method(self: "FrameNamespace", /, *args: Any, **kwargs: Any) -> Any:
        return function(self._frame, *args, **kwargs)

    return method


@pl.api.register_dataframe_namespace("seq")
@pl.api.register_lazyframe_namespace("seq")
class FrameNamespace:
    """Sequence mining on this frame. Each method is the `polars_seqmine` function of its name."""

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame

    sequences = _method(sequences)
    sessionize = _method(sessionize)
    prefixspan = _method(prefixspan)
    count = _method(count)
    compare = _method(compare)
    matches = _method(matches)
    features = _method(features)
    funnel = _method(funnel)
    rules = _method(rules)
    contrast = _method(contrast)
    sample = _method(sample)
    reservoir = _method(reservoir)
    ssbe = _method(ssbe)
    ssmb = _method(ssmb)
    dag = _method(dag)
    clean_readings = _method(clean_readings)
    traces = _method(traces)
    count_paths = _method(count_paths)
    sample_traces = _method(sample_traces)
    write_spmf = _method(write_spmf)

    @property
    def plot(self) -> Plot:
        """Charts of a result: `bars`, `tree`, `flow` and `funnel`. They need the `plot` extra."""
        return Plot(self._frame)


@pl.api.register_expr_namespace("seq")
class ExprNamespace:
    """Expressions on columns of patterns and sequences."""

    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    def contains(
        self,
        pattern: Sequence[Any] | pl.Series,
        *,
        times: Column | None = None,
        min_gap: Gap | None = None,
        max_gap: Gap | None = None,
        max_span: Gap | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """Whether each sequence holds the pattern. The time limits are those of `prefixspan`.

        Args:
            pattern: A list of items or of lists of items, such as ["a", ["b", "c"]].
            times: The column with the times of the steps, for limits other than `max_skip`.

        Examples:
            >>> visits = pl.DataFrame({"sequence": [["p", "x", "q"], ["q", "p"]]})
            >>> visits.select(pl.col("sequence").seq.contains(["p", "q"])).to_series().to_list()
            [True, False]
        """
        return contains(
            self._expr, pattern, times, checks.time_limits(min_gap, max_gap, max_span, max_skip)
        )

    def format(self) -> pl.Expr:
        """Write patterns or sequences as text, for people to read. Labels are not escaped.

        Examples:
            >>> patterns = pl.DataFrame({"pattern": [[["a"], ["b", "c"]]]})
            >>> patterns.select(pl.col("pattern").seq.format()).item()
            'a → (b, c)'
        """
        return format_patterns(self._expr)
