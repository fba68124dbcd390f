"""Which ids of a piece hold given patterns, and where.

Many plain patterns share one walk of their prefix tree. All others go through the matcher.
"""

from typing import NamedTuple

import numpy as np

from polars_seqmine.events.decode import offsets_of, positions_of
from polars_seqmine.events.encode import Piece
from polars_seqmine.kernels.jit import Booleans, Int64s, UInt64s
from polars_seqmine.matching import matcher
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.matcher import Occurrences
from polars_seqmine.matching.pattern import Pattern
from polars_seqmine.matching.steps import PieceSteps, Steps
from polars_seqmine.patterns import trie
from polars_seqmine.runtime.context import Context

BITS_AT_ONCE = 2**30


class MatchBounds(NamedTuple):
    """Where some matches lie: by pattern, then by id and time."""

    patterns: Int64s
    sequences: Int64s
    first_tokens: Int64s  # a token of the first matched step
    last_tokens: Int64s
    values: Int64s  # under `same`, rows of `PieceSteps.values`


def holds(steps: Steps, pattern: Pattern) -> Booleans:
    """Whether each id of a chunk holds the pattern."""
    _, ends = matcher.match_ends(steps, pattern)
    has_match = np.zeros(len(steps.chunk), np.bool_)
    has_match[steps.sequences.take(ends)] = True
    return has_match


def holders(given: GivenPatterns, piece: Piece, context: Context) -> UInt64s:
    """For each pattern, a row with a bit for each sequence that holds it."""
    encoded = piece.encoded
    if given.uses_trie:
        return trie.holders(encoded, *given.trie(encoded.labels), given.limits[0], context)
    bits = np.zeros((len(given), len(encoded) // 64 + 1), np.uint64)

    def mark(steps: Steps) -> None:
        for row, pattern in zip(bits, given, strict=True):
            packed = np.packbits(holds(steps, pattern), bitorder="little")
            row[steps.chunk.start // 64 :].view(np.uint8)[: len(packed)] = packed
            context.check()

    PieceSteps(given, piece).map(mark, context)
    return bits


def counts(given: GivenPatterns, offsets: Int64s, piece: Piece, context: Context) -> Int64s:
    """For each pattern, how many of the sequences from each offset to the next hold it."""
    if given.uses_trie and len(offsets) == 2:
        tree, nodes = given.trie(piece.encoded.labels)
        return trie.count_nodes(piece.encoded, tree, given.limits[0], context)[nodes, None]
    blocks = given.blocks(BITS_AT_ONCE // (len(piece.encoded) + 64))
    return np.concatenate(
        [trie.count_runs(holders(block, piece, context), offsets) for block in blocks]
    )


def match_bounds(
    given: GivenPatterns, occurrences: Occurrences, piece_steps: PieceSteps, context: Context
) -> MatchBounds:
    """The minimal matches that `occurrences` asks for."""
    if given.uses_trie and occurrences == "first":
        return _first_bounds_by_trie(given, piece_steps.piece, context)

    def in_chunk(steps: Steps) -> list[MatchBounds]:
        bounds = []
        for number, pattern in enumerate(given):
            starts, ends = matcher.find(steps, pattern, occurrences)
            values = np.empty(0) if steps.values is None else steps.values.take(ends)
            bounds.append(
                MatchBounds(
                    patterns=np.full(len(ends), number),
                    sequences=steps.sequences_at(ends),
                    first_tokens=steps.tokens.take(starts),
                    last_tokens=steps.tokens.take(ends),
                    values=values.astype(np.int64),
                )
            )
            context.check()
        return bounds

    by_pattern = zip(*piece_steps.map(in_chunk, context), strict=True)
    parts = [
        MatchBounds(*np.empty((5, 0), np.int64)),
        *(part for chunks in by_pattern for part in chunks),
    ]
    return MatchBounds._make(np.concatenate(column) for column in zip(*parts, strict=True))


def _first_bounds_by_trie(given: GivenPatterns, piece: Piece, context: Context) -> MatchBounds:
    """Each id's first match of each pattern, from one walk of the patterns' prefix tree."""
    tree, nodes = given.trie(piece.encoded.labels)
    distinct, node_of_pattern = np.unique(nodes, return_inverse=True)
    matches, sizes = trie.first_matches(piece.encoded, tree, distinct, given.limits[0], context)
    rows = positions_of(offsets_of(sizes)[node_of_pattern], sizes[node_of_pattern])
    return MatchBounds(
        patterns=np.repeat(np.arange(len(given)), sizes[node_of_pattern]),
        sequences=matches.sequences[rows].astype(np.int64),
        first_tokens=matches.starts[rows].astype(np.int64),
        last_tokens=matches.ends[rows].astype(np.int64),
        values=np.empty(0, np.int64),
    )
