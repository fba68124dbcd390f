"""The four limits on the time within a match."""

import math
from dataclasses import dataclass

import polars as pl

from polars_seqmine.errors import InputValueError
from polars_seqmine.events.gaps import longest_gap
from polars_seqmine.events.layout import Layout

PlainGap = int | float | str


@dataclass(frozen=True)
class TimeLimits:
    """Gaps as `plain_gap` gives them. None means no limit."""

    min_gap: PlainGap | None = None
    max_gap: PlainGap | None = None
    max_span: PlainGap | None = None
    max_skip: int | None = None

    def __bool__(self) -> bool:
        return bool(self.gaps) or self.max_skip is not None

    @property
    def gaps(self) -> dict[str, PlainGap]:
        named = {"min_gap": self.min_gap, "max_gap": self.max_gap, "max_span": self.max_span}
        return {name: gap for name, gap in named.items() if gap is not None}

    @property
    def keep_steps_close(self) -> bool:
        """Whether a pattern can occur where it does not without one of its middle steps."""
        return self.max_gap is not None or self.max_skip is not None

    def check(self, layout: Layout) -> None:
        """Refuse limits that do not fit the time column."""
        for name, gap in self.gaps.items():
            if layout.time is None and not layout.ids:
                raise InputValueError(
                    f"{name} needs the steps' times. Pass times, or use max_skip."
                )
            longest_gap(name, gap, layout.time_dtype)
        if self.min_gap is not None and self.max_gap is not None:
            low, high = (_size(gap) for gap in (self.min_gap, self.max_gap))
            if low > high:
                raise InputValueError(
                    f"min_gap={self.min_gap!r} is more than max_gap={self.max_gap!r}, so no step "
                    "could follow another."
                )

    def too_soon(self, dtype: pl.DataType) -> int | float | None:
        """The largest difference of two physical values that is below `min_gap`, if any is."""
        if self.min_gap is None or not _size(self.min_gap):
            return None
        size = _size(self.min_gap)
        if isinstance(self.min_gap, str):
            return longest_gap("min_gap", f"{size - 1}ns", dtype)
        if dtype.is_float():
            return math.nextafter(size, 0)
        return math.ceil(min(size, 2**126)) - 1


def _size(gap: PlainGap) -> int | float:
    """A number as it is, and text in nanoseconds."""
    return longest_gap("gap", gap, pl.Duration("ns")) if isinstance(gap, str) else gap
