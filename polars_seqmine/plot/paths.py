"""Charts that draw patterns as paths from left to right."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import altair as alt

from polars_seqmine.plot.rows import Rows, number, shortened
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
    from_columns,
    haloed,
    layers,
)

Path = tuple[str, ...]

_COLUMN, _LINE, _WIDEST, _ALL_IDS = 130, 26, 26, 280  # pixels
_NAMED = 6  # the most steps that a column of a Sankey names
_COLOURS = ["#3b7dd8", "#f0a030", "#3aa981", "#9065c0", "#35b0c9", "#d9709f", "#8fae3a", "#a9794f"]
_STEP, _OTHER, _GOES_ON, _LEAVES = range(4)


class Node(NamedTuple):
    position: int
    kind: int
    step: str
    group: str


Link = tuple[Node, Node]


def tree(rows: Rows) -> alt.LayerChart:
    counts, weights, short = dict(_paths(rows)[::-1]), dict[Path, float](), rows.short_steps()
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
    labels = {node: f"{short[node[-1]]}  {number(counts.get(node))}" for node in nodes}
    lefts = _lefts((len(node) - 1, label) for node, label in labels.items())
    x, most = {node: lefts[len(node) - 1] for node in nodes}, max([1, *weights.values()])
    links = chart(
        {
            "link": link,
            "order": order,
            "x": x[across],
            "y": y[down],
            "width": 1 + 5 * weights[node] / most,
        }
        for link, node in enumerate(nodes)
        if (parent := node[:-1])
        for order, (across, down) in enumerate([(parent, parent), (parent, node), (node, node)])
    )
    dots = from_columns(
        x=list(x.values()),
        y=list(y.values()),
        label=list(labels.values()),
        path=[" → ".join(node) for node in nodes],
        fill=[ACCENT if node in counts else "white" for node in nodes],
    ).encode(X, Y, tooltip="path:N")
    marks = [
        links.mark_line(color="#b5cdf0", strokeJoin="round").encode(
            X, Y, detail="link:N", order="order:Q", strokeWidth=as_given("width", "quantitative")
        ),
        dots.mark_circle(size=70, opacity=1, stroke=ACCENT).encode(fill=as_given("fill")),
        dots.mark_text(align="left", dx=7, dy=-10, color=INK).encode(text="label:N"),
    ]
    return layers(marks, width=lefts[-1], height=_LINE * (line + 1.5))


def flow(rows: Rows) -> alt.LayerChart:
    """Of patterns, whose counts do not add up."""
    links, labels, short = defaultdict[Link, float](float), dict[Node, str](), rows.short_steps()
    for group, (path, count) in zip(rows.groups, _paths(rows), strict=True):
        nodes = [Node(position, _STEP, step, group) for position, step in enumerate(path)]
        labels |= {node: short[node.step] for node in nodes}
        for link in pairwise(nodes):
            links[link] = max(links[link], count)
    return _ribbons(labels, links, _WIDEST / max([1, *(count for _, count in _paths(rows))]))


def sankey(rows: Rows, named_rows: int, max_steps: int, align: str | None) -> alt.LayerChart:
    """Of paths. Every id is in one ribbon between any two columns, until it leaves."""
    firsts, lasts = ({path[end] for path in rows.paths if path} for end in (0, -1))
    is_backward = align == "stop" if align else len(lasts) == 1 < len(firsts)
    if is_backward:  # drawn from the stop, and then mirrored
        rows.paths = [path[::-1] for path in rows.paths]
    goes_on, leaves = ("earlier steps", "start here") if is_backward else ("go on", "end here")
    depth, paths = max_steps + bool(rows.keys), _paths(rows)
    cuts = rows.frame["cut"] if "cut" in rows.frame else [False] * len(paths)
    runs, columns = list[list[Node]](), defaultdict[tuple[int, str], Counter[Node]](Counter)
    for group, (path, count) in zip(rows.groups, paths, strict=True):
        runs.append([Node(place, _STEP, step, group) for place, step in enumerate(path[:depth])])
        for node in runs[-1]:
            columns[node.position, group][node] += int(count)
    named = {node for column in columns.values() for node, _ in column.most_common(_NAMED)}
    named &= {node for run in runs[:named_rows] for node in run}

    links, sizes = defaultdict[Link, float](float), defaultdict[Node, float](float)
    for run, (path, count), is_cut, group in zip(runs, paths, cuts, rows.groups, strict=True):
        nodes = [own if own in named else own._replace(kind=_OTHER, step="other") for own in run]
        end = (_GOES_ON, goes_on) if is_cut or len(path) > depth else (_LEAVES, leaves)
        nodes.append(Node(len(run), *end, group))
        for node in nodes:
            sizes[node] += count
        for link in pairwise(nodes):
            links[link] += count
    steps = [node.step for node in sizes]
    short = shortened(steps, 36)
    order = sorted(sizes, key=lambda node: -sizes[node])
    labels = {node: f"{short[node.step]}  {number(sizes[node])}" for node in order}
    if is_backward:
        last = max((node.position for node in labels), default=0)
        mirrored = {node: node._replace(position=last - node.position) for node in labels}
        labels = {mirrored[node]: label for node, label in labels.items()}
        links = defaultdict(float, {(mirrored[b], mirrored[a]): n for (a, b), n in links.items()})
    return _ribbons(labels, links, _ALL_IDS / max(sum(count for _, count in paths), 1))


def _ribbons(
    labels: Mapping[Node, str], links: Mapping[Link, float], scale: float
) -> alt.LayerChart:
    widths = {link: max(scale * count, 0.5) for link, count in links.items()}
    tops, heights = _place(list(labels), widths)
    lefts = _lefts((node.position, label) for node, label in labels.items())
    steps = dict.fromkeys(node.step for node in labels if node.kind == _STEP)
    by_step = {step: _COLOURS[place % len(_COLOURS)] for place, step in enumerate(steps)}
    colours = {
        node: RED if node.kind == _LEAVES else GREY if node.kind else by_step[node.step]
        for node in labels
    }

    # Ribbons leave and arrive in the order of their other ends, so that few of them cross.
    levels: dict[tuple[Link, int], float] = {}
    for side in (0, 1):
        free = dict(tops)
        for link in sorted(links, key=lambda link: tops[link[1 - side]]):
            levels[link, side] = free[link[side]]
            free[link[side]] += widths[link]
    ribbons = []
    for place, (link, count) in enumerate(links.items()):
        (source, target), start, stop = link, levels[link, 0], levels[link, 1]
        left, right = lefts[source.position : source.position + 2]
        name = (
            f"{source.position + 1}. {source.step} → {target.step}"
            + f" ({source.group})" * bool(source.group)
        )
        colour = colours[target if target.kind == _LEAVES else source]
        for across, down in CURVE:
            x, y = left + (right - left) * across, start + (stop - start) * down
            ribbons.append(
                {
                    "x": x,
                    "y": y,
                    "y2": y + widths[link],
                    "place": place,
                    "link": name,
                    "count": count,
                    "colour": colour,
                }
            )
    nodes = chart(
        {
            "x": lefts[node.position],
            "y": top,
            "y2": top + heights[node],
            "step": node.step,
            "label": labels[node],
            "colour": colours[node],
        }
        for node, top in tops.items()
    )
    shared: dict[str, Any] = {"color": as_given("colour"), "y2": "y2:Q"}
    marks = [
        chart(ribbons)
        .mark_area(opacity=0.3, orient="vertical")
        .encode(X, Y, **shared, detail="place:N", tooltip=["link:N", "count:Q"]),
        nodes.mark_rule(strokeWidth=7).encode(X, Y, **shared),
        *haloed(
            nodes.encode(X, Y, text="label:N", tooltip="step:N"),
            align="left",
            dx=-3,
            dy=-8,
            color=INK,
        ),
    ]
    return layers(
        marks, width=lefts[-1], height=max([0, *(tops[n] + heights[n] for n in tops)]) + 5
    )


def _place(
    nodes: list[Node], widths: Mapping[Link, float]
) -> tuple[dict[Node, float], dict[Node, float]]:
    """Each node's top and height. In a column, steps are in the order of where they come from."""
    sides = defaultdict[Node, list[float]](lambda: [0, 0])
    sources = defaultdict[Node, list[tuple[Node, float]]](list)
    for (source, target), width in widths.items():
        sides[source][0] += width
        sides[target][1] += width
        sources[target].append((source, width))
    heights, tops = {node: max(*sides[node], 2) for node in nodes}, dict[Node, float]()
    groups = {group: place for place, group in enumerate(dict.fromkeys(n.group for n in nodes))}

    def level(node: Node) -> tuple[int, int, float]:
        mean = sum(tops[source] * width / sides[node][1] for source, width in sources[node])
        return groups[node.group], node.kind, round(mean, 3)

    for position in sorted({node.position for node in nodes}):
        free = 20.0
        for node in sorted((node for node in nodes if node.position == position), key=level):
            tops[node], free = free, free + heights[node] + _LINE
    return tops, heights


def _lefts(labels: Iterable[tuple[int, str]]) -> list[int]:
    """Where each column starts, and the last one ends. Each has room for its labels."""
    widths = defaultdict[int, int](lambda: _COLUMN)
    for position, label in labels:
        widths[position] = max(widths[position], (LETTER - 1) * len(label) + 20)
    return list(accumulate((widths[position] for position in sorted(widths)), initial=10))


def _paths(rows: Rows) -> list[tuple[Path, float]]:
    """With its group, if there are any, as each one's first step."""
    return [
        ((group, *path) if rows.keys else path, count or 0)
        for group, path, count in zip(rows.groups, rows.paths, rows.numbers("count"), strict=True)
    ]
