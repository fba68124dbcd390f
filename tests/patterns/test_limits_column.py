"""The column in which a mined result records its time limits."""

from datetime import timedelta

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polars_seqmine as sm
from polars_seqmine.api.argument_values import time_limits
from polars_seqmine.patterns.limits import limits_text, parse_limits

GAPS = st.one_of(
    st.none(),
    st.integers(0, 10**30),
    st.floats(0),
    st.decimals(0, 10**9, places=25),
    st.timedeltas(timedelta(0)),
    st.integers(0, 10**20).map("{}ns".format),
)
EVENTS = pl.DataFrame({"id": [1, 1, 2, 2], "time": [1, 2, 1, 9], "item": list("abab")})


@given(GAPS, GAPS, GAPS, st.none() | st.integers(0))
def test_the_text_is_read_back_exactly(min_gap, max_gap, max_span, max_skip):
    limits = time_limits(None, min_gap, max_gap, max_span, max_skip)
    assert parse_limits(limits_text(limits)) == limits


@pytest.mark.parametrize(
    "text", ["soon", "max_gap=", "max_gap=1mo", "gap=1", "max_skip=-1", "max_gap=1, max_gap=2"]
)
def test_other_text_is_refused(text):
    with pytest.raises(sm.SeqMineError, match="drop the column"):
        parse_limits(text)


@pytest.mark.parametrize("options", [{}, {"by": pl.lit(1).alias("g")}, {"error": 0.1}])
def test_a_result_has_the_column_only_under_limits(options):
    assert "limits" not in EVENTS.seq.prefixspan(min_support=0.5, **options)
    found = EVENTS.seq.prefixspan(min_support=0.5, max_gap=5, max_skip=2, **options)
    assert found.columns[-1] == "limits"
    assert found["limits"].to_list() == ["max_gap=5, max_skip=2"] * 3


def test_compare_matches_patterns_whatever_their_limits():
    limited, free = (
        EVENTS.seq.prefixspan(min_count=2, max_gap=5),
        EVENTS.seq.prefixspan(min_count=2),
    )
    assert sm.compare(limited, free).select("misses", "false_finds").row(0) == (1, 0)
    assert sm.compare(limited, limited).select("misses", "false_finds").row(0) == (0, 0)
