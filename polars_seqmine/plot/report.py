"""A result as one page that needs nothing else: parameters, charts and a table to search."""

import base64
import hashlib
import io
from collections.abc import Iterable, Iterator
from html import escape
from typing import IO, Any

import polars as pl

from polars_seqmine.io.results import as_cells
from polars_seqmine.plot import Plot
from polars_seqmine.plot.rows import PATH_COLUMNS

ROWS = 10_000  # more would make a browser crawl

_SCRIPT = """
const rows = [...document.querySelectorAll("#result tbody tr")];
const texts = rows.map(row => [...row.cells].map(td => td.textContent).join(" ").toLowerCase());
document.querySelector("input").addEventListener("input", event => {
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
figcaption { font-weight: 600 } input { font: inherit; padding: .3rem; margin-bottom: .8rem }
"""


def write_report(result: pl.DataFrame, stream: IO[bytes], record: dict[str, Any]) -> None:
    """The charts are drawn here, as SVG. The page may load nothing, and run only its own script."""
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    title = escape(f"{record['operation']} of {', '.join(record['files'])}")
    given = {name: value for name, value in record["parameters"].items() if value is not None}
    parameters = "".join(
        f"<tr><th>{escape(name)}<td>{escape(str(value))}"
        for name, value in (given | {"version": record["version"]}).items()
    )
    cut = f" The first {ROWS:,} are here; a Parquet or CSV file takes all." * (len(result) > ROWS)
    page = f"""<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>{title}</title><style>{_STYLE}</style>
<h1>{title}</h1>
{"".join(_figures(result))}
<h2>Parameters</h2><table>{parameters}</table>
<h2>Result</h2><p>{len(result):,} rows.{cut}</p>
<input type="search" placeholder="Search" aria-label="Search the rows"> <output></output>
{_table(result.head(ROWS))}
<script>{_SCRIPT}</script></html>
"""
    stream.write(page.encode(errors="backslashreplace"))


def _figures(result: pl.DataFrame) -> Iterator[str]:
    if result.is_empty() or "count" not in result or not set(PATH_COLUMNS) & set(result.columns):
        return
    plot = Plot(result)
    if "total_conversion" in result:
        charts = {"Funnel": plot.funnel()}
    elif "p_value" in result:
        charts = {"The strongest differences": plot.bars()}
    elif "order_lift" in result:
        charts = {
            "The first rules": plot.bars(),
            "How often the last step follows": plot.bars(value="confidence"),
            "How much the order matters": plot.bars(value="order_lift"),
        }
    else:
        charts = {"The first rows": plot.bars(), "As a tree": plot.tree(), "As a flow": plot.flow()}
    for caption, chart in charts.items():
        drawing = io.StringIO()
        chart.save(drawing, format="svg")
        yield f"<figure><figcaption>{caption}</figcaption>{drawing.getvalue()}</figure>"


def _table(rows: pl.DataFrame) -> str:
    kinds = [' class="number"' * dtype.is_numeric() for dtype in rows.dtypes]

    def line(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{kind}>{escape(cell)}" for kind, cell in pairs)

    header, *body = zip(*as_cells(rows), strict=True)
    lines = "\n".join(line("td", cells) for cells in body)
    return f'<table id="result"><thead>{line("th", header)}<tbody>{lines}</table>'
