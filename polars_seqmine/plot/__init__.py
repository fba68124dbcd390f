"""Charts of results, as `.seq.plot`. Altair is imported when the first one is drawn."""

from typing import TYPE_CHECKING

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.errors import require

if TYPE_CHECKING:
    import altair as alt

    from polars_seqmine.plot.rows import Rows


class Plot:
    """Each chart shows the first rows of a result, so sort or filter it first to choose them."""

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame.lazy()

    def bars(self, *, value: str | None = None, max_rows: int = 20) -> "alt.LayerChart":
        """A bar for each pattern, trace or rule.

        Estimates get whiskers for their bounds, and contrasts a tick for the rest's support.

        Args:
            value: The column to show. By default `count`, or a contrast's `support`.
            max_rows: How many rows are drawn.

        Examples:
            >>> found = sm.datasets.shop().seq.prefixspan(top_k=5, min_length=3)
            >>> found.seq.plot.bars().save("journeys.svg")
        """
        rows = self._rows(max_rows)
        from polars_seqmine.plot.bars import bars

        return bars(rows, value)

    def tree(self, *, max_rows: int = 30) -> "alt.LayerChart":
        """Patterns, traces or rules as a tree in which those that start alike share a branch.

        Args:
            max_rows: How many rows are drawn.
        """
        rows = self._rows(max_rows)
        from polars_seqmine.plot.paths import tree

        return tree(rows)

    def flow(
        self, *, max_rows: int = 30, max_steps: int = 5, align: str | None = None
    ) -> "alt.LayerChart":
        """Paths, patterns, traces or rules as ribbons from step to step.

        Of `paths`, it is a Sankey diagram whose widths add up. It shows the ids that end at each
        step, and gathers rare steps as "other". Of the rest, one id can hold many rows, so a ribbon
        is as wide as the count of the most frequent row that runs along it.

        Args:
            max_rows: How many rows are drawn. Of paths, all are, and these have their steps named.
            max_steps: Of paths, how many steps are drawn.
            align: Of paths, whether they line up at their "start" or their "stop". By default at
                the stop if all end with one step, and do not all begin with one.
        """
        is_paths = "path" in self._frame.collect_schema()
        rows = self._rows(None if is_paths else max_rows)
        from polars_seqmine.plot.paths import flow, sankey

        if not is_paths:
            return flow(rows)
        align = None if align is None else checks.choice("align", align, ["start", "stop"])
        return sankey(
            rows, checks.whole("max_rows", max_rows), checks.whole("max_steps", max_steps), align
        )

    def graph(self, *, value: str | None = None, max_rows: int = 20) -> "alt.LayerChart":
        """The result of `transitions` as a process map, in layers from the start to the end.

        An edge is as thick as its occurrences. An item that the rows leave with no way in or out
        gets its commonest one as well.

        Args:
            value: The column to write on the edges, with the largest in red: "median_gap" shows
                where ids wait. By default, the occurrences.
            max_rows: How many rows are drawn, up to 500.

        Examples:
            >>> sm.datasets.shop().seq.transitions().seq.plot.graph().save("map.svg")
        """
        require("plot", "A chart", "altair", "fast_sugiyama")
        from polars_seqmine.plot.graph import MAX_EDGES, graph

        rows = checks.whole("max_rows", max_rows, most=MAX_EDGES)
        return graph(self._frame.collect(), value, rows)

    def trend(self, *, value: str | None = None, max_lines: int = 8) -> "alt.LayerChart":
        """A line for each pattern, over the dates that `by`, `cohort` or `by_period` put in front.

        Estimates get a band for their bounds.

        Args:
            value: The column to show. By default `support`, or a funnel's `total_conversion`.
            max_lines: How many patterns are drawn: those with the highest count in all.
        """
        rows = self._rows(None)
        from polars_seqmine.plot.trend import trend

        return trend(rows, value, checks.whole("max_lines", max_lines))

    def funnel(self, *, max_rows: int = 60) -> "alt.LayerChart":
        """The result of `funnel`, as a bar for each step with its conversion and median gap.

        Args:
            max_rows: How many rows are drawn.
        """
        rows = self._rows(max_rows)
        from polars_seqmine.plot.bars import funnel

        return funnel(rows)

    def _rows(self, max_rows: int | None) -> "Rows":
        require("plot", "A chart", "altair")
        from polars_seqmine.plot.rows import Rows

        frame = self._frame
        return Rows(
            (
                frame if max_rows is None else frame.head(checks.whole("max_rows", max_rows))
            ).collect()
        )
