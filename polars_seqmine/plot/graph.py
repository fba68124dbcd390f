"""A process map: transitions, laid out in layers from the start to the end."""

import math
import re
from collections import defaultdict
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import altair as alt
import polars as pl
from fast_sugiyama import from_edges

from polars_seqmine.errors import InputValueError
from polars_seqmine.plot.rows import number, numbers, shortened, texts
from polars_seqmine.plot.style import (
    ACCENT,
    CURVE,
    GREY,
    INK,
    LETTER,
    RED,
    X,
    Y,
    as_given,
    chart,
    haloed,
    layers,
)

MAX_EDGES = 500
START, END = 0, 1  # nodes. The items follow
_BEND, _LINE, _LOOP = 66, 14, 20  # pixels
_WRAP = re.compile(r".{1,12}$|.{1,12} |.{1,16}$|.{1,16}[ /_.,-]|.{1,16}")  # a line of a label
_AMBER = "#f0a030"

Point = tuple[float, float]


class Edge(NamedTuple):
    source: int
    target: int
    row: int


class Box(NamedTuple):
    x: float  # of its middle
    y: float
    width: float
    height: float


def graph(frame: pl.DataFrame, value: str | None, max_rows: int) -> alt.LayerChart:
    _check(frame)
    frame = _connected(frame, max_rows)
    items = pl.concat([frame["source"], frame["target"]]).drop_nulls().unique(maintain_order=True)
    codes = pl.DataFrame({"item": items}).with_row_index("node", 2)
    sources, targets = (
        frame.select(item=end)
        .join(codes, "item", "left", maintain_order="left")["node"]
        .fill_null(own)
        for end, own in (("source", START), ("target", END))
    )
    edges = list(map(Edge, sources, targets, range(len(frame))))
    short = shortened(names := ["start", "end", *texts(items)], 36)
    lines = [[line.strip() for line in _WRAP.findall(short[name])] or [""] for name in names]
    boxes, routes = _layout(edges, lines)

    counts = [count or 0 for count in numbers(frame, "occurrences")]
    values = numbers(frame, value or "occurrences")
    points, heads, notes = list[dict[str, Any]](), [], []
    for edge in reversed(edges):  # so that the commonest lie on top
        route, middle = routes[edge]
        colour = (
            _heat(values[edge.row], values) if value else GREY if min(edge[:2]) <= END else ACCENT
        )
        width = 1 + 5 * counts[edge.row] / max([1, *counts])
        note = number(frame[value or "occurrences"][edge.row])
        name = f"{names[edge.source]} → {names[edge.target]}"
        style = {"colour": colour, "width": width, "edge": edge.row, "name": name}
        points += [{"x": x, "y": y, "order": n, **style} for n, (x, y) in enumerate(route)]
        (x0, y0), (x, y) = route[-2:]
        angle = math.degrees(math.atan2(x - x0, y0 - y)) % 360
        heads.append({"x": x, "y": y, "angle": angle, "size": 40 + 22 * width, **style})
        notes.append(
            {"x": middle[0], "y": middle[1], "note": note, "colour": RED if colour == RED else INK}
        )
    nodes = chart(
        {
            "x": box.x - box.width / 2,
            "x2": box.x + box.width / 2,
            "y": box.y - box.height / 2,
            "y2": box.y + box.height / 2,
            "name": names[node],
            "colour": "#eaf1fb" if node > END else "#e4e7eb",
        }
        for node, box in boxes.items()
    )
    labels = chart(
        {"x": box.x, "y": box.y + _LINE * (place - (len(lines[node]) - 1) / 2), "line": line}
        for node, box in boxes.items()
        for place, line in enumerate(lines[node])
    )
    colour, sizes = (
        as_given("colour"),
        {own: as_given(own, "quantitative") for own in ("angle", "size")},
    )
    marks = [
        chart(points)
        .mark_line(opacity=0.75)
        .encode(
            X,
            Y,
            color=colour,
            strokeWidth=as_given("width", "quantitative"),
            detail="edge:N",
            order="order:Q",
            tooltip="name:N",
        ),
        chart(heads)
        .mark_point(shape="triangle", filled=True, opacity=1)
        .encode(X, Y, color=colour, **sizes),
        nodes.mark_rect(cornerRadius=6, stroke=GREY).encode(
            X, Y, x2="x2:Q", y2="y2:Q", color=colour, tooltip="name:N"
        ),
        labels.mark_text(color=INK, fontSize=12, fontWeight=600).encode(X, Y, text="line:N"),
        *haloed(chart(notes).encode(X, Y, text="note:N", color=colour), fontSize=12),
    ]
    right = max([0, *(box.x + box.width / 2 for box in boxes.values())])
    return layers(marks, width=right, height=max([0, *(own["y"] for own in points)]) + _LOOP)


