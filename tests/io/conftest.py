import pytest

from tests.io.buckets import bucket, endpoint, faults, lake

__all__ = ["bucket", "endpoint", "faults", "lake"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
