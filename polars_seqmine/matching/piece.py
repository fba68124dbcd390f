"""Where given patterns occur in one piece of a table, by whichever way suits them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.jit import Int64s, UInt64s
from polars_seqmine.matching import matcher
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Occurrences, Steps, closing, find, stage_ends
from polars_seqmine.patterns import trie
from polars_seqmine.runtime.context import Context

Result = TypeVar("Result")

CHUNK_TOKENS = 2**17
BITS_AT_ONCE = 2**30


def map_runs(function: Callable[[range], Result], piece: Piece, context: Context) -> list[Result]:
    """Call a function on runs of the piece's sequences that fit in the cache, on all threads."""
    return context.map(function, (range(*run) for run in piece.encoded.chunks(CHUNK_TOKENS)))


def steps_of(given: GivenPatterns, piece: Piece) -> Callable[[range], Steps]:
    """What gives the steps of a run of the piece's sequences, ready to be matched."""
    labels = piece.encoded.labels
    items = len(labels) + len(given.layout.conditions)
    return partial(Steps, piece.encoded, codes=given.codes(labels), items=items)


def map_steps(
    function: Callable[[Steps], Result], given: GivenPatterns, piece: Piece, context: Context
) -> list[Result]:
    steps = steps_of(given, piece)
    return map_runs(lambda run: function(steps(run)), piece, context)


def holders(given: GivenPatterns, piece: Piece, context: Context) -> UInt64s:
    """For each pattern, a row with a bit for each sequence that holds it."""
    encoded = piece.encoded
    if given.suit_a_trie:
        return trie.holders(encoded, *given.trie(encoded.labels), given.limits, context)
    bits = np.zeros((len(given), len(encoded) // 64 + 1), np.uint64)

    def mark(steps: Steps) -> None:
        for row, pattern in zip(bits, given.patterns, strict=True):
            (ends,) = matcher.last(stage_ends(steps, pattern, given.limits))
            holds = np.zeros(len(steps.run), np.bool_)
            holds[steps.sequences.take(ends.steps[closing(steps, pattern, ends)])] = True
            packed = np.packbits(holds, bitorder="little")
            row[steps.run.start // 64 :].view(np.uint8)[: len(packed)] = packed
            context.check()

    map_steps(mark, given, piece, context)
    return bits


def counts(given: GivenPatterns, offsets: Int64s, piece: Piece, context: Context) -> Int64s:
    """For each pattern, how many of the sequences from each offset to the next hold it."""
    if given.suit_a_trie and len(offsets) == 2:
        tree, nodes = given.trie(piece.encoded.labels)
        return trie.count_nodes(piece.encoded, tree, given.limits, context)[nodes, None]
    blocks = given.blocks(BITS_AT_ONCE // (len(piece.encoded) + 64))
    return np.concatenate(
        [trie.count_runs(holders(own, piece, context), offsets) for own in blocks]
    )


def occurrences_of(
    given: GivenPatterns, occurrences: Occurrences, piece: Piece, context: Context
) -> tuple[Int64s, Int64s, Int64s, Int64s]:
    """Each match's pattern, sequence, first token and last token; by pattern, then in order."""
    if given.suit_a_trie and occurrences == "first":
        tree, nodes = given.trie(piece.encoded.labels)
        distinct, node_of = np.unique(nodes, return_inverse=True)
        found, sizes = trie.first_matches(piece.encoded, tree, distinct, given.limits, context)
        rows = positions_of(offsets_of(sizes)[node_of], sizes[node_of])
        columns = (
            own[rows].astype(np.int64) for own in (found.sequences, found.starts, found.ends)
        )
        return np.repeat(np.arange(len(given)), sizes[node_of]), *columns  # type: ignore[return-value]

    def each_pattern(steps: Steps) -> Iterator[Int64s]:
        for number, pattern in enumerate(given.patterns):
            starts, ends, _ = find(steps, pattern, given.limits, occurrences)
            sequences = steps.sequences.take(ends) + np.int64(steps.run.start)
            yield np.stack(
                [np.full(len(ends), number), sequences, steps.tokens[starts], steps.tokens[ends]]
            )
            context.check()

    by_run = map_steps(lambda steps: list(each_pattern(steps)), given, piece, context)
    parts = [part for own in zip(*by_run, strict=True) for part in own]
    numbers, sequences, starts, ends = np.concatenate([np.empty((4, 0), np.int64), *parts], axis=1)
    return numbers, sequences, starts, ends
