"""What the examples in docstrings take for granted: two names, and an empty folder."""

import polars as pl
import pytest

import polars_seqmine as sm

collect_ignore = ["polars_seqmine/dbt.py"]  # it has no examples, and would import dbt


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    doctest_namespace.update(pl=pl, sm=sm)


@pytest.fixture(autouse=True)
def _doctest_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
