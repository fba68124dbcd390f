"""The triangle of `retention`: a row for each cohort, and a column for each period since."""

import altair as alt
import polars as pl

from polars_seqmine.plot.drawing import BLUE, GREY, INK, LINE_HEIGHT, MUTED, PALE, Sheet, tint
from polars_seqmine.plot.rows import group_keys, group_names, require_columns, rows_left_out
from polars_seqmine.plot.words import counted, number, percent, text_width

_ROW_HEIGHT, _WIDEST_CELL, _NARROWEST_CELL = 21, 56, 36  # pixels


def retention(result: pl.DataFrame, max_rows: int, width: int) -> alt.LayerChart:
    """Draw the result of `retention`, with a cell for each cohort and period."""
    require_columns(result, ["cohort", "period", "count", "ids", "share"], "retention")
    names = group_names(group_keys(result, "period"), len(result))
    cells = result.select("period", "count", "ids", "share", name=pl.Series(names, dtype=pl.String))
    all_cohorts = dict(cells.select("name", "ids").iter_rows())
    cohorts = dict(list(all_cohorts.items())[:max_rows])
    cells = cells.filter(pl.col("name").is_in(list(cohorts)))

    names_width = max(map(text_width, ["cohort", *cohorts]))
    ids_right = names_width + 12 + max(text_width(f"{ids:,}") for ids in [100, *cohorts.values()])
    left = ids_right + 10
    first, last = (
        cells.select(pl.min("period").alias("first"), pl.max("period")).fill_null(0).row(0)
    )
    all_periods = range(first, last + 1)
    periods = all_periods[: max(int((width - left) // _NARROWEST_CELL), 2)]
    cell_width = min(max((width - left) / len(periods), _NARROWEST_CELL), _WIDEST_CELL)
    cells = cells.filter(pl.col("period") < periods.stop)

    sheet = Sheet()
    sheet.text((left, 0), ["periods later"], MUTED)
    sheet.text((0, LINE_HEIGHT + 2), ["cohort"], MUTED)
    sheet.text((ids_right, LINE_HEIGHT + 2), ["ids"], MUTED, "right")
    xs = {period: left + cell_width * place for place, period in enumerate(periods)}
    for period, x in xs.items():
        sheet.text((x + cell_width / 2, LINE_HEIGHT + 2), [str(period)], MUTED, "center")
    ys = {name: 2 * LINE_HEIGHT + 5 + _ROW_HEIGHT * place for place, name in enumerate(cohorts)}
    for name, y in ys.items():
        sheet.text((0, y + 2), [name])
        sheet.text((ids_right, y + 2), [f"{cohorts[name]:,}"], MUTED, "right")

    highest = cells.select(pl.max("share")).item() or 1
    size = cell_width - 2, _ROW_HEIGHT - 2
    for period, count, ids, share, name in cells.iter_rows():
        corner = xs[period] + 1, ys[name]
        middle = xs[period] + cell_width / 2, ys[name] + 2
        tip = f"{name}, period {period}: {number(count) or 'few'} of {counted(ids, 'id')}"
        if share is None:
            sheet.box(corner, size, "#ffffff", f"{tip} so far", GREY, is_dashed=True)
            sheet.text(middle, ["…"], MUTED, "center", f"{tip} so far")
        elif count is None:  # the report withholds it
            sheet.box(corner, size, PALE, tip)
            sheet.text(middle, ["few"], MUTED, "center", tip)
        else:
            sheet.box(corner, size, tint(BLUE, 0.05 + 0.7 * share / highest), tip)
            sheet.text(middle, [percent(share)], INK, "center", tip)

    notes = [
        rows_left_out(len(cohorts), len(all_cohorts), "cohort"),
        rows_left_out(len(periods), len(all_periods), "period"),
        "Period 0 counts those who come back within their first period." if 0 in periods else "",
        "A dashed cell's period is not over, so it has no share yet."
        if cells["share"].has_nulls()
        else "",
    ]
    return sheet.chart("The share of each cohort that comes back", notes)
