"""The steps of some sequences as flat arrays, which is the form that the matcher reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Self, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from polars_seqmine.events.codes import gathered, rank_rows
from polars_seqmine.events.columns import missing_values
from polars_seqmine.events.encode import Piece
from polars_seqmine.events.recording import Recording
from polars_seqmine.events.times import Ticks
from polars_seqmine.events.windows import keys_and_reach
from polars_seqmine.kernels.analysis.stages import list_steps
from polars_seqmine.kernels.events.tokens import END, ITEM_SHIFT, NEW_STEP
from polars_seqmine.kernels.jit import Booleans, Int32s, Int64s, UInt32s
from polars_seqmine.matching.given import GivenPatterns
from polars_seqmine.matching.pattern import ANY_STEP, Label, Test, labels_of
from polars_seqmine.runtime.context import Context

Answer = TypeVar("Answer")

CHUNK_TOKENS = 2**18  # so that a chunk's arrays stay in the cache


def first_of_each(keys: NDArray[np.integer]) -> Int64s:
    """Where each run of equal keys begins."""
    differs = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=differs[1:])
    return np.flatnonzero(differs)


def places_among_equals(keys: NDArray[np.integer]) -> Int64s:
    """The place of each key within its run of equal keys, from 0."""
    firsts = first_of_each(keys)
    return np.arange(len(keys)) - np.repeat(firsts, np.diff(firsts, append=len(keys)))


@dataclass(frozen=True)
class Steps:
    """The steps of a chunk of a piece's ids, numbered through from 0, and the events in them.

    A match lies within one *history*. That is an id's steps in order, or under `same` the part of
    each that has one value. So under `same` an id has several histories, one after another.
    """

    chunk: range  # the sequences of the piece that these steps belong to
    codes: Mapping[Label, Int64s]
    code_count: int
    recording: Recording
    # By step:
    sequences: UInt32s  # counted from the start of `chunk`
    history_starts: UInt32s  # the first step of its history
    tokens: Int64s  # its first token in the piece. These sort an id's steps by time
    times: pl.Series  # empty unless the encoding has times
    values: UInt32s | None  # under `same`, the code of its value
    # By event, in the order of the steps:
    event_items: NDArray[np.integer]
    event_steps: Int64s | None  # None if each step has one event
    event_rows: UInt32s | None = None  # in `Piece.rows`, if the encoding has them
    _last_test: dict[Test, Booleans] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.tokens)

    def sequences_at(self, steps: UInt32s) -> Int64s:
        """The sequence of the piece that each of these steps belongs to."""
        return self.sequences.take(steps) + np.int64(self.chunk.start)

    def times_at(self, steps: UInt32s) -> pl.Series:
        return gathered(self.times, steps)

    @cached_property
    def keys_and_reach(self) -> Callable[[Ticks], tuple[Int64s, Int64s]]:
        """For a gap, the fields of a `Reach`. The last few gaps are remembered."""
        assert len(self.times) == len(self), "the encoding did not ask for times"
        return lru_cache(4)(partial(keys_and_reach, self.times))

    @cached_property
    def is_last(self) -> Booleans:
        """Whether each step is the last of its history."""
        return np.append(self.history_starts[1:] != self.history_starts[:-1], True)[: len(self)]

    def codes_of(self, labels: Iterable[Label]) -> Int64s:
        return np.concatenate([np.empty(0, np.int64), *(self.codes[label] for label in labels)])

    def events_with(self, codes: Int64s) -> Booleans:
        """Whether each event's item has one of the codes."""
        if len(codes) == 1:
            has_code: Booleans = self.event_items == int(codes[0])
            return has_code
        is_wanted = np.zeros(self.code_count, np.bool_)
        is_wanted[codes] = True
        return is_wanted.take(self.event_items)

    def events_named_by(self, test: Test) -> Booleans:
        """Whether a test names each event's item. `*` names them all."""
        if ANY_STEP in test:
            return np.ones(len(self.event_items), np.bool_)
        return self.events_with(self.codes_of(labels_of(test)))

    def steps_of(self, events: Booleans) -> Int64s:
        """The step of each of these events."""
        return np.flatnonzero(events) if self.event_steps is None else self.event_steps[events]

    def holding(self, codes: Int64s) -> Booleans:
        """Whether each step has an item with one of the codes."""
        events = self.events_with(codes)
        if self.event_steps is None:
            return events
        holds = np.zeros(len(self), np.bool_)
        holds[self.event_steps[events]] = True
        return holds

    def passing(self, test: Test) -> Booleans:
        """Whether each step passes a test. The last answer is remembered, for `a{n}`."""
        if test not in self._last_test:
            self._last_test.clear()
            self._last_test[test] = self._passing(test)
        return self._last_test[test]

    def _passing(self, test: Test) -> Booleans:
        """Whether each step holds all the labels of some alternative of the test."""
        if ANY_STEP in test:
            return np.ones(len(self), np.bool_)
        singles = [label for alternative in test if len(alternative) == 1 for label in alternative]
        passes = self.holding(self.codes_of(singles))
        for alternative in test:
            if len(alternative) > 1:
                holds_each = [self.holding(self.codes[label]) for label in alternative]
                passes |= np.logical_and.reduce(holds_each)
        return passes

    def split_by_value(self, event_values: UInt32s, has_value: Booleans) -> Self:
        """With a history for each id and value. Events without a value are left out."""
        assert self.event_steps is not None
        assert self.event_rows is not None
        events = np.flatnonzero(has_value)
        sequences = self.sequences.take(self.event_steps[events]).astype(np.uint64)
        histories = sequences << np.uint64(32) | event_values[events]
        order = np.argsort(histories, kind="stable")
        events = events[order]
        whole_steps = self.event_steps[events]

        opens_history = np.zeros(len(events), np.bool_)
        opens_history[first_of_each(histories[order])] = True
        opens_step = opens_history.copy()
        opens_step[first_of_each(whole_steps)] = True
        kept = whole_steps[opens_step]
        numbers = np.arange(len(kept), dtype=np.uint32)
        return replace(
            self,
            sequences=self.sequences[kept],
            history_starts=np.maximum.accumulate(numbers * opens_history[opens_step]),
            tokens=self.tokens[kept],
            times=gathered(self.times, kept) if len(self.times) else self.times,
            values=event_values[events[opens_step]],
            event_items=self.event_items[events],
            event_steps=np.cumsum(opens_step, dtype=np.int64) - 1,
            event_rows=self.event_rows[events],
        )


