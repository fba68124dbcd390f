"""The paper's core: sequences wait until a batch is full, and each batch is mined into a tree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import polars as pl

from polars_seqmine.errors import Message, TooManyPatternsError
from polars_seqmine.events.codes import shared_codes
from polars_seqmine.events.decode import offsets_of
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.patterns.bounds import BoundedTree
from polars_seqmine.patterns.query import MAX_PATTERNS, Query, largest_count, smallest_count
from polars_seqmine.patterns.search import all_frequent
from polars_seqmine.runtime.context import Context
from polars_seqmine.streams.settings import Settings

WINDOW_COLUMNS = ("opens", "closes", "spans")  # of `Encoded.windows`
_BATCHES_PER_THREAD = 8  # that are mined before their trees are added up


@dataclass(frozen=True)
class Batches:
    """The tree of the batches that were mined, and the sequences that wait for the next batch."""

    tree: BoundedTree
    waiting: Encoded  # its labels are also those of the tree's item codes

    @classmethod
    def unmined(cls, sequences: Encoded) -> Self:
        return cls(BoundedTree.empty(), sequences)

    @classmethod
    def empty(cls, label_dtype: pl.DataType) -> Self:
        labels = pl.Series(dtype=label_dtype)
        return cls.unmined(Encoded.of_tokens(np.empty(0, np.int32), labels, None))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The parts' trees added up, and their waiting sequences one after another."""
        if len(parts) == 1:
            return parts[0]
        codes, labels = shared_codes([part.waiting.labels for part in parts])
        parts = [part._recoded(new, labels) for part, new in zip(parts, codes, strict=True)]
        tree = parts[0].tree
        for part in parts[1:]:
            if part.tree.sequences:
                tree += part.tree
        return cls(tree, _concatenated([part.waiting for part in parts]))

    @property
    def sequences(self) -> int:
        return self.tree.sequences + len(self.waiting)

    def merged(self, other: Self, settings: Settings, context: Context) -> Self:
        both = self.joined([self, other])
        return replace(both, tree=_trimmed(both.tree, settings)).mined(settings, context)

    def mined(self, settings: Settings, context: Context) -> Self:
        """With every full batch of the waiting sequences mined into the tree."""
        size = settings.batch_size
        min_count = smallest_count(settings.batch_support, size)
        in_full_batches = len(self.waiting) // size * size
        batches = [
            self.waiting.between(first, first + size) for first in range(0, in_full_batches, size)
        ]
        tree = self.tree
        for batch_tree in _mine_each(batches, min_count, settings, context):
            tree += BoundedTree.of_batch(batch_tree, min_count, size)
            if tree.sequences // size % (settings.prune_every or 1) == 0:
                tree = _trimmed(tree, settings)
        # A copy, since a view would keep the mined sequences in memory.
        rest = self.waiting.gathered(np.arange(in_full_batches, len(self.waiting)))
        return type(self)(tree, rest)._without_unused_labels()

    def _without_unused_labels(self) -> Self:
        """Drop the labels that neither the tree nor a waiting sequence has."""
        tokens = self.waiting.tokens
        is_used = np.zeros(len(self.waiting.labels), np.bool_)
        is_used[self.tree.nodes.extensions >> 1] = True
        is_used[tokens[tokens != END] >> ITEM_SHIFT] = True
        codes = np.cumsum(is_used, dtype=np.int32) - 1
        return self._recoded(codes, self.waiting.labels.filter(is_used))

    def _recoded(self, codes: Int32s, labels: pl.Series) -> Self:
        """With `codes[c]` for each item code c. The codes rise, and index the new labels."""
        if len(labels) == len(self.waiting.labels):  # then they are the same labels
            return self
        tokens = recoded_tokens(self.waiting.tokens, codes)
        waiting = replace(self.waiting, tokens=tokens, labels=labels)
        return type(self)(self.tree.recoded(codes), waiting)


def recoded_tokens(tokens: Int32s, codes: Int32s) -> Int32s:
    """The tokens with `codes[c]` for each item code c."""
    # The last place is for `END`, which is −1 before and after.
    shifted = np.append(codes << ITEM_SHIFT, np.int32(END))
    recoded: Int32s = shifted.take(tokens >> ITEM_SHIFT) | tokens & NEW_STEP
    return recoded


def mine_batch(
    batch: Encoded, min_count: int, settings: Settings, context: Context, limit: int = MAX_PATTERNS
) -> Tree:
    """All patterns that occur in `min_count` sequences of a batch, with their exact counts."""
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
                "Set {max_length}, or raise {min_support}, {error} or {batch_size}.",
                limit,
                min_count,
                len(batch),
            )
        ) from None


def _mine_each(
    batches: list[Encoded], min_count: int, settings: Settings, context: Context
) -> Iterator[Tree]:
    """Mine the batches side by side, since one batch cannot keep several threads busy."""
    at_once = _BATCHES_PER_THREAD * context.threads
    for first in range(0, len(batches), at_once):
        group = batches[first : first + at_once]
        each = Context(max(context.threads // len(group), 1))
        mine = partial(mine_batch, min_count=min_count, settings=settings, context=each)
        context.report(first / len(batches), f"{first:,} of {len(batches):,} batches")
        yield from context.map(mine, group)


def _trimmed(tree: BoundedTree, settings: Settings) -> BoundedTree:
    """The tree after SS-MB's eviction, or after SS-BE's pruning."""
    if settings.max_nodes is not None:
        return tree.evicted(settings.max_nodes)
    return tree.pruned(largest_count(settings.error, tree.sequences))


def _concatenated(parts: list[Encoded]) -> Encoded:
    """The sequences of several parts that have the same labels."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    offsets = offsets_of([len(part.tokens) for part in parts])[:-1].astype(np.uint32)
    starts = [part.starts + offset for part, offset in zip(parts, offsets, strict=True)]
    windows = [part.windows for part in parts if part.windows is not None]
    return Encoded(
        np.concatenate([part.tokens for part in parts]),
        np.concatenate(starts),
        parts[0].labels,
        np.concatenate(windows) if windows else None,
    )
