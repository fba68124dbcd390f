"""A process map: which transitions it shows, how they look, and what it says of the rest."""

import math
from typing import NamedTuple

import altair as alt
import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.plot.drawing import (
    AMBER,
    BLUE,
    GREY,
    INK,
    LINE_HEIGHT,
    PALE,
    RED,
    Sheet,
    tint,
)
from polars_seqmine.plot.map_layers import END, START, Edge, lay_out
from polars_seqmine.plot.rows import numbers, require_columns
from polars_seqmine.plot.words import (
    counted,
    number,
    percent,
    plain,
    shortened,
    text_width,
    texts,
    wrapped,
)

MAX_EDGES = 500
_FIRST_ITEM = END + 1  # its node
_BOX_TEXT_WIDTH = 130  # pixels
_LABEL_LENGTH = 48  # characters
_NAMED_ITEMS = 8  # the most that the note names, of those that are not shown
_GAPS = ("median_gap", "p90_gap")


class Look(NamedTuple):
    label: str
    colour: str


def is_routine() -> pl.Expr:
    """Whether a transition's ids make it twice or more on average, like a daily blood test."""
    return pl.col("occurrences") >= 2 * pl.col("count")


def graph(result: pl.DataFrame, value: str | None, max_rows: int) -> alt.LayerChart:
    """Draw the result of `transitions` as a process map, as `Plot.graph` describes."""
    require_columns(result, ["source", "target", "occurrences"], "transitions")
    if result.select("source", "target").is_duplicated().any():
        raise InputValueError("A map shows one table. Filter the transitions to one group first.")
    result = result.filter(pl.any_horizontal(pl.col("source", "target").is_not_null()))
    items = _items(result)
    nodes = pl.DataFrame({"item": items}).with_row_index("node", _FIRST_ITEM)
    sources, targets = (
        result.select(item=end).join(nodes, "item", "left", maintain_order="left")["node"]
        for end in ("source", "target")
    )
    ends = pl.DataFrame({"source": sources.fill_null(START), "target": targets.fill_null(END)})
    edges_by_row = _connected(ends, max_rows)
    edges = list(edges_by_row.values())
    shown = result[list(edges_by_row)]

    drawn_nodes = sorted({node for edge in edges for node in edge} - {START, END})
    names = {START: "start", END: "end"}
    names |= zip(
        drawn_nodes, texts(items.gather([node - _FIRST_ITEM for node in drawn_nodes])), strict=True
    )
    short = shortened(names.values(), _LABEL_LENGTH)
    lines = {node: wrapped(short[names[node]], _BOX_TEXT_WIDTH) for edge in edges for node in edge}
    sizes = {
        node: (max(*map(text_width, text), 30) + 20, LINE_HEIGHT * len(text) + 12)
        for node, text in lines.items()
    }
    looks, legend = _looks(shown, value)
    label_widths = {edge: text_width(look.label) for edge, look in zip(edges, looks, strict=True)}
    corners, routes = lay_out(sizes, label_widths)

    sheet = Sheet()
    for node, (x, y) in corners.items():
        fill = PALE if node in (START, END) else tint(BLUE, 0.12)
        sheet.box((x, y), sizes[node], fill, names[node], GREY)
        sheet.text((x + sizes[node][0] / 2, y + 6), lines[node], align="center", tip=names[node])
    occurrences = [count or 0 for count in numbers(shown, "occurrences")]
    for edge, look, count in reversed(list(zip(edges, looks, occurrences, strict=True))):
        points, (label_x, label_y) = routes[edge]
        thickness = 1 + 4 * count / max(*occurrences, 1)
        sheet.line(points, look.colour, thickness, f"{names[edge.source]} → {names[edge.target]}")
        (x0, y0), (x1, y1) = points[-2:]
        degrees = math.degrees(math.atan2(x1 - x0, y0 - y1)) % 360
        sheet.arrowhead((x1, y1), degrees, 55 + 22 * thickness, look.colour)
        label_colour = RED if look.colour == RED else INK
        sheet.text((label_x, label_y - LINE_HEIGHT / 2), [look.label], label_colour)

    title = "How long each move takes" if value in _GAPS else "What comes directly after what"
    return sheet.chart(title, [*_left_out(result, shown), legend])


