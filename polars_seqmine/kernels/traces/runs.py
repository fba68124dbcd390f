"""Turns encoded sequences into a graph of events (see graph.py).

Each token but `END` is a vertex. A sequence is sorted by time, so the events that start after one
ends, and within its reach, lie next to each other: they are its *run*.
"""

from typing import NamedTuple

from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT
from polars_seqmine.kernels.jit import Int32s, Int64s, ReadOnly, UInt32s, inner, kernel

_LAST_TIE = 2**63 - 1


class Timing(NamedTuple):
    """By token, as keys that sort as the times do."""

    starts: ReadOnly[Int64s]
    ties: ReadOnly[Int64s]  # orders the steps that share a time, at the event's start and end alike
    ends: ReadOnly[Int64s]
    reach: ReadOnly[Int64s]  # the latest start that a successor may have


class Vertices(NamedTuple):
    """The arrays of a `Graph` of events, while they are written."""

    labels: UInt32s
    first: UInt32s
    stop: UInt32s
    unlike: UInt32s


@inner
def _is_later(timing: Timing, token: int, time: int, tie: int) -> bool:
    start = timing.starts[token]
    return bool(start > time or (start == time and timing.ties[token] > tie))


@inner
def _first_later(timing: Timing, low: int, high: int, time: int, tie: int) -> int:
    """The first token from `low` that starts after that moment, or `high`. It is usually near."""
    stride = 1
    while low + stride <= high and not _is_later(timing, low + stride - 1, time, tie):
        low += stride
        stride *= 2
    high = min(high, low + stride - 1)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if _is_later(timing, middle, time, tie) else (middle + 1, high)
    return low


@kernel
def find_runs(tokens: Int32s, timing: Timing, first_vertex: int, out: Vertices) -> None:
    """Write the vertices of some whole sequences, numbered from `first_vertex`."""
    shift = first_vertex  # from a token to its vertex
    low = 0
    while low < len(tokens):
        high = low
        while tokens[high] != END:
            high += 1
        stop = low
        for token in range(low, high):
            first = _first_later(timing, token + 1, high, timing.ends[token], timing.ties[token])
            if stop < first or timing.reach[token] < timing.reach[token - 1]:
                stop = first  # otherwise this run stops no sooner than the one before
            stop = _first_later(timing, stop, high, timing.reach[token], _LAST_TIE)
            out.labels[token + shift] = tokens[token] >> ITEM_SHIFT
            out.first[token + shift] = first + shift
            out.stop[token + shift] = stop + shift
        unlike = high
        for token in range(high - 1, low - 1, -1):
            if tokens[token] >> ITEM_SHIFT != tokens[token + 1] >> ITEM_SHIFT:
                unlike = token + 1
            out.unlike[token + shift] = unlike + shift
        low = high + 1
        shift -= 1
