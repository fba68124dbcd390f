"""Charts with lines: patterns over the calendar, and the share that has converted over time."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import altair as alt
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.io.results import printable
from polars_seqmine.plot.drawing import FONT, MUTED, PALE, axis, chart_of, colours_of, titled
from polars_seqmine.plot.rows import (
    SHARES,
    group_keys,
    group_names,
    numbers,
    path_column,
    paths_of,
    require_columns,
    rows_left_out,
    step_names,
    with_arrows,
)
from polars_seqmine.plot.words import FONT_SIZE, text_width, unit_for, wrapped

AXIS_WIDTH = 60  # pixels that the y axis takes of a chart's width
_HEIGHT = 240
_FEW_IDS = 30  # a period with fewer is not joined to its line
_NEGLIGIBLE = 0.01  # a count that may still grow by this share of itself is as good as final
_CURVE_POINTS = 300  # the most on a line


def trend(result: pl.DataFrame, value: str | None, max_lines: int, width: int) -> alt.LayerChart:
    keys = group_keys(result, path_column(result))
    clocks = [key for key in keys if key.dtype in (pl.Date, pl.Datetime)]
    clocks += [key for key in keys if key.dtype.is_numeric()]
    if not clocks:
        raise InputValueError(
            "A trend needs a column of dates in front of the patterns, as by, cohort and by_period "
            f"give. The columns are {', '.join(map(repr, result.columns))}."
        )
    clock = clocks[0]
    is_funnel = "total_conversion" in result
    value = value or ("total_conversion" if is_funnel else "support")
    groups = group_names([key for key in keys if key is not clock], len(result))
    figures = _trend_figures(result, value, groups, positions(clock))
    figures = figures.with_columns(
        line=pl.Series(_line_names(result, groups, width), dtype=pl.String)
    )
    if is_funnel and value.endswith("conversion"):
        figures = figures.filter(result["step"] > 1)
    figures = figures.drop_nulls("time")

    totals = Counter[str]()
    for line, count in figures.select("line", "count").iter_rows():
        totals[line] += count or 0
    lines = [line for line, _ in totals.most_common(max_lines)]
    times = figures["time"].unique().sort()
    grid = pl.Series("line", lines, pl.String).to_frame().join(times.to_frame(), how="cross")
    # A line has a hole where a period lacks its pattern, or where its figure cannot be trusted.
    points = grid.join(figures, ["line", "time"], "left", maintain_order="left").with_columns(
        joined=pl.when(~pl.col("is_few"), ~pl.col("is_open")).then("value")
    )

    x = time_channel(clock, times.to_list(), width)
    y_axis = axis(None, format="~%" if value in SHARES else ",~r", tickCount=5)
    colour = _legend(lines, width)
    tooltip = ["line:N", "value:Q"]
    base = chart_of(points.to_dicts()).encode(x)
    ranges = points.filter(pl.col("high").is_not_null())
    hollow = points.filter("is_few", ~pl.col("is_open"), pl.col("value").is_not_null())
    layers = [
        *_pending_band(points.filter("is_pending")["time"].to_list(), times.to_list(), x),
        base.mark_area(opacity=0.2).encode(alt.Y("lower:Q", axis=y_axis), colour, y2="upper:Q"),
        base.mark_line(point=len(times) <= 60).encode(
            alt.Y("joined:Q", axis=y_axis), colour, tooltip=tooltip
        ),
        chart_of(ranges.to_dicts())
        .mark_rule(strokeDash=[3, 2], strokeWidth=2)
        .encode(x, alt.Y("value:Q", axis=y_axis), colour, y2="high:Q"),
        chart_of(hollow.to_dicts())
        .mark_point(fill="white", opacity=1)
        .encode(x, alt.Y("value:Q", axis=y_axis), colour, tooltip=tooltip),
    ]
    is_pending = points["is_pending"].any()
    notes = [
        f"The {len(lines)} commonest of {len(totals):,} lines." * (len(lines) < len(totals)),
        "Band: the bounds of the true figure." * points["lower"].is_not_null().any(),
        "Shaded: some ids are still pending." * is_pending,
        "There the conversion counts only those who have had their full time."
        * (is_pending and value.endswith("conversion")),
        "A dashed line is the range of a figure that is not final." * (len(ranges) > 0),
        "Hollow dots rest on too few ids to join the line." * (len(hollow) > 0),
        "If a step has no time limit, later cohorts have had less time for it."
        * (is_funnel and not is_pending),
    ]
    title = f"{printable(value).replace('_', ' ').capitalize()} by {printable(clock.name)}"
    return titled(layers, title, notes, width - AXIS_WIDTH, _HEIGHT)


def _trend_figures(
    result: pl.DataFrame, value: str, groups: list[str], times: list[float | None]
) -> pl.DataFrame:
    """For each row: its value, its bounds, and whether it rests on few ids or may still grow."""
    optional = ["support", "count_lower", "count_upper", "undecided"]
    optional += ["pending", "base", "total_conversion"]
    columns = {
        name: numbers(result, name) if name in result else [None] * len(result) for name in optional
    }
    columns |= {"value": numbers(result, value), "count": numbers(result, "count"), "time": times}
    table = pl.DataFrame(columns, dict.fromkeys(columns, pl.Float64))
    table = table.with_columns(group=pl.Series(groups, dtype=pl.String))
    period, count, figure = ["group", "time"], pl.col("count"), pl.col("value")

    # `ids` is what the figure is a share of, and `waiting` how many may yet be added to the count.
    if "total_conversion" in result:
        waiting = pl.col("pending").fill_null(0).cum_sum().over(period)
        ids = count.max().over(period)
        if value == "conversion":
            ids = pl.col("base").fill_null(count.shift().over(period))
        elif value == "total_conversion":
            old_enough = pl.col("base") / pl.col("total_conversion").shift().over(period)
            ids = pl.when(waiting > 0).then(old_enough.fill_nan(0)).otherwise(ids)
    else:
        waiting = pl.col("undecided").fill_null(0)
        ids = (count / pl.col("support")).fill_nan(None).max().over(period).round()
        if "support" in result:  # where nothing matches, the number of ids is not known
            ids = ids.fill_null(0)
    table = table.with_columns(ids=ids, waiting=waiting)

    ids, waiting = pl.col("ids"), pl.col("waiting")
    is_seen_so_far = value in ("count", "support")
    # What one more id would add to the figure.
    per_id = {"count": pl.lit(1.0), "support": pl.when(ids > 0).then(1 / ids)}.get(
        value, pl.lit(None, pl.Float64)
    )
    is_open = (waiting > _NEGLIGIBLE * count) & is_seen_so_far
    usual_ids = ids.median().over("group")
    is_few = ((ids < _FEW_IDS) | (ids < usual_ids / 10)).fill_null(False)
    return table.select(
        "time",
        "value",
        "count",
        lower=per_id * pl.col("count_lower"),
        upper=per_id * pl.col("count_upper"),
        high=pl.when(is_open).then(figure + per_id * waiting),
        is_pending=waiting > 0,
        is_open=is_open,
        is_few=is_few,
    )


def _line_names(result: pl.DataFrame, groups: list[str], width: int) -> list[str]:
    """Each row's entry in the legend, with a line break wherever it would be too wide."""
    rows = list(zip(groups, paths_of(result), strict=True))
    names = step_names((step for _, path in rows for step in path), 50)
    entries = {}
    for group, path in set(rows):
        parts = with_arrows(names[step] for step in path)
        lines = wrapped([f"{group}: ", *parts] if group else parts, width - AXIS_WIDTH - 20)
        entries[group, path] = "\n".join(lines)
    return [entries[row] for row in rows]


