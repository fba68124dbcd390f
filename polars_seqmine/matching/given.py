"""The patterns that a call is about, whether they came as lists or as text."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from polars_seqmine.errors import Advice, Message, warn
from polars_seqmine.events.codes import codes_among
from polars_seqmine.events.columns import nearest
from polars_seqmine.events.decode import nest, offsets_of
from polars_seqmine.events.encode import Contents, Encoding
from polars_seqmine.events.layout import Layout
from polars_seqmine.events.times import TimeLimits
from polars_seqmine.kernels.jit import Booleans, Int64s
from polars_seqmine.kernels.patterns.tree import Tree
from polars_seqmine.matching.text import SYNTAX, Label, Pattern, Stage, check_unquoted
from polars_seqmine.patterns.format import label_texts
from polars_seqmine.patterns.trie import trie_of
from polars_seqmine.tables.table import EventTable

FEW_PATTERNS = 4  # so many are quicker matched one by one than in a prefix tree
_NAMED_IN_A_WARNING = 5
_COMPARED_FOR_A_TYPO = 100_000


@dataclass(frozen=True)
class GivenPatterns:
    """Either `texts`, or else a `column` of lists, in which a null is one that cannot occur."""

    column: pl.Series  # as a result shows them
    texts: Sequence[Pattern] | None
    layout: Layout
    limits: TimeLimits
    were_typed: bool = False  # and so may hold slips, unlike the rows of a result
    written: pl.Series | None = None  # as they were given

    def __len__(self) -> int:
        return len(self.column)

    @property
    def lengths(self) -> pl.Series:
        if self.texts is None:
            return self.column.list.eval(pl.element().list.len()).list.sum().cast(pl.UInt32)
        return pl.Series([pattern.length for pattern in self.texts], dtype=pl.UInt32)

    @cached_property
    def patterns(self) -> Sequence[Pattern]:
        """Each as the matcher takes it. An item of a list is labelled by its place in `_items`."""
        if self.texts is not None:
            return self.texts
        steps = self._lists.explode(empty_as_null=False)
        codes = pl.Series(codes_among(steps.explode(empty_as_null=False), self._items)).cast(
            pl.String
        )
        lists = iter(
            nest(codes, offsets_of(steps.list.len()), offsets_of(self._lists.list.len())).to_list()
        )

        def pattern(steps: list[list[str]]) -> Pattern:
            tests = (frozenset([frozenset(Label(own, True) for own in step)]) for step in steps)
            return Pattern("", tuple(map(Stage, tests)))

        never = Pattern("", (Stage(frozenset()),))
        return [never if is_null else pattern(next(lists)) for is_null in self.column.is_null()]

    @cached_property
    def suit_a_trie(self) -> bool:
        """Whether they are many, and all plain."""
        if len(self) <= FEW_PATTERNS or self.column.has_nulls():
            return False
        texts_are_items = not self.layout.conditions and self.layout.label_dtype != pl.Struct
        return self.texts is None or (texts_are_items and all(own.is_plain for own in self.texts))

    def blocks(self, size: int) -> Iterator[Self]:
        """The patterns, so many at a time."""
        for first in range(0, max(len(self), 1), max(size, 1)):
            own = slice(first, first + max(size, 1))
            yield replace(self, column=self.column[own], texts=self.texts and self.texts[own])

    def codes(self, labels: pl.Series) -> dict[Label, Int64s]:
        """Each label's codes among these items: none, one, or several that read alike."""
        if self.texts is None:
            found = codes_among(self._items, labels)
            return {
                Label(str(place), True): found[place : place + (code < len(labels))]
                for place, code in enumerate(found.tolist())
            }
        known = pl.DataFrame({"text": label_texts(labels)}).with_row_index("code")
        known = known.filter(pl.col("text").is_in([label.text for label in self._labels]))
        items = dict(known.group_by("text").agg("code").rows())
        names = {own.name: [code] for code, own in enumerate(self.layout.conditions, len(labels))}
        return {
            label: np.array(
                (names if label.text in names and not label.is_quoted else items).get(
                    label.text, []
                ),
                np.int64,
            )
            for label in self._labels
        }

    def trie(self, labels: pl.Series) -> tuple[Tree, Int64s]:
        """The prefix tree of patterns that suit one, and each pattern's node."""
        if self.texts is None:
            return trie_of(self.column, labels)
        codes = {
            label: int(own[0]) if len(own) else len(labels)
            for label, own in self.codes(labels).items()
        }
        lists = [
            [
                sorted({codes[label] for own in stage.test for label in own})
                for stage in pattern.stages
            ]
            for pattern in self.texts
        ]
        return trie_of(
            pl.Series(lists, dtype=pl.List(pl.List(pl.Int64))),
            pl.int_range(len(labels), eager=True),
        )

    def encoding(self, by_trie: bool, times: bool, keeps_steps: bool = False) -> Encoding:
        """What matching needs of the events. Other items are left out if they can be."""
        measures = times or bool(self.limits.gaps) or any(own.gaps for own in self.texts or ())
        keeps_steps |= self.limits.max_skip is not None or (measures and not self.layout.timed)
        keeps_steps |= any(own.sees_every_step for own in self.texts or ())
        keeps_steps |= self.were_typed and self._needs_itemsets()  # to tell if the table has any
        return Encoding(
            self.limits if by_trie else TimeLimits(),
            times=times or (measures and not by_trie),
            only=None if keeps_steps else self._uses,
        )

    def check(self, table: EventTable[Any]) -> None:
        """Refuse a label that was read as syntax, and warn of what cannot mean what was meant."""
        if self.texts is not None:
            texts = label_texts(table.labels)
            with_syntax = texts.filter(texts.str.contains(SYNTAX)).to_list()
            for pattern in self.texts if with_syntax else ():
                check_unquoted(pattern, with_syntax)
        if self.were_typed and len(table.labels):
            self._warn_of_unknown(table.labels)
            self._warn_of_collapsed(table.contents)
            if self._needs_itemsets(without_names=True) and not any(
                own.has_itemsets for own in table.contents
            ):
                warn(
                    "A pattern has a step of several items, which must all be in one step, and no "
                    "step of the table has more than one. For any one of them, write the pattern "
                    "as text: '(a | b) -> c'."
                )

    @cached_property
    def _lists(self) -> pl.Series:
        return self.column.drop_nulls()

    @cached_property
    def _items(self) -> pl.Series:
        """The distinct items of the lists."""
        return (
            self._lists.explode(empty_as_null=False)
            .explode(empty_as_null=False)
            .unique(maintain_order=True)
        )

    @cached_property
    def _labels(self) -> set[Label]:
        return {label for pattern in self.patterns for label in pattern.labels}

    def _uses(self, labels: pl.Series) -> Booleans:
        used = np.zeros(len(labels) + len(self.layout.conditions) + 1, np.bool_)
        for codes in (
            [codes_among(self._items, labels)]
            if self.texts is None
            else self.codes(labels).values()
        ):
            used[codes] = True
        return used[: len(labels)]

    def _is_name(self, label: Label) -> bool:
        return not label.is_quoted and any(own.name == label.text for own in self.layout.conditions)

    def _shown(self, label: Label) -> str:
        if self.texts is not None:
            return label.text
        return str(label_texts(self._items.slice(int(label.text), 1)).item())

    def _needs_itemsets(self, without_names: bool = False) -> bool:
        tests = (own.test for pattern in self.patterns for own in pattern.parts)
        return any(
            len({label.text for label in own if not (without_names and self._is_name(label))}) > 1
            for test in tests
            for own in test
        )

    def _warn_of_unknown(self, labels: pl.Series) -> None:
        lost = [label for label, codes in self.codes(labels).items() if not len(codes)]
        if not lost:
            return
        known = [own.name for own in self.layout.conditions]
        known += label_texts(labels).head(_COMPARED_FOR_A_TYPO).to_list()
        notes = []
        for text in sorted(map(self._shown, lost[: 10 * _NAMED_IN_A_WARNING]))[
            :_NAMED_IN_A_WARNING
        ]:
            close = nearest(text[:200], known)
            notes.append(repr(text) + (f" (did you mean {close!r}?)" if close else ""))
        more = len(lost) - len(notes)
        warn(f"No event has the item {', or '.join(notes)}{f', or {more:,} more' * (more > 0)}.")

    def _warn_of_collapsed(self, pieces: Sequence[Contents]) -> None:
        repeated = set[Label]()
        for pattern in self.patterns:
            uses = Counter(
                label for stage in pattern.stages for label in frozenset[Label]().union(*stage.test)
            )
            repeated.update(label for label, count in uses.items() if count > 1)
        for contents in (own for own in pieces if repeated and own.collapsed.any()):
            codes = self.codes(contents.labels)
            if found := [own for own in repeated if contents.collapsed[codes[own]].any()]:
                message = Message(
                    "A pattern repeats {!r}, which some id has more than once at one time. Those "
                    "events count as one. To tell them apart, give {order} a column that ranks "
                    "them{}.",
                    min(map(self._shown, found)),
                    Advice(", such as pl.int_range(pl.len())"),
                )
                return warn(message)
