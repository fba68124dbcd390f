import os
from pathlib import Path

import polars as pl
import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "full", deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.register_profile("quick", settings.get_profile("full"), max_examples=50)
settings.register_profile(
    "long", settings.get_profile("quick"), max_examples=3_000, derandomize=False
)
settings.register_profile(
    "brief", settings.get_profile("quick"), max_examples=25, phases=[Phase.generate]
)
settings.load_profile("quick")


@pytest.fixture
def real():
    """Reads a table of the real data, or skips the test."""

    def read(name):
        if not os.environ.get("SEQMINE_DATA"):
            pytest.skip("SEQMINE_DATA is not set")
        return pl.read_parquet(Path(os.environ["SEQMINE_DATA"], f"{name}.parquet"))

    return read


EVENTS = {
    "shopping": ("household_id", "transaction_timestamp", "product_category"),
    "hospital": ("case:concept:name", "time:timestamp", "concept:name"),
    "flights": ("tailnum", "departure", "dest"),
    "weblog": ("host", "time", "url"),
    "system": ("BlockId", "Timestamp", "EventId"),
}


@pytest.fixture(params=EVENTS)
def real_events(request, real):
    """Each real table of events, as `id`, `time` and `item`."""
    id, time, item = EVENTS[request.param]
    return real(f"events/{request.param}").select(id=id, time=time, item=item).drop_nulls()
