"""The tasks of a search under time limits or conditions on the items (kernels/guided.py)."""

from dataclasses import dataclass, replace

import numpy as np

from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.backscan import Zones
from polars_seqmine.kernels.ends import LIMIT, TOKEN, Offers, Sequences, Waiting
from polars_seqmine.kernels.guided import Conditions, guided_search
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.kernels.suffixes import Rules
from polars_seqmine.kernels.tree import Output
from polars_seqmine.patterns import waiting
from polars_seqmine.patterns.query import Query
from polars_seqmine.patterns.room import Room
from polars_seqmine.patterns.tasks import Path, path_of


@dataclass(frozen=True)
class GuidedTask:
    sequences: Sequences
    rules: Rules
    conditions: Conditions
    query: Query
    zones_size: int  # zero unless what cannot be closed is pruned
    stack: Waiting

    def first_pattern(self) -> Path:
        key, length, *_ = self.stack.nodes[-1].item()
        return path_of(np.append(self.stack.path[: length - 1], np.int32(key))) if length else ()

    def weight(self) -> float:
        return len(self.stack.entries) + 1

    def advance(self, room: Room, output: Output) -> list["GuidedTask"]:
        offers, used = room.get(_new_scratch, len(self.conditions.roles))
        stack = waiting.load(self.stack, self.sequences, 8 * len(offers.places) + 2**12, room)
        bounds, candidates = np.empty((2, self.zones_size), np.int64)
        query = self.query
        zones = Zones(
            bounds, candidates, query.items.first_item is None, query.max_step_size is None
        )
        nodes = guided_search(
            self.sequences,
            self.rules,
            self.conditions,
            zones,
            waiting.BUDGET,
            stack,
            len(self.stack.nodes),
            offers,
            used,
            output,
        )
        return [replace(self, stack=part) for part in waiting.unload(stack, nodes)]


def guided_tasks(
    encoded: Encoded, rules: Rules, conditions: Conditions, query: Query, closed_only: bool
) -> list[GuidedTask]:
    sequences, root = waiting.start(encoded, query.limits, 0)
    longest = int((root.entries[:, LIMIT] - root.entries[:, TOKEN]).max(initial=0))
    return [GuidedTask(sequences, rules, conditions, query, (2 * longest + 1) * closed_only, root)]


def _new_scratch(items: int) -> tuple[Offers, Int64s]:
    """Together, since the stamps of both come from one clock."""
    return waiting.new_offers(items), np.zeros(items, np.int64)
