"""A miner's summary and its unmined sequences, as arrays to work on and as tables to keep."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.codes import shared_codes
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.summary import Absent, Nodes
from polars_seqmine.kernels.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.query import MAX_PATTERNS, Query, largest_count, smallest_count
from polars_seqmine.patterns.search import search
from polars_seqmine.progress import Progress
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.summary import Summary


@dataclass(frozen=True)
class MinerState:
    summary: Summary
    buffer: Encoded  # the sequences that wait for their batch to fill. Its labels serve both

    @classmethod
    def holding(cls, buffer: Encoded) -> Self:
        return cls(Summary.empty(), buffer)

    @classmethod
    def from_tables(cls, tables: dict[str, pl.DataFrame], label_dtype: pl.DataType) -> Self:
        if "tree" not in tables:
            return cls.holding(
                Encoded.of_tokens(np.empty(0, np.int32), pl.Series(dtype=label_dtype), None)
            )
        nodes = Nodes._make(tables["tree"][name].to_numpy(writable=True) for name in Nodes._fields)
        sequences, *absent = tables["totals"].row(0)
        buffer = Encoded.of_table(tables["buffer"], tables["labels"]["label"])
        return cls(Summary(nodes, Absent(*absent), sequences), buffer)

    def tables(self) -> dict[str, pl.DataFrame]:
        summary, absent = self.summary, self.summary.absent
        totals = {
            "sequences": summary.sequences,
            "absent_upper": absent.upper,
            "absent_count": absent.floor,
        }
        return {
            "tree": pl.DataFrame(summary.nodes._asdict()),
            "totals": pl.DataFrame(totals),
            "buffer": self.buffer.table(),
            "labels": pl.DataFrame({"label": self.buffer.labels}),
        }

    def joined(self, other: Self) -> Self:
        """Both summaries added up, and the other's buffer after this one's."""
        (ours, theirs), labels = shared_codes([self.buffer.labels, other.buffer.labels])
        left, right = self._recoded(ours, labels), other._recoded(theirs, labels)
        summary = left.summary + right.summary if right.summary.sequences else left.summary
        tokens = np.concatenate([left.buffer.tokens, right.buffer.tokens])
        windows = [side.buffer.windows for side in (left, right) if side.buffer.windows is not None]
        buffer = Encoded.of_tokens(tokens, labels, np.concatenate(windows) if windows else None)
        return type(self)(summary, buffer)

    def merged(self, other: Self, settings: Settings, threads: int) -> Self:
        both = self.joined(other)
        return replace(both, summary=_trimmed(both.summary, settings)).digested(settings, threads)

    def digested(self, settings: Settings, threads: int) -> Self:
        """With every full batch of the buffer mined into the summary."""
        size, summary = settings.batch_size, self.summary
        min_count, full = (
            smallest_count(settings.batch_support, size),
            len(self.buffer) // size * size,
        )
        for first in range(0, full, size):
            tree = mine_batch(
                self.buffer.between(first, first + size), min_count, settings, threads
            )
            summary += Summary.of_batch(tree, min_count, size)
            if summary.sequences // size % (settings.prune_every or 1) == 0:
                summary = _trimmed(summary, settings)
        return type(self)(summary, self.buffer.between(full, len(self.buffer)))._tidied()

    def _tidied(self) -> Self:
        """Without the labels that nothing refers to, so that they do not pile up."""
        tokens, labels = self.buffer.tokens, self.buffer.labels
        used = np.zeros(len(labels), np.bool_)
        used[self.summary.nodes.extensions >> 1] = True
        used[tokens[tokens != END] >> ITEM_SHIFT] = True
        return self._recoded(np.cumsum(used, dtype=np.int32) - 1, labels.filter(used))

    def _recoded(self, codes: Int32s, labels: pl.Series) -> Self:
        # The last place is for `END`, which is −1 before and after.
        shifted = np.append(codes << ITEM_SHIFT, np.int32(END))
        tokens = shifted[self.buffer.tokens >> ITEM_SHIFT] | self.buffer.tokens & NEW_STEP
        buffer = replace(self.buffer, tokens=tokens, labels=labels)
        return type(self)(self.summary.recoded(codes), buffer)


def _trimmed(summary: Summary, settings: Settings) -> Summary:
    if settings.max_nodes is not None:
        return summary.evicted(settings.max_nodes)
    return summary.pruned(largest_count(settings.error, summary.sequences))


def mine_batch(
    batch: Encoded, min_count: int, settings: Settings, threads: int, limit: int = MAX_PATTERNS
) -> Tree:
    query = Query(
        min_count=min_count,
        max_length=settings.max_length,
        max_patterns=limit,
        limits=settings.limits,
    )
    try:
        return search(batch, query, threads, Progress("", False))
    except TooManyPatternsError:
        raise TooManyPatternsError(
            f"More than {limit:,} patterns occur in at least {min_count:,} of the "
            f"{len(batch):,} sequences of a batch. Set max_length, or raise min_support, error "
            "or batch_size."
        ) from None
