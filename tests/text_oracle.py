"""Pattern text by brute force: strategies that draw it with its meaning, and every match of that.

A history is a list of (time, items). A test is a list of alternatives, each a string of items. A
match is a tuple of places in a history.
"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from math import floor, inf

from hypothesis import strategies as st

TESTS = {
    **{item: [item] for item in "abc"},
    '"a"': ["a"],
    "*": [""],
    "(a, b)": ["ab"],
    "(a | b)": ["a", "b"],
    "(c|d)": ["c", "d"],
    "((a, b) | c)": ["ab", "c"],
    "(a, (b | c))": ["ab", "ac"],
}
RANGES = {
    "[..2]": (0, 2),
    "[2..]": (2, inf),
    "[1..3]": (1, 3),
    "[1.5..4.5]": (1.5, 4.5),
    "": (0, inf),
}


@dataclass(frozen=True)
class Step:
    test: list
    within: tuple = (0, inf)
    is_next: bool = False
    is_first: bool = False
    is_last: bool = False
    absence: "Step | None" = None  # before it


@dataclass(frozen=True)
class Pattern:
    text: str
    steps: list
    closing: Step | None

    @property
    def depth(self):
        return len(self.steps) + bool(self.closing)

    def prefix(self, depth):
        return Pattern("", self.steps[:depth], self.closing if depth > len(self.steps) else None)


@dataclass(frozen=True)
class Rules:
    """The time limits, and the ends of the data."""

    min_gap: float = 0
    max_gap: float = inf
    max_span: float = inf
    max_skip: float = inf
    since: float = -inf
    until: float = inf
    whole_times: bool = True  # then nothing more can happen after the last whole time in a range

    def reach(self, limit):
        return floor(limit) if self.whole_times and limit < inf else limit


def rarely(*values):
    return st.sampled_from(["", "", "", *values])


@st.composite
def patterns(draw, closes=True):
    names = st.sampled_from([*TESTS, *"aaabbbcc"])
    absences = st.sampled_from(draw(st.sampled_from([["", "", "", "!"], ["", "!", "!"], [""]])))

    def absence(ranges):
        if not draw(absences):
            return "", None
        name, within = draw(names), draw(ranges)
        return f"!{name}{within}", Step(TESTS[name], RANGES[within])

    text, steps = "", []
    for _ in range(draw(st.integers(1, 4))):
        written, absent = absence(st.just("") if steps else rarely(*RANGES))
        name, first, last = draw(st.tuples(names, rarely("", "", "^"), rarely("", "", "$")))
        within = draw(rarely(*RANGES)) if steps else ""
        is_next = bool(steps) and not absent and bool(draw(rarely("", ">>")))
        if steps:
            text += " >> " if is_next else draw(st.sampled_from([" -> ", "→", "->"]))
        text += f"{written} -> " * bool(absent) + first + name + within + last
        steps.append(Step(TESTS[name], RANGES[within], is_next, bool(first), bool(last), absent))
    written, closing = absence(rarely(*RANGES)) if closes else ("", None)
    return Pattern(text + f" -> {written}" * bool(closing), steps, closing)


def every_match(history, pattern, rules):
    times = [time for time, _ in history]
    steps = pattern.steps

    def holds(step, place, beside):
        low, high = step.within
        is_near = low <= abs(times[place] - times[beside]) <= high
        return is_near and any(set(items) <= set(history[place][1]) for items in step.test)

    def fits(step, before, place):
        between = range(0 if before is None else before + 1, place)
        return (
            holds(step, place, place if before is None else before)
            and not (step.is_next and between)
            and not (step.is_first and place > 0)
            and not (step.is_last and place < len(history) - 1)
            and not (step.absence and any(holds(step.absence, other, place) for other in between))
        )

    def ties_with_an_absence(step, after, place):
        if not (step.absence and after) or step.absence.within[0] or after.within[0]:
            return False
        for one in step.absence.test:
            for other in after.test:
                both = set(one + other)
                is_shared = one and other and both in (set(one), set(other))
                is_named = both <= set("".join(step.test))
                if is_shared and not is_named and both <= set(history[place][1]):
                    return True
        return False

    def is_recorded(absence, room):
        return not absence or absence.within[1] == inf or rules.reach(absence.within[1]) <= room

    afters = [*(step.absence for step in steps[1:]), pattern.closing]
    return [
        match
        for match in combinations(range(len(history)), len(steps))
        if all(map(fits, steps, [None, *match], match))
        if not any(map(ties_with_an_absence, steps, afters, match))
        if all(
            rules.min_gap <= times[b] - times[a] <= rules.max_gap and b - a - 1 <= rules.max_skip
            for a, b in pairwise(match)
        )
        if times[match[-1]] - times[match[0]] <= rules.max_span
        if not pattern.closing
        or not any(holds(pattern.closing, p, match[-1]) for p in range(match[-1] + 1, len(history)))
        if is_recorded(steps[0].absence, times[match[0]] - rules.since)
        if is_recorded(pattern.closing, rules.until - times[match[-1]])
    ]


def occurrences(matches, which):
    reaches = {(match[0], match[-1]) for match in matches}
    minimal = sorted(
        max(match for match in matches if (match[0], match[-1]) == reach)
        for reach in reaches
        if not any(reach[0] <= start and end <= reach[1] for start, end in reaches - {reach})
    )
    if which != "disjoint":
        return minimal[: 1 if which == "first" else None]
    taken = []
    for match in minimal:
        if not taken or match[0] > taken[-1][-1]:
            taken.append(match)
    return taken


def histories(rows, same):
    """By id and value, from rows of (id, time, item, value). Without `same`, the value is 0."""
    found = {}
    for id, time, item, value in rows:
        by_value = found.setdefault(id, {})
        if value is not None or not same:
            by_value.setdefault(value if same else 0, {}).setdefault(time, set()).add(item)
    return {
        id: {value: sorted(steps.items()) for value, steps in sorted(by_value.items())}
        for id, by_value in sorted(found.items())
    }


def timed_matches(by_value, pattern, rules, which):
    """An id's occurrences, as (the times of the steps, the value), in their order."""
    found = [
        ([history[place][0] for place in match], value)
        for value, history in by_value.items()
        for match in occurrences(every_match(history, pattern, rules), which)
    ]
    if which == "first":
        return sorted(found, key=lambda match: (match[0][-1], -match[0][0], match[1]))[:1]
    return sorted(found, key=lambda match: (match[0][0], match[0][-1], match[1]))


