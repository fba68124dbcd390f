"""Charts with a bar for each row."""

from typing import Any

import altair as alt
import polars as pl

from polars_seqmine.plot.rows import Rows, number
from polars_seqmine.plot.style import INK, colour_by_group, from_columns, layers


def bars(rows: Rows, value: str | None) -> alt.LayerChart:
    value = value or ("support" if "rest_support" in rows.frame else "count")
    columns = {"value": rows.numbers(value)}
    if value == "count" and "count_lower" in rows.frame:
        columns |= {"low": rows.numbers("count_lower"), "high": rows.numbers("count_upper")}
    if value == "support" and "rest_support" in rows.frame:
        columns["rest"] = rows.numbers("rest_support")
    base = _base(rows, rows.labels(150), list(map(number, rows.frame[value])), columns)
    title = f"{value}, seconds" if rows.frame[value].dtype == pl.Duration else value
    marks = _bars(base, rows, title + " (tick: among the other ids)" * ("rest" in columns))
    if "low" in columns:
        marks.append(base.mark_rule(color=INK).encode(x="low:Q", x2="high:Q"))
    if "rest" in columns:
        marks.append(base.mark_tick(color=INK, thickness=2).encode(x="rest:Q"))
    return layers(marks, width=420, height=alt.Step(22))


def funnel(rows: Rows) -> alt.LayerChart:
    counts, conversions = rows.numbers("count"), rows.numbers("conversion")
    gaps = rows.frame.get_column("median_gap", default=None)
    steps = rows.frame["step"] if "step" in rows.frame else list(map(len, rows.paths))
    is_text, short = rows.frame.schema.get("pattern") == pl.String, rows.short_steps()
    notes, labels = list(map(number, rows.frame["count"])), []
    for row, path in enumerate(rows.paths):
        if steps[row] > 1 and conversions[row] is not None:
            notes[row] += f" · {conversions[row]:.0%} converted"
        if gaps is not None and gaps[row] is not None:
            notes[row] += f" · after {number(gaps[row])}"
        shown = 1 + (is_text and len(path) > 1 and path[-2].startswith("!"))
        labels.append(f"{steps[row]}. " + " → ".join(short[own] for own in path[-shown:]))
    base = _base(rows, labels, notes, {"value": counts})
    return layers(_bars(base, rows, "ids"), width=420, height=alt.Step(28))


def _base(rows: Rows, labels: list[str], notes: list[str], numbers: dict[str, Any]) -> alt.Chart:
    """Rows are placed by their number, since two may read the same."""
    ends = [max(each or 0 for each in own) for own in zip(*numbers.values(), strict=True)]
    places = [f"{row:09} {label}" for row, label in enumerate(labels)]
    table = from_columns(
        place=places, label=labels, note=notes, group=rows.groups, end=ends, **numbers
    )
    axis = alt.Axis(title=None, labelExpr="slice(datum.value, 10)", labelLimit=0, ticks=False)
    return table.encode(
        y=alt.Y("place:N", axis=axis, sort="ascending"), tooltip=["label:N", "note:N"]
    )


def _bars(base: alt.Chart, rows: Rows, title: str) -> list[alt.Chart]:
    x = alt.X("value:Q", axis=alt.Axis(title=title, tickCount=5, grid=False))
    return [
        base.mark_bar(invalid="show").encode(x=x, color=colour_by_group(rows)),
        base.mark_text(align="left", dx=5, color=INK).encode(x="end:Q", text="note:N"),
    ]
