"""Names that the examples in docstrings take for granted."""

import polars as pl
import pytest

import polars_seqmine as sm


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    doctest_namespace.update(pl=pl, sm=sm)