def _items(transitions: pl.DataFrame) -> pl.Series:
    """The items in the order of the rows that first have them."""
    numbered = transitions.select("source", "target").with_row_index("row")
    ends = pl.concat(numbered.select("row", item=end) for end in ("source", "target"))
    return ends.sort("row", maintain_order=True)["item"].drop_nulls().unique(maintain_order=True)


def _connected(ends: pl.DataFrame, max_rows: int) -> dict[int, Edge]:
    """The first edges by their rows, and more that join their items to the start and the end."""
    chosen = {row: Edge(*pair) for row, pair in enumerate(ends.head(max_rows).iter_rows())}
    nodes = [START, END, *{node for edge in chosen.values() for node in edge}]
    among = ends.with_row_index().filter(pl.all_horizontal(pl.col("source", "target").is_in(nodes)))
    candidates = {row: Edge(source, target) for row, source, target in among.iter_rows()}
    for origin, near, far in ((START, 0, 1), (END, 1, 0)):
        if not any(edge[near] == origin for edge in candidates.values()):  # it was filtered out
            origin = _FIRST_ITEM
        reached = {origin}
        while True:
            outward = (
                (row, edge)
                for row, edge in (chosen | candidates).items()  # the chosen come first
                if edge[near] in reached and edge[far] not in reached and edge[far] > END
            )
            if (next_edge := next(outward, None)) is None:
                break
            row, edge = next_edge
            chosen[row] = edge
            reached.add(edge[far])
    return dict(sorted(chosen.items()))


def _looks(shown: pl.DataFrame, value: str | None) -> tuple[list[Look], str]:
    """Each edge's label and colour, and a note that says what they mean."""
    counts = list(map(number, shown["occurrences"]))
    if value is None or value == "occurrences":
        is_outer = shown["source"].is_null() | shown["target"].is_null()
        colours = [GREY if outer else tint(BLUE, 0.8) for outer in is_outer]
        return list(map(Look, counts, colours)), "A number says how often a move is made."
    sizes = [size or 0 for size in numbers(shown, value)]
    labels = list(map(percent if value == "share" else number, shown[value]))
    legend = f"A label is the {plain(value)}, and the largest are red."
    if value in _GAPS:
        routine = (
            shown.select(is_routine()).to_series() if "count" in shown else [False] * len(shown)
        )
        rows = zip(sizes, shown["occurrences"], routine, strict=True)
        sizes = [0 if is_repeated else gap * count for gap, count, is_repeated in rows]
        labels = [f"{label} × {count}".strip() for label, count in zip(labels, counts, strict=True)]
        legend = (
            f"A label is the {'median' if value == 'median_gap' else '90th percentile'} wait × how "
            "often. Red, then amber, marks where that adds up to the most time. Routines, which "
            "ids repeat twice or more, stay grey."
        )
    largest = max(sizes, default=0)
    colours = [
        RED if size > largest / 2 else AMBER if size > largest / 10 else GREY for size in sizes
    ]
    return list(map(Look, labels, colours)), legend


def _left_out(result: pl.DataFrame, shown: pl.DataFrame) -> list[str]:
    """Notes on the transitions and the items that the map does not show."""
    if len(shown) == len(result):
        return []
    share = float(shown["occurrences"].sum()) / float(result["occurrences"].sum() or 1)
    notes = [
        f"Shown: {len(shown):,} of {len(result):,} transitions, with {percent(share)} of the moves."
    ]
    drawn = _items(shown).to_frame()
    hidden = _items(result).to_frame().join(drawn, "item", "anti", maintain_order="left")["item"]
    if len(hidden):
        names = list(shortened(texts(hidden.head(_NAMED_ITEMS)), 30).values())
        if len(hidden) > _NAMED_ITEMS:
            names[3:] = ["and others"]
        notes.append(f"{counted(len(hidden), 'item')} not shown: {', '.join(names)}.")
    return notes
