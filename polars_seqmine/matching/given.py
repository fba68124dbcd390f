"""The patterns that a call is about, and what they need of the events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from polars_seqmine.events.codes import number_rows
from polars_seqmine.events.decode import as_bytes, from_bytes, nest, offsets_of
from polars_seqmine.events.encode import Encoding
from polars_seqmine.events.recording import End
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.jit import Booleans, Int64s, UInt32s
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.matching import text
from polars_seqmine.matching.pattern import Label, Pattern, Stage, labels_of
from polars_seqmine.matching.scope import Scope
from polars_seqmine.patterns.format import label_texts
from polars_seqmine.patterns.trie import trie_of

FEW_PATTERNS = 4  # up to this many are quicker matched one by one than in a prefix tree


@dataclass(frozen=True)
class GivenPatterns:
    """Patterns as lists of numbers in a table of stages.

    A million mined patterns share a few thousand stages, so there is no Python object for a
    pattern until it is matched.
    """

    shown: pl.Series  # the text or the list of steps of each, for a result
    stages: Sequence[Stage]  # without duplicates
    stage_numbers: UInt32s  # of all patterns, end to end
    offsets: Int64s  # where each pattern begins in `stage_numbers`, and where the last one ends
    limits: Sequence[TimeLimits]  # without duplicates
    limit_numbers: UInt32s  # by pattern
    scope: Scope
    is_handwritten: bool = False  # and so may hold typos, unlike mined lists
    needs_until: bool = False  # even without a timed absence, as a funnel with a limit does

    @classmethod
    def of(cls, shown: pl.Series, scope: Scope, limits: TimeLimits) -> Self:
        """From a column of pattern text, or of lists of lists of items."""
        read = _stages_of_texts if shown.dtype == pl.String else _stages_of_lists
        stages, stage_numbers, offsets = read(shown)
        limit_numbers = np.zeros(len(shown), np.uint32)
        return cls(shown, stages, stage_numbers, offsets, [limits], limit_numbers, scope)

    def __len__(self) -> int:
        return len(self.shown)

    def __getitem__(self, row: int) -> Pattern:
        numbers = self.stage_numbers[self.offsets[row] : self.offsets[row + 1]].tolist()
        stages = tuple(self.stages[number] for number in numbers)
        return Pattern(stages, self.limits[self.limit_numbers[row]])

    def __iter__(self) -> Iterator[Pattern]:
        return (self[row] for row in range(len(self)))

    def blocks(self, size: int) -> Iterator[Self]:
        """The patterns in blocks of at most this size. There is at least one block."""
        size = max(size, 1)
        for first in range(0, max(len(self), 1), size):
            yield replace(
                self,
                shown=self.shown[first : first + size],
                offsets=self.offsets[first : first + size + 1],
                limit_numbers=self.limit_numbers[first : first + size],
            )

    @property
    def lengths(self) -> pl.Series:
        """The fewest items that a match of each pattern has."""
        stage_lengths = np.array([stage.length for stage in self.stages], np.int64)
        totals = offsets_of(stage_lengths[self.stage_numbers])
        return pl.Series(np.diff(totals[self.offsets]).astype(np.uint32))

    @cached_property
    def labels(self) -> set[Label]:
        tests = {test for stage in self.stages for test in stage.tests}
        return {label for test in tests for label in labels_of(test)}

    @property
    def has_repeats(self) -> bool:
        return any(stage.repeats > 1 for stage in self.stages)

    @property
    def has_timed_absence(self) -> bool:
        return any(stage.needs_since or stage.needs_until for stage in self.stages)

    @property
    def missing_ends(self) -> list[End]:
        """The ends of the data that the answer depends on, and that the caller did not give."""
        recording = self.scope.recording
        needs_since = any(stage.needs_since for stage in self.stages)
        needs_until = any(stage.needs_until for stage in self.stages) or self.needs_until
        missing: list[End] = []
        if needs_since and recording.since is None:
            missing.append("since")
        if needs_until and recording.until is None:
            missing.append("until")
        return missing if self.scope.layout.timed else []

    @cached_property
    def uses_trie(self) -> bool:
        """Whether a prefix tree counts them: they are many, plain, and under the same limits."""
        if len(self) <= FEW_PATTERNS or len(self.limits) > 1 or self.has_repeats:
            return False
        if self.scope.layout.conditions or self.scope.same_columns:
            return False
        return all(stage.is_plain for stage in self.stages)

    def is_name(self, label: Label) -> bool:
        """Whether a label stands for a condition from `define`, and not for an item."""
        return not label.is_quoted and label.text in self.scope.names

    def codes(self, items: pl.Series) -> dict[Label, Int64s]:
        """The codes that each label stands for. Those of `define` follow the items' codes."""
        texts = label_texts(items)
        named = pl.Series([label.text for label in self.labels], dtype=pl.String)
        known = texts.is_in(named.implode()).arg_true()
        code_of_item = dict(zip(texts.gather(known), known, strict=True))
        codes = {}
        for label in self.labels:
            if self.is_name(label):
                label_codes = [len(items) + self.scope.names.index(label.text)]
            elif label.has_wildcard:
                label_codes = texts.str.contains(label.regex).arg_true().to_list()
            else:
                label_codes = [code_of_item[label.text]] if label.text in code_of_item else []
            codes[label] = np.array(label_codes, np.int64)
        return codes

    def trie(self, items: pl.Series) -> tuple[Tree, Int64s]:
        """The patterns' prefix tree and each pattern's node. All stages must be plain."""
        codes = self.codes(items)
        code_of = {
            label: matching[0] if len(matching) else len(items) for label, matching in codes.items()
        }
        steps = [
            sorted({int(code_of[label]) for label in labels_of(stage.test)})
            for stage in self.stages
        ]
        numbers = self.stage_numbers[self.offsets[0] : self.offsets[-1]]
        all_steps = pl.Series(steps, dtype=pl.List(pl.Int64)).gather(numbers)
        patterns = nest(all_steps, self.offsets - self.offsets[0])
        return trie_of(patterns, pl.int_range(len(items), eager=True))

    def encoding(
        self,
        *,
        by_trie: bool = False,
        times: bool = False,
        every_step: bool = False,
        every_id: bool = False,
    ) -> Encoding:
        """What matching needs of the events. Items that no pattern names are left out if they can.

        Args:
            by_trie: Whether the patterns will be matched in a prefix tree.
            times: Whether the operation itself reads times.
            every_step: Whether the operation itself reads steps that no pattern names.
            every_id: Whether the operation counts ids that have no such step.
        """
        layout = self.scope.layout
        has_gaps = any(limits.gaps for limits in self.limits)
        has_gaps = has_gaps or any(stage.gaps for stage in self.stages)
        every_step = (
            every_step
            or any(limits.max_skip is not None for limits in self.limits)
            or any(stage.sees_every_step for stage in self.stages)
            or ((times or has_gaps) and not layout.timed)  # then a step's number is its time
            or (self.is_handwritten and self.asks_for_itemsets)  # to warn if the table has none
        )
        return Encoding(
            self.limits[0] if by_trie else TimeLimits(),
            times=times or (has_gaps and not by_trie),
            keys=bool(layout.by),
            rows=bool(layout.carried) or self.has_repeats,
            extent=bool(self.missing_ends),
            only=None if every_step else self._named_items,
            every_id=every_id,
        )

    @property
    def asks_for_itemsets(self) -> bool:
        """Whether some step must hold two different items. A name from `define` is no item."""
        return any(
            len({label.text for label in alternative if not self.is_name(label)}) > 1
            for stage in self.stages
            for test in stage.tests
            for alternative in test
        )

    def _named_items(self, items: pl.Series) -> Booleans:
        """Whether some pattern names each item, by its label or by a wildcard."""
        named = np.zeros(len(items) + len(self.scope.names), np.bool_)
        for codes in self.codes(items).values():
            named[codes] = True
        return named[: len(items)]


