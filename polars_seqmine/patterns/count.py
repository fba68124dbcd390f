"""Exact counts of given patterns, by one walk of their prefix tree."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.decode import nest
from polars_seqmine.events.encode import Encoded
from polars_seqmine.events.limits import TimeLimits
from polars_seqmine.events.offsets import offsets_of
from polars_seqmine.kernels.counting import ROOT, Links, Notes, count_tree, link, plant
from polars_seqmine.kernels.ends import Waiting
from polars_seqmine.kernels.jit import Int64s
from polars_seqmine.kernels.suffixes import Rules
from polars_seqmine.kernels.tree import Tree
from polars_seqmine.patterns import waiting
from polars_seqmine.patterns.room import Room
from polars_seqmine.patterns.tasks import UNLIMITED
from polars_seqmine.workers import run_tasks

CHUNK_TOKENS = 2**16
_EVERYTHING = Rules(1, 1, UNLIMITED, UNLIMITED)


def tree_of(patterns: pl.Series, labels: pl.Series) -> tuple[Tree, Int64s]:
    """The patterns' prefix tree, and each one's node. Unknown items get the code past the last."""
    steps = patterns.explode()
    codes = codes_among(steps.explode(), labels)
    step_offsets = offsets_of(steps.list.len())
    offsets = step_offsets[offsets_of(patterns.list.len())]
    joins = np.ones(len(codes), np.int64)
    joins[step_offsets[:-1]] = 0

    # The flag goes first to sort the patterns, as the tree's order has it, and last in the tree.
    keys = nest(pl.Series(joins << 32 | codes), offsets)
    order = keys.arg_sort()
    keys = keys.gather(order)
    flat = keys.explode().to_numpy()
    extensions = ((flat & 2**32 - 1) << 1 | flat >> 32).astype(np.int32)
    offsets = offsets_of(keys.list.len())
    tree = Tree(np.empty_like(extensions), np.empty_like(extensions), np.zeros(len(flat), np.int64))
    leaves = np.empty(len(patterns), np.int64)
    size = plant(extensions, offsets, tree, leaves)
    return Tree._make(array[:size] for array in tree), leaves[np.argsort(order.to_numpy())]


def recount(encoded: Encoded, tree: Tree, limits: TimeLimits, threads: int) -> Int64s:
    """The count of each of the tree's nodes."""
    counts: Int64s = walk(encoded, tree, limits, threads)[0].sum(axis=0)
    return counts


def chunks_of(encoded: Encoded, tree: Tree) -> list[tuple[int, int]]:
    """Runs of sequences that fit in the cache, where the tree is small enough for that to pay.

    They start at multiples of 64, so that no two share a word of bits.
    """
    size = max(CHUNK_TOKENS, 8 * len(tree.counts))
    cuts = encoded.starts.searchsorted(np.arange(0, len(encoded.tokens), size)) // 64 * 64
    return list(pairwise([*sorted({0, *cuts[cuts < len(encoded)].tolist()}), len(encoded)]))


def walk(
    encoded: Encoded,
    tree: Tree,
    limits: TimeLimits,
    threads: int,
    notes: Sequence[Notes] | None = None,
    border: Rules | None = None,
) -> tuple[Int64s, int]:
    """The counts by chunk and node. `notes` are taken for each chunk.

    With `border` there is one chunk, and the second result is the number of extensions that those
    rules want and the tree lacks. Counts below an infrequent node are then left at zero.
    """
    chunks = chunks_of(encoded, tree) if border is None else [(0, len(encoded))]
    counts, links = np.zeros((len(chunks), len(tree.counts)), np.int64), links_of(tree)
    notes = notes or [no_notes(tree)] * len(chunks)
    sequences, root = waiting.start(encoded, limits, ROOT, traced=len(notes[0].firsts) > 0)
    room, misses = Room(), []

    def work(job: tuple[int, Waiting]) -> list[tuple[int, Waiting]]:
        chunk, task = job
        stack = waiting.load(task, sequences, len(tree.counts), room)
        offers = room.get(waiting.new_offers, len(encoded.labels) + 1)
        nodes, missed = count_tree(
            sequences,
            tree._replace(counts=counts[chunk]),
            links,
            border or _EVERYTHING,
            border is not None,
            notes[chunk],
            waiting.BUDGET,
            stack,
            len(task.nodes),
            offers._replace(holders=notes[chunk].holders),
        )
        misses.append(missed)
        return [(chunk, part) for part in waiting.unload(stack, nodes)]

    run_tasks(work, enumerate(waiting.part_of(root, *chunk) for chunk in chunks), threads)
    return counts, sum(misses)


def no_notes(tree: Tree) -> Notes:
    places = np.full(len(tree.counts), -1)
    return Notes(places, np.empty((0, 0), np.uint64), np.empty((0, 0), np.uint32))


def prefixes_of(tree: Tree, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The nodes that are wanted, or lie above one that is."""
    before = offsets_of(wanted)
    return before[links_of(tree).ends[:-1]] > before[:-1]


def links_of(tree: Tree) -> Links:
    links = Links(*np.empty((2, len(tree.lengths) + 1), np.int64))
    link(tree.lengths, links)
    return links
