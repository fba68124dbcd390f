"""Exact quantiles of lists that lie in several pieces."""

from collections import defaultdict
from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polars_seqmine.events.decode import offsets_of
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables import quantiles
from polars_seqmine.tables.table import EventTable, MemoryStore

VALUES = st.lists(st.integers(0, 3) | st.integers(-99, 99), min_size=1, max_size=40)
PIECES = st.lists(st.dictionaries(st.integers(0, 2), VALUES), min_size=1, max_size=4)


def as_table(pieces):
    """Each piece is a dict of keys and their values."""
    lists = [
        quantiles.Lists(
            pl.DataFrame({"key": list(piece)}, {"key": pl.Int64}),
            offsets_of([len(values) for values in piece.values()]),
            np.concatenate([np.empty(0), *piece.values()]),
        )
        for piece in pieces
    ]
    return EventTable(MemoryStore(Context()), lists, [None] * len(lists))


@given(PIECES, st.sampled_from([0, 3, quantiles.SHORT_LIST]))
def test_quantiles_equal_those_of_all_values_together(pieces, short_list):
    together = defaultdict(list)
    for piece in pieces:
        for key, values in piece.items():
            together[key] += values
    shares = {"least": 0, "median": 0.5, "p90": 0.9, "most": 1}
    with mock.patch.object(quantiles, "SHORT_LIST", short_list):
        found = quantiles.quantiles(as_table(pieces), **shares)
    assert found.sort("key").rows() == [
        pytest.approx((key, len(values), *np.quantile(values, list(shares.values()))))
        for key, values in sorted(together.items())
    ]


def test_infinite_values_in_long_lists():
    pieces = [{0: [1.0] * 100 + [np.inf] * 100}, {0: [np.inf] * 100 + [-np.inf] * 100}]
    found = quantiles.quantiles(as_table(pieces), low=0.1, middle=0.4, high=0.9)
    assert found.rows() == [(0, 400, -np.inf, 1, np.inf)]
