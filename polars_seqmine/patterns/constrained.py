"""The search under time limits or conditions on items (kernels/patterns/constrained.py)."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.kernels.events.tokens import ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Int64s
from polars_seqmine.kernels.patterns.backscan import Zones
from polars_seqmine.kernels.patterns.constrained import (
    FIRST,
    LAST,
    REQUIRED,
    Conditions,
    constrained_search,
)
from polars_seqmine.kernels.patterns.ends import ExtensionCounts, Sequences
from polars_seqmine.kernels.patterns.suffixes import SearchLimits
from polars_seqmine.kernels.patterns.tree import Output, Path, path_of
from polars_seqmine.kernels.stacks import RowStack
from polars_seqmine.patterns import ends
from polars_seqmine.patterns.query import ItemConditions, Query, SearchRequest
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import Scratch


def conditions_of(query: Query, labels: pl.Series) -> Conditions:
    """A query's conditions on items, as the kernels take them, in the codes that index `labels`."""
    items = query.items
    roles = np.zeros(len(labels) + 1, np.uint8)  # the last place takes the unknown items
    for role, values in ((FIRST, items.first_item), (LAST, items.last_item)):
        roles[slice(None) if values is None else codes_among(values, labels)] |= role
    required = 0
    if items.with_items is not None:
        roles[codes_among(items.with_items, labels)] |= REQUIRED
        required = len(items.with_items)
    return Conditions(roles, required, items.repeats, not query.limits.keep_steps_close)


def narrowed(items: ItemConditions, piece: Piece, _: Context) -> Piece:
    """Drop a piece's tokens that can be part of no wanted pattern. Every sequence still counts."""
    encoded = piece.encoded
    if not len(encoded):
        return piece
    needed = [values for values in (items.first_item, items.last_item) if values is not None]
    if items.with_items is not None:
        needed += [items.with_items.slice(row, 1) for row in range(len(items.with_items))]

    def holds(values: pl.Series) -> Booleans:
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
    steps = np.cumsum(encoded.tokens & NEW_STEP, dtype=np.int64)
    for named, order in ((items.first_item, -steps), (items.last_item, steps)):
        if named is not None:  # no match reaches past the outermost step with such an item
            outermost = np.maximum.reduceat(
                np.where(holds(named), order, -len(steps)), encoded.starts
            )
            kept &= order <= np.repeat(outermost, sizes)
    return replace(piece, encoded=encoded.keeping(kept))


@dataclass(frozen=True)
class ConstrainedTask:
    """The nodes on a stack, and all below them."""

    sequences: Sequences
    limits: SearchLimits
    conditions: Conditions
    query: Query
    zones_size: int  # zero unless what cannot be closed is pruned
    stack: RowStack

    def first_pattern(self) -> Path:
        key, length, *_ = self.stack.nodes[-1].item()
        return path_of(np.append(self.stack.path[: length - 1], np.int32(key))) if length else ()

    def advance(self, scratch: Scratch, output: Output) -> list["ConstrainedTask"]:
        """Search for some milliseconds, and return the tasks that are left."""
        counter, used = scratch.get(_new_scratch, len(self.conditions.roles))
        stack = ends.load(self.stack, self.sequences, 4 * len(counter.places) + 2**11, scratch)
        bounds, candidates = np.empty((2, self.zones_size), np.int64)
        in_front = self.query.items.first_item is None
        zones = Zones(bounds, candidates, in_front, self.query.max_step_size is None)
        nodes = constrained_search(
            self.sequences,
            self.limits,
            self.conditions,
            zones,
            ends.BUDGET,
            stack,
            len(self.stack.nodes),
            counter,
            used,
            output,
        )
        return [replace(self, stack=part) for part in ends.unload(stack, nodes)]


def whole_search(
    encoded: Encoded, limits: SearchLimits, conditions: Conditions, request: SearchRequest
) -> ConstrainedTask:
    """The first task of a search, which stands for all of it."""
    sequences, root = ends.start(encoded, request.query.limits, 0)
    zones_size = 2 * encoded.longest() + 1 if request.closed_only else 0
    return ConstrainedTask(sequences, limits, conditions, request.query, zones_size, root)


def _new_scratch(items: int) -> tuple[ExtensionCounts, Int64s]:
    """The counter, and a stamp for each item. They go together, since they share one clock."""
    return ends.new_counter(items), np.zeros(items, np.int64)
