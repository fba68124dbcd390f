"""Counts and matches many given patterns, by one walk of their prefix tree.

Patterns that share a prefix share its work. For 1,000 patterns under a time limit, that is 10 to 12
times as fast as the matcher, which takes them one by one. Without limits the walk uses bitmaps,
which are another 1.6 to 5 times as fast (benchmarks/alternatives.py).
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.decode import nest, offsets_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, UInt32s, UInt64s
from polars_seqmine.kernels.patterns import bitmaps, counting
from polars_seqmine.kernels.patterns.counting import ROOT, Links, TreeWalk
from polars_seqmine.kernels.patterns.ends import BEFORE, SEQUENCE, START, TOKEN
from polars_seqmine.kernels.patterns.suffixes import SearchLimits
from polars_seqmine.kernels.patterns.tree import JOINS, Tree, new_tree, recoded
from polars_seqmine.kernels.stacks import RowStack
from polars_seqmine.patterns import ends
from polars_seqmine.patterns.query import UNLIMITED
from polars_seqmine.runtime.context import Context
from polars_seqmine.runtime.scratch import Scratch
from polars_seqmine.tables.table import EventTable

Result = TypeVar("Result")

CHUNK_TOKENS = 2**17
BITMAP_WORDS = 2**19  # with more items or longer sequences, projecting is quicker
_NODES_PER_TASK = 2**14
_EVERYTHING = SearchLimits(1, 1, UNLIMITED, UNLIMITED, UNLIMITED, True)


class Matches(NamedTuple):
    """Some matches: the sequence of each, and tokens in its first, last but one and last step."""

    sequences: UInt32s | Int64s
    starts: UInt32s | Int64s
    befores: UInt32s | Int64s
    ends: UInt32s | Int64s


def trie_of(patterns: pl.Series, labels: pl.Series) -> tuple[Tree, Int64s]:
    """The patterns' prefix tree, and each one's node. Unknown items get the code past the last."""
    steps = patterns.explode(empty_as_null=False)
    extensions = codes_among(steps.explode(empty_as_null=False), labels) << 1 | JOINS
    step_offsets = offsets_of(steps.list.len())
    extensions[step_offsets[:-1]] ^= JOINS
    return build_trie(extensions, step_offsets[offsets_of(patterns.list.len())])


def build_trie(extensions: Int32s | Int64s, offsets: Int64s) -> tuple[Tree, Int64s]:
    """The prefix tree of patterns whose extensions lie end to end, and each pattern's node."""
    # The flag goes first to sort the patterns, as the tree's order has it, and last in the tree.
    wide = extensions.astype(np.int64)
    keys = nest(pl.Series((wide & JOINS) << 32 | wide >> 1), offsets)
    order = keys.arg_sort()
    keys = keys.gather(order)
    flat = keys.explode(empty_as_null=False).to_numpy()
    tree = new_tree(len(flat))
    leaves = np.empty(len(keys), np.int64)
    ordered = ((flat & 2**32 - 1) << 1 | flat >> 32).astype(np.int32)
    size = counting.build_trie(ordered, offsets_of(keys.list.len()), tree, leaves)
    return Tree._make(array[:size] for array in tree), leaves[np.argsort(order.to_numpy())]


def links_of(tree: Tree) -> Links:
    """Each node's parent, and where its subtree ends."""
    links = Links(*np.empty((2, len(tree.lengths) + 1), np.int64))
    counting.link(tree.lengths, links)
    return links


def pruned(tree: Tree, is_wanted: Booleans) -> tuple[Tree, Int64s]:
    """The tree of just the wanted nodes and their prefixes, and the wanted nodes' places in it."""
    before = offsets_of(is_wanted)
    kept = before[links_of(tree).ends[:-1]] > before[:-1]
    return Tree._make(array[kept] for array in tree), np.flatnonzero(is_wanted[kept])


def map_chunks(
    function: Callable[[slice, Encoded, Context], Result],
    encoded: Encoded,
    tree: Tree,
    context: Context,
) -> list[Result]:
    """Call a function on each chunk of sequences, on all threads.

    The chunks are those that a walk of the tree would take. The function gets the chunk's range of
    sequences, the sequences themselves, and a context with the threads that are left for it.
    """
    chunks = _chunks(encoded, tree)
    inner = Context() if len(chunks) >= context.threads else context.quiet()
    return context.map(lambda ends: function(slice(*ends), encoded.between(*ends), inner), chunks)


