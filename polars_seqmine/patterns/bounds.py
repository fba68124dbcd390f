"""What is known of the counts of all patterns in the sequences mined so far.

Invariant: a node's true count lies within its bounds, and that of any other pattern is at most
`absent.upper`. A node's upper bound and paper's count are at most its parent's, so whatever is
removed by either is whole subtrees.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from polars_seqmine.kernels.jit import Int32s
from polars_seqmine.kernels.patterns.bounds import Absent, Nodes, add_trees
from polars_seqmine.kernels.patterns.tree import Tree, recoded


def new_nodes(size: int) -> Nodes:
    return Nodes._make(np.zeros(size, kind) for kind in ("i4", "i4", "i8", "i8", "i8"))


@dataclass(frozen=True)
class BoundedTree:
    """A prefix tree with bounds on each count. Adding two gives that of both their sequences."""

    nodes: Nodes
    absent: Absent
    sequences: int

    @classmethod
    def empty(cls) -> Self:
        return cls(new_nodes(0), Absent(0, 0), 0)

    @classmethod
    def of_batch(cls, tree: Tree, min_count: int, sequences: int) -> Self:
        """Wrap a tree of exact counts, which must hold every pattern that reaches `min_count`."""
        nodes = Nodes(tree.extensions, tree.lengths, tree.counts, tree.counts, tree.counts)
        return cls(nodes, Absent(min(min_count - 1, sequences), 0), sequences)

    def __len__(self) -> int:
        return len(self.nodes.lengths)

    def __add__(self, other: Self) -> Self:
        depth = max(side.nodes.lengths.max(initial=0) for side in (self, other))
        paths = np.repeat([[self.sequences], [other.sequences]], depth + 1, axis=1)
        total = new_nodes(len(self) + len(other))
        size = add_trees(self.nodes, self.absent, other.nodes, other.absent, total, paths)
        return type(self)(
            Nodes._make(array[:size] for array in total),
            Absent(self.absent.upper + other.absent.upper, self.absent.floor + other.absent.floor),
            self.sequences + other.sequences,
        )

    def recoded(self, codes: Int32s) -> Self:
        """The tree with `codes[c]` for each item code c. The codes must rise, to keep the order."""
        extensions = recoded(self.nodes.extensions, codes)
        return replace(self, nodes=self.nodes._replace(extensions=extensions))

    def pruned(self, allowance: int) -> Self:
        """Drop the patterns whose upper bound is at most `allowance`, as SS-BE does."""
        return self._without(self.nodes.uppers <= allowance)

    def evicted(self, max_nodes: int) -> Self:
        """Drop the lowest counts until `max_nodes` are left, as SS-MB does.

        Among equal counts, longer patterns go first, and then later ones.
        """
        if len(self) <= max_nodes:
            return self
        counts = self.nodes.counts
        excess = len(self) - max_nodes
        highest = int(np.partition(counts, excess - 1)[excess - 1])
        gone = counts < highest
        tied = np.flatnonzero(counts == highest)
        tied = tied[np.argsort(self.nodes.lengths[tied], kind="stable")][::-1]
        gone[tied[: excess - np.count_nonzero(gone)]] = True
        rest = self._without(gone)
        return replace(rest, absent=rest.absent._replace(floor=max(highest, self.absent.floor)))

    def _without(self, gone: NDArray[np.bool_]) -> Self:
        """Drop the marked nodes, and raise the bound on absent patterns to cover them."""
        upper = int(self.nodes.uppers[gone].max(initial=self.absent.upper))
        kept = np.flatnonzero(~gone)
        nodes = Nodes._make(array[kept] for array in self.nodes)
        return replace(self, nodes=nodes, absent=self.absent._replace(upper=upper))
