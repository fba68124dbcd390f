"""Patterns over time."""

from collections import Counter

import altair as alt
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.results import printable
from polars_seqmine.plot.rows import Rows, joined, shortened
from polars_seqmine.plot.style import chart, colour_by, layers

_SHARES = {"support", "conversion", "total_conversion", "confidence", "coverage"}
_TICKS = 10


def trend(rows: Rows, value: str | None, max_lines: int) -> alt.LayerChart:
    frame = rows.frame
    clock = next((key for key in rows.keys if key.dtype in (pl.Date, pl.Datetime)), None)
    clock = (
        next((key for key in rows.keys if key.dtype.is_numeric()), None) if clock is None else clock
    )
    if clock is None:
        raise InputValueError(
            "A trend needs a column of dates in front of the patterns, as by, cohort and by_period "
            f"give. The columns are {', '.join(map(repr, frame.columns))}."
        )
    is_funnel = "total_conversion" in frame
    value = value or ("total_conversion" if is_funnel else "support")
    groups = joined([key for key in rows.keys if key is not clock], len(frame))
    short = shortened(groups)
    names = [
        f"{short[own]}: " * bool(own) + label
        for own, label in zip(groups, rows.labels(90), strict=True)
    ]
    figures = {"value": rows.numbers(value)}
    if "count_lower" in frame and value in ("count", "support"):
        each = pl.col(value) / pl.col("count")
        figures |= (
            frame.select(low=each * pl.col("count_lower"), high=each * pl.col("count_upper"))
            .fill_nan(None)
            .to_dict(as_series=False)
        )

    times, totals = _positions(clock), Counter[str]()
    for row, count in enumerate(rows.numbers("count")):
        if not (is_funnel and value.endswith("conversion") and frame["step"][row] == 1):
            totals[names[row]] += int(count or 0)
    lines, moments = (
        [name for name, _ in totals.most_common(max_lines)],
        sorted(set(times) - {None}),
    )
    known = {key: row for row, key in enumerate(zip(names, times, strict=True))}
    points = chart(  # a line has a hole where a period lacks its pattern
        {"line": name, "time": time}
        | {own: None if row is None else figures[own][row] for own in figures}
        for name in lines
        for time in moments
        for row in [known.get((name, time))]
    )

    axis = alt.Axis(
        title=printable(clock.name), grid=False, values=moments[:: len(moments) // _TICKS + 1]
    )
    x = alt.X("time:Q", axis=axis, scale=alt.Scale(zero=False, nice=False, padding=12))
    if clock.dtype.is_temporal():
        axis.format = "%-d %b %Y" + " %H:%M" * any(own % 86_400_000 for own in moments)
        x = alt.X("time:T", axis=axis, scale=alt.Scale(type="utc", padding=12))
    y = alt.Axis(title=printable(value), format="~%" if value in _SHARES else "~s", tickCount=5)
    colour = colour_by("line", None, lines)
    colour["legend"].columns = 1 if max(map(len, ["", *lines])) > 25 else 4
    marks = [
        points.mark_line(point=True).encode(
            x, alt.Y("value:Q", axis=y), colour, tooltip=["line:N", "value:Q"]
        )
    ]
    if "low" in figures:
        marks.insert(
            0, points.mark_area(opacity=0.2).encode(x, alt.Y("low:Q", axis=y), colour, y2="high:Q")
        )
    return layers(marks, width=680, height=300)


def _positions(clock: pl.Series) -> list[float]:
    """Dates are milliseconds on the wall clock, so that no viewer's time zone shifts them."""
    if clock.dtype == pl.Datetime:
        clock = clock.dt.replace_time_zone(None)
    return list(
        clock.dt.epoch("ms") if clock.dtype.is_temporal() else clock.cast(pl.Float64).fill_nan(None)
    )
