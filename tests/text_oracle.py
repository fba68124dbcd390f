"""Pattern text by brute force: strategies that draw it with its meaning, and every match of that.

A sequence is a list of (time, items). A test is a list of alternatives, each a string of items.
"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from math import inf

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


def rarely(*values):
    return st.sampled_from(["", "", "", *values])


@st.composite
def patterns(draw):
    names = st.sampled_from([*TESTS, *"aabbc"])

    def absence(ranges):
        if not draw(rarely("!")):
            return "", None
        name, within = draw(names), draw(ranges)
        return f"!{name}{within}", Step(TESTS[name], RANGES[within])

    text, steps, was_repeated = "", [], False
    for _ in range(draw(st.integers(1, 3))):
        written, absent = absence(st.just("") if steps else rarely(*RANGES))
        name, first, repeat, last = draw(
            st.tuples(names, rarely("", "^"), rarely("{2}"), rarely("", "$"))
        )
        within = draw(rarely(*RANGES)) if steps else ""
        is_next = (
            bool(steps) and not (absent or repeat or was_repeated) and bool(draw(rarely(">>")))
        )
        arrow = " >> " if is_next else draw(st.sampled_from([" -> ", "→", "->"]))
        text += (
            arrow * bool(steps)
            + f"{written} -> " * bool(absent)
            + first
            + name
            + repeat
            + within
            + last
        )
        own = [Step(TESTS[name], RANGES[within], is_next, bool(first), absence=absent)]
        own += [Step(TESTS[name], RANGES[within])] * bool(repeat)
        steps, was_repeated = (
            [*steps, *own[:-1], replace(own[-1], is_last=bool(last))],
            bool(repeat),
        )
    written, closing = absence(rarely(*RANGES))
    return Pattern(text + f" -> {written}" * bool(closing), steps, closing)


def every_match(timed, steps, closing=None, min_gap=0, max_gap=inf, max_span=inf, max_skip=inf):
    """Each as the places of its steps."""
    times = [time for time, _ in timed]

    def holds(step, place, beside):
        low, high = step.within
        is_near = low <= abs(times[place] - times[beside]) <= high
        return is_near and any(set(own) <= set(timed[place][1]) for own in step.test)

    def fits(step, before, place):
        between = range(0 if before is None else before + 1, place)
        return (
            holds(step, place, place if before is None else before)
            and not (step.is_next and between)
            and not (step.is_first and place > 0)
            and not (step.is_last and place < len(timed) - 1)
            and not (step.absence and any(holds(step.absence, own, place) for own in between))
        )

    return [
        match
        for match in combinations(range(len(timed)), len(steps))
        if all(map(fits, steps, [None, *match], match))
        if all(
            min_gap <= times[b] - times[a] <= max_gap and b - a - 1 <= max_skip
            for a, b in pairwise(match)
        )
        if times[match[-1]] - times[match[0]] <= max_span
        if not (
            closing
            and any(holds(closing, own, match[-1]) for own in range(match[-1] + 1, len(timed)))
        )
    ]


def occurrences(matches, which):
    reaches = {(own[0], own[-1]) for own in matches}
    minimal = sorted(
        max(own for own in matches if (own[0], own[-1]) == reach)
        for reach in reaches
        if not any(reach[0] <= start and end <= reach[1] for start, end in reaches - {reach})
    )
    if which != "disjoint":
        return minimal[: 1 if which == "first" else None]
    taken = []
    for match in minimal:
        taken += [match] * (not taken or match[0] > taken[-1][-1])
    return taken