def _chunks(encoded: Encoded, tree: Tree) -> list[tuple[int, int]]:
    return encoded.chunks(max(CHUNK_TOKENS, 8 * len(tree.counts)))


def count_nodes(encoded: Encoded, tree: Tree, limits: TimeLimits, context: Context) -> Int64s:
    """The count of each of the tree's nodes."""
    counts: Int64s = _Walker(encoded, tree, limits, context).walk(counting.COUNTS).sum(axis=0)
    return counts


def count_in_table(
    table: EventTable[Piece], tree: Tree, is_wanted: Booleans | None, limits: TimeLimits
) -> Int64s:
    """The counts of the wanted nodes of a tree that is in the table's codes. None means all."""
    needed, nodes = (tree, slice(None)) if is_wanted is None else pruned(tree, is_wanted)
    counts: Int64s = table.fold(
        partial(_count_piece, limits), np.add, for_each_piece(table, needed)
    )
    return counts[nodes]


def for_each_piece(table: EventTable[Piece], tree: Tree) -> list[Tree]:
    """Translate a tree from the table's item codes into those of each piece."""
    if len(table) == 1:
        return [tree]
    trees = []
    for codes in table.item_codes:
        in_piece = np.full(len(table.labels), len(codes), np.int32)  # this code occurs nowhere
        in_piece[codes] = np.arange(len(codes))
        trees.append(tree._replace(extensions=recoded(tree.extensions, in_piece)))
    return trees


def _count_piece(limits: TimeLimits, tree: Tree, piece: Piece, context: Context) -> Int64s:
    return count_nodes(piece.encoded, tree, limits, context)


def count_with_border(
    encoded: Encoded, tree: Tree, limits: TimeLimits, search_limits: SearchLimits, context: Context
) -> tuple[Int64s, int]:
    """Count a tree's nodes, and its border: the frequent extensions of its nodes that it lacks.

    Counts below a node that is not frequent are left at zero.
    """
    walker = _Walker(encoded, tree, limits, context)
    walker.chunks = [(0, len(encoded))]  # a part could not tell what is frequent
    walker.places = walker.places[:1]
    walker.wanted = search_limits
    return walker.walk(counting.BORDER)[0], sum(walker.missed)


