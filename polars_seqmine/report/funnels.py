"""The section for a given pattern: its funnel, its time to convert and its cohorts."""

import math
import re
import warnings
from datetime import timedelta
from functools import partial

import polars as pl

from polars_seqmine.api.attempts import funnel, time_to
from polars_seqmine.errors import Argument, SeqMineWarning, spelled
from polars_seqmine.events.times import Gap, TimeLimits
from polars_seqmine.matching.pattern import Pattern
from polars_seqmine.matching.text import parse
from polars_seqmine.plot import Plot
from polars_seqmine.plot.curve import curve
from polars_seqmine.plot.words import number, percent, texts, unit_for
from polars_seqmine.report.labels import path_labels
from polars_seqmine.report.page import Html, block, fitted_figure, html, note, paragraph, table
from polars_seqmine.report.sections import Section
from polars_seqmine.report.survey import MIN_IDS, MOST_COHORTS, Survey

_CURVE_POINTS = 200
_ROUND_SIZES = (1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 90, 120, 180, 365)


def funnel_of(survey: Survey, text: str) -> Section:
    """The section of one pattern. The reader sees no terminal, so its warnings go in the page."""
    with warnings.catch_warnings(record=True) as caught:
        section = _funnel(survey, text)
    cautions = []
    for record in caught:
        warnings.warn(record.message, stacklevel=1)
        if isinstance(record.message, SeqMineWarning):
            cautions.append(_without_rare_facts(spelled(record.message, "command", _as_flag)))
    if not cautions:
        return section
    return Section(
        [paragraph("<b>Caution.</b> {}", cautions[0]), *section.body],
        [html("{} <i>See the caution below.</i>", finding) for finding in section.findings],
    )


def _without_rare_facts(warning: str) -> str:
    """A warning without a count of fewer than `MIN_IDS` ids, or a label that few ids may have."""
    warning = re.sub(rf"\bfor [1-{MIN_IDS - 1}] ids? ", f"for fewer than {MIN_IDS} ids ", warning)
    return re.sub(r" \(did you mean .*?\?\)", "", warning)


def _as_flag(argument: Argument) -> str:
    return "--" + argument.name.replace("_", "-")


def _funnel(survey: Survey, text: str) -> Section:
    """The section of one pattern: its funnel, its time to convert and its cohorts."""
    flags = ["--match", text]
    steps = survey.follow(funnel, [*flags, "--confidence", "0.95"], text, confidence=0.95)
    label = path_labels(steps.tail(1))[0]
    shown = steps.filter(pl.col("count") >= MIN_IDS)
    body = [paragraph("{}", label)]
    if len(shown) > 1:
        body.append(fitted_figure(lambda width: Plot(shown).funnel(width=width)))
    if len(shown) < len(steps):
        step = steps.row(len(shown), named=True)
        pending = f", and {step['pending']:,} are pending" if step["pending"] >= MIN_IDS else ""
        verdict = html("Fewer than {} ids get to step {}{}", MIN_IDS, step["step"], pending)
        return Section([*body, paragraph("{}.", verdict)], [html("<b>{}</b>: {}", verdict, label)])
    if len(steps) == 1:
        verdict = html("{} ids match", number(steps["count"][0]))
        advice = paragraph("{}. A funnel needs two steps or more.", verdict)
        return Section([*body, advice], [html("<b>{}</b> {}", verdict, label)])

    finding = _funnel_finding(survey, steps, label)
    at_first = survey.follow(funnel, [*flags, "--attempt", "first"], text, attempt="first")
    if at_first["count"][-1] < steps["count"][-1]:
        share = percent(at_first["total_conversion"][-1])
        body.append(
            paragraph(
                "The bars count an id if any of its attempts gets through. What follows is only "
                "about each id's first attempt."
            )
        )
        if share and at_first["count"][-1] >= MIN_IDS:
            finding = html("{} At their first attempt, {} do.", finding, share)

    pattern = Pattern(parse(text), TimeLimits())
    horizon = None
    if pattern.closing is None and survey.layout.timed:
        whole_curve = survey.follow(time_to, flags, text)
        body += _time_to_convert(whole_curve)
        if len(whole_curve):
            is_mostly_done = pl.col("share") >= 0.75 * pl.col("share").max()
            horizon = whole_curve.filter(is_mostly_done)["elapsed"][0]
    if survey.has_dates:
        has_limits = all(map(pattern.is_limited, range(1, pattern.depth)))
        body += _cohorts(survey, text, has_limits, horizon)
    return Section(body, [finding])