def _pending_band(pending: list[float], times: list[float], x: alt.X) -> list[alt.Chart]:
    """Shading behind the periods in which some ids are pending."""
    if not pending:
        return []
    middles = [(before + after) / 2 for before, after in pairwise(times)]
    sides = dict(zip(times, pairwise([times[0], *middles, times[-1]]), strict=True))
    spans = [{"time": sides[time][0], "until": sides[time][1]} for time in sorted(set(pending))]
    label = chart_of([{"time": spans[-1]["until"]}]).encode(x, y=alt.value(-8))
    return [
        chart_of(spans).mark_rect(color=PALE, stroke=PALE, aria=False).encode(x, x2="until"),
        label.mark_text(
            text="still pending", align="right", color=MUTED, font=FONT, fontSize=FONT_SIZE
        ),
    ]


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
        x_axis = axis(printable(clock.name), grid=False, values=ticks)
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


def _legend(lines: list[str], width: int) -> alt.Color:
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


def curve(
    result: pl.DataFrame, max_lines: int, width: int, is_stepped: bool = False
) -> alt.LayerChart:
    """Rows that are not the whole curve are joined by straight lines, unless `is_stepped`."""
    require_columns(result, ["elapsed", "share"], "time_to")
    groups = group_names(group_keys(result, "elapsed"), len(result))
    names = list(dict.fromkeys(groups))
    elapsed = pl.Series(numbers(result, "elapsed"), dtype=pl.Float64)
    known = result.with_columns(elapsed=elapsed, line=pl.Series(groups, dtype=pl.String)).filter(
        pl.col("line").is_in(names[:max_lines]), pl.col("share").is_not_null()
    )
    longest = known.select(pl.col("elapsed").max()).item() or 1
    unit, unit_size = unit_for(longest) if result["elapsed"].dtype == pl.Duration else ("time", 1)
    is_stepped = is_stepped or _has_every_conversion(known)
    has_band = "share_lower" in result and "share_upper" in result

    figures = ["share", "share_lower", "share_upper"] if has_band else ["share"]
    pixel = (pl.col("elapsed") / longest * _CURVE_POINTS).ceil()
    thinned = known.filter(pl.struct("line", pixel).is_last_distinct())
    points = thinned.select("line", *figures, time=pl.col("elapsed") / unit_size).to_dicts()
    if is_stepped:
        starts = known["line"].unique(maintain_order=True)
        points[:0] = [{"line": line, "time": 0} | dict.fromkeys(figures, 0) for line in starts]

    x_axis = axis(f"{unit} since the first step", grid=False, tickCount=width // 80)
    y_axis = axis(None, format="~%", tickCount=5)
    base = chart_of(points).encode(alt.X("time:Q", axis=x_axis), _legend(names[:max_lines], width))
    style: dict[str, Any] = {"interpolate": "step-after" if is_stepped else "linear"}
    line = base.mark_line(point=not is_stepped and len(points) <= 60, **style)
    layers = [line.encode(alt.Y("share:Q", axis=y_axis), tooltip=["line:N", "time:Q", "share:Q"])]
    if has_band:
        band = base.mark_area(opacity=0.18, **style)
        layers.insert(0, band.encode(alt.Y("share_lower:Q", axis=y_axis), y2="share_upper:Q"))
    notes = [
        rows_left_out(min(len(names), max_lines), len(names), "group"),
        "An id counts for as long as the data follows it.",
        "Band: the confidence interval." * has_band,
        "A line stops where no id has been followed for longer." * result["share"].has_nulls(),
    ]
    return titled(
        layers, "The share that has converted, over time", notes, width - AXIS_WIDTH, _HEIGHT
    )


def _has_every_conversion(rows: pl.DataFrame) -> bool:
    """Whether the rows are a whole Kaplan–Meier curve, which is level from one to the next.

    They are if each share follows from the rows before it. Readings at chosen times are not.
    """
    if "converted" not in rows or "at_risk" not in rows:
        return False
    newly = pl.col("converted") - pl.col("converted").shift(fill_value=0)
    implied = 1 - (1 - newly / pl.col("at_risk")).cum_prod()
    pairs = rows.select("share", implied=implied.over("line")).iter_rows()
    return all(math.isclose(share, expected, abs_tol=1e-9) for share, expected in pairs)
