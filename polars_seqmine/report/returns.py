"""The section on who comes back: retention, with any event as a return."""

import polars as pl

from polars_seqmine.api.attempts import retention
from polars_seqmine.plot import Plot
from polars_seqmine.plot.words import percent
from polars_seqmine.report.page import Html, fitted_figure, html, paragraph
from polars_seqmine.report.sections import Section
from polars_seqmine.report.survey import MIN_IDS, MOST_COHORTS, Survey

_LEAST_RETURNS = 0.01  # retention says nothing if a smaller share of the ids comes back


def returns(survey: Survey) -> Section:
    """The section on retention. It is empty unless the table spans three periods of dates."""
    if not survey.has_dates:
        return Section()
    period = survey.period(MOST_COHORTS, shortest="1d")
    first, last = survey.bulk
    if last - first < 3 * period.length:
        return Section()
    flags = ["--start", "*", "--every", period.every]
    cells = survey.follow(retention, flags, "*", every=period.every).filter(pl.col("period") > 0)
    following = cells.filter(pl.col("period") == 1, pl.col("share").is_not_null())
    returning, ids = int(following["count"].sum()), int(following["ids"].sum())
    if ids < MIN_IDS:
        return Section()
    if returning < max(MIN_IDS, _LEAST_RETURNS * ids):
        verdict = f"Hardly any id comes back in the {period.name} after its first"
        advice = "If an id is one visit or case, give <code>--id</code> the person's column instead"
        return Section([paragraph("{}. {}.", verdict, Html(advice))], [html("<b>{}.</b>", verdict)])

    finding = html(
        "<b>{} come back</b>, or are still active, in the {} after their first ({} of {} ids).",
        percent(returning / ids),
        period.name,
        f"{returning:,}",
        f"{ids:,}",
    )
    is_enough = pl.col("count") >= MIN_IDS
    shown = cells.filter(
        pl.col("ids") >= MIN_IDS, pl.col("period") <= pl.col("period").filter(is_enough).max()
    ).with_columns(count=pl.when(is_enough).then("count"), share=pl.col("share") * is_enough)
    if shown.is_empty():
        return Section([paragraph("{}", finding)], [finding])
    notes = (
        f"A period is a {period.name}, and a cohort is the ids whose first event is in it. Any "
        "event counts as coming back. The first cohort includes those who began before the data."
    )
    if len(shown) < len(cells) or shown["count"].has_nulls():
        notes += f" Figures of fewer than {MIN_IDS} ids are not shown."
    return Section(
        [fitted_figure(lambda width: Plot(shown).retention(width=width), notes)], [finding]
    )
