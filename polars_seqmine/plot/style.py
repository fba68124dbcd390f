"""What the charts have in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import altair as alt

from polars_seqmine.plot.rows import Rows

INK, ACCENT, GREY, RED = "#1f2933", "#3b7dd8", "#9aa5b1", "#d64545"
LETTER = 7  # pixels
X, Y = alt.X("x:Q", scale=None, axis=None), alt.Y("y:Q", scale=None, axis=None)  # in pixels
CURVE = [(point / 16, (point / 16) ** 2 * (3 - point / 8)) for point in range(17)]  # an S


def chart(rows: Iterable[Mapping[str, Any]]) -> alt.Chart:
    """The user's text is only ever a value here, never a field's name or an expression."""
    return alt.Chart(alt.InlineData(list(rows)))


def from_columns(**columns: Sequence[Any]) -> alt.Chart:
    rows = zip(*columns.values(), strict=True)
    return chart(dict(zip(columns, row, strict=True)) for row in rows)


def as_given(field: str, type: str = "nominal") -> Any:
    return {"field": field, "type": type, "scale": None}


def colour_by(field: str, title: str | None, values: Iterable[str]) -> alt.Color:
    legend = alt.Legend(
        title=title, orient="bottom", labelLimit=0, columns=0, symbolLimit=0, symbolOpacity=1
    )
    return alt.Color(f"{field}:N", legend=legend, sort=list(dict.fromkeys(values)))


def colour_by_group(rows: Rows) -> Any:
    return colour_by("group", rows.group_title, rows.groups) if rows.keys else alt.value(ACCENT)


def haloed(labels: alt.Chart, **style: Any) -> list[alt.Chart]:
    """Text that can be read over lines."""
    halo = labels.mark_text(stroke="white", strokeWidth=5, strokeJoin="round", aria=False, **style)
    return [halo, labels.mark_text(**style)]


def layers(marks: Sequence[alt.Chart], **size: Any) -> alt.LayerChart:
    return alt.LayerChart(layer=list(marks), view=alt.ViewBackground(stroke=None), **size)
