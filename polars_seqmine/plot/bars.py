"""Charts with a bar for each row. A label stands above its bar, where it has the whole width."""

from collections import defaultdict
from typing import Any

import altair as alt
import polars as pl

from polars_seqmine.plot.drawing import INK, MUTED, Sheet, colours_of, tint
from polars_seqmine.plot.rows import (
    NOUNS,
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
from polars_seqmine.plot.words import number, percent, plain, text_width, wrapped

_BAR_HEIGHT = 14  # pixels
_LABEL_LENGTH = 60  # characters


def bars(result: pl.DataFrame, value: str | None, max_rows: int, width: int) -> alt.LayerChart:
    """Draw a bar for each pattern, path, trace or rule, as `Plot.bars` describes."""
    frame = result.head(max_rows)
    column = path_column(frame)
    value = value or ("support" if "rest_support" in frame else "count")
    sizes = [size or 0 for size in numbers(frame, value)]
    paths = paths_of(frame)
    names = step_names((step for path in paths for step in path), _LABEL_LENGTH)
    groups = group_names(group_keys(frame, column), len(frame))
    colours = colours_of(groups)

    has_bounds = value == "count" and "count_lower" in frame
    has_undecided = value == "count" and "undecided" in frame
    has_rest = value == "support" and "rest_support" in frame
    rows = frame.drop(column).to_dicts()
    captions = []
    reaches = []  # how far a bar goes with its whisker, tick or dashed part
    for row, size in zip(rows, sizes, strict=True):
        caption = percent(row[value]) if value in SHARES else number(row[value])
        if has_bounds and row["count_lower"] != row["count_upper"]:
            caption += f" ({row['count_lower']:,} to {row['count_upper']:,})"
            size = max(size, row["count_upper"])
        if has_undecided and row["undecided"]:
            caption += f" · {row['undecided']:,} undecided"
            size += row["undecided"]
        if has_rest:
            caption += f" against {percent(row['rest_support'])}"
            size = max(size, row["rest_support"] or 0)
        captions.append(caption)
        reaches.append(max(size, 0))

    room = width - max(map(text_width, captions), default=0) - 8
    scale = max(room, width / 3) / (max(reaches, default=0) or 1)
    sheet = Sheet()
    y = 0.0
    for place, row in enumerate(rows):
        group = groups[place]
        parts = with_arrows(names[step] for step in paths[place])
        label = [f"{group}: ", *parts] if group else parts
        tip = "".join(label) + captions[place]
        y = sheet.text((0, y), wrapped(label, width)) + 1
        if has_undecided and row["undecided"]:
            _open_bar(sheet, y, scale * reaches[place], colours[group], tip)
        sheet.box((0, y), (scale * max(sizes[place], 0), _BAR_HEIGHT), colours[group], tip)
        if has_bounds and row["count_lower"] != row["count_upper"]:
            ends = scale * row["count_lower"], scale * row["count_upper"]
            sheet.whisker(*ends, y + _BAR_HEIGHT / 2, tip)
        if has_rest:
            _tick(sheet, scale * (row["rest_support"] or 0), y, tip)
        y = sheet.text((scale * reaches[place] + 6, y), [captions[place]], MUTED) + 7

    notes = [
        rows_left_out(len(frame), len(result), NOUNS[column]),
        "Whiskers: the bounds of the true count." if has_bounds else "",
        "Dashed: ids that the ends of the data leave undecided." if has_undecided else "",
        "Tick: the support among the other ids." if has_rest else "",
    ]
    title = f"{plain(value).replace('_', ' ').capitalize()} of each {NOUNS[column]}"
    return sheet.chart(title, notes)


def funnel(result: pl.DataFrame, max_rows: int, width: int) -> alt.LayerChart:
    """Draw a funnel. A bar is a share of its group's first step, so groups can be compared."""
    require_columns(result, ["step", "pattern", "count", "conversion"], "funnel")
    frame = result.head(max_rows)
    groups = group_names(group_keys(frame, "pattern"), len(frame))
    colours = colours_of(groups)
    rows = frame.drop("pattern").to_dicts()
    by_step = defaultdict[tuple[int, str], list[tuple[str, dict[str, Any]]]](list)
    latest: dict[str, dict[str, Any]] = {}  # each group's row for the step before
    for row, group, stage in zip(rows, groups, _stage_names(frame), strict=True):
        before = latest.get(group)
        # `may_arrive` are pending at this step or an earlier one.
        row["began"] = before["began"] if before else row["count"]
        row["may_arrive"] = (before["may_arrive"] if before else 0) + (row.get("pending") or 0)
        # The share that will reach the step before, and this step, once nothing is pending.
        row["share_before"] = before["share"] if before else None
        row["share"] = _product(row["share_before"], row["conversion"]) if before else 1.0
        by_step[row["step"], stage].append((group, row))
        latest[group] = row

    sheet = Sheet()
    y = 0.0
    for (step, stage), step_rows in sorted(by_step.items(), key=lambda entry: entry[0][0]):
        y = sheet.text((0, y), wrapped(f"{step}. {stage}", width)) + 2
        for group, row in step_rows:
            y = _funnel_bar(sheet, y, width, row, group, colours[group]) + 4
        y += 8

    has_pending = any(row["may_arrive"] for row in rows)
    notes = [
        rows_left_out(len(frame), len(result), "row"),
        "A bar is a share of those who began. Waits are medians.",
        (
            "Dashed: still pending here or at an earlier step, so not lost. The conversion counts "
            "only those who have had their full time, and the tick shows where it leads."
            if has_pending
            else ""
        ),
        "Whiskers: the confidence interval of the step's conversion."
        if "conversion_lower" in frame
        else "",
    ]
    return sheet.chart("How many reach each step", notes)


def _funnel_bar(
    sheet: Sheet, y: float, width: int, row: dict[str, Any], group: str, colour: str
) -> float:
    """Draw one row of a funnel, with its figures below it. Returns the y of its bottom edge."""
    figures = [f"{group}: {row['count']:,}" if group else f"{row['count']:,}"]
    bounds = row.get("conversion_lower"), row.get("conversion_upper")
    if row["step"] > 1 and row["conversion"] is not None:
        figures.append(f"{percent(row['conversion'])} converted")
        if None not in bounds:
            figures[-1] += f" ({percent(bounds[0])} to {percent(bounds[1])})"
    elif row["step"] > 1 and row["may_arrive"]:
        figures.append("too early to tell")
    if row.get("pending"):
        figures.append(f"{row['pending']:,} pending")
    if row.get("median_gap") is not None:
        figures.append(f"after {number(row['median_gap'])}")
    tip = " · ".join(figures)

    scale = width / (row["began"] or 1)
    if row["may_arrive"]:
        _open_bar(sheet, y, scale * (row["count"] + row["may_arrive"]), colour, tip)
        if row["share"] is not None:
            _tick(sheet, width * row["share"], y, tip)
    sheet.box((0, y), (scale * row["count"], _BAR_HEIGHT), colour, tip)
    low, high = (_product(row["share_before"], bound) for bound in bounds)
    if low is not None and high is not None:
        sheet.whisker(width * low, width * high, y + _BAR_HEIGHT / 2, tip)
    parts = [figures[0], *(f" · {figure}" for figure in figures[1:])]
    return sheet.text((0, y + _BAR_HEIGHT + 2), wrapped(parts, width), MUTED)


def _stage_names(frame: pl.DataFrame) -> list[str]:
    """The last stage of each row's pattern. In pattern text, an absence before it belongs to it."""
    paths = paths_of(frame)
    names = step_names((step for path in paths for step in path), _LABEL_LENGTH)
    stages = []
    for path in paths:
        has_absence = (
            frame["pattern"].dtype == pl.String and len(path) > 1 and path[-2][0][:1] == "!"
        )
        stages.append(" → ".join(names[step] for step in path[-2 if has_absence else -1 :]))
    return stages


def _product(first: float | None, second: float | None) -> float | None:
    return None if first is None or second is None else first * second


def _open_bar(sheet: Sheet, y: float, length: float, colour: str, tip: str) -> None:
    """A pale bar with a dashed edge, for how far a count may still grow."""
    sheet.box((0, y + 0.5), (length, _BAR_HEIGHT - 1), tint(colour, 0.15), tip, colour, True)


def _tick(sheet: Sheet, x: float, y: float, tip: str) -> None:
    sheet.line([(x, y - 2), (x, y + _BAR_HEIGHT + 2)], INK, 2, tip)
