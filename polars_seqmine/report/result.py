"""The page of one command's result: a chart, the parameters, and a table to search."""

from collections.abc import Iterator
from typing import IO

import altair as alt
import polars as pl

from polars_seqmine.io.results import Record, as_cells, first_rows
from polars_seqmine.plot import Plot
from polars_seqmine.plot.rows import NOUNS
from polars_seqmine.plot.words import counted
from polars_seqmine.report.page import Html, facts, figure, html, page, paragraph, table

ROWS = 10_000  # more would make a browser crawl
_ALL_ROWS = 2**62
_DRAWN_WHOLE = ("paths", "transitions", "time_to")  # their charts add up or span all rows

_SEARCH_BOX = Html(
    '<input type="search" placeholder="Search" aria-label="Search the rows"> <output></output>'
)
_SEARCH_SCRIPT = """
const rows = [...document.querySelectorAll("#result tbody tr")];
const texts = rows.map(row => [...row.cells].map(td => td.textContent).join(" ").toLowerCase());
document.querySelector("input").addEventListener("input", event => {
  const words = event.target.value.toLowerCase().split(/\\s+/);
  rows.forEach((row, place) => { row.hidden = !words.every(word => texts[place].includes(word)); });
  document.querySelector("output").value = rows.filter(row => !row.hidden).length + " shown";
});
"""


def write_result(frames: Iterator[pl.DataFrame], stream: IO[bytes], record: Record) -> None:
    """Write the page for a command's result."""
    operation = record["operation"]
    result, size = first_rows(frames, _ALL_ROWS if operation in _DRAWN_WHOLE else ROWS)
    chart = _chart(operation, result) if size else None
    cut = f"The first {ROWS:,} are here; a Parquet or CSV file takes all." if size > ROWS else ""
    chart_note = f"The result has {size:,} rows in all." if size > len(result) else ""
    parameters = {name: value for name, value in record["parameters"].items() if value is not None}
    header, *rows = zip(*as_cells(result.head(ROWS)), strict=True)
    is_number = [dtype.is_numeric() for dtype in result.dtypes]
    parts = [
        Html() if chart is None else figure(chart, more_notes=chart_note),
        Html("<h2>Result</h2>"),
        paragraph("{}. {}", counted(size, "row"), cut),
        _SEARCH_BOX,
        html('<div id="result">{}</div>', table(header, rows, is_number)),
        Html("<h2>Parameters</h2>"),
        facts(parameters | {"version": record["version"]}),
    ]
    stream.write(page(f"{operation} of {', '.join(record['files'])}", parts, _SEARCH_SCRIPT))


def _chart(operation: str, result: pl.DataFrame) -> alt.LayerChart | None:
    """The chart that suits the result, if any does."""
    plot = Plot(result)
    is_dated = result.dtypes[0] in (pl.Date, pl.Datetime)
    match operation:
        case "transitions":
            return plot.graph() if result.columns[0] == "source" else None
        case "count" | "funnel" | "ssbe" if is_dated:
            return plot.trend()
        case "funnel":
            return plot.funnel()
        case "paths":
            return plot.flow()
        case "time_to":
            return plot.curve()
        case "retention":
            return plot.retention()
        case "around" | "sample" | "sessionize" | "reservoir":  # these hold the user's columns
            return None
    if "count" in result and NOUNS.keys() & result.columns:
        return plot.bars(value={"rules": "confidence", "summarize": "uses"}.get(operation))
    return None