def attempts(by_value, pattern, rules, attempt):
    """An id's attempts. Each is a list with a (times, value) for every stage that it reaches."""
    prefixes = [pattern.prefix(depth) for depth in range(1, pattern.depth + 1)]
    if attempt == "best":
        firsts = [timed_matches(by_value, prefix, rules, "first") for prefix in prefixes]
        return [[first[0] for first in firsts if first]] if firsts[0] else []
    found = []
    for value, history in by_value.items():
        by_prefix = [every_match(history, prefix, rules) for prefix in prefixes]
        for (start,) in by_prefix[0]:
            from_start = [[m for m in matches if m[0] == start] for matches in by_prefix]
            earliest = [min(matches) for matches in from_start if matches]
            found.append([([history[place][0] for place in match], value) for match in earliest])
    if attempt == "each":
        return sorted(found, key=lambda stages: (stages[0][0], stages[0][1]))
    return sorted(found, key=lambda s: (s[0][0], -len(s), s[-1][0][-1], s[0][1]))[:1]


def _wait(pattern, rules, number):
    if number == len(pattern.steps):
        return rules.reach(pattern.closing.within[1])
    return rules.reach(min(pattern.steps[number].within[1], rules.max_gap)) if number else inf


def _span(pattern, rules, number):
    return rules.reach(rules.max_span) if 0 < number < len(pattern.steps) else inf


def is_limited(pattern, rules, number):
    return min(_wait(pattern, rules, number), _span(pattern, rules, number)) < inf


def is_pending(stages, pattern, rules):
    number = len(stages)
    if number == pattern.depth or not is_limited(pattern, rules, number):
        return False
    times, _ = stages[-1]
    deadlines = times[-1] + _wait(pattern, rules, number), times[0] + _span(pattern, rules, number)
    return min(deadlines) > rules.until


def is_old_enough(stages, pattern, rules, number):
    """Whether an attempt that goes as slowly as it may would have reached the stage by now."""
    times, _ = stages[number - 1]
    anchor = max(n for n in range(number) if not is_limited(pattern, rules, n))
    latest = times[anchor]
    for later in range(anchor + 1, number + 1):
        latest = min(latest + _wait(pattern, rules, later), times[0] + _span(pattern, rules, later))
    return latest <= rules.until


def without_ends(rules):
    return replace(rules, since=-inf, until=inf)
