"""Slow and obvious answers, straight from the definitions. Shares no code with the package."""

from collections import Counter
from itertools import combinations


def sequences(rows):
    """Each id's steps, as sorted tuples, from (id, time, item) rows. In id order."""
    steps = {}
    for id, time, item in rows:
        steps.setdefault(id, {}).setdefault(time, set()).add(item)
    return [[tuple(sorted(steps[id][time])) for time in sorted(steps[id])] for id in sorted(steps)]


def patterns_in(sequence):
    """Every pattern that occurs in a sequence."""
    found = {()}
    for step in sequence:
        parts = [part for size in range(len(step)) for part in combinations(step, size + 1)]
        found |= {(*pattern, part) for pattern in found for part in parts}
    return found - {()}


def all_counts(sequences):
    return Counter(pattern for sequence in sequences for pattern in patterns_in(sequence))


def prefixspan(
    sequences, min_count=1, min_support=0, min_length=1, max_length=None, max_step_size=None
):
    """The rows of the result, in order."""
    rows = [
        ([list(step) for step in pattern], length, count, count / len(sequences))
        for pattern, count in all_counts(sequences).items()
        if count >= min_count and count / len(sequences) >= min_support
        if min_length <= (length := sum(map(len, pattern))) <= (max_length or length)
        if max(map(len, pattern)) <= (max_step_size or length)
    ]
    return sorted(rows, key=lambda row: (-row[2], row[1], row[0]))


def delta_graph(rows, max_gap):
    """Labels and edges by row number, from (id, time, item, order, time_end) rows."""
    first, end = {}, {}
    for number, (*event, time_end) in enumerate(rows):
        vertex = first.setdefault(tuple(event), number)
        end[vertex] = max(end.get(vertex, time_end), time_end)
    edges = [
        (u, v)
        for (id, _, item, order), u in first.items()
        for (other_id, start, other_item, other_order), v in first.items()
        if id == other_id and item != other_item and (start, other_order) > (end[u], order)
        if start == end[u] or start - end[u] <= max_gap
    ]
    return {vertex: rows[vertex][2] for vertex in end}, sorted(edges)


def paths(vertices, edges, max_length):
    found, level = [], [(vertex,) for vertex in vertices]
    for _ in range(max_length):
        found += level
        level = [(*path, v) for path in level for u, v in set(edges) if u == path[-1]]
    return found


def traces(labels, edges, max_length, min_length=1, min_count=1, min_frequency=0, top_k=None):
    """The rows of the result, in order."""
    everything = paths(labels, edges, max_length)
    counts = Counter(tuple(labels[vertex] for vertex in path) for path in everything)
    rows = [
        (list(trace), len(trace), count)
        for trace, count in counts.items()
        if len(trace) >= min_length
        if count >= min_count and count / len(everything) >= min_frequency
    ]
    return sorted(rows, key=lambda row: (-row[2], row[1], row[0]))[:top_k]
