"""Charts with a bar for each row."""

from datetime import timedelta
from typing import Any

import altair as alt
import polars as pl

from polars_seqmine.plot.rows import Rows
from polars_seqmine.plot.style import INK, colour_by_group, data, layers, number, shortened


def bars(rows: Rows, value: str | None) -> alt.LayerChart:
    value = value or ("support" if "rest_support" in rows.frame else "count")
    columns = {"value": rows.numbers(value)}
    if value == "count" and "count_lower" in rows.frame:
        columns |= {"low": rows.numbers("count_lower"), "high": rows.numbers("count_upper")}
    if value == "support" and "rest_support" in rows.frame:
        columns["rest"] = rows.numbers("rest_support")
    labels = [" → ".join(map(shortened, path)) for path in rows.paths]
    base = _base(rows, labels, [_note(each) for each in rows.frame[value]], columns)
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
    notes = [number(count) for count in rows.frame["count"]]
    for row, path in enumerate(rows.paths):
        if len(path) > 1 and conversions[row] is not None:
            notes[row] += f" · {conversions[row]:.0%} converted"
        if gaps is not None and gaps[row] is not None:
            notes[row] += f" · after {_note(gaps[row])}"
    labels = [f"{len(path)}. {shortened(path[-1])}" for path in rows.paths]
    base = _base(rows, labels, notes, {"value": counts})
    return layers(_bars(base, rows, "ids"), width=420, height=alt.Step(28))


def _base(rows: Rows, labels: list[str], notes: list[str], numbers: dict[str, Any]) -> alt.Chart:
    """Rows are placed by their number, since two may read the same."""
    ends = [max(each or 0 for each in own) for own in zip(*numbers.values(), strict=True)]
    places = [f"{row:09} {shortened(label, 150)}" for row, label in enumerate(labels)]
    table = data(place=places, label=labels, note=notes, group=rows.groups, end=ends, **numbers)
    axis = alt.Axis(title=None, labelExpr="slice(datum.value, 10)", labelLimit=0, ticks=False)
    return alt.Chart(table).encode(
        y=alt.Y("place:N", axis=axis, sort="ascending"), tooltip=["label:N", "note:N"]
    )


def _bars(base: alt.Chart, rows: Rows, title: str) -> list[alt.Chart]:
    x = alt.X("value:Q", axis=alt.Axis(title=title, tickCount=5, grid=False))
    return [
        base.mark_bar(invalid="show").encode(x=x, color=colour_by_group(rows)),
        base.mark_text(align="left", dx=5, color=INK).encode(x="end:Q", text="note:N"),
    ]


def _note(value: timedelta | float | None) -> str:
    if not isinstance(value, timedelta):
        return number(value)
    seconds = value.total_seconds()
    units = {"d": 86_400, "h": 3_600, "min": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), "s")
    return f"{number(seconds / units.get(unit, 1))} {unit}"
