"""The sections that every report has. Each gives its body, and findings for the top of the page."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from polars_seqmine.api.findings import summarize
from polars_seqmine.plot.graph import graph, is_routine
from polars_seqmine.plot.sankey import sankey
from polars_seqmine.plot.words import counted, number, percent
from polars_seqmine.report.activity import activity
from polars_seqmine.report.labels import item_labels, move_labels, path_labels
from polars_seqmine.report.page import (
    WIDE,
    Html,
    block,
    figure,
    fitted_figure,
    html,
    note,
    paragraph,
    side_by_side,
    table,
)
from polars_seqmine.report.survey import MIN_IDS, VISIT_GAP, Survey

_ROWS = 8  # of a table
_JOURNEYS = 5
_MAP_ROWS = 20
_COMMON = 0.05  # the share of the ids that must make a move for its wait to be a finding

# A part says nothing if it shows less than these shares.
_LEAST_JOURNEY = 0.01  # of the ids take the commonest journey
_LEAST_NAMED = 0.2  # of the steps in the Sankey diagram have a name
_LEAST_MAP = 0.1  # of the moves are on the map
_LEAST_SUMMARY = 0.02  # of the events are explained by patterns

_ASSET = r"(?i)/.*\.(gif|jpe?g|png|svg|webp|ico|xbm|css|js|woff2?)$"


class Section(NamedTuple):
    body: Sequence[Html] = ()  # none: the section does not apply to this table
    findings: Sequence[Html] = ()


def events_over_time(survey: Survey) -> Section:
    if survey.bar_size is None or len(survey.census.bars) < 2:
        return Section()
    return Section([fitted_figure(partial(activity, survey, survey.bar_size))])


def journeys(survey: Survey) -> Section:
    """The section on how ids begin: a Sankey diagram, common journeys, entries and exits."""
    if survey.ids_are_many_visits:
        return Section([_many_visits(survey)])
    flow = survey.journeys.flow
    if flow.other_share <= 1 - _LEAST_NAMED:
        diagram = figure(sankey(flow, WIDE), more_notes="Repeats of a step are merged.")
    else:
        diagram = paragraph(
            "{} of the first steps are rare ones, so a diagram would show little but “other”. "
            "Take coarser items, such as categories.",
            percent(flow.other_share),
        )
    commonest, ends = _commonest_journeys(survey), _entries_and_exits(survey)
    return Section([diagram, *commonest.body, *ends.body], [*commonest.findings, *ends.findings])


def _commonest_journeys(survey: Survey) -> Section:
    """A table of the commonest paths of two steps or more, and a finding on the first."""
    shown = survey.journeys.common.filter(pl.col("path").list.len() > 1).head(_JOURNEYS)
    if shown.is_empty():
        return Section()
    header = ["journey", "ids", "share of ids", "median time"][: 4 if survey.layout.timed else 3]
    rows = []
    for label, row in zip(path_labels(shown), shown.iter_rows(named=True), strict=True):
        path = html("{} <b>→</b>&nbsp;…", label) if row["cut"] else label
        cells = [path, f"{row['count']:,}", percent(row["support"]), number(row["median_time"])]
        rows.append(cells[: len(header)])
    journey, ids, share, *_ = rows[0]
    if shown["support"][0] < _LEAST_JOURNEY:
        finding = (
            "<b>No exact journey is common.</b> The commonest is taken by {} of the ids ({}): {}"
        )
        return Section([], [html(finding, share, ids, journey)])
    explained = note("Of two steps or more, and as far as shown. “+” joins items of one step.")
    finding = "<b>The commonest journey</b> is taken by {} of the ids ({}): {}"
    return Section(
        [block("The commonest journeys", explained, table(header, rows))],
        [html(finding, share, ids, journey)],
    )


def _entries_and_exits(survey: Survey) -> Section:
    """Tables of the items at which most ids begin and leave."""
    entries = survey.transitions.filter(pl.col("source").is_null()).head(_ROWS)
    exits = survey.transitions.filter(pl.col("target").is_null()).head(_ROWS)
    tables = []
    findings = []
    if rows := _id_rows(survey, entries, "target"):
        tables.append(block("Where they begin", table(["first item", "ids", "share of ids"], rows)))
    if rows := _id_rows(survey, exits, "source"):
        tables.append(block("Where they leave", table(["last item", "ids", "share of ids"], rows)))
        item, ids, share = rows[0]
        finding = "<b>The commonest place to leave</b> is {}, the last step of {} of the ids ({})."
        findings.append(html(finding, item, share, ids))
    body = [side_by_side(*tables)]
    if max(entries["count"].sum(), exits["count"].sum()) > survey.ids:
        body.append(note("A step can hold several items, so these shares add up to over 100%."))
    return Section(body, findings)


def _id_rows(survey: Survey, ends: pl.DataFrame, column: str) -> list[list[str]]:
    pairs = zip(item_labels(ends[column]), ends["count"], strict=True)
    return [[label, f"{ids:,}", percent(ids / survey.ids)] for label, ids in pairs]


def _many_visits(survey: Survey) -> Html:
    """The paragraph that stands in for the journeys if an id is many visits."""
    steps, visits, lifetime = survey.typical_id.values()
    minutes = VISIT_GAP.seconds // 60
    advice = (
        f"To follow visits, run <code>seqmine sessionize --max-gap {minutes}m</code> first, and "
        "add <code>--id session</code> to the id."
        if steps >= 2 * visits
        else "To follow what comes after an item, give <code>--match 'A -> B[..30d]'</code>."
    )
    return paragraph(
        "An id here is not one journey: the typical id has {} over {}, parted by pauses of more "
        "than {} minutes. Its first and last steps would say little. {}",
        counted(visits, "visit"),
        number(lifetime),
        minutes,
        Html(advice),
    )


def moves(survey: Survey) -> Section:
    """The section on transitions: a process map, the commonest moves and the longest waits."""
    inner = survey.transitions.drop_nulls(["source", "target"])
    if inner.is_empty():
        advice = "Check that --id names what the events of one journey share, or take coarser items"
        return Section(
            [paragraph("No item follows another in {} ids or more. {}.", MIN_IDS, advice)]
        )
    mapped = inner if survey.ids_are_many_visits else survey.transitions
    commonest = inner.head(_ROWS)
    rows = [
        [label, f"{row['occurrences']:,}", f"{row['count']:,}"]
        for label, row in zip(move_labels(commonest), commonest.iter_rows(named=True), strict=True)
    ]
    tables = [block("The commonest moves", table(["move", "times", "ids"], rows))]
    findings = []
    if survey.ids_are_many_visits:
        findings.append(html("<b>The commonest move</b> is {}, made {} times by {} ids.", *rows[0]))
    if survey.layout.timed:
        waits = _longest_waits(survey, inner)
        tables += waits.body
        findings += waits.findings

    share = float(mapped["occurrences"].head(_MAP_ROWS).sum()) / float(mapped["occurrences"].sum())
    if share < _LEAST_MAP:
        line = paragraph(
            "A map would say little: the {} commonest of {} transitions are only {} of the moves. "
            "Take coarser items, or keep a few with <code>--where</code>.",
            _MAP_ROWS,
            f"{len(mapped):,}",
            percent(share),
        )
        return Section([line, side_by_side(*tables)], findings)
    rare = f"Moves that fewer than {MIN_IDS} ids make are not counted."
    process_map = figure(graph(mapped, None, _MAP_ROWS), more_notes=rare)
    return Section(
        [side_by_side(process_map, html("<div>{}</div>", Html("".join(tables))))], findings
    )


def _longest_waits(survey: Survey, inner: pl.DataFrame) -> Section:
    """The longest median gaps of common moves. The gap of a routine is its rhythm, and no wait."""
    is_common = pl.col("count") >= _COMMON * survey.ids
    waits = inner.filter(is_common, pl.col("median_gap").to_physical() > 0)
    explained = f"Among the moves that at least {_COMMON:.0%} of the ids make"
    if not survey.ids_are_many_visits:
        waits = waits.filter(~is_routine())
        explained += ", but not again and again"
    if waits.is_empty():
        return Section()
    waits = waits.sort("median_gap", descending=True, maintain_order=True)
    longest, typical = waits["median_gap"].gather([0, len(waits) // 2])
    if len(waits) > 2 and longest < 2 * typical:
        finding = "<b>No wait stands out.</b> A common move takes about {}, and none over {}."
        return Section(
            [], [html(finding + " These are medians.", number(typical), number(longest))]
        )
    shown = waits.head(_ROWS)
    rows = [
        [label, number(row["median_gap"]), f"{row['count']:,}"]
        for label, row in zip(move_labels(shown), shown.iter_rows(named=True), strict=True)
    ]
    listing = table(["move", "median wait", "ids"], rows)
    finding = "<b>The longest common wait</b> is at {}: a median of {}, for {} ids."
    body = [block("The longest waits", note("{}.", explained), listing)]
    return Section(body, [html(finding, *rows[0])])


def patterns(survey: Survey) -> Section:
    """The section on the patterns that `summarize` finds in the survey's sample."""
    columns: dict[str, Any] = {
        "id": survey.layout.id_columns,
        "order": survey.layout.order and "order",
    }
    summary = summarize(survey.sample, **columns).filter(pl.col("count") >= MIN_IDS)
    survey.note_command("summarize", [])
    is_sampled = survey.sample_ids < survey.ids
    sampled = f"a random sample of {survey.sample_ids:,} of the {survey.ids:,} ids"
    source = [note("This section is from {}.", sampled)] if is_sampled else []
    coverage = float(summary["coverage"].sum())
    if coverage < _LEAST_SUMMARY:
        verdict = (
            f"What stands out from chance explains only {percent(coverage)} of the events"
            if len(summary)
            else "No pattern stands out from chance"
        )
        advice = "Take coarser items, or ask about a pattern of your own with <code>--match</code>"
        return Section([paragraph("{}. {}.", verdict, Html(advice)), *source])

    shown = summary.head(_ROWS)
    rows = [
        [label, f"{row['count']:,}", percent(row["support"]), percent(row["coverage"])]
        for label, row in zip(path_labels(shown), shown.iter_rows(named=True), strict=True)
    ]
    body = [
        paragraph(
            "{} far more often than chance would have it, and {} {} of the events.{}",
            "1 pattern occurs" if len(summary) == 1 else f"{len(summary):,} patterns occur",
            "explains" if len(summary) == 1 else "together explain",
            percent(coverage),
            f" These are the {len(shown)} strongest." if len(shown) < len(summary) else "",
        ),
        note("Other steps may come between a pattern's own, and “+” joins items of one step."),
        *source,
        table(["pattern", "ids", "share of ids", "events explained"], rows),
    ]
    pattern, _, share, _ = rows[0]
    finding = html(
        "<b>The strongest pattern</b> is in {} of the {}{}: {}",
        share,
        "sampled ids" if is_sampled else "ids",
        ", with or without other steps between" if len(shown["pattern"][0]) > 1 else "",
        pattern,
    )
    return Section(body, [finding])


def items(survey: Survey) -> Section:
    """The section on the items with the most events."""
    shown = survey.census.items.head(_ROWS)
    if shown.is_empty():
        return Section([paragraph("No item is in {} ids or more. Take coarser items.", MIN_IDS)])
    rows = [
        [label, f"{events:,}", percent(events / survey.census.events)]
        for label, events in zip(item_labels(shown["item"]), shown["events"], strict=True)
    ]
    left_out = note("{} of {}.", len(shown), counted(survey.census.distinct_items, "item"))
    return Section([left_out, table(["item", "events", "share of events"], rows)])


def page_assets(survey: Survey) -> list[Html]:
    """A finding if the items are largely what browsers fetch by themselves, as in a raw web log."""
    if survey.layout.label_dtype != pl.String:
        return []
    assets = survey.census.items.filter(pl.col("item").str.contains(_ASSET))
    share = int(assets["events"].sum()) / survey.census.events
    if share < 0.25:
        return []
    finding = (
        "<b>At least {} of the events are images, scripts or styles</b>, which browsers load by "
        "themselves. To follow what people choose, leave them out with <code>--where</code>."
    )
    return [html(finding, percent(share))]
