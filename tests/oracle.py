"""Slow and obvious answers, straight from the definitions. Shares no code with the package."""

from collections import Counter
from fractions import Fraction
from itertools import combinations, pairwise, product
from math import comb, inf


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
    found = []
    level = [(vertex,) for vertex in vertices]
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


def timed_sequences(rows):
    """As `sequences`, with each step as (time, items)."""
    times = {}
    for id, time, _ in rows:
        times.setdefault(id, set()).add(time)
    return [
        list(zip(sorted(times[id]), steps, strict=True))
        for id, steps in zip(sorted(times), sequences(rows), strict=True)
    ]


def limited_patterns_in(timed, **limits):
    """Every pattern with a match that meets all the limits, from every choice of steps."""
    found = set()
    for size in range(1, len(timed) + 1):
        for _, steps in choices(timed, size, **limits):
            parts = [[p for n in range(len(s)) for p in combinations(s, n + 1)] for s in steps]
            found.update(product(*parts))
    return found


def choices(timed, size, min_gap=0, max_gap=inf, max_span=inf, max_skip=inf):
    """The times and items of every choice of `size` steps that meets the limits."""
    for chosen in combinations(range(len(timed)), size):
        times, steps = zip(*(timed[place] for place in chosen), strict=True)
        if (
            all(min_gap <= later - earlier <= max_gap for earlier, later in pairwise(times))
            and all(later - earlier - 1 <= max_skip for earlier, later in pairwise(chosen))
            and (size == 1 or times[-1] - times[0] <= max_span)
        ):
            yield times, steps


def first_match(timed, pattern, **limits):
    """The times of the match that ends first, and then has the latest steps; or None."""
    matches = [
        times
        for times, steps in choices(timed, len(pattern), **limits)
        if all(set(part) <= set(step) for part, step in zip(pattern, steps, strict=True))
    ]
    return max(matches, key=lambda times: (-times[-1], times), default=None)


def limited_counts(timed_sequences, **limits):
    return Counter(p for timed in timed_sequences for p in limited_patterns_in(timed, **limits))


def is_within(short, long):
    steps = iter(long)
    return all(any(set(part) <= set(step) for step in steps) for part in short)


def answer(timed_sequences, kind="all", top_k=None, repeats=True, **options):
    """The rows of `prefixspan`, for any of its options."""
    limits = {n: options[n] for n in ("min_gap", "max_gap", "max_span", "max_skip") if n in options}
    rows = []
    total = len(timed_sequences)
    for pattern, count in limited_counts(timed_sequences, **limits).items():
        items = [item for step in pattern for item in step]
        if (
            count >= options.get("min_count", 1)
            and count / total >= options.get("min_support", 0)
            and options.get("min_length", 1) <= len(items) <= options.get("max_length", inf)
            and max(map(len, pattern)) <= options.get("max_step_size", inf)
            and set(options.get("with_items", [])) <= set(items) <= set(options.get("items", items))
            and not set(items) & set(options.get("exclude", []))
            and set(pattern[0]) & set(options.get("first_item", items))
            and set(pattern[-1]) & set(options.get("last_item", items))
            and (repeats or len(set(items)) == len(items))
        ):
            rows.append(([list(step) for step in pattern], len(items), count, count / total))

    def is_covered(row):
        return kind != "all" and any(
            other[1] > row[1]
            and (kind == "maximal" or other[2] == row[2])
            and is_within(row[0], other[0])
            for other in rows
        )

    kept = [row for row in rows if not is_covered(row)]
    return sorted(kept, key=lambda row: (-row[2], row[1], row[0]))[:top_k]


def two_sided_p(strata):
    """From (ids, members, holders, members that hold) for each stratum, in exact fractions."""
    chances = {0: Fraction(1)}
    seen = sum(hits for *_, hits in strata)
    for ids, members, holders, _ in strata:
        sums = Counter()
        for k in range(holders + 1):
            ways = Fraction(comb(members, k) * comb(ids - members, holders - k), comb(ids, holders))
            for total, chance in chances.items():
                sums[total + k] += chance * ways
        chances = sums
    side = 1 if seen >= sum(total * chance for total, chance in chances.items()) else -1
    return min(1, 2 * sum(p for total, p in chances.items() if side * total >= side * seen))
