"""Charts that draw patterns as paths from left to right."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate, pairwise
from statistics import fmean
from typing import Any

import altair as alt

from polars_seqmine.plot.rows import Rows
from polars_seqmine.plot.style import ACCENT, INK, data, layers, number, shortened

Path = tuple[str, ...]
Node = tuple[int, str, str]  # a position in the patterns, the step there, and the group

_COLUMN, _LETTER, _LINE, _WIDEST = 130, 7, 26, 26  # pixels
_X, _Y = alt.X("x:Q", scale=None, axis=None), alt.Y("y:Q", scale=None, axis=None)


def tree(rows: Rows) -> alt.LayerChart:
    counts, weights = dict(_paths(rows)[::-1]), dict[Path, float]()
    for path, count in counts.items():
        for size in range(1, len(path) + 1):
            weights[path[:size]] = max(weights.get(path[:size], 0), count)

    # In preorder, heaviest branch first. A node is on the line of its first child.
    def branch(node: Path) -> list[tuple[float, str]]:
        return [(-weights[node[: depth + 1]], step) for depth, step in enumerate(node)]

    nodes, line, y = sorted(weights, key=branch), 0, dict[Path, int]()
    for before, node in pairwise([(), *nodes]):
        line += len(node) <= len(before)
        y[node] = _LINE * (line + 1)
    labels = {node: f"{shortened(node[-1])}  {number(counts.get(node))}" for node in nodes}
    lefts = _lefts((len(node) - 1, label) for node, label in labels.items())
    x = {node: lefts[len(node) - 1] for node in nodes}
    children, most = [node for node in nodes if len(node) > 1], max([1, *weights.values()])
    links = data(
        link=[link for link in range(len(children)) for _ in range(3)],
        x=[each for node in children for each in (x[node[:-1]], x[node[:-1]], x[node])],
        y=[each for node in children for each in (y[node[:-1]], y[node], y[node])],
        order=[0, 1, 2] * len(children),
        width=[1 + 5 * weights[node] / most for node in children for _ in range(3)],
    )
    points = data(
        x=list(x.values()),
        y=list(y.values()),
        label=list(labels.values()),
        path=[" → ".join(node) for node in nodes],
        fill=[ACCENT if node in counts else "white" for node in nodes],
    )
    dots = alt.Chart(points).encode(_X, _Y, tooltip="path:N")
    marks = [
        alt.Chart(links)
        .mark_line(color="#b5cdf0", strokeJoin="round")
        .encode(_X, _Y, detail="link:N", order="order:Q", strokeWidth=_as_given("width")),
        dots.mark_circle(size=70, opacity=1, stroke=ACCENT).encode(fill=_as_given("fill")),
        dots.mark_text(align="left", dx=7, dy=-10, color=INK).encode(text="label:N"),
    ]
    return layers(marks, width=lefts[-1], height=_LINE * (line + 1.5))


def flow(rows: Rows) -> alt.LayerChart:
    paths = [
        ([(position, step, group) for position, step in enumerate(path)], count)
        for group, (path, count) in zip(rows.groups, _paths(rows), strict=True)
    ]
    links = defaultdict[tuple[Node, Node], float](float)
    most = max([1, *(count for _, count in paths)])
    for path, count in paths:
        for link in pairwise(path):
            links[link] = max(links[link], count)
    widths = {link: max(_WIDEST * count / most, 1) for link, count in links.items()}
    tops, heights = _place({node: None for path, _ in paths for node in path}, widths)
    lefts = _lefts((position, shortened(step)) for position, step, _ in tops)

    # Ribbons leave and arrive in the order of their other ends, so that few of them cross.
    levels: dict[tuple[tuple[Node, Node], int], float] = {}
    for side in (0, 1):
        free = dict(tops)
        for link in sorted(links, key=lambda link: tops[link[1 - side]]):
            levels[link, side] = free[link[side]]
            free[link[side]] += widths[link]
    ribbons = defaultdict[str, list[Any]](list)
    for link, count in links.items():
        (position, source, group), (_, target, _) = link
        left, right = lefts[position : position + 2]
        name = f"{position + 1}. {source} → {target}" + f" ({group})" * bool(rows.group_title)
        for share in (point / 16 for point in range(17)):
            y = levels[link, 0] + (levels[link, 1] - levels[link, 0]) * share**2 * (3 - 2 * share)
            point = {"x": left + (right - left) * share, "y": y, "y2": y + widths[link]}
            for field, value in (point | {"link": name, "count": count, "step": source}).items():
                ribbons[field].append(value)
    nodes = data(
        x=[lefts[position] for position, *_ in tops],
        y=list(tops.values()),
        y2=[top + heights[node] for node, top in tops.items()],
        step=[step for _, step, _ in tops],
        label=[shortened(step) for _, step, _ in tops],
    )
    colour = alt.Color("step:N", legend=None, scale=alt.Scale(scheme="tableau20"))
    marks = [
        alt.Chart(data(**ribbons))
        .mark_area(opacity=0.45, orient="vertical")
        .encode(_X, _Y, colour, y2="y2:Q", detail="link:N", tooltip=["link:N", "count:Q"]),
        alt.Chart(nodes).mark_rule(strokeWidth=7).encode(_X, _Y, colour, y2="y2:Q"),
        alt.Chart(nodes)
        .mark_text(align="left", dx=-3, dy=-8, color=INK)
        .encode(_X, _Y, text="label:N", tooltip="step:N"),
    ]
    return layers(
        marks, width=lefts[-1], height=max([0, *(tops[n] + heights[n] for n in tops)]) + 5
    )


def _place(
    nodes: dict[Node, None], widths: dict[tuple[Node, Node], float]
) -> tuple[dict[Node, float], dict[Node, float]]:
    """Each node's top and height. In a column, they are in the order of where they come from."""
    sides, sources = defaultdict[Node, list[float]](lambda: [0, 0]), defaultdict(list)
    for (source, target), width in widths.items():
        sides[source][0] += width
        sides[target][1] += width
        sources[target].append(source)
    heights, tops = {node: max(*sides[node], 4) for node in nodes}, dict[Node, float]()
    for position in sorted({position for position, *_ in nodes}):
        column, free = [node for node in nodes if node[0] == position], 20.0
        for node in sorted(column, key=lambda node: fmean([tops[n] for n in sources[node]] or [0])):
            tops[node], free = free, free + heights[node] + _LINE
    return tops, heights


def _lefts(labels: Iterable[tuple[int, str]]) -> list[int]:
    """Where each column starts, and the last one ends. Each has room for its labels."""
    widths = defaultdict[int, int](lambda: _COLUMN)
    for position, label in labels:
        widths[position] = max(widths[position], _LETTER * len(label) + 15)
    return list(accumulate((widths[position] for position in sorted(widths)), initial=10))


def _paths(rows: Rows) -> list[tuple[Path, float]]:
    """With its group, if there are any, as each one's first step."""
    return [
        ((group, *path) if rows.group_title else path, count or 0)
        for group, path, count in zip(rows.groups, rows.paths, rows.numbers("count"), strict=True)
    ]


def _as_given(field: str) -> Any:
    return {"field": field, "type": "nominal" if field == "fill" else "quantitative", "scale": None}
