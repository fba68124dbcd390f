"""Charts of results, as `.seq.plot`. Altair is imported when the first one is drawn."""

from typing import TYPE_CHECKING, Literal

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.errors import require

if TYPE_CHECKING:
    import altair as alt

_WIDTH = 680  # pixels


class Plot:
    """Charts of a result.

    A chart draws the first rows, so sort or filter the result to choose them. It has a title, and
    a note below that says what it leaves out. `title` replaces the title and keeps the note.
    `width` is the room in pixels that the chart is laid out for.
    """

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame.lazy()

    def bars(
        self,
        *,
        value: str | None = None,
        max_rows: int = 20,
        title: str | None = None,
        width: int = _WIDTH,
    ) -> "alt.LayerChart":
        """Draw a bar for each pattern, path, trace or rule.

        Estimates get whiskers for their bounds, and contrasts a tick for the rest's support.

        Args:
            value: The column to show. By default `count`, or a contrast's `support`.
            max_rows: How many rows are drawn.

        Examples:
            >>> found = sm.datasets.shop().seq.prefixspan(top_k=5, min_length=3)
            >>> found.seq.plot.bars().save("journeys.svg")
        """
        result = self._result(max_rows=max_rows, width=width)
        from polars_seqmine.plot.bars import bars

        return _with_title(bars(result, value, max_rows, width), title)

    def tree(
        self, *, max_rows: int = 30, title: str | None = None, width: int = _WIDTH
    ) -> "alt.LayerChart":
        """Draw patterns, paths, traces or rules as a tree. Rows that start alike share a branch.

        In a tree of paths, a branch counts all ids that go its way, also those of undrawn rows.

        Args:
            max_rows: How many rows are drawn.
        """
        result = self._result(max_rows=max_rows, width=width)
        from polars_seqmine.plot.tree import tree

        return _with_title(tree(result, max_rows, width), title)

    def flow(
        self,
        *,
        max_rows: int = 30,
        max_steps: int = 5,
        align: Literal["start", "stop"] | None = None,
        title: str | None = None,
        width: int = 860,
    ) -> "alt.LayerChart":
        """Draw the result of `paths` as a Sankey diagram, whose widths add up.

        It shows the ids that end at each step, and gathers rare steps as "other". Patterns, traces
        and rules are drawn as by `tree`: one id can hold many, so they do not split the ids.

        Args:
            max_rows: All paths are drawn, and the steps of this many can be named.
            max_steps: How many steps are drawn.
            align: Whether the paths line up at their start or their stop. By default at the stop
                if all end with the same step, and do not all begin with the same.
        """
        if "path" not in self._frame.collect_schema():
            return self.tree(max_rows=max_rows, title=title, width=width)
        if align is not None:
            checks.choice("align", align, ["start", "stop"])
        result = self._result(max_rows=max_rows, max_steps=max_steps, width=width)
        from polars_seqmine.plot.sankey import count_flow, sankey

        flow = count_flow(result, max_rows, max_steps, align, min_count=1)
        return _with_title(sankey(flow, width), title)

    def graph(
        self, *, value: str | None = None, max_rows: int = 20, title: str | None = None
    ) -> "alt.LayerChart":
        """Draw the result of `transitions` as a process map, from the start down to the end.

        An edge is as thick as its occurrences. If the first rows do not join an item to the start
        or the end, the first further row that does is drawn too.

        Args:
            value: The column to write on the edges. By default, the occurrences. "median_gap"
                shows the waits, in red where wait times occurrences is largest.
            max_rows: How many rows are drawn, up to 500.

        Examples:
            >>> sm.datasets.shop().seq.transitions().seq.plot.graph().save("map.svg")
        """
        require("plot", "A chart", "altair", "fast_sugiyama")
        from polars_seqmine.plot.graph import MAX_EDGES, graph

        checks.whole("max_rows", max_rows, most=MAX_EDGES)
        return _with_title(graph(self._result(), value, max_rows), title)

    def trend(
        self,
        *,
        value: str | None = None,
        max_lines: int = 8,
        title: str | None = None,
        width: int = _WIDTH,
    ) -> "alt.LayerChart":
        """Draw a line for each pattern, over the dates of `by`, `cohort` or `by_period`.

        Estimates get a band for their bounds. Periods in which ids are pending or undecided are
        shaded. A count that may still grow is a dashed range, and one of few ids a hollow dot.

        Args:
            value: The column to show. By default `support`, or a funnel's `total_conversion`.
            max_lines: How many patterns are drawn: those with the highest count in all.
        """
        result = self._result(max_lines=max_lines, width=width)
        from polars_seqmine.plot.trend import trend

        return _with_title(trend(result, value, max_lines, width), title)

    def funnel(
        self, *, max_rows: int = 60, title: str | None = None, width: int = _WIDTH
    ) -> "alt.LayerChart":
        """Draw the result of `funnel`: a bar for each step, with its conversion and median gap.

        Those who are still pending lengthen a bar in dashes. A confidence interval is a whisker.

        Args:
            max_rows: How many rows are drawn.
        """
        result = self._result(max_rows=max_rows, width=width)
        from polars_seqmine.plot.bars import funnel

        return _with_title(funnel(result, max_rows, width), title)

    def curve(
        self, *, max_lines: int = 8, title: str | None = None, width: int = _WIDTH
    ) -> "alt.LayerChart":
        """Draw the result of `time_to`: the share that has converted, with its confidence band.

        Args:
            max_lines: How many groups or cohorts are drawn.
        """
        result = self._result(max_lines=max_lines, width=width)
        from polars_seqmine.plot.curve import curve

        return _with_title(curve(result, max_lines, width), title)

    def retention(
        self, *, max_rows: int = 60, title: str | None = None, width: int = 860
    ) -> "alt.LayerChart":
        """Draw the result of `retention` as a triangle. A period that is not over is left open.

        Args:
            max_rows: How many cohorts are drawn. Each gets as many periods as the width holds.
        """
        result = self._result(max_rows=max_rows, width=width)
        from polars_seqmine.plot.retention import retention

        return _with_title(retention(result, max_rows, width), title)

    def _result(self, **whole_numbers: int) -> pl.DataFrame:
        """Check that Altair is there and that these arguments are whole numbers, and collect."""
        require("plot", "A chart", "altair")
        for name, value in whole_numbers.items():
            checks.whole(name, value)
        return self._frame.collect()


def _with_title(chart: "alt.LayerChart", title: str | None) -> "alt.LayerChart":
    if title is not None:
        chart["title"].text = title
    return chart
