"""Seeded generators of event tables, with the columns `id`, `time` and `item`.

They draw from NumPy's `RandomState`, whose streams are frozen, so a seed gives the same table
under every version of NumPy.
"""

from polars_seqmine.datasets._baggage import baggage
from polars_seqmine.datasets._quest import quest
from polars_seqmine.datasets._shop import shop

__all__ = ["baggage", "quest", "shop"]
