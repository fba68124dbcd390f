"""Patterns over the calendar. A line joins only final figures that rest on enough ids."""

from collections import Counter
from itertools import pairwise

import altair as alt
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.plot.axes import AXIS_WIDTH, PLOT_HEIGHT, axis, legend, positions, time_channel
from polars_seqmine.plot.drawing import FONT, MUTED, PALE, chart_of, titled
from polars_seqmine.plot.rows import (
    SHARES,
    group_keys,
    group_names,
    numbers,
    path_column,
    paths_of,
    step_names,
    with_arrows,
)
from polars_seqmine.plot.words import FONT_SIZE, plain, wrapped

_FEW_IDS = 30  # a period with fewer is not joined to its line
_NEGLIGIBLE = 0.01  # a count that may still grow by this share of itself is as good as final


def trend(result: pl.DataFrame, value: str | None, max_lines: int, width: int) -> alt.LayerChart:
    """Draw a line for each pattern over the calendar, as `Plot.trend` describes."""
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
    colour = legend(lines, width)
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
        f"The {len(lines)} commonest of {len(totals):,} lines." if len(lines) < len(totals) else "",
        "Band: the bounds of the true figure." if points["lower"].is_not_null().any() else "",
        "Shaded: some ids are still pending." if is_pending else "",
        "There the conversion counts only those who have had their full time."
        if is_pending and value.endswith("conversion")
        else "",
        "A dashed line is the range of a figure that is not final." if len(ranges) > 0 else "",
        "Hollow dots rest on too few ids to join the line." if len(hollow) > 0 else "",
        "If a step has no time limit, later cohorts have had less time for it."
        if is_funnel and not is_pending
        else "",
    ]
    title = f"{plain(value).replace('_', ' ').capitalize()} by {plain(clock.name)}"
    return titled(layers, title, notes, width - AXIS_WIDTH, PLOT_HEIGHT)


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
    period = ["group", "time"]
    count = pl.col("count")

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
    per_id = pl.lit(1.0 if value == "count" else None, pl.Float64)
    if value == "support":
        per_id = pl.when(ids > 0).then(1 / ids)
    is_open = (waiting > _NEGLIGIBLE * count) & is_seen_so_far
    usual_ids = ids.median().over("group")
    is_few = ((ids < _FEW_IDS) | (ids < usual_ids / 10)).fill_null(False)
    return table.select(
        "time",
        "value",
        "count",
        lower=per_id * pl.col("count_lower"),
        upper=per_id * pl.col("count_upper"),
        high=pl.when(is_open).then(pl.col("value") + per_id * waiting),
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