def _check(frame: pl.DataFrame) -> None:
    if not {"source", "target", "occurrences"} <= set(frame.columns):
        raise InputValueError(
            "A map needs the columns 'source', 'target' and 'occurrences', but the columns are "
            f"{', '.join(map(repr, frame.columns))}. Call transitions first."
        )
    if frame.select("source", "target").is_duplicated().any():
        raise InputValueError("A map shows one table. Filter the transitions to one group first.")


def _connected(frame: pl.DataFrame, rows: int) -> pl.DataFrame:
    """The first rows. An item that they give no way in or out gets its first to another of them."""
    frame = frame.with_row_index("row").filter(
        pl.col("source").is_not_null() | pl.col("target").is_not_null()
    )
    shown = frame.head(rows)
    items = pl.concat([shown["source"], shown["target"]]).drop_nulls().implode()
    among = frame.filter(
        pl.col("source").is_in(items).fill_null(True),
        pl.col("target").is_in(items).fill_null(True),
        pl.col("source").ne_missing(pl.col("target")),
    )
    firsts = [among.unique(end, keep="first") for end in ("source", "target")]
    return pl.concat([shown, *firsts]).unique("row").sort("row")


def _heat(value: float | None, values: list[float | None]) -> str:
    """On a scale of logarithms, from the lower quartile to the largest."""
    known = sorted(own for own in values if own and own > 0)
    if not value or value <= 0 or known[-1] == known[0]:
        return GREY
    low = min(known[len(known) // 4], known[-1] / 2)
    share = math.log(value / low) / math.log(known[-1] / low)
    return RED if share > 0.8 else _AMBER if share > 0.5 else GREY


def _forward(edges: list[Edge]) -> dict[Edge, bool]:
    """Which edges go from left to right.

    First come those that reach each node from the start. Then all that close no loop, in order.
    """
    found: dict[int, list[Edge]] = {START: []}
    while new := [own for own in edges if own.source in found and own.target not in found][:1]:
        found[new[0].target] = new
    ordered = dict.fromkeys([*(edge for own in found.values() for edge in own), *edges])
    reach, forward = defaultdict[int, set[int]](set), {}
    for edge in (own for own in ordered if own.source != own.target):
        forward[edge] = edge.source not in reach[edge.target]
        left, right = edge[:2] if forward[edge] else edge[1::-1]
        for node in [left, *(node for node, own in reach.items() if left in own)]:
            reach[node] |= {right, *reach[right]}
    return forward


def _layout(
    edges: list[Edge], lines: list[list[str]]
) -> tuple[dict[int, Box], dict[Edge, tuple[list[Point], Point]]]:
    """Each node's box, and each edge's line with the place of its note."""
    forward, nodes = _forward(edges), sorted({node for edge in edges for node in edge[:2]})
    # An edge gets a node of its own for its note, which also keeps the two ways of a loop apart.
    notes = {edge: len(lines) + edge.row for edge in forward}
    links = []
    for edge, is_forward in forward.items():
        left, right = edge[:2] if is_forward else edge[1::-1]
        links += [(left, notes[edge]), (notes[edge], right)]
    places, chains = _layered(links, nodes)

    sizes = {
        node: (LETTER * max(map(len, lines[node])) + 16, _LINE * len(lines[node]) + 14)
        for node in nodes
    }
    widths = defaultdict[int, float](lambda: _BEND)
    for node in nodes:
        widths[places[node][0]] = max(widths[places[node][0]], sizes[node][0])
    lefts = list(accumulate((widths[n] for n in range(max([0, *widths]) + 1)), initial=0.0))

    tallest = max([0, *(height for _, height in sizes.values())])
    row_height = max(tallest + 4, tallest / 2 + _LOOP + _LINE if len(forward) < len(edges) else 0)

    def centre(node: int) -> Point:
        layer, row = places[node]
        return lefts[layer] + widths[layer] / 2, row_height * (row + 1)

    boxes = {node: Box(*centre(node), *sizes[node]) for node in nodes}
    bends = {
        edge: [*chains[first], *chains[second][1:]]
        for edge, first, second in zip(forward, links[::2], links[1::2], strict=True)
    }
    ports: dict[tuple[Edge, int], float] = {}  # where an edge meets the box at its left and right
    for node, box in boxes.items():
        for end, neighbour in ((0, 1), (-1, -2)):
            own = [edge for edge, chain in bends.items() if chain[end] == node]
            own.sort(key=lambda edge: places[bends[edge][neighbour]][1])
            for place, edge in enumerate(own, 1):
                ports[edge, end] = box.y + box.height * (place / (len(own) + 1) - 0.5)

    routes = {edge: _loop(boxes[edge.source]) for edge in edges if edge not in forward}
    for edge, chain in bends.items():
        first, last = boxes[chain[0]], boxes[chain[-1]]
        stops = [(first.x + first.width / 2 + 5 * (not forward[edge]), ports[edge, 0])]
        for node in chain[1:-1]:  # level while it passes a column of boxes
            (x, y), half = centre(node), (widths[places[node][0]] - _BEND) / 2
            stops += [(x - half, y), (x + half, y)]
        stops.append((last.x - last.width / 2 - 5 * forward[edge], ports[edge, -1]))
        line = [
            (x0 + (x1 - x0) * across, y0 + (y1 - y0) * down)
            for (x0, y0), (x1, y1) in pairwise(stops)
            for across, down in CURVE * (x1 > x0)
        ]
        routes[edge] = line[:: 1 if forward[edge] else -1], centre(chain[len(chain) // 2])
    return boxes, routes


def _layered(
    links: list[tuple[int, int]], nodes: list[int]
) -> tuple[dict[int, tuple[int, float]], dict[tuple[int, int], list[int]]]:
    """Each node's layer and row; and for each link, the nodes that take it across the layers."""
    known = {node for link in links for node in link}
    places, chains, top = dict[int, tuple[int, float]](), dict[tuple[int, int], list[int]](), 0.0
    parts: Any = from_edges(links, vertex_spacing=1, dummy_vertices=True) if links else []
    for part, (positions, _, _, pieces) in enumerate(parts):
        named = {own: own if own in known else -1 - part - len(parts) * own for own, _ in positions}
        high, low = max(y for _, (_, y) in positions), min(x for _, (x, _) in positions)
        places |= {named[own]: (round(high - y), top + x - low) for own, (x, y) in positions}
        top, following = 1 + max(row for _, row in places.values()), dict(pieces)
        for chain in ([*piece] for piece in pieces if piece[0] in known):
            while chain[-1] not in known:
                chain.append(following[chain[-1]])
            chains[chain[0], chain[-1]] = [named[own] for own in chain]
    alone = [node for node in nodes if node not in known]
    return places | {node: (0, top + 2 * row) for row, node in enumerate(alone)}, chains


def _loop(box: Box) -> tuple[list[Point], Point]:
    top, turns = box.y - box.height / 2, [math.pi * across * 0.93 for across, _ in CURVE]
    line = [
        (box.x - _LOOP * 0.6 * math.cos(own), top - _LOOP * 0.8 * math.sin(own)) for own in turns
    ]
    return line, (box.x + _LOOP * 1.5, top - _LOOP / 2)
