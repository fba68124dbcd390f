"""The `.seq` namespace on Polars expressions."""

from typing import Literal

import polars as pl

from polars_seqmine.api.argument_values import time_limits
from polars_seqmine.api.arguments import SPAN_HELP, Definitions, Moment
from polars_seqmine.api.pattern_arguments import OnePattern
from polars_seqmine.api.questions import GroupQuestion, sequences_contain
from polars_seqmine.api.registry import checked
from polars_seqmine.events.columns import Column, Columns, as_expr
from polars_seqmine.events.sessions import session_of
from polars_seqmine.events.times import Gap, Span
from polars_seqmine.patterns.format import format_patterns

# An expression sees only some of the table's rows, so it has no default for the ends of the data.
_HELP = {
    "since": "When the recording of events began. Earlier rows are left out.",
    "until": "When the recording of events ended. A date means through that day. Later rows are "
    "left out.",
}
_ATTEMPT_HELP = 'Follow the group\'s "best" (deepest) attempt at the pattern, or its "first".'
_OCCURRENCES_HELP = 'Mark the match that ends "first", or all "disjoint" ones, from the left.'


@pl.api.register_expr_namespace("seq")
class ExprNamespace:
    """Expressions on columns of items, times, sequences and patterns.

    Those on items work on a group, in `agg` and `over`, as Polars' own `sum` and `cum_sum` do.
    """

    def __init__(self, expr: pl.Expr) -> None:
        self._expr = expr

    @checked(**_HELP)
    def occurs(
        self,
        pattern: OnePattern,
        *,
        time: Column | None = "time",
        order: Column | None = None,
        define: Definitions = None,
        same: Columns | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """Whether a group's events match the pattern.

        Examples:
            >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": list("aba")})
            >>> answer = pl.col("item").seq.occurs("a -> b")
            >>> events.group_by("id").agg(answer).sort("id").rows()
            [(1, True), (2, False)]
        """
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        question = GroupQuestion(pattern, time, order, define, same, since, until, limits)
        return question.for_each_group(self._expr, lambda groups: groups.occurs(), pl.Boolean())

    @checked(**_HELP)
    def count_matches(
        self,
        pattern: OnePattern,
        *,
        occurrences: Literal["first", "all", "disjoint"] = "disjoint",
        time: Column | None = "time",
        order: Column | None = None,
        define: Definitions = None,
        same: Columns | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """The number of rows that `matches` gives for a group.

        Examples:
            >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": list("aba")})
            >>> answer = pl.col("item").seq.count_matches("a -> b")
            >>> events.group_by("id").agg(answer).sort("id").rows()
            [(1, 1), (2, 0)]
        """
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        question = GroupQuestion(pattern, time, order, define, same, since, until, limits)
        return question.for_each_group(
            self._expr, lambda groups: groups.count_matches(occurrences), pl.UInt32()
        )

    @checked(attempt=_ATTEMPT_HELP, **_HELP)
    def depth(
        self,
        pattern: OnePattern,
        *,
        attempt: Literal["best", "first"] = "best",
        time: Column | None = "time",
        order: Column | None = None,
        define: Definitions = None,
        same: Columns | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """How many steps of the pattern a group reaches, as in `attempts`. 0 without an attempt.

        Examples:
            >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": list("aba")})
            >>> answer = pl.col("item").seq.depth("a -> b")
            >>> events.group_by("id").agg(answer).sort("id").rows()
            [(1, 2), (2, 1)]
        """
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        question = GroupQuestion(pattern, time, order, define, same, since, until, limits, attempt)
        return question.for_each_group(
            self._expr, lambda groups: groups.depth(attempt), pl.UInt32()
        )

    @checked(attempt=_ATTEMPT_HELP, **_HELP)
    def step_times(
        self,
        pattern: OnePattern,
        *,
        attempt: Literal["best", "first"] = "best",
        time: Column | None = "time",
        order: Column | None = None,
        define: Definitions = None,
        same: Columns | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """The time of each step that a group reaches, as in `attempts`. Empty without an attempt.

        Examples:
            >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": list("aba")})
            >>> answer = pl.col("item").seq.step_times("a -> b")
            >>> events.group_by("id").agg(answer).sort("id").rows()
            [(1, [1, 4]), (2, [1])]
        """
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        question = GroupQuestion(pattern, time, order, define, same, since, until, limits, attempt)
        dtype = (
            pl.List(pl.Int64())
            if time is None
            else pl.dtype_of(as_expr("time", time)).wrap_in_list()
        )
        return question.for_each_group(
            self._expr, lambda groups: groups.step_times(attempt), dtype, needs_times=True
        )

    @checked(occurrences=_OCCURRENCES_HELP, **_HELP)
    def stage(
        self,
        pattern: OnePattern,
        *,
        occurrences: Literal["first", "disjoint"] = "first",
        time: Column | None = "time",
        order: Column | None = None,
        define: Definitions = None,
        same: Columns | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """For each row of a group, the step of a match that it fills, from 1; else null.

        Examples:
            >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": list("aba")})
            >>> events.select(pl.col("item").seq.stage("a -> b").over("id"))["item"].to_list()
            [1, 2, None]
        """
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        question = GroupQuestion(pattern, time, order, define, same, since, until, limits)
        return question.for_each_row(self._expr, lambda groups: groups.stage(occurrences))

    @checked(occurrences=_OCCURRENCES_HELP, **_HELP)
    def occurrence(
        self,
        pattern: OnePattern,
        *,
        occurrences: Literal["first", "disjoint"] = "first",
        time: Column | None = "time",
        order: Column | None = None,
        define: Definitions = None,
        same: Columns | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """For each row of a group, the match that reaches over it, from 1; else null.

        Examples:
            >>> events = pl.DataFrame({"id": [1, 1, 2], "time": [1, 4, 1], "item": list("aba")})
            >>> events.select(pl.col("item").seq.occurrence("a -> b").over("id"))["item"].to_list()
            [1, 1, None]
        """
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        question = GroupQuestion(pattern, time, order, define, same, since, until, limits)
        return question.for_each_row(self._expr, lambda groups: groups.occurrence(occurrences))

    @checked(times="The column with the steps' times, for ranges and time limits.", **_HELP)
    def contains(
        self,
        pattern: OnePattern,
        *,
        times: Column | None = None,
        since: Moment | None = None,
        until: Moment | None = None,
        min_gap: Span | None = None,
        max_gap: Span | None = None,
        max_span: Span | None = None,
        max_skip: int | None = None,
    ) -> pl.Expr:
        """Whether each sequence of a column holds the pattern.

        Examples:
            >>> visits = pl.DataFrame({"sequence": [["p", "x", "q"], ["q", "p"]]})
            >>> visits.select(pl.col("sequence").seq.contains("p -> q")).to_series().to_list()
            [True, False]
        """
        limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
        return sequences_contain(self._expr, pattern, times, since, until, limits)

    @checked(max_gap=f"The longest silence within a session: {SPAN_HELP}.")
    def session(self, max_gap: Span) -> pl.Expr:
        """For each time of a group, the time at which its session began, as in `sessionize`.

        Examples:
            >>> events = pl.DataFrame({"id": 1, "time": [0, 30, 100]})
            >>> events.select(pl.col("time").seq.session(30).over("id"))["time"].to_list()
            [0, 0, 100]
        """
        return session_of(self._expr, Gap.parse("max_gap", max_gap))

    def format(self) -> pl.Expr:
        """Write patterns or sequences as pattern text. Labels that need quotes get them.

        Examples:
            >>> patterns = pl.DataFrame({"pattern": [[["a"], ["b", "c|d"]]]})
            >>> patterns.select(pl.col("pattern").seq.format()).item()
            'a → (b, "c|d")'
        """
        return format_patterns(self._expr)
