"""What the charts have in common."""

from collections.abc import Sequence
from typing import Any

import altair as alt

from polars_seqmine.plot.rows import Rows

INK, ACCENT = "#1f2933", "#3b7dd8"


def data(**columns: Sequence[Any]) -> alt.InlineData:
    """The user's text is only ever a value here, never a field's name or an expression."""
    rows = zip(*columns.values(), strict=True)
    return alt.InlineData([dict(zip(columns, row, strict=True)) for row in rows])


def colour_by_group(rows: Rows) -> Any:
    if not rows.group_title:
        return alt.value(ACCENT)
    return alt.Color("group:N", legend=alt.Legend(title=rows.group_title, orient="bottom"))


def layers(marks: Sequence[alt.Chart], **size: Any) -> alt.LayerChart:
    return alt.LayerChart(layer=list(marks), view=alt.ViewBackground(stroke=None), **size)


def shortened(label: str, most: int = 50) -> str:
    """The middle goes, since paths and addresses differ at their ends."""
    return label if len(label) <= most else f"{label[: most // 3]}…{label[most // 3 + 1 - most :]}"


def number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
