"""A miner's tree and the sequences that wait for a batch to fill, as arrays and as tables."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import shared_codes
from polars_seqmine.events.encode import Encoded, Encoding, encode
from polars_seqmine.events.layout import Layout
from polars_seqmine.io.state import Tables
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.patterns.bounds import Absent, Nodes
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.patterns.query import MAX_PATTERNS, Query, largest_count, smallest_count
from polars_seqmine.patterns.search import all_frequent
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams.settings import Settings

_WINDOWS = ("opens", "closes", "spans")


@dataclass(frozen=True)
class MinerState:
    tree: BoundedTree
    buffer: Encoded  # the sequences that wait for their batch to fill. Its labels serve both

    @classmethod
    def of_events(
        cls, events: pl.DataFrame, timed: bool, settings: Settings, context: Context
    ) -> Self:
        """With nothing mined, and the ids of a table of events waiting in their order."""
        encoding = Encoding(settings.limits, in_id_order=True)
        return cls(
            BoundedTree.empty(), encode(Layout.of(events, timed), encoding, events, context).encoded
        )

    @classmethod
    def from_tables(cls, tables: Tables, label_dtype: pl.DataType) -> Self:
        if "tree" not in tables:
            nothing = Encoded.of_tokens(np.empty(0, np.int32), pl.Series(dtype=label_dtype), None)
            return cls(BoundedTree.empty(), nothing)
        nodes = Nodes._make(tables["tree"][name].to_numpy(writable=True) for name in Nodes._fields)
        sequences, *absent = tables["totals"].row(0)
        tokens, *distances = (column.to_numpy(writable=True) for column in tables["buffer"])
        windows = np.stack(distances, axis=1) if distances else None
        buffer = Encoded.of_tokens(tokens, tables["labels"]["label"], windows)
        return cls(BoundedTree(nodes, Absent(*absent), sequences), buffer)

    def tables(self) -> Tables:
        tree, windows = self.tree, self.buffer.windows
        totals = {
            "sequences": tree.sequences,
            "absent_upper": tree.absent.upper,
            "absent_count": tree.absent.floor,
        }
        distances = {} if windows is None else dict(zip(_WINDOWS, windows.T.copy(), strict=True))
        return {
            "tree": pl.DataFrame(tree.nodes._asdict()),
            "totals": pl.DataFrame(totals),
            "buffer": pl.DataFrame({"token": self.buffer.tokens, **distances}),
            "labels": pl.DataFrame({"label": self.buffer.labels}),
        }

    def joined(self, other: Self) -> Self:
        """Both trees added up, and the other's buffer after this one's."""
        (ours, theirs), labels = shared_codes([self.buffer.labels, other.buffer.labels])
        left, right = self._recoded(ours, labels), other._recoded(theirs, labels)
        tree = left.tree + right.tree if right.tree.sequences else left.tree
        tokens = np.concatenate([left.buffer.tokens, right.buffer.tokens])
        windows = [side.buffer.windows for side in (left, right) if side.buffer.windows is not None]
        buffer = Encoded.of_tokens(tokens, labels, np.concatenate(windows) if windows else None)
        return type(self)(tree, buffer)

    def merged(self, other: Self, settings: Settings, context: Context) -> Self:
        both = self.joined(other)
        return replace(both, tree=_trimmed(both.tree, settings)).digested(settings, context)

    def digested(self, settings: Settings, context: Context) -> Self:
        """With every full batch of the buffer mined into the tree."""
        size, tree = settings.batch_size, self.tree
        min_count, full = (
            smallest_count(settings.batch_support, size),
            len(self.buffer) // size * size,
        )
        for first in range(0, full, size):
            found = mine_batch(
                self.buffer.between(first, first + size), min_count, settings, context
            )
            tree += BoundedTree.of_batch(found, min_count, size)
            if tree.sequences // size % (settings.prune_every or 1) == 0:
                tree = _trimmed(tree, settings)
        return type(self)(tree, self.buffer.between(full, len(self.buffer)))._tidied()

    def _tidied(self) -> Self:
        """Without the labels that nothing refers to, so that they do not pile up."""
        tokens, labels = self.buffer.tokens, self.buffer.labels
        used = np.zeros(len(labels), np.bool_)
        used[self.tree.nodes.extensions >> 1] = True
        used[tokens[tokens != END] >> ITEM_SHIFT] = True
        return self._recoded(np.cumsum(used, dtype=np.int32) - 1, labels.filter(used))

    def _recoded(self, codes: Int32s, labels: pl.Series) -> Self:
        # The last place is for `END`, which is −1 before and after.
        shifted = np.append(codes << ITEM_SHIFT, np.int32(END))
        tokens = shifted[self.buffer.tokens >> ITEM_SHIFT] | self.buffer.tokens & NEW_STEP
        buffer = replace(self.buffer, tokens=tokens, labels=labels)
        return type(self)(self.tree.recoded(codes), buffer)


def _trimmed(tree: BoundedTree, settings: Settings) -> BoundedTree:
    if settings.max_nodes is not None:
        return tree.evicted(settings.max_nodes)
    return tree.pruned(largest_count(settings.error, tree.sequences))


def mine_batch(
    batch: Encoded, min_count: int, settings: Settings, context: Context, limit: int = MAX_PATTERNS
) -> Tree:
    query = Query(
        min_count=min_count,
        max_length=settings.max_length,
        max_patterns=limit,
        limits=settings.limits,
    )
    try:
        return all_frequent(batch, query, context.quiet())
    except TooManyPatternsError:
        raise TooManyPatternsError(
            Message(
                "More than {:,} patterns occur in at least {:,} of the {:,} sequences of a batch. "
                "Set "
                "{max_length}, or raise {min_support}, {error} or {batch_size}.",
                limit,
                min_count,
                len(batch),
            )
        ) from None
