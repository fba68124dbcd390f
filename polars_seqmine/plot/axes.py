"""Axes and legends, for the charts that Vega scales by itself."""

from collections.abc import Sequence
from typing import Any

import altair as alt
import polars as pl

from polars_seqmine.plot.drawing import FONT, MUTED, PALE, colours_of
from polars_seqmine.plot.words import FONT_SIZE, plain, text_width

AXIS_WIDTH = 60  # pixels that the y axis takes of a chart's width
PLOT_HEIGHT = 240


def axis(title: str | None, **settings: Any) -> alt.Axis:
    """An axis in the charts' font and colours."""
    return alt.Axis(
        title=title,
        titleFont=FONT,
        titleFontSize=FONT_SIZE,
        titleFontWeight="normal",
        titleColor=MUTED,
        labelFont=FONT,
        labelFontSize=FONT_SIZE,
        labelColor=MUTED,
        labelSeparation=8,
        labelOverlap=True,
        gridColor=PALE,
        **settings,
    )


def positions(clock: pl.Series) -> list[float | None]:
    """Times as x. Dates are milliseconds on the wall clock, which no viewer's time zone shifts."""
    if clock.dtype == pl.Datetime:
        clock = clock.dt.replace_time_zone(None)
    if clock.dtype.is_temporal():
        clock = clock.dt.epoch("ms")
    return list(clock.cast(pl.Float64).fill_nan(None))


def time_channel(clock: pl.Series, times: Sequence[float], width: int) -> alt.X:
    """The x of a field `time` that holds `positions`, with ticks at some of these rising times."""
    if not clock.dtype.is_temporal():
        ticks = times[:: len(times) * 70 // width + 1]
        x_axis = axis(plain(clock.name), grid=False, values=ticks)
        return alt.X("time:Q", axis=x_axis, scale=alt.Scale(zero=False, nice=False, padding=12))
    has_hours = any(time % 86_400_000 for time in times)
    layout = "%-d %b %H:%M" if has_hours else "%-d %b %Y"
    if not has_hours and len(times) > 1 and (clock.dt.day() == 1).all():
        layout = "%b %Y"
    x_axis = axis(
        None,
        grid=False,
        values=times[:: len(times) * 105 // max(width - AXIS_WIDTH, 1) + 1],
        format=layout,
    )
    return alt.X("time:T", axis=x_axis, scale=alt.Scale(type="utc", padding=12))


def legend(lines: list[str], width: int) -> alt.Color:
    """A colour for each line, named below the chart unless the only line has no name."""
    widest = max((text_width(part) for line in lines for part in line.split("\n")), default=0)
    legend = alt.Legend(
        title=None,
        orient="bottom",
        columns=max(int((width - AXIS_WIDTH) // (widest + 30)), 1),
        labelExpr="split(datum.label, '\\n')",
        labelFont=FONT,
        labelFontSize=FONT_SIZE,
        labelLimit=0,
        symbolLimit=0,
        symbolOpacity=1,
        symbolType="stroke",
        symbolStrokeWidth=3,
    )
    scale = alt.Scale(domain=lines, range=list(colours_of(lines).values()))
    return alt.Color("line:N", scale=scale, legend=legend if any(lines) else None)