def _funnel_finding(survey: Survey, steps: pl.DataFrame, label: Html) -> Html:
    """The sentence for the top of the page, on how many ids get through a funnel."""
    first, last = steps.row(0, named=True), steps.row(-1, named=True)
    pending = int(steps["pending"].sum())
    if last["total_conversion"] is None:
        verdict = "It is too early to tell how many get through"
    else:
        verdict = f"{percent(last['total_conversion'])} get through"
    details = f"{last['count']:,} of the {first['count']:,} ids that begin"
    if pending:
        details = f"so far {details}, while {_count_as_text(pending)} still have time"
    elif survey.layout.timed and last["median_time"] is not None:
        details += f", in a median of {number(last['median_time'])}"
    return html("<b>{}</b> {}: {}.", verdict, label, details)


def _time_to_convert(whole_curve: pl.DataFrame) -> list[Html]:
    """The curve, thinned so that each of its steps is `MIN_IDS` conversions or more."""
    conversions = whole_curve.select(pl.col("converted").max()).item() or 0
    least_step = max(MIN_IDS, conversions // _CURVE_POINTS)
    rows = []
    drawn = 0
    for row, converted in enumerate(whole_curve["converted"]):
        if converted >= drawn + least_step:
            rows.append(row)
            drawn = converted
    if not rows:
        return []
    points = whole_curve[rows]
    notes = ""
    # A long tail would squeeze the rest of the curve against the axis.
    bulk = points.filter(pl.col("converted") <= 0.9 * conversions)
    if len(bulk) and points["elapsed"][-1] > 4 * bulk["elapsed"][-1] and bulk["elapsed"][-1]:
        points = points.filter(pl.col("elapsed") <= 2 * bulk["elapsed"][-1])
        later = conversions - points["converted"][-1]
        notes = f"The slowest {percent(later / conversions)} of the conversions are not drawn."
    return [fitted_figure(partial(curve, points, 1, is_stepped=True), notes)]


def _cohorts(
    survey: Survey, text: str, has_limits: bool, horizon: timedelta | float | None
) -> list[Html]:
    """The conversion of each cohort. Without limits, all are given the same time, `horizon`."""
    period = survey.period(MOST_COHORTS, shortest="1h")
    assert survey.layout.time is not None
    cohort = survey.layout.time.expr.dt.truncate(period.every).alias("cohort")
    column = survey.layout.time.name.replace('"', '""')
    flags = ["--match", text, "--cohort", f"date_trunc('{period.name}', \"{column}\")"]
    steps = survey.follow(funnel, flags, text, cohort=cohort)
    steps = steps.filter(pl.col("count").first().over("cohort") >= MIN_IDS)
    cohorts = steps.group_by("cohort", maintain_order=True).agg(
        began=pl.first("count"),
        finished=pl.last("count"),
        pending=pl.sum("pending"),
        share=pl.last("total_conversion"),
    )
    if len(cohorts) < 2:
        return []

    explained = f"An id counts with its first attempt, in the {period.name} of that attempt."
    share_name = "conversion"
    if not has_limits and isinstance(horizon, timedelta):
        horizon = _rounded_up(horizon)
        at = ["--at", str(Gap.parse("at", horizon).plain)]
        shares = survey.follow(time_to, [*flags, *at], text, cohort=cohort, at=horizon)
        cohorts = cohorts.update(shares, on="cohort", include_nulls=True)
        share_name = f"within {number(horizon)}"
        explained += " Later cohorts have had less time, so compare them by the last column."
    elif not has_limits:
        explained += " A step has no time limit, so later cohorts have had less time."
    rows = []
    for name, (_, began, finished, pending, share) in zip(
        texts(cohorts["cohort"]), cohorts.iter_rows(), strict=True
    ):
        converted = "too early" if share is None else percent(share)
        if share and finished < MIN_IDS:
            converted = ""
        rows.append(
            [name, f"{began:,}", _count_as_text(finished), _count_as_text(pending), converted]
        )
    header = [period.name, "began", "got through so far", "pending", share_name]
    if not cohorts["pending"].sum():
        for cells in (header, *rows):
            del cells[3]
    return [block("By cohort", note("{}", explained), table(header, rows))]


def _rounded_up(duration: timedelta) -> timedelta:
    """The next round duration, such as 10 minutes or 90 days."""
    _, unit_seconds = unit_for(duration.total_seconds())
    units = duration.total_seconds() / unit_seconds
    rounded = next((size for size in _ROUND_SIZES if size >= units), math.ceil(units))
    return timedelta(seconds=rounded * unit_seconds)


def _count_as_text(ids: int) -> str:
    """A number of ids as text, which hides a number below `MIN_IDS`."""
    return f"under {MIN_IDS}" if 0 < ids < MIN_IDS else f"{ids:,}"
