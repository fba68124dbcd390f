"""The report on a table of events: findings in sentences, and then the sections behind them."""

import warnings
from collections.abc import Callable, Sequence

import polars as pl

from polars_seqmine.errors import DroppedRowsWarning, Message, SeqMineError, message_of, warn
from polars_seqmine.matching.text import parse
from polars_seqmine.plot.words import counted, number, percent, texts
from polars_seqmine.report import sections
from polars_seqmine.report.funnels import funnel_of
from polars_seqmine.report.page import Html, facts, html, joined, page, paragraph
from polars_seqmine.report.returns import returns
from polars_seqmine.report.sections import Section
from polars_seqmine.report.survey import MIN_IDS, Survey

_SECTIONS: dict[str, Callable[[Survey], Section]] = {
    "Journeys": sections.journeys,
    "From one step to the next": sections.moves,
    "Patterns": sections.patterns,
    "Who comes back": returns,
    "The commonest items": sections.items,
}


def overview(survey: Survey, title: str, patterns: Sequence[str]) -> bytes:
    """The page. Each of the patterns gets a funnel, and a mistake in one is an error."""
    for text in patterns:
        parse(text)  # before any long work
    if survey.ids < MIN_IDS:
        line = paragraph(
            "The table has fewer than {0} ids, and a report shows only what at least {0} do. Check "
            "<code>--id</code>, or cut histories into visits with <code>seqmine sessionize</code>.",
            MIN_IDS,
        )
        return page(title, [line])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DroppedRowsWarning)  # counting the ids has warned of them
        made = {"Events over time": sections.events_over_time(survey)}
        for place, text in enumerate(patterns, 1):
            heading = f"Funnel {place}" if len(patterns) > 1 else "Funnel"
            made[heading] = funnel_of(survey, text)
        made |= {heading: _or_excuse(survey, heading, make) for heading, make in _SECTIONS.items()}
        size = _size(survey)
    sentences = sections.page_assets(survey)
    sentences += [sentence for section in made.values() for sentence in section.findings]
    findings = [html("<li>{}</li>\n", sentence) for sentence in sentences]
    parts = [size, html('<ul class="findings">{}</ul>', joined(findings)) if findings else Html()]
    for heading, section in made.items():
        if section.body:
            parts += [html("<h2>{}</h2>\n", heading), *section.body]
    return page(title, [*parts, *_about(survey)])


def _or_excuse(survey: Survey, heading: str, make: Callable[[Survey], Section]) -> Section:
    """The section, or a line in its place. The other sections are still worth having.

    An error's message may quote single rows, so it goes to the terminal and not into the page.
    """
    try:
        return make(survey)
    except SeqMineError as error:
        warn(Message("The report leaves out {!r}. {}", heading, message_of(error)))
        return Section([paragraph("This could not be computed. Its command, below, says why.")])


def _size(survey: Survey) -> Html:
    """The paragraph on how many events, ids and items the table has, and over what time."""
    census = survey.census
    span = ""
    if survey.layout.timed:
        ends = census.span
        if ends.dtype == pl.Datetime:  # no finer than a reader cares about
            ends = ends.dt.truncate("1d" if (ends[1] - ends[0]).days >= 7 else "1m")
        span = f", from {texts(ends.head(1))[0]} to {texts(ends.tail(1))[0]}"
    id_columns = " and ".join(field.name for field in survey.layout.ids)
    item_column = survey.layout.item.name
    return paragraph(
        "{} of {}{} with {}{}{}.",
        counted(census.events, "event"),
        counted(survey.ids, "id"),
        "" if id_columns == "id" else html(" (<i>{}</i>)", id_columns),
        counted(census.distinct_items, "item"),
        "" if item_column == "item" else html(" (<i>{}</i>)", item_column),
        span,
    )


def _about(survey: Survey) -> list[Html]:
    """How the table was read, and the commands that give each result in full."""
    step_sizes = survey.sample.drop_nulls("item").group_by(pl.exclude("item")).len()["len"]
    tied = int(step_sizes.filter(step_sizes > 1).sum()) / int(step_sizes.sum() or 1)
    sampled = "sampled " if survey.sample_ids < survey.ids else ""
    dropped = [f"{number(count)} without {name}" for name, count in survey.census.dropped.items()]
    values = {
        "Events left out": ", ".join(dropped) or "none",
        "Ties": f"{percent(tied)} of the {sampled}events share their id and time with another. "
        "Such events are one step, in no order."
        if tied
        else "none",
        "Rare cases": f"No row, bar or ribbon stands for fewer than {MIN_IDS} ids.",
    }
    if survey.ends:
        ends = " and ".join(f"{name} {end}" for name, end in survey.ends.items())
        values["Period"] = f"Only rows {ends} count. For a command that lacks this, use --where."
    if survey.layout.timed and survey.layout.time_dtype.is_numeric():
        values["Times"] = (
            "They are numbers, and waits are in their unit. If they are Unix times, give "
            "--time-format epoch-s, or epoch-ms, for dates and retention."
        )
    commands = joined(html("<pre>{}</pre>\n", command) for command in survey.commands)
    return [
        Html("<h2>About this report</h2>\n"),
        facts(values),
        html(
            "<details><summary>The commands that give these results in full</summary>{}</details>",
            commands,
        ),
    ]
