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
