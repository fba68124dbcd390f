"""What a given pattern asks for, whether it was written as text or as a list of steps."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import polars as pl

from polars_seqmine.events.times import Gap, TimeLimits


class Label(NamedTuple):
    """An item's text. A bare label may also be a name from `define`, or hold wildcards."""

    text: str
    is_quoted: bool

    @property
    def has_wildcard(self) -> bool:
        return not self.is_quoted and "*" in self.text

    @property
    def regex(self) -> str:
        """The regular expression for the whole texts that its wildcards stand for."""
        parts = pl.Series(self.text.split("*")).str.escape_regex()
        return f"(?s)^{'.*'.join(parts)}$"


# A step passes a test if it holds all the labels of one of the test's alternatives.
Alternative: TypeAlias = frozenset[Label]
Test: TypeAlias = frozenset[Alternative]

ANY_STEP: Alternative = frozenset()  # what `*` stands for


def labels_of(test: Test) -> set[Label]:
    return {label for alternative in test for label in alternative}


class Range(NamedTuple):
    low: Gap | None = None
    high: Gap | None = None

    @property
    def has_zero(self) -> bool:
        return self.low is None or not self.low.size


class Absence(NamedTuple):
    test: Test
    within: Range

    @property
    def is_timed(self) -> bool:
        return self.within.high is not None


@dataclass(frozen=True)
class Stage:
    """One matched step, and how it must follow the matched step before."""

    test: Test
    absence: Absence | None = None  # since the matched step before, or since the id's first step
    within: Range = field(default_factory=Range)
    is_next: bool = False
    is_first: bool = False
    is_last: bool = False
    closing: Absence | None = None  # after this step. Only a pattern's last stage can have one
    repeats: int = 1  # the n of `a{n}`, on the first of those n stages

    @property
    def absences(self) -> list[Absence]:
        return [absence for absence in (self.absence, self.closing) if absence]

    @property
    def tests(self) -> list[Test]:
        return [self.test, *(absence.test for absence in self.absences)]

    @property
    def gaps(self) -> list[Gap]:
        ranges = [self.within, *(absence.within for absence in self.absences)]
        return [gap for ends in ranges for gap in ends if gap]

    @property
    def length(self) -> int:
        """The fewest items that a step of this stage has."""
        return max(min(map(len, self.test)), 1)

    @property
    def needs_since(self) -> bool:
        return self.absence is not None and self.absence.is_timed

    @property
    def needs_until(self) -> bool:
        return self.closing is not None and self.closing.is_timed

    @property
    def sees_every_step(self) -> bool:
        """Whether steps that hold none of its labels matter to it."""
        takes_any = any(ANY_STEP in test for test in self.tests)
        return takes_any or self.is_next or self.is_first or self.is_last

    @property
    def is_plain(self) -> bool:
        """Whether it says no more than a list of items could."""
        has_choices = len(self.test) > 1 or any(
            label.has_wildcard for label in labels_of(self.test)
        )
        return not (has_choices or self.absences or self.gaps or self.sees_every_step)


class Pattern(NamedTuple):
    stages: tuple[Stage, ...]
    limits: TimeLimits

    @property
    def closing(self) -> Absence | None:
        return self.stages[-1].closing

    @property
    def depth(self) -> int:
        """The depth of a complete attempt. A closing absence counts as a stage."""
        return len(self.stages) + (self.closing is not None)

    @property
    def has_deadline(self) -> bool:
        """Whether the time for some stage runs out."""
        return any(self.is_limited(number) for number in range(self.depth))

    def upper_limits(self, number: int) -> list[Gap]:
        """The limits on the time from the stage before to this one, which counts from 0."""
        if number == len(self.stages):
            gaps = [self.closing and self.closing.within.high]
        else:
            gaps = [self.stages[number].within.high, self.limits.max_gap] if number else []
        return [gap for gap in gaps if gap]

    def is_limited(self, number: int) -> bool:
        """Whether the time for this stage, which counts from 0, runs out."""
        has_span = self.limits.max_span is not None and 0 < number < len(self.stages)
        return has_span or bool(self.upper_limits(number))
