"""The few patterns that describe a table in the fewest bits.

The choice is greedy. The pair of items that saves the most is the *seed*. It grows by one item at
a time, at either end, between two steps or within one, as long as that saves more. The pattern then
takes its events, and the next seed has only those that are left.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from polars_seqmine.analysis.cover import LEAST_USES, Cover, Pattern, Uses, gap_bits, x_log_x
from polars_seqmine.errors import InputValueError, Message, TooManyPatternsError
from polars_seqmine.events.codes import codes_among, take
from polars_seqmine.events.decode import decode, offsets_of
from polars_seqmine.events.encode import Encoded, Piece
from polars_seqmine.events.hashing import hash_rows
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.analysis.cover import Stretches, count_arrows
from polars_seqmine.kernels.jit import Booleans, Floats, Int64s, UInt64s
from polars_seqmine.kernels.patterns.ends import CLOSES
from polars_seqmine.kernels.patterns.tree import JOINS
from polars_seqmine.patterns import trie
from polars_seqmine.patterns.query import ItemConditions
from polars_seqmine.runtime.context import Context
from polars_seqmine.tables.table import EventTable

MAX_LENGTH = 100
PAIRS_PER_EVENT = 2_000  # with more than this, and than `MAX_PAIRS`, a table is refused
MAX_PAIRS = 2**32
_LEAST_LIFT = 1.2  # of an arrow, over its ids shuffled
_SPARE_EVIDENCE = 6  # bits, beyond those that pay for trying every pair of items
_LEAST_KEPT, _DIP = 0.7, 0.35  # of its best saving, what a pattern must keep: grown, and on the way
_TRIES = 3  # ways to grow that may fail before a pattern is left as it is
_ROUNDS = 3
_FIGURES = {"count": pl.Int64, "uses": pl.Int64, "bits": pl.Float64}


@dataclass(frozen=True)
class SummaryQuery:
    limits: TimeLimits
    items: ItemConditions
    top_k: int | None
    seed: int


def find_summary(query: SummaryQuery, table: EventTable[Piece]) -> pl.DataFrame:
    """What `sm.summarize` returns."""
    if len(table) > 1:
        raise InputValueError(
            "A summary needs its table in memory, and this one does not fit. Take a sample of the "
            "ids first."
        )
    return next(table.map(partial(_summary, query)))


def _summary(query: SummaryQuery, piece: Piece, context: Context) -> pl.DataFrame:
    labels, sizes = piece.encoded.labels, piece.contents.group_sizes
    allowed = np.full(len(labels) + 1, query.items.items is None)
    for named, is_allowed in ((query.items.items, True), (query.items.exclude, False)):
        if named is not None:
            allowed[codes_among(named, labels)] = is_allowed
    ranks = hash_rows(pl.DataFrame([pl.int_range(len(labels), eager=True)]), query.seed)

    groups, events, patterns, figures = [], [], list[Pattern](), list[tuple[int, int, float]]()
    for group, bounds in enumerate(pairwise(offsets_of(sizes).tolist())):
        encoded = piece.encoded.between(*bounds)
        cover = cover_of(encoded, query, allowed[:-1], ranks, context)
        bits = {own: cover.saving(uses, is_taken=True) for own, uses in cover.patterns.items()}
        best = sorted(bits, key=lambda own: (-bits[own], own))[: query.top_k]
        counts = _counts(encoded, best, query.limits, context) if best else []
        figures += [(n, len(cover.patterns[p]), bits[p]) for n, p in zip(counts, best, strict=True)]
        groups += [group] * len(best)
        events += [len(encoded.tokens) - len(encoded)] * len(best)
        patterns += best

    extensions = np.array([own for pattern in patterns for own in pattern], np.uint32)
    lengths = np.array(list(map(len, patterns)), np.uint32)
    steps = np.append(np.flatnonzero(~extensions & JOINS), len(extensions))
    rows = pl.DataFrame(figures, _FIGURES, orient="row").select(
        pattern=decode(
            labels, extensions >> np.uint32(1), steps, steps.searchsorted(offsets_of(lengths))
        ),
        length=lengths,
        count="count",
        support=pl.col("count") / sizes[groups],
        uses="uses",
        coverage=pl.col("uses") * lengths / np.array(events, np.int64),
        bits="bits",
    )
    return take(piece.contents.groups, np.array(groups, np.int64)).hstack(rows)


def _counts(
    encoded: Encoded, patterns: list[Pattern], limits: TimeLimits, context: Context
) -> list[int]:
    offsets = offsets_of(list(map(len, patterns)))
    tree, nodes = trie.build_trie(np.concatenate(patterns), offsets)
    return list(trie.count_nodes(encoded, tree, limits, context)[nodes])


def cover_of(
    encoded: Encoded, query: SummaryQuery, allowed: Booleans, ranks: UInt64s, context: Context
) -> Cover:
    """A cover in which every pattern pays for itself. The items' `ranks` break ties."""
    _check_pairs(encoded)
    cover = Cover(encoded, allowed, context)
    search = _Search(cover, query, ranks)
    for _ in range(_ROUNDS):  # with some events taken, other pairs may pay
        if not search.run():
            break
    while losing := [own for own, uses in cover.patterns.items() if cover.saving(uses, True) <= 0]:
        cover.drop(losing[-1])
    return cover


