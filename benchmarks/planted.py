"""Journeys planted in noise. The tests use them too."""

import numpy as np
import polars as pl


def planted(
    seed: int, journeys: int = 20, ids: int = 5_000
) -> tuple[pl.DataFrame, list[list[int]]]:
    """Events, and journeys of 3 to 6 items that 1% to 6% of the ids each take, with gaps.

    The rest is Zipf noise over the same 300 items.
    """
    random = np.random.default_rng(seed)
    zipf = 1 / np.arange(1, 301)
    paths = [random.choice(300, random.integers(3, 7), replace=False) for _ in range(journeys)]
    sizes = random.poisson(20, ids) + 1
    noise_ids = np.repeat(np.arange(ids), sizes)
    noise_places = random.random(len(noise_ids)) * sizes[noise_ids]
    parts = [(noise_ids, noise_places, random.choice(300, len(noise_ids), p=zipf / zipf.sum()))]
    for path in paths:
        takers = np.flatnonzero(random.random(ids) < random.uniform(0.01, 0.06))
        starts = random.random(len(takers)) * sizes[takers]
        places = starts[:, None] + random.uniform(0, 3, (len(takers), len(path))).cumsum(axis=1)
        parts.append((takers.repeat(len(path)), places.ravel(), np.tile(path, len(takers))))
    id, place, item = map(np.concatenate, zip(*parts, strict=True))
    events = pl.DataFrame({"id": id, "time": place, "item": item + 1}).sort("id", "time")
    events = events.with_columns(time=pl.int_range(pl.len()).over("id"))
    return events, [(path + 1).tolist() for path in paths]
