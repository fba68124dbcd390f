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