def holders(
    encoded: Encoded, tree: Tree, nodes: Int64s, limits: TimeLimits, context: Context
) -> UInt64s:
    """For each of `nodes`, a row of bits that says which sequences hold its pattern."""
    walker = _Walker(encoded, tree, limits, context)
    walker.holders = np.zeros((len(nodes) + 1, len(encoded) // 64 + 1), np.uint64)
    walker.places[:, nodes] = np.arange(len(nodes)) + 1  # row 0 is scratch
    walker.walk(counting.HOLDERS)
    rows: Int64s = walker.places[0, nodes]
    return walker.holders[1:] if (np.diff(rows, prepend=0) == 1).all() else walker.holders[rows]


def count_runs(bits: UInt64s, offsets: Int64s) -> Int64s:
    """For each row of bits, how many are set from each offset to the next."""
    words = offsets >> 6
    below_offset = (np.uint64(1) << (offsets & 63).astype(np.uint64)) - np.uint64(1)
    partial_word = np.bitwise_count(bits[:, words] & below_offset)
    ones = np.bitwise_count(bits)
    before = np.cumsum(ones, axis=1, dtype=np.uint32)[:, words] - ones[:, words] + partial_word
    return np.diff(before, axis=1).astype(np.int64)


def first_matches(
    encoded: Encoded, tree: Tree, nodes: Int64s, limits: TimeLimits, context: Context
) -> tuple[Matches, Int64s]:
    """Find the match that ends first in each sequence, for each of `nodes`, which are distinct.

    Returns the matches, by node and then by sequence, and their number for each node. If several
    matches end together, the one with the latest steps is taken.
    """
    walker = _Walker(encoded, tree, limits, context)
    by_chunk = walker.walk(counting.COUNTS)[:, nodes]
    counts = by_chunk.sum(axis=0)
    walker.places[:, nodes] = offsets_of(counts)[:-1] + np.cumsum(by_chunk, axis=0) - by_chunk
    firsts = walker.firsts = np.empty((counts.sum(), BEFORE + 1), np.uint32)
    if len(firsts):
        walker.walk(counting.FIRST_MATCHES)
    return Matches(*(firsts[:, column] for column in (SEQUENCE, START, BEFORE, TOKEN))), counts


class _Walker:
    """Walks a tree over chunks of sequences, which fit in the processor's cache.

    Before a walk, the caller sets the attributes that its mode reads or fills (see `TreeWalk`).
    """

    def __init__(self, encoded: Encoded, tree: Tree, limits: TimeLimits, context: Context) -> None:
        self._encoded = encoded
        self._tree = tree
        self._limits = limits
        self._context = context
        self.chunks = _chunks(encoded, tree)
        self.wanted = _EVERYTHING
        self.missed: list[int] = []  # by task: the frequent extensions that the tree lacks
        self.places = np.full((len(self.chunks), len(tree.counts)), -1)
        self.holders = np.empty((0, 0), np.uint64)
        self.firsts = np.empty((0, 0), np.uint32)

    def walk(self, mode: int) -> Int64s:
        """The counts, by chunk and node."""
        tree = self._tree
        links = links_of(tree)
        counts = np.zeros((len(self.chunks), len(tree.counts)), np.int64)
        walks = [
            TreeWalk(tree._replace(counts=row), links, mode, self.wanted, places, self.firsts)
            for row, places in zip(counts, self.places, strict=True)
        ]
        items = np.flatnonzero(np.bincount(tree.extensions >> 1))
        words = (bitmaps.BLOCK_BITS + self._encoded.longest()) // 64 + 1
        rows = len(items) + 2 * int(tree.lengths.max(initial=0))
        if self._limits or mode == counting.BORDER or rows * words > BITMAP_WORDS:
            self._project(walks, mode == counting.FIRST_MATCHES)
        else:
            self._by_bits(walks, items, words)
        return counts

    def _by_bits(self, walks: list[TreeWalk], items: Int64s, words: int) -> None:
        """Walk with a bit for each step, in blocks of `words` words. The tree has `items`."""
        encoded = self._encoded
        lengths = self._tree.lengths
        rows = np.ones(len(encoded.labels) + 2, np.int32)
        rows[items] = np.arange(len(items)) + 2
        rows[-1] = 0
        depth = int(lengths.max(initial=0)) + 1
        roots = np.flatnonzero(lengths == 1)
        cuts = roots[np.unique(roots // _NODES_PER_TASK, return_index=True)[1]].tolist()
        scratch = Scratch()

        def new_block(_: int) -> bitmaps.BitScratch:
            return bitmaps.BitScratch(
                rows=rows,
                items=np.zeros((len(items) + 2) * words, np.uint64),
                is_held=np.zeros(len(items) + 2, np.int32),
                ends=np.empty(depth * words, np.uint64),
                later=np.empty(depth * words, np.uint64),
                tokens=np.empty(64 * words, np.uint32),
                sequences=np.empty(64 * words, np.uint32),
                path=np.empty(depth, np.int32),
                borrows=np.empty(words + 1, np.uint64),
                is_long=np.empty(1, np.int32),
            )

        def count(job: tuple[int, tuple[int, int]]) -> None:
            chunk, nodes = job
            first, stop = self.chunks[chunk]
            part = bitmaps.Part(first, encoded.start_of(first), encoded.start_of(stop), *nodes)
            block = scratch.get(new_block, 0)
            bitmaps.count_by_bits(encoded.tokens, part, walks[chunk], block, self.holders)

        self._context.map(count, product(range(len(walks)), pairwise([*cuts, len(lengths)])))

    def _project(self, walks: list[TreeWalk], traced: bool) -> None:
        """Walk with every end of each match. If `traced`, ends remember where they began."""
        tree = self._tree
        scratch = Scratch()
        sequences, root = ends.start(self._encoded, self._limits, ROOT, traced)

        def work(job: tuple[int, RowStack]) -> list[tuple[int, RowStack]]:
            chunk, task = job
            stack = ends.load(task, sequences, len(tree.counts), scratch)
            counter = scratch.get(ends.new_counter, len(self._encoded.labels) + 1)
            counter = counter._replace(holders=self.holders)
            nodes, missed = counting.count_tree(
                sequences, walks[chunk], ends.BUDGET, stack, len(task.nodes), counter
            )
            self.missed.append(missed)
            return [(chunk, part) for part in ends.unload(stack, nodes)]

        def root_of(first: int, stop: int) -> RowStack:
            nodes = root.nodes.copy()
            nodes["size"] = stop - first
            return root._replace(nodes=nodes, entries=root.entries[first:stop])

        self._context.run(work, enumerate(root_of(*chunk) for chunk in self.chunks))
