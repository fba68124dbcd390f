"""The report's chart of events over time."""

import altair as alt
import polars as pl

from polars_seqmine.plot.axes import AXIS_WIDTH, axis, positions, time_channel
from polars_seqmine.plot.drawing import BLUE, chart_of, tint, titled
from polars_seqmine.plot.words import counted, number
from polars_seqmine.report.survey import MIN_IDS, CalendarUnit, Survey

_HEIGHT = 150  # pixels
_PARTIAL = 0.1  # a bar is pale if the data misses more than this share of its time


def activity(survey: Survey, size: CalendarUnit | float, width: int) -> alt.LayerChart:
    """Draw a bar for the events in each stretch of time of this size."""
    census = survey.census
    time = pl.col("time")
    bars = census.bars.with_columns(
        until=time.dt.offset_by(size.every) if isinstance(size, CalendarUnit) else time + size
    )
    starts, stops = (pl.Series(positions(bars[name])) for name in ("time", "until"))
    earliest, latest = pl.Series(positions(census.span))
    first, last = pl.Series(positions(pl.Series(survey.bulk, dtype=census.span.dtype)))
    if (
        census.span.dtype == pl.Date or census.span.dtype.is_integer()
    ):  # the last value lasts a while
        latest += 86_400_000 if census.span.dtype == pl.Date else 1

    length = pl.col("until") - time
    missed = pl.max_horizontal(earliest - time, pl.col("until") - latest)
    bars = bars.select("events", time=starts, until=stops).filter(
        pl.col("until") >= first - (last - first), time <= last + (last - first)
    )
    bars = bars.with_columns(is_partial=missed > _PARTIAL * length, until=time + 0.85 * length)
    x = time_channel(census.bars["time"], bars["time"].to_list(), width)
    layer = (
        chart_of(bars.to_dicts())
        .mark_rect(aria=False)
        .encode(
            x,
            alt.Y("events:Q", axis=axis(None, labelExpr="format(datum.value, '~s')", tickCount=4)),
            x2="until",
            y2=alt.datum(0),
            color=alt.condition("datum.is_partial", alt.value(tint(BLUE, 0.35)), alt.value(BLUE)),
        )
    )
    hidden = census.events - int(bars["events"].sum())
    left_out = f"times with fewer than {MIN_IDS} ids"
    if len(bars) < len(census.bars):
        left_out += " or far from all others"
    notes = [
        "A pale bar's time is only partly in the data." if bars["is_partial"].any() else "",
        f"Not drawn: {counted(hidden, 'event')}, at {left_out}." if hidden > 0 else "",
    ]
    title = (
        f"Events per {size.name}"
        if isinstance(size, CalendarUnit)
        else f"Events per {number(size)} of time"
    )
    return titled([layer], title, notes, width - AXIS_WIDTH, _HEIGHT)