def _check_pairs(encoded: Encoded) -> None:
    assert encoded.windows is not None
    pairs = int(encoded.windows[:, CLOSES].clip(max=len(encoded.labels)).sum(dtype=np.int64))
    if pairs > (most := max(MAX_PAIRS, PAIRS_PER_EVENT * len(encoded.tokens))):
        raise TooManyPatternsError(
            Message(
                "{:,} pairs of events lie within reach of each other, and the limit is {:,}. Lower "
                "{max_skip}, set {max_gap}, or take coarser items.",
                pairs,
                most,
            )
        )


class _Slot(NamedTuple):
    """Where a pattern can take an item: in its step from `low` to `high`, or at `low` if equal."""

    low: int
    high: int
    gaps: int = -1  # between two steps, the sum of the gaps there


class _Search:
    def __init__(self, cover: Cover, query: SummaryQuery, ranks: UInt64s) -> None:
        self._cover, self._repeats, self._ranks = cover, query.items.repeats, ranks
        steps, skip = len(cover.steps.opens), query.limits.max_skip
        self._reach = steps if skip is None else min(skip + 1, steps)
        self._bar = 2 * math.log2(np.count_nonzero(cover.events) or 1) + _SPARE_EVIDENCE
        self._events, self._rejected = cover.total, set[Pattern]()
        self._looked_at = np.full(len(cover.free), 2**62)  # by item: its free events at the time

    def run(self) -> bool:
        """Grow every seed that pays. Returns whether any did."""
        cover, seeds, before = self._cover, self._seeds(), self._cover.total
        heapq.heapify(seeds)
        while seeds:
            _, rank, seed = heapq.heappop(seeds)
            uses = cover.find(seed)
            if (bits := cover.saving(uses)) <= 0:
                continue
            if not seeds or bits >= -seeds[0][0]:  # or others have taken its events meanwhile
                if not self._is_earned(uses, 1, int(cover.free[seed[0] >> 1])):
                    self._rejected.add(seed)
                    continue
                cover.take(self._grown(uses, bits))
                cover.context.report(
                    1 - cover.total / self._events, f"{len(cover.patterns)} patterns"
                )
            heapq.heappush(seeds, (-bits, rank, seed))
        return cover.total < before

    def _seeds(self) -> list[tuple[float, int, Pattern]]:
        """The pairs that seem to pay, of the items that have lost a tenth of their events."""
        cover = self._cover
        items = np.flatnonzero((cover.free >= LEAST_USES) & (cover.free < 0.9 * self._looked_at))
        if not len(items):
            return []
        self._looked_at[items] = cover.free[items]
        origins, offsets = (
            np.concatenate(list(map(cover.places, items.tolist()))),
            offsets_of(cover.free[items]),
        )
        seeds = []
        for joins in range(1 + bool(cover.steps.size_bits.any())):
            ranges = (origins, origins + 1) if joins else self._following(origins, offsets)
            rows = cover.neighbours(Stretches(offsets, origins, *ranges))
            first, second = items[rows[:, 0].astype(np.int64)], rows[:, 1].astype(np.int64)
            gaps = 0 if joins else gap_bits(rows[:, 2], rows[:, 3])
            bits = self._merging(cover.free[first], rows) - gaps - cover.item_bits[first]
            own = (bits > 0) & (first < second if joins else (first != second) | self._repeats)
            ranks = self._ranks[first[own]] ^ self._ranks[second[own]] >> np.uint64(1)
            pairs = zip((2 * first[own]).tolist(), (2 * second[own] + joins).tolist(), strict=True)
            seeds += list(zip((-bits[own]).tolist(), ranks.tolist(), pairs, strict=True))
        return [seed for seed in seeds if seed[2] not in self._rejected]

    def _following(self, origins: Int64s, offsets: Int64s) -> tuple[Int64s, Int64s]:
        """The steps that may follow each of some rising ones, short of those of the next."""
        starts, stops = self._cover.steps.opens[origins], self._cover.steps.closes[origins]
        nexts = np.append(starts[1:], 0)
        nexts[offsets[1:] - 1] = stops[offsets[1:] - 1]
        return starts, np.maximum(np.minimum(stops, nexts), starts)

    def _preceding(self, origins: Int64s) -> tuple[Int64s, Int64s]:
        """As `_following`, downwards."""
        steps = self._cover.steps
        starts, stops = (
            own.searchsorted(origins, "right") - 1 for own in (steps.opens, steps.closes)
        )
        return starts, np.minimum(np.maximum(stops, np.append(-1, starts[:-1])), starts)

    def _merging(self, uses: Int64s | int, rows: Floats) -> Floats:
        """What it saves, but for the gaps, if some of so many uses take in these neighbours."""
        cover, items = self._cover, rows[:, 1].astype(np.int64)
        size = np.minimum(rows[:, 2], cover.free[items])
        lost = [
            x_log_x(own) - x_log_x(own - size) for own in (cover.total, uses, cover.free[items])
        ]
        cost = rows[:, 5] + cover.item_bits[items] + np.log2(np.maximum(size, 1))
        return np.asarray(lost[0] - lost[1] - lost[2] + x_log_x(size) - cost)

    def _grown(self, uses: Uses, bits: float) -> Uses:
        """Growing may pass through a dip, where journeys that share a part go their own ways."""
        kept = uses
        while len(uses.pattern) < MAX_LENGTH:
            for pattern, place in self._growths(uses):
                longer = self._cover.find(pattern)
                own = self._cover.saving(longer)
                if own >= _DIP * bits and self._is_earned(longer, place, len(uses)):
                    uses, bits = longer, max(bits, own)
                    kept = uses if own >= _LEAST_KEPT * bits else kept
                    break
            else:
                break
        return kept

    def _growths(self, uses: Uses) -> Iterator[tuple[Pattern, int]]:
        """The best few patterns with one more item, each with the place of that."""
        slots, *columns = zip(*self._stretches(uses), strict=True)
        offsets = np.arange(len(slots) + 1) * len(uses)
        rows = self._cover.neighbours(Stretches(offsets, *map(np.concatenate, columns)))
        runs, items = rows[:, :2].astype(np.int64).T
        (low, high, old), (size, gaps, widths) = np.array(slots)[runs].T, rows[:, 2:5].T
        split = gap_bits(size, widths - gaps - size) - gap_bits(len(uses), old)
        split += gap_bits(len(uses) - size, old - widths)
        bits = (
            self._merging(len(uses), rows)
            - gap_bits(size, gaps) * (low == high)
            - split * (old >= 0)
        )
        bits *= size * len(uses.pattern) >= _DIP / 2 * len(uses) * (len(uses.pattern) - 1)
        tries = 0
        for row in np.lexsort((self._ranks[items], -bits))[: np.count_nonzero(bits > 0)]:
            slot, item, pattern = slots[runs[row]], int(items[row]), uses.pattern
            step = [own >> 1 for own in pattern[slot.low : slot.high]]
            if item not in (step if self._repeats else uses.items):
                step = sorted([*step, item])
                middle = (2 * own + (own > step[0]) for own in step)
                place = slot.low + step.index(item)
                yield (*pattern[: slot.low], *middle, *pattern[slot.high :]), place
                if (tries := tries + 1) == _TRIES:
                    return

    def _stretches(self, uses: Uses) -> Iterator[tuple[_Slot, Int64s, Int64s, Int64s]]:
        """Each slot, with the origins, starts and stops of the steps that could fill it."""
        starts, length, steps = uses.step_starts, len(uses.pattern), self._cover.steps
        firsts, lasts = np.sort(uses.steps[:, 0]), np.sort(uses.steps[:, -1])
        yield _Slot(0, 0), firsts, *self._preceding(firsts)
        yield _Slot(length, length), lasts, *self._following(lasts, np.array([0, len(lasts)]))
        for low, high in pairwise([*starts, length]):
            own = uses.steps[:, low]
            yield _Slot(low, high), own, own, own + 1
            if high < length:
                later = uses.steps[:, high]
                yield _Slot(high, high, int((later - own - 1).sum())), own, steps.opens[own], later

    def _is_earned(self, uses: Uses, place: int, uses_without: int) -> bool:
        """Whether the item at that place is there more often than chance would have it."""
        cover, pattern, starts = self._cover, uses.pattern, [*uses.step_starts, len(uses.pattern)]
        if place not in starts or place + 1 not in starts:
            share = cover.events[pattern[place] >> 1] / (len(cover.steps.opens) - len(cover.ends))
            return _evidence(len(uses), share * uses_without, uses_without) > self._bar

        # Holding the pattern's items is no matter of order, so choosing those ids biases nothing.
        rarest, *others = sorted(map(cover.places, uses.items), key=len)
        sequences = cover.ends.searchsorted(rarest)
        sequences = sequences[np.diff(sequences, prepend=-1) > 0]
        bounds = np.stack([cover.ends[sequences - 1] + 1, cover.ends[sequences]], axis=1)
        bounds[sequences == 0, 0] = 0
        for places in others:
            bounds = bounds[places.searchsorted(bounds[:, 0]) < places.searchsorted(bounds[:, 1])]
        step, scratch = starts.index(place), np.empty(len(pattern), np.int64)
        for first in range(max(step - 1, 0), min(step + 1, len(starts) - 2)):
            pair = np.array(pattern[starts[first] : starts[first + 2]], np.int32)
            seen, mean, most = count_arrows(cover.steps, pair, bounds, self._reach, scratch)
            if seen < _LEAST_LIFT * mean or _evidence(seen, mean, most) <= self._bar:
                return False
        return True


def _evidence(seen: int, mean: float, most: int) -> float:
    """By Chernoff's bound, the chance of so many or more is at most 2 to the minus this."""
    seen = min(seen, most)
    if not seen > mean > 0:
        return 0
    shares = [(seen, mean), (most - seen, most - mean)]
    return round(sum(count * math.log2(count / own) for count, own in shares if count), 6)
