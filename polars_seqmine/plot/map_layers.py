"""Lays out a process map in layers, from the start at the top to the end at the bottom.

Every edge passes through a node of its own, which holds its label. Within the height of a layer
all edges run straight down, and they bend only in the gaps between layers. Nodes of one layer never
overlap, so no edge can cross a box or a label.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from fast_sugiyama import from_edges

from polars_seqmine.plot.drawing import LINE_HEIGHT, S_CURVE, Point

START, END = 0, 1  # nodes. Those of the items follow
_LAYER_GAP, _NODE_GAP, _LANE, _LOOP, _ARROW = 24, 10, 6, 20, 5  # pixels


class Edge(NamedTuple):
    source: int
    target: int


class Route(NamedTuple):
    points: list[Point]  # from the source to the target
    label: Point  # the middle of the label's left edge


class Place(NamedTuple):
    layer: int
    column: float  # gives the order within the layer. Nodes of one column stand above each other


def lay_out(
    sizes: Mapping[int, Point], label_widths: Mapping[Edge, float]
) -> tuple[dict[int, Point], dict[Edge, Route]]:
    """The top left corner of each node's box, and the route of each edge."""
    is_downward = _directions(list(label_widths))
    label_nodes = {edge: node for node, edge in enumerate(is_downward, max(sizes, default=0) + 1)}
    links = {}
    for edge, label_node in label_nodes.items():
        upper, lower = edge if is_downward[edge] else edge[::-1]
        links[edge] = (upper, label_node), (label_node, lower)
    places, link_chains = _layered([link for pair in links.values() for link in pair], list(sizes))
    chains = {
        edge: link_chains[top] + link_chains[bottom][1:] for edge, (top, bottom) in links.items()
    }

    # How far each node reaches to the left and to the right of its x.
    reaches: dict[int, Point] = dict.fromkeys(places, (_LANE / 2, _LANE / 2))
    for edge, node in label_nodes.items():
        reaches[node] = _LANE / 2, _LANE + label_widths[edge]
    for node, (width, _) in sizes.items():
        loop_label = label_widths.get(Edge(node, node))
        reaches[node] = (
            width / 2,
            width / 2 + (0 if loop_label is None else _LOOP + _LANE + loop_label),
        )
    xs = _packed(places, reaches)

    heights = [float(LINE_HEIGHT)] * (
        max((place.layer for place in places.values()), default=0) + 1
    )
    for node, (_, height) in sizes.items():
        heights[places[node].layer] = max(heights[places[node].layer], height)
    tops = list(accumulate((height + _LAYER_GAP for height in heights), initial=0.0))
    ys = {node: tops[layer] + heights[layer] / 2 for node, (layer, _) in places.items()}

    # Edges meet a box side by side, in the order of the nodes that they come from or go to.
    ports = {}
    for node, (width, _) in sizes.items():
        for end, neighbour in ((0, 1), (-1, -2)):
            meeting = [edge for edge, chain in chains.items() if chain[end] == node]
            meeting.sort(key=lambda edge: xs[chains[edge][neighbour]])
            for place, edge in enumerate(meeting):
                ports[edge, end] = xs[node] + width * ((place + 0.5) / len(meeting) - 0.5)

    routes = {}
    for edge in label_widths:
        if edge not in chains:
            node = edge.source
            routes[edge] = _loop(xs[node] + sizes[node][0] / 2, ys[node])
            continue
        chain = chains[edge]
        lanes = [ports[edge, 0], *(xs[node] for node in chain[1:-1]), ports[edge, -1]]
        first_y = ys[chain[0]] + sizes[chain[0]][1] / 2 + (0 if is_downward[edge] else _ARROW)
        last_y = ys[chain[-1]] - sizes[chain[-1]][1] / 2 - (_ARROW if is_downward[edge] else 0)
        points = [(lanes[0], first_y)]
        for node, (x0, x1) in zip(chain[1:], pairwise(lanes), strict=True):
            y1 = tops[places[node].layer]
            y0 = y1 - _LAYER_GAP
            # A bend stops short of an arrowhead, so that the head points straight at its box.
            y0, y1 = max(y0, first_y + _ARROW), min(y1, last_y - _ARROW)
            points += [(x0 + (x1 - x0) * across, y0 + (y1 - y0) * down) for down, across in S_CURVE]
        points.append((lanes[-1], last_y))
        label = xs[label_nodes[edge]] + _LANE, ys[label_nodes[edge]]
        routes[edge] = Route(points if is_downward[edge] else points[::-1], label)
    corners = {node: (xs[node] - w / 2, ys[node] - h / 2) for node, (w, h) in sizes.items()}
    return corners, routes


