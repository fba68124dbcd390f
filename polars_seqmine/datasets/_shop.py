"""A web shop's clickstream."""

from datetime import datetime

import numpy as np
import polars as pl

from polars_seqmine.api import checks
from polars_seqmine.datasets._draws import check_events, pick, random_state, sizes_around, spread

_BROWSING = {
    "home": 20, "search": 12, "shoes": 8, "jackets": 7, "bags": 6, "watches": 5, "hats": 4,
    "sale": 4, "reviews": 4, "cart": 4, "account": 3, "wishlist": 3, "size guide": 2, "blog": 2,
    "orders": 2, "help": 2, "stores": 1, "gift cards": 1, "newsletter": 1, "about": 1,
}  # fmt: skip
_JOURNEYS = {
    ("search", "shoes", "cart", "checkout", "pay"): 0.20,
    ("newsletter", "sale", "coupon", "checkout", "pay"): 0.10,
    ("cart", "checkout", "shipping costs", "help"): 0.08,
    ("orders", "returns", "refund"): 0.05,
}


def shop(ids: int = 10_000, *, seed: int = 0) -> pl.DataFrame:
    """A month of page views, in which random browsing hides four planted journeys.

    | journey, with other pages in between          | share of visitors |
    |-----------------------------------------------|-------------------|
    | search → shoes → cart → checkout → pay        | 20%               |
    | newsletter → sale → coupon → checkout → pay   | 10%               |
    | cart → checkout → shipping costs → help       | 8%                |
    | orders → returns → refund                     | 5%                |

    Args:
        ids: The number of visitors.
        seed: The same seed gives the same table.

    Returns:
        `id` (Int64), `time` (Datetime) and `item` (String, the page), in time order.

    Examples:
        >>> sm.datasets.shop(100).columns
        ['id', 'time', 'item']
    """
    ids = checks.whole("ids", ids)
    random = random_state(seed)
    check_events(8 * ids)
    pages = list(dict.fromkeys([*_BROWSING, *(page for path in _JOURNEYS for page in path)]))

    # Each view gets a place from 0 to 1 in its visitor's history; a journey's places rise.
    visitor, _ = spread(sizes_around(random, 6, ids))
    browsing = np.cumsum(list(_BROWSING.values()), dtype=np.float64)
    views = [(visitor, random.random_sample(len(visitor)), pick(random, browsing, len(visitor)))]
    chosen = np.searchsorted(np.cumsum(list(_JOURNEYS.values())), random.random_sample(ids))
    for number, journey in enumerate(_JOURNEYS):
        travellers = np.flatnonzero(chosen == number)
        places = np.sort(random.random_sample((len(travellers), len(journey))))
        codes = np.tile([pages.index(page) for page in journey], len(travellers))
        views.append((np.repeat(travellers, len(journey)), places.ravel(), codes))
    visitor, place, page = map(np.concatenate, zip(*views, strict=True))
    order = np.lexsort((place, visitor))

    # Most views follow within a minute or so; one in twenty opens a visit on a later day.
    away = random.random_sample(len(order)) < 0.05
    pause = 1 + (random.exponential(size=len(order)) * np.where(away, 86_400, 40)).astype(np.int64)
    arrival = random.randint(30 * 86_400, size=ids, dtype=np.int64)[visitor[order]]
    seconds = pl.Series(arrival) + pl.col("pause").cum_sum().over("id")
    return (
        pl.DataFrame({"id": visitor[order], "pause": pause})
        .select(
            "id",
            time=datetime(2025, 1, 1) + pl.duration(seconds=seconds),
            item=pl.Series(pages).gather(page[order]),
        )
        .sort("time", "id")
    )
