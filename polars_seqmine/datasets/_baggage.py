"""RFID readings of baggage trolleys, at the scale of the airport in Campagna and Pagh."""

from datetime import datetime

import numpy as np
import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.datasets._draws import (
    check_events,
    pick,
    random_state,
    sizes_around,
    spread,
    starts,
)

_READERS = 150
_ROUTES = 24
_ROUTE_LENGTH = 16
_TRIPS = 173  # of a trolley, on average


def baggage(ids: int = 3_000, *, seed: int = 0) -> pl.DataFrame:
    """Trolleys that pass an airport's readers, with repeated, flickering and stray readings.

    Most trips pass a few readers of one of 24 routes. A few hurry along a whole route, and hold
    most of the paths. The default has about 2.2 million readings; within 20 minutes, about
    4 million edges and some hundred million paths of up to five events.

    Args:
        ids: The number of trolleys.
        seed: The same seed gives the same table.

    Returns:
        `id` (Int32), `time` (Datetime) and `item` (Int32, the reader), by id and time.

    Examples:
        >>> sm.datasets.baggage(3)["id"].n_unique()
        3
    """
    ids = checks.whole("ids", ids)
    random = random_state(seed)
    check_events(700 * ids)
    routes = np.array([random.permutation(_READERS)[: _ROUTE_LENGTH + 1] for _ in range(_ROUTES)])

    trolley, _ = spread(sizes_around(random, _TRIPS, ids))
    route = pick(random, np.cumsum(1 / np.arange(1, _ROUTES + 1)), len(trolley))
    hurried = random.random_sample(len(trolley)) < 0.009
    stops = np.where(hurried, _ROUTE_LENGTH, sizes_around(random, 2.5, len(trolley)))
    stops = stops.clip(max=_ROUTE_LENGTH)
    first_stop = (random.random_sample(len(trolley)) * (_ROUTE_LENGTH - stops + 1)).astype(np.int64)

    # At a stop the reader sees the trolley once or more, or takes turns with the next reader.
    trip, place = spread(stops)
    flickers = random.random_sample(len(trip)) < 0.04
    readings = sizes_around(random, 1.5, len(trip)) + 3 * flickers
    stop, turn = spread(readings)
    reader = routes[
        route[trip][stop], (first_stop[trip] + place)[stop] + flickers[stop] * (turn % 2)
    ]
    stray = random.random_sample(len(stop)) < 0.03
    reader[stray] = random.randint(_READERS, size=stray.sum())

    # Seconds since the reading before: at the same stop, from the last stop, from the last trip.
    walk = np.where(hurried[trip], 45, 680)[stop]
    mean_pause = np.where(turn > 0, 15, np.where(place[stop] > 0, walk, 12 * 3_600))
    pause = 1 + (random.exponential(size=len(stop)) * mean_pause).astype(np.int64)
    who = trolley[trip][stop]
    clock = np.cumsum(pause)
    seconds = clock - (clock - pause)[starts(np.bincount(who))][who]
    return pl.select(
        id=pl.Series(who, dtype=pl.Int32),
        time=datetime(2025, 1, 1) + pl.duration(seconds=pl.lit(pl.Series(seconds))),
        item=pl.Series(reader, dtype=pl.Int32),
    )