def _stages_of_texts(texts: pl.Series) -> tuple[list[Stage], UInt32s, Int64s]:
    """Parse texts into the `stages`, `stage_numbers` and `offsets` of `GivenPatterns`."""
    patterns = [text.parse(written) for written in texts]
    number_of: dict[Stage, int] = {}
    numbers = [
        number_of.setdefault(stage, len(number_of)) for stages in patterns for stage in stages
    ]
    return list(number_of), np.array(numbers, np.uint32), offsets_of(list(map(len, patterns)))


def _stages_of_lists(lists: pl.Series) -> tuple[list[Stage], UInt32s, Int64s]:
    """As `_stages_of_texts`, for patterns that are lists of steps."""
    steps = lists.explode(empty_as_null=False)
    item_numbers, items = number_rows(steps.explode(empty_as_null=False).to_frame())
    labels = [Label(label, is_quoted=True) for label in label_texts(items.to_series())]
    packed_steps = as_bytes(item_numbers, offsets_of(steps.list.len()))
    stage_numbers, distinct_steps = number_rows(packed_steps.to_frame())
    distinct_items, bounds = from_bytes(distinct_steps.to_series())
    stages = [
        Stage(frozenset([frozenset(labels[number] for number in step)]))
        for step in nest(pl.Series(distinct_items), bounds).to_list()
    ]
    return stages, stage_numbers, offsets_of(lists.list.len())
