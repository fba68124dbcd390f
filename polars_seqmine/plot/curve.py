"""The curve of `time_to`: the share that has converted, by the time since the first step."""

import math
from typing import Any

import altair as alt
import polars as pl

from polars_seqmine.plot.axes import AXIS_WIDTH, PLOT_HEIGHT, axis, legend
from polars_seqmine.plot.drawing import chart_of, titled
from polars_seqmine.plot.rows import (
    group_keys,
    group_names,
    numbers,
    require_columns,
    rows_left_out,
)
from polars_seqmine.plot.words import unit_for

_CURVE_POINTS = 300  # the most on a line


def curve(
    result: pl.DataFrame, max_lines: int, width: int, is_stepped: bool = False
) -> alt.LayerChart:
    """Draw the result of `time_to`.

    Rows that are not the whole curve are joined by straight lines, unless `is_stepped`.
    """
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
    base = chart_of(points).encode(alt.X("time:Q", axis=x_axis), legend(names[:max_lines], width))
    style: dict[str, Any] = {"interpolate": "step-after" if is_stepped else "linear"}
    line = base.mark_line(point=not is_stepped and len(points) <= 60, **style)
    layers = [line.encode(alt.Y("share:Q", axis=y_axis), tooltip=["line:N", "time:Q", "share:Q"])]
    if has_band:
        band = base.mark_area(opacity=0.18, **style)
        layers.insert(0, band.encode(alt.Y("share_lower:Q", axis=y_axis), y2="share_upper:Q"))
    notes = [
        rows_left_out(min(len(names), max_lines), len(names), "group"),
        "An id counts for as long as the data follows it.",
        "Band: the confidence interval." if has_band else "",
        "A line stops where no id has been followed for longer."
        if result["share"].has_nulls()
        else "",
    ]
    return titled(
        layers, "The share that has converted, over time", notes, width - AXIS_WIDTH, PLOT_HEIGHT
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
