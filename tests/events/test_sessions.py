"""Sessions, for every type of time and any order of rows."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm

ROWS = st.lists(
    st.tuples(st.sampled_from([1, 2, None]), st.none() | st.integers(0, 20)), max_size=12
)


@given(ROWS, st.integers(0, 5), st.sampled_from([pl.Int8, pl.UInt64, pl.Int128, pl.Float32]))
def test_the_frame_and_the_expression_agree_with_a_walk_back_in_time(rows, max_gap, dtype):
    def start(id, time):
        if id is None or time is None:
            return None
        earlier = [t for who, t in rows if who == id and t is not None and 0 < time - t <= max_gap]
        return start(id, min(earlier)) if earlier else time

    table = pl.DataFrame(rows, {"id": pl.Int64, "time": dtype}, orient="row")
    found = sm.sessionize(table, max_gap=max_gap)
    assert found["session"].to_list() == [start(*row) for row in rows]
    found = found.drop_nulls("id")
    by_expression = found.select(pl.col("time").seq.session(max_gap).over("id")).to_series()
    assert by_expression.equals(found["session"], check_dtypes=True)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([-(2**63), 2**63 - 1], [-(2**63), 2**63 - 1]),
        ([float("inf"), 1.0, float("inf"), float("nan")], [float("inf"), 1.0, float("inf"), None]),
    ],
)
def test_extreme_times(times, expected):
    table = pl.DataFrame({"id": 1, "time": times})
    assert sm.sessionize(table, max_gap=5)["session"].to_list() == expected
