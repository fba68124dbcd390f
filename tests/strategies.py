"""Hypothesis strategies for small tables of events."""

import polars as pl
from hypothesis import strategies as st

AWKWARD_LABELS = ["", "-1", "-2", "a,b", "it's", "<b>"]
_ITEMS = [list(range(4)), [-(2**63), -1, 0, 2**63 - 1], ["a", "b"], AWKWARD_LABELS]
_TIMES = [
    list(range(-2, 6)),
    list(range(3)),
    [-(2**63), 0, 2**63 - 2, 2**63 - 1],
    [float("-inf"), -1.5, -0.0, 0.0, 1e-300, 2.5],
]


@st.composite
def event_rows(draw, max_ids=6, max_events=8, min_ids=1):
    """(id, time, item) rows in any order, with ties, duplicates and repeats."""
    times, items = (st.sampled_from(draw(st.sampled_from(pool))) for pool in (_TIMES, _ITEMS))
    name = draw(st.sampled_from([int, "user {:03}".format, lambda number: number * 10**12]))
    one_per_step = draw(st.booleans())
    events = st.lists(
        st.tuples(times, items),
        min_size=1,
        max_size=max_events,
        unique_by=(lambda event: event[0]) if one_per_step else None,
    )
    histories = draw(st.lists(events, min_size=min_ids, max_size=max_ids))
    rows = [(name(id), *event) for id, history in enumerate(histories) for event in history]
    return draw(st.permutations(rows))


def frame(rows):
    return pl.DataFrame(rows, ["id", "time", "item"], orient="row")


@st.composite
def lasting_events(draw):
    """A table, the arguments that name its extra columns, its rows for the oracle, and a gap."""
    ordered, lasting = draw(st.booleans()), draw(st.booleans())
    event = st.tuples(
        st.integers(0, 1),
        st.integers(0, 7),
        st.sampled_from("abc"),
        st.integers(0, 2 * ordered),
        st.integers(0, 2 * lasting),
    )
    drawn = draw(st.lists(event, min_size=draw(st.sampled_from([1, 8])), max_size=14))
    rows = [(id, time, item, order, time + lasts) for id, time, item, order, lasts in drawn]
    table = pl.DataFrame(rows, ["id", "time", "item", "n", "end"], orient="row")
    columns = {"order": "n" if ordered else None, "time_end": "end" if lasting else None}
    return table, columns, rows, draw(st.integers(0, 8))


@st.composite
def close_rows(draw, max_ids=6):
    """Rows over few items and close times, in which ids often share much of their history."""
    event = st.tuples(st.integers(0, draw(st.sampled_from([2, 9]))), st.sampled_from("abcd"))
    shared = draw(st.lists(event, max_size=4))
    histories = draw(
        st.lists(st.lists(event, min_size=1, max_size=4), min_size=1, max_size=max_ids)
    )
    rows = [
        (id, *event) for id, steps in enumerate(histories) for event in steps + shared[id % 2 :]
    ]
    if draw(st.booleans()):
        rows = list({row[:2]: row for row in rows}.values())  # one item to a step
    return draw(st.permutations(rows))


@st.composite
def time_limits(draw):
    sizes = {"min_gap": st.sampled_from([0, 1.5, 2, 3]), "max_gap": st.sampled_from([3, 3.5, 5])}
    sizes |= {"max_span": st.integers(0, 7), "max_skip": st.integers(0, 2)}
    return draw(st.fixed_dictionaries({}, optional=sizes))
