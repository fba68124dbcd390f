"""Charts of results, as `.seq.plot`. Altair is imported when the first one is drawn."""

from typing import TYPE_CHECKING

import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.errors import require
from polars_seqmine.plot.rows import Rows

if TYPE_CHECKING:
    import altair as alt


class Plot:
    """Each chart shows the first rows of a result, so sort or filter it first to choose them."""

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame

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

    def flow(self, *, max_rows: int = 30) -> "alt.LayerChart":
        """Patterns, traces or rules as ribbons from step to step.

        One id can hold many patterns, so counts do not add up. A ribbon is as wide as the count of
        the most frequent row that runs along it.

        Args:
            max_rows: How many rows are drawn.
        """
        rows = self._rows(max_rows)
        from polars_seqmine.plot.paths import flow

        return flow(rows)

    def funnel(self, *, max_rows: int = 60) -> "alt.LayerChart":
        """The result of `funnel`, as a bar for each step with its conversion and median gap.

        Args:
            max_rows: How many rows are drawn.
        """
        rows = self._rows(max_rows)
        from polars_seqmine.plot.bars import funnel

        return funnel(rows)

    def _rows(self, max_rows: int) -> Rows:
        require("plot", "A chart", "altair")
        return Rows(self._frame.lazy().head(checks.whole("max_rows", max_rows)).collect())