class PieceSteps:
    """Lists the steps of a piece for some given patterns, a chunk of ids at a time."""

    def __init__(
        self, given: GivenPatterns, piece: Piece, codes: Mapping[Label, Int64s] | None = None
    ) -> None:
        """`codes` are those that `given` has for the piece's labels, if they are known already."""
        self.piece = piece
        self._scope = given.scope
        self._codes = codes or given.codes(piece.encoded.labels)
        self._code_count = len(piece.encoded.labels) + len(given.scope.names)
        self.values = pl.DataFrame()  # the values of `same`, by code
        if piece.rows.width:
            self._row_tokens = piece.rows["token"].to_numpy()
        if given.scope.same_columns:
            self.row_values, self.values = rank_rows(piece.rows.select(given.scope.same_columns))
            self._is_value = np.ones(len(self.values), np.bool_)
            for column in self.values:
                if (missing := missing_values(column, is_id=True)) is not None:
                    self._is_value &= ~missing.to_numpy()

    def map(self, function: Callable[[Steps], Answer], context: Context) -> list[Answer]:
        """Call a function on the steps of each chunk, on all threads. There is at least one."""
        return context.map(lambda chunk: function(self.split(self.whole(chunk))), self.chunks())

    def chunks(self) -> list[range]:
        """Chunks of ids that fit in the cache. Each starts at a multiple of 64."""
        return [range(*ends) for ends in self.piece.encoded.chunks(CHUNK_TOKENS)]

    def row_items(self) -> Int32s:
        """The code of the item or the name that each of `Piece.rows` is an event of."""
        return self.piece.encoded.tokens.take(self._row_tokens) >> ITEM_SHIFT

    def row_has_value(self) -> Booleans:
        """Whether each of `Piece.rows` has a value in all columns of `same`."""
        return self._is_value.take(self.row_values)

    def split(self, steps: Steps) -> Steps:
        """What `whole` gave, split by the values of `same` if there are any."""
        if not self._scope.same_columns:
            return steps
        assert steps.event_rows is not None
        values = self.row_values.take(steps.event_rows)
        return steps.split_by_value(values, self._is_value.take(values))

    def whole(self, chunk: range) -> Steps:
        """The steps of a chunk of ids, with one history for each id."""
        encoded = self.piece.encoded.between(chunk.start, chunk.stop)
        first_token = self.piece.encoded.start_of(chunk.start)
        listed = np.empty((4, len(encoded.tokens)), np.uint32)
        size = list_steps(encoded.tokens, listed)
        tokens, sequences, history_starts, first_items = listed[:, :size]
        no_times = pl.Series(dtype=pl.Null)
        steps = Steps(
            chunk,
            self._codes,
            self._code_count,
            self._scope.recording,
            sequences,
            history_starts,
            tokens=np.add(tokens, first_token, dtype=np.int64),
            times=no_times if encoded.times is None else gathered(encoded.token_times(), tokens),
            values=None,
            event_items=first_items,
            event_steps=None,
        )
        if not self.piece.rows.width and len(encoded.tokens) - len(chunk) == size:
            return steps

        is_item = encoded.tokens != END
        rows = None
        if self.piece.rows.width:  # then duplicates within a step are events of their own
            ends = np.array(
                [first_token, first_token + len(encoded.tokens)], self._row_tokens.dtype
            )
            low, high = self._row_tokens.searchsorted(ends)
            rows = np.arange(low, high, dtype=np.uint32)
            event_tokens = self._row_tokens[low:high] - np.int64(first_token)
        else:
            event_tokens = np.flatnonzero(is_item)
        step_of_token = np.cumsum(encoded.tokens & NEW_STEP & is_item, dtype=np.int64) - 1
        return replace(
            steps,
            event_items=encoded.tokens.take(event_tokens) >> ITEM_SHIFT,
            event_steps=step_of_token.take(event_tokens),
            event_rows=rows,
        )