def _directions(edges: Sequence[Edge]) -> dict[Edge, bool]:
    """Whether each edge runs down the page. Loops, from a node to itself, are left out.

    The edges that first reach each node from the start run down. So do all others, in their order,
    that would close no cycle.
    """
    reached = {START}
    first_ways = []
    while way := next((e for e in edges if e.source in reached and e.target not in reached), None):
        reached.add(way.target)
        first_ways.append(way)
    below = defaultdict[int, set[int]](set)
    is_downward = {}
    for edge in dict.fromkeys([*first_ways, *edges]):
        if edge.source != edge.target:
            is_downward[edge] = edge.source not in below[edge.target]
            upper, lower = edge if is_downward[edge] else edge[::-1]
            for node in [upper, *(node for node in below if upper in below[node])]:
                below[node] |= {lower, *below[lower]}
    return is_downward


def _layered(
    links: list[tuple[int, int]], boxes: list[int]
) -> tuple[dict[int, Place], dict[tuple[int, int], list[int]]]:
    """Each node's place, and for each link its chain of nodes, one in every layer that it passes.

    The nodes that only take a link across a layer are new, and have negative numbers.
    """
    linked = {node for link in links for node in link}
    places: dict[int, Place] = {}
    chains = {}
    free_column = 0.0
    components: Any = from_edges(links, vertex_spacing=1, dummy_vertices=True) if links else []
    for positions, _, _, segments in components:
        top = max(y for _, (_, y) in positions)
        left = min(x for _, (x, _) in positions)
        renamed = {}  # each component numbers its new nodes afresh
        for node, (x, y) in positions:
            renamed[node] = node if node in linked else -1 - len(places)
            places[renamed[node]] = Place(round(top - y), free_column + x - left)
        free_column = 1 + max(place.column for place in places.values())
        following = dict(segments)
        for chain in (list(segment) for segment in segments if segment[0] in linked):
            while chain[-1] not in linked:
                chain.append(following[chain[-1]])
            chains[chain[0], chain[-1]] = [renamed[node] for node in chain]
    for column, node in enumerate(node for node in boxes if node not in linked):
        places[node] = Place(0, free_column + column)
    return places, chains


def _packed(places: Mapping[int, Place], reaches: Mapping[int, Point]) -> dict[int, float]:
    """Each node's x. Every column stands as far left as the nodes in its layers allow."""
    columns = defaultdict[float, list[int]](list)
    for node, place in places.items():
        columns[place.column].append(node)
    xs = {}
    free = defaultdict[int, float](float)  # in each layer, the x from which there is room
    x = 0.0
    for column in sorted(columns):
        x = max(x, *(free[places[node].layer] + reaches[node][0] for node in columns[column]))
        for node in columns[column]:
            xs[node] = x
            free[places[node].layer] = x + reaches[node][1] + _NODE_GAP
    return xs


def _loop(x: float, y: float) -> Route:
    """An edge that leaves the right side of a box at this point, and comes back."""
    angles = [math.pi * 0.92 * along for along, _ in S_CURVE]
    points = [(x + _LOOP * math.sin(angle), y - 8 * math.cos(angle)) for angle in angles]
    return Route(points, (x + _LOOP + _LANE, y))
