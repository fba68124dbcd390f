"""Pages that need nothing else: their parts, and the page of one command's result."""

import base64
import hashlib
import io
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from typing import IO, TYPE_CHECKING

import polars as pl

from polars_seqmine.io.results import Record, as_cells, first_rows
from polars_seqmine.plot import Plot
from polars_seqmine.plot.rows import PATH_COLUMNS

if TYPE_CHECKING:
    import altair as alt

ROWS = 10_000  # more would make a browser crawl

_SCRIPT = """
const rows = [...document.querySelectorAll("#result tbody tr")];
const texts = rows.map(row => [...row.cells].map(td => td.textContent).join(" ").toLowerCase());
document.querySelector("input")?.addEventListener("input", event => {
  const words = event.target.value.toLowerCase().split(/\\s+/);
  rows.forEach((row, place) => { row.hidden = !words.every(word => texts[place].includes(word)); });
  document.querySelector("output").value = rows.filter(row => !row.hidden).length + " shown";
});
"""
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1f2933; max-width: 70rem; margin: 2rem auto;
  padding: 0 1rem; background: white }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #e4e7eb }
thead th { position: sticky; top: 0; background: #f5f7fa }
.number { text-align: right } figure { margin: 1.5rem 0; overflow-x: auto }
svg { max-width: 100%; height: auto } h2 { margin-top: 2.5rem } h1 { overflow-wrap: anywhere }
pre { background: #f5f7fa; padding: .6rem .8rem; white-space: pre-wrap }
input { font: inherit; padding: .3rem; margin-bottom: .8rem }
"""


def page(title: str, parts: Iterable[str]) -> bytes:
    """The parts are HTML. The page may load nothing, and run only its own script."""
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    return f"""<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{escape(title)}</title><style>{_STYLE}</style>
<h1>{escape(title)}</h1>
{"".join(parts)}
<script>{_SCRIPT}</script></html>
""".encode(errors="backslashreplace")


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>\n"


def figure(chart: "alt.LayerChart") -> str:
    """The chart is drawn here, as SVG."""
    drawing = io.StringIO()
    chart.save(drawing, format="svg")
    return f"<figure>{drawing.getvalue()}</figure>\n"


def facts(values: Mapping[str, object]) -> str:
    rows = (f"<tr>{element('th', name)}{element('td', str(own))}" for name, own in values.items())
    return f"<table>{''.join(rows)}</table>\n"


def table(rows: pl.DataFrame, is_searched: bool = False) -> str:
    kinds = [' class="number"' * dtype.is_numeric() for dtype in rows.dtypes]

    def line(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{kind}>{escape(cell)}" for kind, cell in pairs)

    header, *body = zip(*as_cells(rows), strict=True)
    lines, name = "\n".join(line("td", cells) for cells in body), ' id="result"' * is_searched
    return f"<table{name}><thead>{line('th', header)}<tbody>{lines}</table>\n"


def write_result(frames: Iterator[pl.DataFrame], stream: IO[bytes], record: Record) -> None:
    """The page of one command: a chart, the parameters, and a table to search."""
    operation = record["operation"]
    result, size = first_rows(frames, 2**62 if operation == "paths" else ROWS)
    given = {name: value for name, value in record["parameters"].items() if value is not None}
    cut = f" The first {ROWS:,} are here; a Parquet or CSV file takes all." * (size > ROWS)
    parts = [
        *map(figure, _charts(operation, result) if size else []),
        element("h2", "Parameters"),
        facts(given | {"version": record["version"]}),
        element("h2", "Result"),
        element("p", f"{size:,} rows.{cut}"),
        '<input type="search" placeholder="Search" aria-label="Search the rows"> <output></output>',
        table(result.head(ROWS), is_searched=True),
    ]
    stream.write(page(f"{operation} of {', '.join(record['files'])}", parts))


def _charts(operation: str, result: pl.DataFrame) -> list["alt.LayerChart"]:
    """The one chart that suits the result, if any does."""
    plot, is_dated = Plot(result), result.dtypes[0] in (pl.Date, pl.Datetime)
    if operation == "transitions":
        return [plot.graph()] if result.columns[0] == "source" else []
    if operation in ("count", "funnel", "ssbe") and is_dated:
        return [plot.trend()]
    if operation in ("funnel", "paths"):
        return [plot.funnel() if operation == "funnel" else plot.flow()]
    if "count" in result and operation != "around" and set(PATH_COLUMNS) & set(result.columns):
        return [plot.bars(value={"rules": "confidence", "summarize": "bits"}.get(operation))]
    return []
