"""A miner's summary and its unmined sequences, as arrays to work on and as tables to keep."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl

from polars_seqmine.errors import TooManyPatternsError
from polars_seqmine.events.codes import rank_codes
from polars_seqmine.events.encode import Encoded
from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.summary import Absent, Nodes
from polars_seqmine.kernels.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns.query import Query, largest_count, smallest_count
from polars_seqmine.patterns.search import search
from polars_seqmine.progress import Progress
from polars_seqmine.streams.settings import Settings
from polars_seqmine.streams.summary import Summary, new_nodes


@dataclass(frozen=True)
class MinerState:
    summary: Summary
    buffer: Int32s  # the tokens of the sequences that wait for their batch to fill
    labels: pl.Series  # by the item codes of both

    @classmethod
    def holding(cls, tokens: Int32s, labels: pl.Series) -> Self:
        return cls(Summary(new_nodes(0), Absent(0, 0), 0), tokens, labels)

    @classmethod
    def from_tables(cls, tables: dict[str, pl.DataFrame], label_dtype: pl.DataType) -> Self:
        if "tree" not in tables:
            return cls.holding(np.empty(0, np.int32), pl.Series(dtype=label_dtype))
        nodes = Nodes._make(tables["tree"][name].to_numpy(writable=True) for name in Nodes._fields)
        sequences, *absent = tables["totals"].row(0)
        buffer = tables["buffer"]["token"].to_numpy(writable=True)
        return cls(Summary(nodes, Absent(*absent), sequences), buffer, tables["labels"]["label"])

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
            "buffer": pl.DataFrame({"token": self.buffer}),
            "labels": pl.DataFrame({"label": self.labels}),
        }

    def waiting(self) -> Encoded:
        ends = np.flatnonzero(self.buffer == END) + 1
        return Encoded(self.buffer, np.append(0, ends)[:-1].astype(np.uint32), self.labels)

    def joined(self, other: Self) -> Self:
        """Both summaries added up, and the other's buffer after this one's."""
        codes, labels = rank_codes(pl.concat([self.labels, other.labels]))
        ours, theirs = np.split(codes.astype(np.int32), [len(self.labels)])
        left, right = self._recoded(ours, labels), other._recoded(theirs, labels)
        summary = left.summary + right.summary if right.summary.sequences else left.summary
        return type(self)(summary, np.concatenate([left.buffer, right.buffer]), labels)

    def digested(self, settings: Settings, threads: int) -> Self:
        """With every full batch of the buffer mined into the summary."""
        waiting, size, summary = self.waiting(), settings.batch_size, self.summary
        min_count = smallest_count(settings.batch_support, size)
        cuts = np.append(waiting.starts, len(self.buffer))[:: min(size, len(waiting) + 1)]
        for number, (start, stop) in enumerate(pairwise(cuts)):
            starts = waiting.starts[number * size : (number + 1) * size] - np.uint32(start)
            batch = Encoded(self.buffer[start:stop], starts, self.labels)
            summary += Summary.of_batch(
                mine_batch(batch, min_count, settings, threads), min_count, size
            )
            if summary.sequences // size % (settings.prune_every or 1) == 0:
                summary = trimmed(summary, settings)
        return replace(self, summary=summary, buffer=self.buffer[cuts[-1] :])._tidied()

    def _tidied(self) -> Self:
        """Without the labels that nothing refers to, so that they do not pile up."""
        used = np.zeros(len(self.labels), np.bool_)
        used[self.summary.nodes.extensions >> 1] = True
        used[self.buffer[self.buffer != END] >> ITEM_SHIFT] = True
        return self._recoded(np.cumsum(used, dtype=np.int32) - 1, self.labels.filter(used))

    def _recoded(self, codes: Int32s, labels: pl.Series) -> Self:
        # The last place is for `END`, which is −1 before and after.
        shifted = np.append(codes << ITEM_SHIFT, np.int32(END))
        buffer = shifted[self.buffer >> ITEM_SHIFT] | self.buffer & NEW_STEP
        return type(self)(self.summary.recoded(codes), buffer, labels)


def trimmed(summary: Summary, settings: Settings) -> Summary:
    if settings.max_nodes is not None:
        return summary.evicted(settings.max_nodes)
    return summary.pruned(largest_count(settings.error, summary.sequences))


def mine_batch(
    batch: Encoded, min_count: int, settings: Settings, threads: int, limit: int = 20_000_000
) -> Tree:
    query = Query(min_count=min_count, max_length=settings.max_length, max_patterns=limit)
    try:
        return search(batch, query, threads, Progress("", False))
    except TooManyPatternsError:
        raise TooManyPatternsError(
            f"More than {limit:,} patterns occur in at least {min_count:,} of the "
            f"{len(batch):,} sequences of a batch. Set max_length, or raise min_support, error "
            "or batch_size."
        ) from None
