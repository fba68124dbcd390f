"""The parts of a page. All text is escaped on its way in, unless it is `Html` already."""

import base64
import hashlib
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files

import altair as alt

WIDE, NARROW = 860, 350  # pixels: a figure on a laptop or on paper, and on a phone
_LEAST_SCALE = 0.85  # a figure that would have to shrink further is scrolled instead
_STYLE = (files(__package__) / "page.css").read_text(encoding="utf-8")


class Html(str):
    """Markup that is safe to put in a page."""


def html(template: str, *values: object) -> Html:
    """Our own markup, with a value in place of each {}."""
    return Html(template.format(*(v if isinstance(v, Html) else escape(str(v)) for v in values)))


def joined(parts: Iterable[str], separator: str = "") -> Html:
    return Html(separator.join(html("{}", part) for part in parts))


def paragraph(template: str, *values: object) -> Html:
    return html("<p>{}</p>\n", html(template, *values))


def note(template: str, *values: object) -> Html:
    """A paragraph in small print."""
    return html('<p class="note">{}</p>\n', html(template, *values))


def side_by_side(*columns: Html) -> Html:
    """Figures or `block`s that stand next to each other where there is room."""
    return html('<div class="columns">{}</div>\n', joined(columns))


def block(heading: str, *parts: Html) -> Html:
    return html('<div class="block"><h3>{}</h3>{}</div>\n', heading, joined(parts))


def table(
    header: Sequence[str], rows: Iterable[Sequence[str]], is_number: Sequence[bool] = ()
) -> Html:
    """Numbers are set to the right. By default, all columns but the first hold numbers."""
    is_number = is_number or [place > 0 for place in range(len(header))]
    classes = [Html(' class="number"' if flag else "") for flag in is_number]

    def line(template: str, cells: Sequence[str]) -> Html:
        pairs = zip(classes, cells, strict=True)
        return html("<tr>{}</tr>\n", joined(html(template, *pair) for pair in pairs))

    head = line("<th{}>{}</th>", header)
    body = joined(line("<td{}>{}</td>", cells) for cells in rows)
    return html('<div class="scroll"><table><thead>{}<tbody>{}</table></div>\n', head, body)


def facts(values: Mapping[str, object]) -> Html:
    """A table with a row for each name and its value."""
    rows = (html("<tr><th>{}</th><td>{}</td></tr>\n", *pair) for pair in values.items())
    return html("<table>{}</table>\n", joined(rows))


def figure(chart: alt.LayerChart, css_class: str = "", more_notes: str = "") -> Html:
    """The chart as SVG. Its title and notes become a caption, which wraps to the page's width."""
    notes = f"{chart['description']} {more_notes}"
    drawing = io.StringIO()
    chart.properties(title="").save(drawing, format="svg")
    least_width = round(_LEAST_SCALE * chart["width"])
    hint = Html('<span class="note narrow">Scroll sideways for the rest.</span>')
    return html(
        '<figure class="{}"><figcaption><b>{}</b><span class="note">{}</span>{}</figcaption>'
        '<div class="scroll" style="--least: {}px">{}</div></figure>\n',
        css_class,
        chart["title"].text,
        notes,
        hint if least_width > NARROW and css_class != "wide" else "",
        least_width,
        Html(drawing.getvalue()),
    )


def fitted_figure(draw: Callable[[int], alt.LayerChart], more_notes: str = "") -> Html:
    """The chart that `draw` lays out for a width, once for wide screens and once for phones."""
    return joined(
        [figure(draw(WIDE), "wide", more_notes), figure(draw(NARROW), "narrow", more_notes)]
    )


def page(title: str, parts: Iterable[Html], script: str = "") -> bytes:
    """The whole page. It may load nothing, and run only the given script."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return f"""<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{escape(title)}</title><style>{_STYLE}</style>
<h1>{escape(title)}</h1>
{joined(parts)}
<script>{script}</script></html>
""".encode(errors="backslashreplace")
