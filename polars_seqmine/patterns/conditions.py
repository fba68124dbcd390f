"""Conditions on a pattern's items, in the item codes of one encoded table."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.guided import FIRST, LAST, REQUIRED, Conditions
from polars_seqmine.kernels.tokens import ITEM_SHIFT
from polars_seqmine.patterns.query import ItemConditions, Query


def conditions_of(query: Query, labels: pl.Series) -> Conditions:
    items, roles = query.items, np.zeros(len(labels) + 1, np.uint8)
    for role, values in ((FIRST, items.first_item), (LAST, items.last_item)):
        roles[slice(None) if values is None else codes_among(values, labels)] |= role
    required = 0
    if items.with_items is not None:
        roles[codes_among(items.with_items, labels)] |= REQUIRED
        required = len(items.with_items)
    return Conditions(roles, required, items.repeats, not query.limits.keep_steps_close)


def narrowed(encoded: Encoded, items: ItemConditions) -> Encoded:
    """Without the tokens that can be part of no wanted pattern. Every sequence still counts."""
    needed = [values for values in (items.first_item, items.last_item) if values is not None]
    if items.with_items is not None:
        needed += [items.with_items.slice(row, 1) for row in range(len(items.with_items))]
    if not len(encoded) or not items:
        return encoded

    def holds(values: pl.Series) -> NDArray[np.bool_]:
        # `END` has the item −1, and so reads the last place, which no code gets.
        marks = np.zeros(len(encoded.labels) + 2, np.bool_)
        marks[codes_among(values, encoded.labels)] = True
        return marks.take(encoded.tokens >> ITEM_SHIFT)

    kept = np.ones(len(encoded.tokens), np.bool_) if items.items is None else holds(items.items)
    if items.exclude is not None:
        kept &= ~holds(items.exclude)
    sizes = encoded.sizes()
    for values in needed:
        kept &= np.repeat(np.logical_or.reduceat(holds(values) & kept, encoded.starts), sizes)
    return encoded.keeping(kept)
