"""Charts of what takes time: funnels, trends, curves and retention. Nothing pending is a fall."""

from datetime import date, timedelta

import polars as pl
import pytest

import polars_seqmine as sm
from tests.plot.drawn import notes, rendered, shapes, texts

WEEKS = [date(2025, 1, 6) + timedelta(weeks=week) for week in range(4)]


def table(columns, rows):
    return pl.DataFrame(rows, columns.split(), orient="row")


def joined(chart):
    """The values that a trend's line runs through. None is a hole."""
    points = chart.layer[-3].data.values
    return [point["joined"] for point in points]


def test_a_funnel_shows_the_pending_and_the_interval():
    columns = "step pattern count conversion pending conversion_lower conversion_upper"
    rows = [(1, "a", 100, 1.0, 0, None, None), (2, "a -> b[..9]", 40, 0.5, 30, 0.4, 0.6)]
    rows.append((3, "a -> b[..9] -> c[..9]", 10, None, 20, None, None))
    chart = table(columns, rows).seq.plot.funnel(width=1_000)
    bars = [(round(box["x2"]), box["dash"] != [1, 0]) for box in shapes(chart, "rect")]
    assert bars == [(1_000, False), (700, True), (400, False), (600, True), (100, False)]
    assert {round(point["x"]) for point in shapes(chart, "line")} == {400, 500, 600}
    drawn = rendered(chart)
    assert "40 · 50% converted (40% to 60%) · 30 pending" in drawn
    assert "10 · too early to tell · 20 pending" in drawn


def test_a_trend_of_cohorts_never_falls_for_the_pending():
    second_steps = [(50, 0.5, 0, 100), (50, 0.5, 0, 100), (30, 0.5, 50, 40), (5, None, 95, 0)]
    rows = []
    for week, (count, share, pending, base) in zip(WEEKS, second_steps, strict=True):
        rows += [(week, 1, "a", 100, 1.0, 0, 100), (week, 2, "a -> b", count, share, pending, base)]
    plot = table("cohort step pattern count total_conversion pending base", rows).seq.plot
    assert joined(plot.trend()) == [0.5, 0.5, 0.5, None]
    assert len(shapes(plot.trend(), "rect")) == 2
    assert {"still pending", "6 Jan 2025", "a → b"} <= set(rendered(plot.trend()))

    counts = plot.trend(value="count")
    assert joined(counts) == [100] * 4 + [50, 50, None, None]
    assert [(row["value"], row["high"]) for row in shapes(counts, "rule")] == [(30, 80), (5, 100)]
    assert shapes(counts, "point") == []


def test_a_trend_never_falls_for_the_undecided_or_on_few_ids():
    figures = [(50, 0.5, 0), (1, 0.1, 0), (50, 0.5, 0), (10, 0.1, 45)]
    rows = [(week, "a -> !b[..7d]", *row) for week, row in zip(WEEKS, figures, strict=True)]
    chart = table("week pattern count support undecided", rows).seq.plot.trend()
    assert joined(chart) == [0.5, None, 0.5, None]
    assert [row["value"] for row in shapes(chart, "point")] == [0.1]
    assert [row["high"] for row in shapes(chart, "rule")] == [pytest.approx(0.55)]
    assert "too few ids" in notes(chart)


def test_a_trend_of_estimates_has_their_bounds():
    shop = sm.datasets.shop(500)
    found = sm.ssbe(shop, min_support=0.5, keep="10w", period="1w", by_period=True, max_length=1)
    chart = found.seq.plot.trend(max_lines=1)
    first = shapes(chart, "area")[0]
    assert first["lower"] <= first["value"] * 1.000001 <= first["upper"] * 1.000002
    assert "The 1 commonest of" in notes(chart)
    with pytest.raises(ValueError, match="needs a column of dates"):
        sm.count(shop, "pay").seq.plot.trend()


def test_a_curve_steps_from_zero_and_stops_with_the_follow_up():
    columns = "elapsed at_risk converted share share_lower share_upper"
    days = [timedelta(days=day) for day in (2, 5, 9)]
    whole = table(columns, [(days[0], 4, 1, 0.25, 0.1, 0.8), (days[1], 2, 2, 0.625, 0.2, 0.9)])
    chart = whole.seq.plot.curve()
    points = [(point["time"], point["share"], point["share_upper"]) for point in chart.data.values]
    assert points == [(0, 0, 0), (2, 0.25, 0.8), (5, 0.625, 0.9)]
    assert [layer.mark.interpolate for layer in chart.layer] == ["step-after"] * 2
    assert "days since the first step" in rendered(chart)

    readings = table(columns, [(days[1], 2, 2, 0.625, 0.2, 0.9), (days[2], 0, 2, None, None, None)])
    chart = readings.seq.plot.curve()
    assert [point["time"] for point in chart.data.values] == [5]
    assert chart.layer[-1].mark.interpolate == "linear"


def test_unfinished_periods_of_retention_look_so():
    rows = [(WEEKS[0], 0, 5, 10, 0.5), (WEEKS[0], 1, 1, 10, None), (WEEKS[1], 0, 2, 20, None)]
    chart = table("cohort period count ids share", rows).seq.plot.retention()
    assert [box["dash"] != [1, 0] for box in shapes(chart, "rect")] == [False, True, True]
    assert texts(chart)[-7:] == ["6 Jan 2025", "10", "13 Jan 2025", "20", "50%", "…", "…"]
    assert "not over" in " ".join(rendered(chart))
